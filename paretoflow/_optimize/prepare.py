"""Builds a Study, and refuses what cannot be optimised before any work starts."""

from collections.abc import Iterable

import numpy as np

from paretoflow._config.options import Config
from paretoflow._errors import InputError, some, suggestion
from paretoflow._network.daily_pattern import with_daily_pattern
from paretoflow._network.graph import cut_labels, supplied, supplied_by_step
from paretoflow._network.inp import InpFile, clock
from paretoflow._network.model import Horizon, LinkKind, Network, Placement, site_link
from paretoflow._network.reader import read_network
from paretoflow._network.replay import NotConverged, Simulation, simulate
from paretoflow._optimize.study import Study, placement

MAX_STATE_ENTRIES = 50_000_000  # steps times nodes and links
MAX_SETTINGS = 5000  # steps times valves
NO_FLOW = 1e-3  # L/s


def prepare(inp: InpFile, config: Config) -> Study:
    network = read_network(inp)
    if config.daily_pattern:
        network = read_network(with_daily_pattern(inp, config.daily_pattern))
    horizon = Horizon(config.start, config.step, config.steps)
    baseline = _baseline(network, horizon)
    notes: list[str] = []
    objectives = config.objectives
    if _is_steady(network, baseline):
        if len(set(config.daily_pattern)) > 1 and config.steps > 1:
            raise InputError(
                f"daily_pattern changes nothing: every demand in {inp.name} has a pattern of its "
                "own. Remove those patterns from the demands, or remove daily_pattern."
            )
        objectives = tuple(o for o in objectives if o != "pv")
        notes.append(
            "The network has one demand state, so PV is zero for every design and is not "
            "optimised. Set daily_pattern to get the trade-off."
        )
    elif config.daily_pattern:
        notes.append("daily_pattern applies to the demands that have no pattern of their own.")
    fixed = _fixed_valves(network, baseline, config)
    minimum = _min_pressure(network, baseline, config, notes)
    return Study(
        config=config,
        network=network,
        horizon=horizon,
        baseline=baseline,
        objectives=objectives,
        zone=_zone(network, config),
        min_pressure=minimum,
        candidates=_candidates(network, baseline, config, fixed),
        fixed=fixed,
        retuned=_retuned(network, baseline, notes) if config.retune else (),
        notes=(*notes, *_low_pressure_note(network, baseline, minimum)),
    )


def check_solvable(study: Study) -> None:
    """Refuse limits that no design can meet, as far as that shows without a search."""
    config, network = study.config, study.network
    if (free := int(study.candidates.sum()) + len(study.fixed)) < config.valves[-1]:
        raise InputError(
            f"valves = {config.valves[-1]}, but only {free} pipes can take one. Ask for fewer, or "
            "allow more pipes. Pipes that carry no flow or join two sources never get a valve."
        )
    if (count := config.steps * (config.valves[-1] + len(study.retuned))) > MAX_SETTINGS:
        raise InputError(
            f"steps times valves is {count:,}; the limit is {MAX_SETTINGS:,}. Use a longer step."
        )
    pressure = study.baseline.pressure(network)
    if (pressure <= study.min_pressure).all():
        raise InputError(
            f"min_pressure = {config.min_pressure:g} m cannot be met: the highest pressure in "
            f"{network.inp.name} is {pressure.max():.1f} m, and valves only lower it. "
            "Lower min_pressure."
        )
    if config.max_velocity is not None and not len(network.tanks):
        branch = network.is_pipe & (study.cut_labels == 0)
        peak = np.abs(study.baseline.flow).max(axis=0)[branch] / network.flow_per_velocity[branch]
        if peak.max(initial=0) > config.max_velocity:
            raise InputError(
                f"max_velocity = {config.max_velocity:g} m/s cannot be met: pipe "
                f"{network.link_ids[np.flatnonzero(branch)[peak.argmax()]]} is the only way to its "
                f"demands, and reaches {peak.max():.2f} m/s. Raise max_velocity."
            )


def _baseline(network: Network, horizon: Horizon) -> Simulation:
    name = network.inp.name
    size = horizon.steps * (len(network.node_ids) + len(network.link_ids))
    if size > MAX_STATE_ENTRIES:
        raise InputError(
            f"steps = {horizon.steps} on {name} makes {size:,} heads and flows; the limit is "
            f"{MAX_STATE_ENTRIES:,}. Use fewer steps."
        )
    if not network.junction_weight.any():
        raise InputError(f"{name} has no pipe that ends at a junction. Give a whole network.")
    _refuse_cut_off(network, ~supplied(network, np.ones(len(network.link_ids), dtype=bool)), "")
    try:
        run = simulate(network, horizon)
    except NotConverged as error:
        raise InputError(
            f"{name} does not run in EPANET: {error}. Raise Trials or Accuracy in [OPTIONS], or mend the "
            "valve, pump or control that EPANET's status report shows switching."
        ) from None
    starved = ~supplied_by_step(network, run.is_open) & (np.abs(run.demand) > NO_FLOW)
    for time, cut_off in zip(horizon.times.tolist(), starved, strict=True):
        _refuse_cut_off(network, cut_off, f" at {clock(time)}")
    return run


def _refuse_cut_off(network: Network, cut_off: np.ndarray, when: str) -> None:
    if cut_off.any():
        names = some(network.node_ids[i] for i in np.flatnonzero(cut_off))
        raise InputError(
            f"In {network.inp.name}, junction {names} is cut off from every source{when}. Open or "
            "add a pipe that leads there, or remove the junction or its demand."
        )


def _is_steady(network: Network, run: Simulation) -> bool:
    given = run.demand, run.head[:, network.n_junctions :], run.link_setting, run.is_open * 1.0
    return all(np.ptp(series, axis=0).max(initial=0) < 1e-6 for series in given)


def _indices(option: str, names: Iterable[str], known: dict[str, int], what: str) -> list[int]:
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or " Correct or remove it."
            raise InputError(f"{option} names '{name}', which is not a {what} in the file.{hint}")
    return [known[name] for name in names]


def _selected(
    config: Config, options: tuple[str, str], known: dict[str, int], tags: dict[str, str], what: str
) -> list[int]:
    """Indices named by a list of IDs or by a list of tags."""
    names, wanted = (getattr(config, option) for option in options)
    tags = {name: tag for name, tag in tags.items() if name in known}
    _indices(options[1], wanted, dict.fromkeys(tags.values(), 0), f"{what}'s tag")
    tagged = [known[name] for name, tag in tags.items() if tag in wanted]
    return _indices(options[0], names, known, what) + tagged


def _junctions(network: Network) -> dict[str, int]:
    return {name: i for i, name in enumerate(network.junction_ids)}


def _pipes(network: Network) -> dict[str, int]:
    return {network.link_ids[i]: i for i in np.flatnonzero(network.is_pipe).tolist()}


def _zone(network: Network, config: Config) -> np.ndarray:
    tags = network.inp.tags("NODE")
    chosen = _selected(config, ("zone", "zone_tags"), _junctions(network), tags, "junction")
    zone = np.isin(np.arange(network.n_junctions), chosen) | (not chosen)
    if not network.junction_weight[zone].any():
        raise InputError("No pipe ends in the zone, so it has no AZP. Add junctions to zone.")
    return zone


def _min_pressure(
    network: Network, run: Simulation, config: Config, notes: list[str]
) -> np.ndarray:
    minimum = np.full(network.n_junctions, config.min_pressure)
    has_demand = (run.demand > 0).any(axis=0)
    if config.min_pressure_no_demand is not None:
        minimum[~has_demand] = config.min_pressure_no_demand
    own = config.junction_min_pressure
    at = _indices("junction_min_pressure", own, _junctions(network), "junction")
    minimum[at] = list(own.values())
    if (required := network.required_pressure) is not None:
        minimum[has_demand] = np.maximum(minimum[has_demand], required)
        notes.append(
            f"Demand is pressure-driven, so junctions with demand keep at least the file's "
            f"required pressure of {required:.1f} m, and no design cuts their supply."
        )
    return minimum


def _low_pressure_note(network: Network, run: Simulation, minimum: np.ndarray) -> list[str]:
    low = np.flatnonzero((run.pressure(network) < minimum).any(axis=0))
    note = (
        f"Below the minimum pressure without new valves: junction "
        f"{some(network.node_ids[i] for i in low)}. There, today's pressure is the floor."
    )
    return [note] if len(low) else []


def _fixed_valves(network: Network, run: Simulation, config: Config) -> Placement:
    """Each is a pipe's ID and + or -; without a sign, the way that the pipe mostly flows."""
    pipes, sites = _pipes(network), {}
    for text in config.fixed_valves:
        signed = text not in pipes and text[-1] in "+-"
        [link] = _indices("fixed_valves", [text[:-1] if signed else text], pipes, "pipe")
        forward = text[-1] == "+" if signed else run.flow[:, link].sum() >= 0
        if link in sites or min(network.start[link], network.end[link]) >= network.n_junctions:
            why = "is named twice" if link in sites else "joins two sources"
            raise InputError(f"fixed_valves: pipe {network.link_ids[link]} {why}. Remove '{text}'.")
        if network.link_kind[link] == LinkKind.CHECK_VALVE and not forward:
            raise InputError(f"fixed_valves: '{text}' opposes the pipe's check valve. Use +.")
        sites[link] = (link + 1) * (1 if forward else -1)
    is_open = run.ever_open
    for site in sites.values():
        others = is_open & (np.arange(len(is_open)) != site_link(site))
        upstream = network.valve_ends(site)[0]
        backward = (np.sign(site) * run.flow[:, site_link(site)] < -NO_FLOW).any()
        if backward and upstream < network.n_junctions and not supplied(network, others)[upstream]:
            raise InputError(
                f"fixed_valves: {network.site_name(site)} would cut junction "
                f"{network.node_ids[upstream]} off from every source. Use "
                f"{network.site_name(-site)}."
            )
    return placement(sites.values())


def _candidates(network: Network, run: Simulation, config: Config, fixed: Placement) -> np.ndarray:
    pipes, tags = _pipes(network), network.inp.tags("LINK")
    allowed = _selected(config, ("allowed_pipes", "allowed_tags"), pipes, tags, "pipe")
    forbidden = _selected(config, ("forbidden_pipes", "forbidden_tags"), pipes, tags, "pipe")
    links = np.arange(len(network.link_ids))
    in_loop = cut_labels(network, run.ever_open) != 0
    return (
        network.is_pipe
        & (np.isin(links, allowed) | (not allowed))
        & ~np.isin(links, [*forbidden, *map(site_link, fixed)])
        & (network.diameter * 1e3 >= config.min_diameter - 1e-6)
        & (np.minimum(network.start, network.end) < network.n_junctions)
        & (in_loop | (np.abs(run.flow).max(axis=0) > NO_FLOW))
    )


def _retuned(network: Network, run: Simulation, notes: list[str]) -> Placement:
    prv = network.link_kind == LinkKind.PRV
    held_shut = (~run.is_open & (run.link_setting == 0)).all(axis=0)
    free = prv & ~network.controlled & ~held_shut
    if not free.any():
        raise InputError(
            f"retune is set, but {network.inp.name} has no PRV that is open and free of controls "
            "and rules. Remove retune, or remove the PRVs' controls."
        )
    if (prv & ~free).any():
        names = some(network.link_ids[i] for i in np.flatnonzero(prv & ~free))
        notes.append(f"Not retuned, because closed or set by a control or rule: PRV {names}.")
    return placement(np.flatnonzero(free) + 1)
