"""Cheap estimates of where a further valve could help, so that few pipes need a solve.

A junction's *room* is the head that it has above its lower limit.
"""

import itertools

import numpy as np

from paretoflow._hydraulics.compiling import kernel
from paretoflow._network.model import NO_FLOW, LinkKind, Placement, closure, site_link, valves_of
from paretoflow._problem.study import Study
from paretoflow._settings.steady_model import Model
from paretoflow._settings.steady_problem import SteadySolved

GIVE = 1.0  # m of room credited at a binding limit, since the other valves can make way
MOST_ROOM = 1e3  # m, which keeps the room finite at a node that has no limit
# Where throttling costs something at a step, the valve can stay open then. Such a step counts as
# this small share of its price, so that pipes which gain nowhere still have an order.
LEAST_RATE = 0.02
# Sites that get the costlier second estimate, for each site asked for. More would catch more of
# those that the first estimate underrates.
_SHORTLIST = 4
_BATCH = 32  # sites whose responses are computed at once, which trades memory for speed
# How many pipes along its line a valve may slide. The steps grow, so few tries cover a long line.
_SLIDES = np.array([-27, -9, -3, -2, -1, 1, 2, 3, 9, 27])
# Pipes in series count as one where their flow and room fall in the same bins. Wider bins save
# solves, but merge sites that differ.
_FLOW_BIN = 1.1  # the ratio between a bin's edges
_ROOM_BINS_A_METRE = 2
SAME_BRANCH = 0.2  # branch pipes count as one line if their flows differ by less than this share
_MOST_LOSS = 1e3  # m, which bounds the estimate for a valve that nothing else limits


def series_groups(model: Model, flow: np.ndarray, room: np.ndarray) -> np.ndarray:
    """By link, a number that equivalent pipes share.

    Those are in series, carry nearly the same flow, and have nearly the same room downstream.
    """
    labels = model.study.cut_labels
    size = np.floor(np.log(np.abs(flow).max(axis=0) + NO_FLOW) / np.log(_FLOW_BIN))
    room_bin = np.round(room * _ROOM_BINS_A_METRE).astype(np.int64)
    return labels ^ (size.astype(np.int64) << 16) ^ room_bin  # the shift keeps the bins apart


def first_of_each(ranked: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The best-ranked entry of each group, in the order of the ranking."""
    return np.asarray(ranked[np.sort(np.unique(groups, return_index=True)[1])])


def batches(sites: np.ndarray) -> list[np.ndarray]:
    """Split the sites, since the response to each is as large as the network's whole state."""
    return np.array_split(sites, -(-len(sites) // _BATCH))


def series_mates(model: Model, site: int) -> list[int]:
    """A few sites on the same line of pipes, near and far, that face the same way."""
    study = model.study
    network = model.study.network
    link = site_link(site)
    flow = model.today[:, model.hydraulics.nodes :].mean(axis=0)
    same = model.study.candidates & (study.cut_labels == study.cut_labels[link])
    if not study.cut_labels[link]:  # all branches share one label
        same &= np.abs(np.abs(flow) - abs(flow[link])) < SAME_BRANCH * abs(flow[link])
    same[link] = True
    links = np.flatnonzero(same)
    head = model.today.mean(axis=0)
    line = links[np.argsort(head[network.start[links]] + head[network.end[links]], kind="stable")]
    places = np.unique(np.clip(line.tolist().index(link) + _SLIDES, 0, len(line) - 1))
    mates = [int(k + 1) * (1 if site * flow[link] * flow[k] > 0 else -1) for k in line[places]]
    return [m for m in mates if m > 0 or network.link_kind[site_link(m)] != LinkKind.CHECK_VALVE]


def adjacent_sites(study: Study, sites: Placement, site: int, flow: np.ndarray) -> list[int]:
    """The sites to which `site` can move, on the pipes that share a node with its own.

    A closure stays a closure. A valve faces the way that its new pipe flows, or continues the
    direction of the valve that it replaces.
    """
    network = study.network
    link = site_link(site)
    ends = [network.start[link], network.end[link]]
    touching = np.isin(network.start, ends) | np.isin(network.end, ends)
    touching[[site_link(own) for own in sites]] = False
    if not valves_of((site,)):
        return [closure(k) for k in np.flatnonzero(touching & study.closable).tolist()]
    upstream, downstream = network.valve_ends(site)
    found = []
    for k in np.flatnonzero(touching & study.candidates).tolist():
        is_one_way = network.link_kind[k] == LinkKind.CHECK_VALVE
        for other in [k + 1] if is_one_way else [k + 1, -k - 1]:
            first, second = network.valve_ends(other)
            if first == downstream or second == upstream or (other * flow[:, k] > 0).any():
                found.append(other)
    return found


@kernel
def _room_downstream(
    start: np.ndarray, end: np.ndarray, head: np.ndarray, flow: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """By link: the least room at any junction that its water reaches."""
    room = room.copy()
    lower_end = np.where(flow >= 0, end, start)
    for k in np.argsort(head[lower_end] + head[start + end - lower_end], kind="mergesort"):
        if abs(flow[k]) > 0.0:
            upper_end = start[k] + end[k] - lower_end[k]
            room[upper_end] = min(room[upper_end], room[lower_end[k]])
    return room[lower_end]


def downstream_room(model: Model, state: np.ndarray) -> np.ndarray:
    """By (step, link): the least room at any junction that the link's water reaches."""
    network = model.study.network
    nodes = model.hydraulics.nodes
    room = np.clip(model.room(state), 0.0, MOST_ROOM)
    return np.array(
        [
            _room_downstream(network.start, network.end, row[:nodes], row[nodes:], spare)
            for row, spare in zip(state[: model.count], room, strict=True)
        ]
    )


def promising_sites(parent: SteadySolved, count: int) -> list[int]:
    """The sites most likely to improve on `parent`, best first."""
    model = parent.problem.model
    at = parent.at
    network = model.study.network
    flow = at.state[: model.count, model.hydraulics.nodes :]
    prices = parent.problem.loss_prices(at, parent.multipliers)[: model.count]
    room = downstream_room(model, at.state)
    groups = series_groups(model, flow, room.min(axis=0))
    free = model.study.candidates.copy()
    free[[*parent.problem.valves.links, *parent.problem.valves.closed]] = False
    scores = []
    sites = []
    for way in (1, -1):
        passes = way * flow > NO_FLOW
        rate = np.maximum(-way * prices, LEAST_RATE * np.abs(prices)) * passes
        fits = free & passes.any(axis=0) & ((network.link_kind != LinkKind.CHECK_VALVE) | (way > 0))
        scores.append((rate * (room + GIVE)).sum(axis=0)[fits])
        sites.append(way * (np.flatnonzero(fits) + 1))
    ranked = np.concatenate(sites)
    ranked = ranked[np.lexsort((ranked, -np.concatenate(scores)))]
    if model.barred:
        ranked = ranked[~np.isin(ranked, list(model.barred))]
    links = np.abs(ranked) - 1
    kinds = 2 * groups[links] + (ranked * flow.sum(axis=0)[links] > 0)
    best = first_of_each(ranked, kinds)[: _SHORTLIST * count]
    if len(best) <= count:
        return list(best.tolist())
    gain = np.concatenate([_linear_gain(parent, prices, batch) for batch in batches(best)])
    return best[np.argsort(-gain, kind="stable")[:count]].tolist()


def valve_effects(solved: SteadySolved, loss: np.ndarray | None = None) -> dict[int, float]:
    """For each valve that is not pinned: how far its loss moves the zone's pressure.

    The estimate is of first order. By default the loss is the whole head drop along the valve's
    pipe, so that a shut valve has an effect too.
    """
    valves = solved.problem.valves
    at = solved.at
    study = solved.problem.model.study
    if loss is None:
        loss = at.state[:, valves.upstream] - at.state[:, valves.downstream]
    responses = valves.model.hydraulics.responses(at.balance, valves.links, loss)
    weight = study.network.junction_weight * study.zone
    effects = (np.abs(responses[:, :, : len(weight)]) @ weight).sum(axis=0).tolist()
    return {s: e for s, e in zip(valves.sites, effects, strict=True) if s not in study.pinned}


def sites_by_flow(study: Study) -> list[int]:
    """Every allowed site through which water passes today, greatest flow first."""
    two_way = study.network.link_kind != LinkKind.CHECK_VALVE
    flows = np.array([study.today.forward, study.today.backward * two_way]) * study.candidates
    sites = np.outer([1, -1], np.arange(1, len(two_way) + 1)).ravel()
    order = np.argsort(-flows, axis=None, kind="stable")
    return list(sites[order[: np.count_nonzero(flows > NO_FLOW)]].tolist())


def distinct_lines(study: Study, sites: list[int]) -> list[int]:
    """Keeps only the first of any sites that are in series and carry about the same flow."""
    links = np.abs(np.array(sites, dtype=np.int64)) - 1
    flow = np.where(np.array(sites) > 0, study.today.forward[links], study.today.backward[links])
    size = np.floor(np.log(flow + NO_FLOW) / np.log(1.1)).astype(np.int64)
    return list(first_of_each(np.array(sites), study.cut_labels[links] ^ size).tolist())


def in_turns(*rankings: list[int]) -> list[int]:
    """Merge rankings by taking one site from each in turn, without repeats."""
    turns = itertools.chain.from_iterable(itertools.zip_longest(*rankings))
    return [site for site in dict.fromkeys(turns) if site]


def _linear_gain(parent: SteadySolved, prices: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """What each valve gains by throttling until its pipe is shut or a junction runs out of room."""
    model = parent.problem.model
    at = parent.at
    links = np.abs(sites) - 1
    way = np.tile(np.sign(sites).astype(float), (len(at.state), 1))
    responses = model.hydraulics.responses(at.balance, links, way)
    responses = responses[: model.count]
    way = way[: model.count]
    junctions = model.study.network.n_junctions
    flows = model.hydraulics.nodes + links
    room = np.maximum(model.room(at.state)[:, :junctions], 0.0) + GIVE
    use_of_room = (responses[:, :, :junctions] / -room[:, None, :]).max(axis=2)
    passing = np.maximum(way * at.state[: model.count, flows], 1e-12)
    use_of_flow = np.abs(responses[:, np.arange(len(sites)), flows]) / passing
    loss = (passing > NO_FLOW) / np.maximum(np.maximum(use_of_room, use_of_flow), 1 / _MOST_LOSS)
    rate = np.maximum(-way * prices[:, links], LEAST_RATE * np.abs(prices[:, links]))
    return (rate * loss).sum(axis=0)
