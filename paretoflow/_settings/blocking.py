"""Says what keeps a buildable design from doing better, and which option would loosen that."""

import numpy as np

from paretoflow._problem.study import Study
from paretoflow._proof.one_load import Verdict
from paretoflow._settings.scheme_hydraulics import MODELS_OWN
from paretoflow._settings.scheme_problem import SchemeLocalModel, SchemeSolved

_LEAST_DROP = "least_drop in [valve_rules]"
_OWN = "the file's own demand"


def binding(study: Study, solved: SchemeSolved) -> str:
    """The junction whose floor costs most at a solution, or nothing if none costs anything."""
    problem = solved.problem
    step = (
        SchemeLocalModel(problem, solved.at).step(problem.first_radius, 0.0)
        if problem.size
        else None
    )
    if step is None or not len(problem.working_set):
        return ""
    prices = step.multipliers[-len(problem.working_set) :]
    flat, is_upper = np.divmod(problem.working_set, 2)
    instants, entries = np.divmod(flat, problem.lower.shape[1])
    prices = np.where(is_upper | (entries >= study.network.n_junctions), 0.0, prices)
    if not prices.any():
        return ""
    instant = instants[prices.argmax()]
    conditions = problem.conditions
    load = int(conditions.load[instant]) if conditions.day[instant] == MODELS_OWN else None
    junction = int(entries[prices.argmax()])
    return _at_floor(
        study,
        junction,
        int(conditions.time[instant]),
        load,
        has_its_drop=not solved.rough_violation,
    )


def nearest_miss(study: Study, blocked: list[tuple[float, str]]) -> str:
    """Given how far each of some designs is outside its limits, and what blocks it, if known."""
    told = sorted((own for own in blocked if own[1]), key=lambda own: own[0])
    return told[0][1] if told else tightest_today(study)


def tightest_today(study: Study) -> str:
    """The junction with least to spare without new valves, if that is too little for one."""
    found = []
    for number, load in enumerate(study.loads):
        pressure = load.baseline.pressure(study.network)
        spare = pressure - load.floor
        # Of the instants at which a junction is at its floor, the lowest tells most.
        key = spare + 1e-3 * np.where(np.isfinite(spare), pressure, 0)
        step, junction = np.unravel_index(key.argmin(), key.shape)
        found.append((spare[step, junction], int(junction), int(load.baseline.time[step]), number))
    spare, junction, time, number = min(found)
    if spare > study.rules.least_drop + study.rules.grid:
        return (
            "no junction is near its floor, but water reaches the zone past so few valves. Allow "
            "more valves or closures, or more pipes"
        )
    return _at_floor(study, junction, time, number, has_its_drop=False)


def on_unseen_day(study: Study, junction: int, time: int) -> str:
    if junction < 0:
        return "EPANET cannot finish too many unseen days with it, and reliability loosens that"
    return _at_floor(study, junction, time, None, has_its_drop=True)


def fault(verdict: Verdict) -> str:
    option = _LEAST_DROP if verdict.option == "least_drop" else verdict.option
    return f"{verdict.fault}, which {option} loosens" if option else verdict.fault


def _at_floor(
    study: Study, junction: int, time: int, load: int | None, *, has_its_drop: bool
) -> str:
    """`load` is None for an unseen day."""
    network = study.network
    unit = study.units.pressure
    name = network.node_ids[junction]
    spare = "no pressure to spare"
    if not has_its_drop:
        spare = f"too little to spare for a valve's {unit.text(study.rules.least_drop)} of drop"
    under = "on an unseen day" if load is None else f"under {study.load_names[load] or _OWN}"
    text = f"junction {name} has {spare} at {network.when(time)}, {under}"
    if load is not None and load >= len(study.loads):
        return f"{text}. A lower fire_pressure or fire_flow lets it fall"
    lowest = study.loads[load or 0].today.lowest[junction] - network.elevation[junction]
    if lowest < study.min_pressure[junction]:
        return (
            f"{text}. It falls to {unit.text(lowest)} even today, and so may fall no further. To "
            "let it, give it a floor below that in [junction_min_pressure], or lower min_pressure "
            "so far"
        )
    options = ["min_pressure", f"the floor of {name} in [junction_min_pressure]"]
    options += ["min_pressure_no_demand"] * (not study.today.serves[junction])
    options += ["reliability"] if load is None else ["that load"] * bool(load)
    options += [_LEAST_DROP] * (not has_its_drop)
    return f"{text}. To gain more, lower {', '.join(options[:-1])} or {options[-1]}"
