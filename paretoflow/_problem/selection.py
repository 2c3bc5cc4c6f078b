"""The engineer's lists of pipes and junctions, resolved against the network."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from paretoflow._errors import InputError, some, suggestion
from paretoflow._network.graph import cut_labels, supplied
from paretoflow._network.model import NO_FLOW, LinkKind, Network, Placement, site_link
from paretoflow._network.replay import Simulation
from paretoflow._network.today import Today
from paretoflow._problem.options import AMOUNTS, Config, strayed
from paretoflow._problem.sanity import junction_names
from paretoflow._problem.study import placement

_HYDRANT_MAIN = 100  # mm: hydrants are seldom set on a smaller pipe


def _indices(option: str, names: Iterable[str], known: dict[str, int], what: str) -> list[int]:
    for name in names:
        if name not in known:
            hint = strayed(option, [name]) if option in AMOUNTS else ""
            hint = hint or suggestion(name, known) or " Correct or remove it."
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


def _pipes_and_tcvs(network: Network) -> dict[str, int]:
    links = np.flatnonzero(network.is_pipe | network.is_tcv).tolist()
    return {network.link_ids[i]: i for i in links}


def _forbidden(network: Network, config: Config) -> list[int]:
    options = "forbidden_pipes", "forbidden_tags"
    return _selected(config, options, _pipes_and_tcvs(network), network.inp.tags("LINK"), "pipe")


def _allowed(network: Network, config: Config) -> list[int]:
    options = "allowed_pipes", "allowed_tags"
    return _selected(config, options, _pipes(network), network.inp.tags("LINK"), "pipe")


def _listed_closable(network: Network, config: Config) -> list[int]:
    """The word TCV stands for all of them, unless a link is called so."""
    known = _pipes_and_tcvs(network)
    names = tuple(n for n in config.closable_pipes if n.upper() != "TCV" or n in known)
    options = "closable_pipes", "closable_tags"
    tags = network.inp.tags("LINK")
    listed = _selected(replace(config, closable_pipes=names), options, known, tags, "pipe")
    if names == config.closable_pipes:
        return listed
    if not network.is_tcv.any():
        raise InputError(
            f"closable_pipes names 'TCV', but {network.inp.name} has no such valve. List the pipes "
            "that have isolation valves."
        )
    return [*listed, *np.flatnonzero(network.is_tcv).tolist()]


def zone(network: Network, today: Today, config: Config, notes: list[str]) -> np.ndarray:
    tags = network.inp.tags("NODE")
    fed = np.asarray(today.steps.supplied.all(axis=0))
    chosen = _selected(config, ("zone", "zone_tags"), _junctions(network), tags, "junction")
    inside = (np.isin(np.arange(network.n_junctions), chosen) | (not chosen)) & fed
    if not fed.all():
        notes.append(
            f"Cut off by closed links at some or all steps: junction "
            f"{junction_names(network, ~fed)}. These count in no objective, and in no limit while "
            "they are cut off."
        )
    if not network.junction_weight[inside].any():
        raise InputError(
            "No pipe ends at a junction of the zone that is supplied at every step, so it has no "
            "AZP. Add junctions to zone, or open the links that cut it off."
        )
    return inside


def min_pressure(network: Network, config: Config, has_demand: np.ndarray) -> np.ndarray:
    minimum = np.full(network.n_junctions, config.min_pressure)
    if config.min_pressure_no_demand is not None:
        minimum[~has_demand] = config.min_pressure_no_demand
    own = config.junction_min_pressure
    at = _indices("junction_min_pressure", own, _junctions(network), "junction")
    minimum[at] = list(own.values())
    if (required := network.required_pressure) is not None:
        minimum[has_demand] = np.maximum(minimum[has_demand], required)
    return minimum


def closed_pipes(network: Network, names: tuple[str, ...]) -> list[int]:
    links = _indices("closed_pipes", names, _pipes(network), "pipe")
    for name, link in zip(names, links, strict=True):
        if network.link_kind[link] == LinkKind.CHECK_VALVE or network.controlled[link]:
            why = (
                "a control or rule mentions it"
                if network.controlled[link]
                else "it has a check valve"
            )
            raise InputError(
                f"closed_pipes: pipe {name} cannot be held shut, because {why}. Close a pipe in "
                "series with it, or give the load a network file of its own."
            )
    return links


def hydrants(network: Network, today: Today, config: Config) -> dict[int, float | None]:
    """By junction of each hydrant: its fire flow, or None if none is given."""
    known = _junctions(network)
    tags = network.inp.tags("NODE")
    # A junction that is called by one of these words is meant by it.
    words = {name.lower() for name in config.hydrants if name not in known} & {"all", "mains"}
    ids = tuple(name for name in config.hydrants if name in known or name.lower() not in words)
    chosen = _selected(
        replace(config, hydrants=ids), ("hydrants", "hydrant_tags"), known, tags, "junction"
    )
    if "all" in words:
        chosen += np.flatnonzero(today.serves).tolist()
    if "mains" in words:
        chosen += _on_mains(network, today)
    own = _indices("hydrant_flows", config.hydrant_flows, known, "junction")
    flows = dict.fromkeys(chosen, config.fire_flow)
    return dict(
        sorted((flows | dict(zip(own, config.hydrant_flows.values(), strict=True))).items())
    )


def _on_mains(network: Network, today: Today) -> list[int]:
    is_main = network.is_pipe & (1e3 * network.diameter >= _HYDRANT_MAIN - 1e-6)
    ends = np.union1d(network.start[is_main], network.end[is_main])
    found = ends[np.isin(ends, np.flatnonzero(today.always_supplied))]
    if not len(found):
        raise InputError(
            f"hydrants = mains, but no supplied junction of {network.inp.name} is on a pipe of "
            f"{_HYDRANT_MAIN} mm or more. Give the hydrants' IDs, or all."
        )
    return list(found.tolist())


def sensor_places(network: Network, today: Today, config: Config) -> np.ndarray:
    """By junction: whether it may get a sensor. Without a list, those with customers may."""
    listed = _indices("sensor_junctions", config.sensor_junctions, _junctions(network), "junction")
    if cut_off := [network.node_ids[k] for k in listed if not today.always_supplied[k]]:
        raise InputError(
            f"sensor_junctions names {some(cut_off)}, which is cut off at times, and so has no "
            "pressure to read. Remove it."
        )
    is_listed = np.isin(np.arange(network.n_junctions), listed)
    return np.asarray(is_listed if listed else today.serves & today.always_supplied)


def fire_flows(network: Network, today: Today, config: Config) -> dict[int, float]:
    flows = hydrants(network, today, config)
    if lacking := [network.node_ids[junction] for junction, flow in flows.items() if flow is None]:
        raise InputError(
            f'Hydrant {some(lacking)} has no flow. Give fire_flow, in L/s or as "1000 gpm".'
        )
    if config.fire_flow and not flows:
        raise InputError(
            f"fire_flow = {config.fire_flow:g} L/s applies to no junction. Give hydrants: IDs, "
            "all or mains."
        )
    return {junction: flow for junction, flow in flows.items() if flow}


def fixed_valves(network: Network, run: Simulation, config: Config) -> Placement:
    """The valves that the engineer has placed.

    Each is a pipe's ID and + or -. Without a sign, it faces the way that the pipe mostly flows.
    """
    pipes = _pipes(network)
    sites = {}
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


def candidates(network: Network, today: Today, config: Config, fixed: Placement) -> np.ndarray:
    """By link: whether it may get a new valve."""
    allowed = _allowed(network, config)
    forbidden = _forbidden(network, config)
    links = np.arange(len(network.link_ids))
    in_loop = cut_labels(network, today.steps.ever_open) != 0
    fed = np.isfinite(today.lowest)
    return (
        network.is_pipe
        & (np.isin(links, allowed) | (not allowed))
        & ~np.isin(links, [*forbidden, *map(site_link, fixed)])
        & (network.diameter * 1e3 >= config.min_diameter - 1e-6)
        & (np.minimum(network.start, network.end) < network.n_junctions)
        & (in_loop | (np.maximum(today.forward, today.backward) > NO_FLOW))
        & fed[network.start]
        & fed[network.end]
    )


def closable(network: Network, today: Today, config: Config, fixed: Placement) -> np.ndarray:
    """By link: whether it may be closed, as a plain pipe or a TCV may.

    Lists of closable pipes replace those of allowed pipes. A forbidden pipe is never closable.
    """
    links = np.arange(len(network.link_ids))
    is_open = today.steps.ever_open
    if not config.closures:
        return np.zeros(len(links), dtype=bool)
    listed = _listed_closable(network, config) or _allowed(network, config)
    forbidden = _forbidden(network, config)
    found = (
        ((network.link_kind == LinkKind.PIPE) | network.is_tcv)
        & ~network.controlled
        & (np.isin(links, listed) | (not listed))
        & ~np.isin(links, [*forbidden, *map(site_link, fixed)])
        & (cut_labels(network, is_open) != 0)
        & (np.minimum(network.start, network.end) < network.n_junctions)
    )
    return np.asarray(found)


def retuned(network: Network, run: Simulation, config: Config, notes: list[str]) -> Placement:
    """The file's own PRVs whose settings may be changed."""
    prv = network.link_kind == LinkKind.PRV
    held_shut = (~run.is_open & (run.link_setting == 0)).all(axis=0)
    free = prv & ~network.controlled & ~held_shut
    # A buildable study retunes whatever it can, without being asked.
    if not free.any() and not (config.buildable and config.valves[-1]):
        raise InputError(
            f"retune is set, but {network.inp.name} has no PRV that is open and free of controls "
            "and rules. Remove retune, or remove the PRVs' controls."
        )
    if (prv & ~free).any():
        names = some(network.link_ids[i] for i in np.flatnonzero(prv & ~free))
        notes.append(f"Not retuned, because closed or set by a control or rule: PRV {names}.")
    return placement(np.flatnonzero(free) + 1)
