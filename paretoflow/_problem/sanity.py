"""Catches wrong input early: unusable or implausible networks, and limits in wrong units."""

from collections.abc import Iterator

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network.graph import supplied
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import clock
from paretoflow._network.model import NO_FLOW, LinkKind, Network
from paretoflow._network.replay import Simulation
from paretoflow._network.today import Today
from paretoflow._network.units import METRIC, ShownUnits
from paretoflow._problem.options import AMOUNTS, OPTIONS
from paretoflow._problem.study import Study

# Networks that EPANET reads, but for which no design would mean anything.

MAX_STATE_ENTRIES = 50_000_000  # steps times nodes and links; it bounds a run's memory
_LEAST_STOP = 10  # s between instants. With less, a search would take days.


def refuse_unusable(network: Network, horizon: Horizon) -> None:
    """Refuse the faults that show without running the network."""
    name = network.inp.name
    by_link = network.length + network.diameter + network.roughness
    size = horizon.steps * (len(network.node_ids) + len(network.link_ids))
    if size > MAX_STATE_ENTRIES:
        raise InputError(
            f"steps = {horizon.steps} on {name} makes {size:,} heads and flows; the limit is "
            f"{MAX_STATE_ENTRIES:,}. Use fewer steps."
        )
    _refuse_tiny_steps(network, horizon)
    for ids, values in ((network.node_ids, network.elevation), (network.link_ids, by_link)):
        if not np.isfinite(values).all():
            culprit = ids[np.isfinite(values).argmin()]
            raise InputError(
                f"In {name}, {culprit} has a value that is not a finite number. Give one."
            )
    for row in network.inp.rows("OPTIONS"):
        if [word[:3].upper() for word in row[:2]] == ["HYD", "USE"]:
            raise InputError(
                f"{name} has the option Hydraulics USE, with which EPANET would show saved results "
                "in place of any design's. Remove that line."
            )
    if not network.junction_weight.any():
        raise InputError(f"{name} has no pipe that ends at a junction. Give a whole network.")
    _refuse_cut_off(network, ~supplied(network, np.ones(len(network.link_ids), dtype=bool)))


def _refuse_tiny_steps(network: Network, horizon: Horizon) -> None:
    interval = network.change_interval(horizon)
    if interval < min(_LEAST_STOP, network.hydraulic_step):
        raise InputError(
            f"EPANET would have to stop every {interval} s to see each change of a demand or a "
            f"setting; the least is {_LEAST_STOP} s. Make these whole minutes: start = "
            f"{clock(horizon.start)}, step = {clock(horizon.step)}, and in {network.inp.name} "
            f"Pattern Start {clock(network.pattern_start)}, Pattern Timestep "
            f"{clock(network.pattern_step)} and Report Timestep {clock(network.report_step)}."
        )


def refuse_unmet_demand(network: Network, today: Today) -> None:
    """Refuses a demand that never has a source.

    EPANET forces a demand through closed links, unless demand is pressure-driven.
    """
    has_demand = (np.abs(today.steps.demand) > NO_FLOW).any(axis=0)
    _refuse_cut_off(network, has_demand & np.isinf(today.lowest[: network.n_junctions]))


def junction_names(network: Network, which: np.ndarray) -> str:
    return some(network.node_ids[i] for i in np.flatnonzero(which))


def _refuse_cut_off(network: Network, cut_off: np.ndarray) -> None:
    if cut_off.any():
        raise InputError(
            f"In {network.inp.name}, junction {junction_names(network, cut_off)} is cut off from "
            "every source. Open or add a pipe that leads there, or remove the junction or its "
            "demand."
        )


# Pressures that no real network has, and their likely cause.

# These lie far outside what real networks have, so that a sound file gets no note.
_HIGH = 400.0  # m: a higher pressure gets a note
_LOW = -100.0  # m: a lower pressure gets a note even at a junction without demand
_ABSURD = -10_000.0  # m: a lower pressure gets the file refused
_FAST = 10.0  # m/s: a faster flow points to wrong diameters or units
# The file is refused if, on average over the steps, more than this share of the junctions with
# demand have a negative pressure.
_UNSUPPLIED = 1 / 3


def implausible_notes(network: Network, today: Today, units: ShownUnits) -> list[str]:
    run = today.steps
    pressure = _true_pressure(network, run)
    notes = []
    odd = (network.ground != network.elevation)[: network.n_junctions]
    if odd.any():
        peak = run.pressure(network).max(axis=0)
        named = some(
            f"{network.node_ids[i]} (pressure {units.pressure.significant(peak[i])}, elevation "
            f"{units.length.significant(network.elevation[i], 6)} beside "
            f"{units.length.significant(network.ground[i], 6)})"
            for i in np.flatnonzero(odd)
        )
        notes.append(
            f"The elevation of junction {named} is likely a placeholder. That pressure counts in "
            "AZP and in the limits, but no new valve's setting is measured there. Correct it in "
            "[JUNCTIONS]."
        )
    if (highest := (pressure * ~odd).max(axis=0)).max() > _HIGH:
        notes.append(
            f"Junction {network.node_ids[highest.argmax()]} has a pressure of "
            f"{units.pressure.significant(highest.max())}. Likely, elevations are missing there, "
            "or a source's head or a pump's curve is in other units than those of "
            f"{network.units.flow_name}. Check them."
        )
    if cause := _low_pressure_cause(network, today, units):
        notes.append(cause)
    return notes


def refuse_unsupplied(study: Study) -> None:
    """Lowering the pressure of a network that has none would only give figures that mislead."""
    network = study.network
    run = study.baseline
    serves = study.today.serves
    if not (cause := _low_pressure_cause(network, study.today, study.units)):
        return
    pressure = _true_pressure(network, run)
    azp = np.average(pressure.mean(axis=0), weights=network.junction_weight * study.zone)
    dry = (pressure[:, serves] < 0).sum(axis=1)
    most = _UNSUPPLIED * serves.sum()
    is_hopeless = (run.pressure(network) <= study.min_pressure).all()
    if is_hopeless or pressure.min() < _ABSURD or azp < 0 or dry.mean() > most:
        advice = "" if is_hopeless else " To optimise it as it is, set allow_unsupplied."
        raise InputError(
            f"{network.inp.name} does not supply its customers even without new valves: its AZP is "
            f"{study.units.pressure.significant(azp)}, and up to {dry.max()} of {serves.sum()} "
            f"junctions with demand have a negative pressure at once. {cause}{advice}"
        )


def _true_pressure(network: Network, run: Simulation) -> np.ndarray:
    """The pressures, with zero for a junction while it is cut off."""
    return np.where(run.supplied, run.pressure(network), 0.0)


def _low_pressure_cause(network: Network, today: Today, units: ShownUnits) -> str:
    """The likely cause of a negative pressure, or nothing if no pressure needs explaining.

    A junction without demand, such as a pump's suction side, may be somewhat below zero.
    """
    run = today.steps
    surveyed = (network.ground == network.elevation)[: network.n_junctions]
    pressure = _true_pressure(network, run) * surveyed
    pressure = np.where(today.serves | (pressure <= _LOW), pressure, 0.0)
    if pressure.min() >= 0:
        return ""
    step, junction = map(int, np.unravel_index(pressure.argmin(), pressure.shape))
    found = (
        f"Junction {network.node_ids[junction]} has a pressure of "
        f"{units.pressure.significant(pressure.min())} at {network.when(int(run.time[step]))}."
    )
    path, source = _supply_path(network, run, step, junction)
    pumps = (network.link_kind == LinkKind.PUMP) & ~run.is_open[step]
    stopped = some(network.link_ids[k] for k in np.flatnonzero(pumps))
    also = f" Pump {stopped} is off then." if stopped else ""
    loss = np.abs(run.head[step, network.start[path]] - run.head[step, network.end[path]])
    loss *= network.link_kind[path] != LinkKind.PUMP
    if loss.sum() < -pressure.min():
        return (
            f"{found} At {units.length.significant(network.elevation[junction], 6)}, it is too "
            f"high for the water from {network.node_ids[source]}, whose head is "
            f"{units.length.significant(run.head[step, source], 6)}.{also} "
            "Likely, a pump is missing or too weak, or its elevation or a source's head is a "
            "placeholder or in other units. Correct that in the file."
        )
    link = path[loss.argmax()]
    speed = abs(run.flow[step, link]) / network.flow_per_velocity[link]
    if not network.is_pipe[link]:
        cause = "its setting or its curve is wrong, or the demands beyond it are"
    elif speed > _FAST:
        cause = (
            "diameters are placeholders, or they or the demands are in other units than those of "
            + network.units.flow_name
        )
    else:
        cause = "its length, roughness or loss coefficient is wrong, or the demands beyond it are"
    return (
        f"{found} Link {network.link_ids[link]}, with a diameter of "
        f"{units.diameter.significant(network.diameter[link] * 1e3)}, loses "
        f"{units.length.significant(loss.max())} at {units.velocity.significant(speed, 3)}."
        f"{also} Likely, {cause}. Correct them in the file."
    )


def _supply_path(network: Network, run: Simulation, step: int, node: int) -> tuple[np.ndarray, int]:
    """The links by which most of a junction's water comes, and the node where it starts."""
    path: list[int] = []
    passed = {node}
    while node < network.n_junctions:
        arriving = network.end == node
        leaving = network.start == node
        other_end = np.where(arriving, network.start, network.end)
        ways = (arriving | leaving) & run.is_open[step] & ~np.isin(other_end, list(passed))
        if not ways.any():
            break
        link = int(np.where(ways, run.flow[step] * np.where(arriving, 1, -1), -np.inf).argmax())
        path.append(link)
        passed.add(node := int(other_end[link]))
    return np.array(path, dtype=np.int64), node


# A study's limits in words, so that an amount in the wrong unit shows before the work starts.

_FIRE_KEYS = ("fire_flow", "hydrant_flows", "fire_pressure")
# These bind no design's run, but a wrong unit would change the front or its value all the same.
_OTHER_KEYS = ("min_diameter", "demand_factors", "night_flow", "night_use")


def limits_told(study: Study) -> list[str]:
    """The limits in words.

    With a reminder, if the minimum is a round number of metres and the units are others.
    """
    lines = stated_limits(study)
    unit = study.units.pressure
    minimum = study.config.min_pressure
    if METRIC.pressure.is_round(minimum) and not unit.is_round(minimum):
        example = unit.brief(minimum, 0.1)
        lines.append(
            f'(A bare number is in m, L/s, mm or m/s. For other units, write "{example}".)'
        )
    return lines


def stated_limits(study: Study) -> list[str]:
    """One line for each limit in use, under the name of the option that sets it."""
    config = study.config
    keys = list(study.limits.options)
    keys += ["reliability"] if config.buildable else []
    keys += ["service_days"] if study.service.until else []
    keys += [key for key in _OTHER_KEYS if getattr(config, key)]
    keys += _FIRE_KEYS if study.fires else ()
    keys += ["self_cleaning_velocity"] if "self_cleaning" in config.objective_names else []
    lines = [_stated(study, key) for key in keys if getattr(config, key) not in (None, {})]
    return [*lines, *_other_minimums(study)]


def _stated(study: Study, key: str) -> str:
    value = getattr(study.config, key)

    def text(amount: float) -> str:
        return study.units.both(AMOUNTS[key], amount) if key in AMOUNTS else f"{amount:g}"

    if isinstance(value, dict):
        return f"{key} {some(f'{text(own)} at {name}' for name, own in value.items())}"
    if isinstance(value, tuple):
        return f"{key} {some(map(text, value))}"
    return f"{key} {text(value)}{', the default' if value == OPTIONS[key].default else ''}"


def _other_minimums(study: Study) -> Iterator[str]:
    both = study.units.both
    for load in study.config.loads:
        if load.min_pressure is not None:
            yield f"min_pressure {both('pressure', load.min_pressure)} under {load.name}"
    if (required := study.network.required_pressure or 0.0) > study.config.min_pressure:
        yield f"the file's required pressure, {both('pressure', required)}, where there is demand"
