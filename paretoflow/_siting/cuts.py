"""Proposes sets of valves that cover every inlet of a zone, and pipes that are worth closing."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from paretoflow._network.graph import supplied
from paretoflow._network.model import NO_FLOW, Placement, closed_links, closure, site_link
from paretoflow._problem.study import Study, placement
from paretoflow._settings.steady_model import Model
from paretoflow._settings.steady_problem import SteadySolved
from paretoflow._siting.ranking import (
    GIVE,
    LEAST_RATE,
    MOST_ROOM,
    batches,
    downstream_room,
    first_of_each,
    series_groups,
)

# Cuts are found among the subsets of a shortlist of pipes. A longer list finds more zones, but its
# subsets multiply quickly, so larger cuts get a shorter one.
_MOST_PIPES = 120  # for cuts of up to _SMALL_CUT pipes
_SMALL_CUT = 4
_PIPES_TIMES_SIZE = 240  # for larger cuts
_LARGEST_CUT = 8
_MOST_CUTS = 300  # how many are scored, each at the cost of a search through the network
_ROOM_CREDIT = 0.1  # m, so that pipes with no room downstream still rank by their flow


def zone_inlets(model: Model, size: int, count: int, *, closing: bool = False) -> list[Placement]:
    """The `count` cuts of `size` pipes whose zones have the most pressure to spare.

    With `closing`, a cut may include pipes that can be closed but cannot take a valve.
    """
    study = model.study
    nodes = model.hydraulics.nodes
    network = study.network
    flow = model.today[:, nodes:]
    if not 2 <= size <= _LARGEST_CUT:
        return []
    is_open = model.frozen.ever_open
    labels = study.cut_labels
    carried = np.abs(flow).mean(axis=0)
    room = downstream_room(model, model.today)
    usable = study.candidates | (study.closable & closing)
    worth = carried * (room.mean(axis=0) + _ROOM_CREDIT) * (usable & (labels != 0))
    groups = series_groups(model, flow, room.min(axis=0))
    ranked = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth)]
    most = _MOST_PIPES if size <= _SMALL_CUT else _PIPES_TIMES_SIZE // size
    pipes = first_of_each(ranked, groups[ranked])[:most].tolist()
    cuts = sorted(
        _cuts({k: int(labels[k]) for k in pipes}, size), key=lambda c: -worth[list(c)].sum()
    )

    junctions = network.n_junctions
    spare = model.room(model.today)[:, :junctions].clip(max=MOST_ROOM)
    found = []
    for cut in cuts[:_MOST_CUTS]:
        remaining = is_open.copy()
        remaining[list(cut)] = False
        inside = np.zeros(nodes, dtype=bool)
        inside[:junctions] = ~supplied(network, remaining)
        # 1 where a pipe points into the zone, -1 where it points out, 0 where it is no inlet.
        inward = inside[network.end[list(cut)]] * 1 - inside[network.start[list(cut)]]
        if inward.all():
            zone = inside[:junctions]
            weight = (network.junction_weight * study.zone)[zone].sum()
            gain = weight * spare[:, zone].min(axis=1).mean()
            found.append((-gain, placement(inward * (np.array(cut) + 1))))
    return [sites for _, sites in sorted(found)[:count]]


def rings(model: Model, cut: Placement, closures: int, count: int) -> list[Placement]:
    """Ways to close some of a zone's inlets, least flow first, with valves on the others."""
    study = model.study
    flow = np.abs(model.today[:, model.hydraulics.nodes :]).mean(axis=0)
    found: list[Placement] = []
    choices = itertools.combinations(map(site_link, cut), closures)
    for chosen in sorted(choices, key=lambda links: flow[list(links)].sum()):
        fed = [site for site in cut if site_link(site) not in chosen]
        closed = [_closable_in_series(study, link) for link in chosen]
        if study.candidates[[site_link(site) for site in fed]].all() and study.may_close(closed):
            found.append(placement((*fed, *map(closure, closed))))
        if len(found) == count:
            break
    return found


def _closable_in_series(study: Study, link: int) -> int:
    """The link itself if it may be closed, or else one in series with it that may, if any."""
    mates = np.flatnonzero(study.closable & (study.cut_labels == study.cut_labels[link]))
    return link if study.closable[link] or not len(mates) else int(mates[0])


def _cuts(labels: dict[int, int], size: int) -> Iterator[tuple[int, ...]]:
    """The cuts of `size` links: sets whose labels XOR to zero.

    They are found as two halves with equal XOR, which is far cheaper than trying every set.
    """

    def combined(links: tuple[int, ...]) -> int:
        total = 0
        for link in links:
            total ^= labels[link]
        return total

    halves = defaultdict(list)
    for half in itertools.combinations(sorted(labels), size // 2):
        halves[combined(half)].append(half)
    for rest in itertools.combinations(sorted(labels), size - size // 2):
        for half in halves.get(combined(rest), ()):
            # Two pipes in series are a cut of their own, and so no part of a larger one.
            if half[-1] < rest[0] and (size == 2 or len({labels[k] for k in half + rest}) == size):
                yield half + rest


# Where closing a pipe could help, and what it must gain to be worth its trouble.

# The share of an objective's value that each closure must gain to be kept. An objective that spans
# orders of magnitude along a front, such as PV, needs the larger share.
_WORTH = 1e-3
_WORTH_IN_LOGS = 1e-2
# Pipes that get the costlier second estimate, for each closure asked for. More would catch more
# of those that the first estimate underrates.
_SHORTLIST = 8


def handicapped(values: ArrayLike, sites: Placement, logarithmic: np.ndarray) -> np.ndarray:
    """The objectives with a charge for each closure, so that one which gains little loses."""
    values = np.asarray(values)
    if not (count := len(closed_links(sites))):
        return values
    return values + count * np.abs(values) * np.where(logarithmic, _WORTH_IN_LOGS, _WORTH)


def promising_closures(parent: SteadySolved, count: int) -> list[int]:
    """The sites of the closures most likely to improve on `parent`, best first."""
    valves = parent.problem.valves
    at = parent.at
    model = valves.model
    study = valves.model.study
    flow = at.state[: model.count, model.hydraulics.nodes :]
    prices = parent.problem.loss_prices(at, parent.multipliers)
    rate = -np.sign(flow) * prices[: model.count]  # the gain for each metre of added head loss
    room = downstream_room(model, at.state)
    groups = series_groups(model, flow, room.min(axis=0))
    free = study.closable & (np.abs(flow).max(axis=0) > NO_FLOW)
    free[[*valves.links, *valves.closed]] = False
    score = (np.maximum(rate, LEAST_RATE * np.abs(rate)) * (room + GIVE)).sum(axis=0)
    ranked = np.flatnonzero(free)[np.argsort(-score[free], kind="stable")]
    links = first_of_each(ranked, groups[ranked])[: _SHORTLIST * count]
    if not len(links):
        return []
    # Of links that are as good as each other, take one that has an isolation valve already.
    isolating = {groups[k]: k for k in ranked[study.network.is_tcv[ranked]][::-1]}
    links = np.array([isolating.get(groups[k], k) for k in links])
    gain = np.concatenate([_linear_gain(parent, rate, batch) for batch in batches(links)])
    found: list[int] = []
    for link in links[np.argsort(-gain, kind="stable")].tolist():
        if len(found) < count and study.may_close([*valves.closed, link]):
            found.append(closure(link))
    return found


def _linear_gain(parent: SteadySolved, rate: np.ndarray, links: np.ndarray) -> np.ndarray:
    """What closing each pipe gains, to first order.

    Closing is taken as the head loss that stops the pipe's flow. The gain is discounted where
    that loss would use more than the room at some junction.
    """
    model = parent.problem.model
    at = parent.at
    junctions = model.study.network.n_junctions
    flows = model.hydraulics.nodes + links
    responses = model.hydraulics.responses(at.balance, links, np.sign(at.state[:, flows]))
    flow_per_metre = np.abs(responses[:, np.arange(len(links)), flows])
    loss = np.abs(at.state[:, flows]) / np.maximum(flow_per_metre, 1e-9)
    room = (at.state - model.lower)[:, :junctions].clip(0) + GIVE
    overrun = ((responses[:, :, :junctions] / -room[:, None, :]).max(axis=2) * loss).max(axis=0)
    gain = (rate[:, links] * loss[: model.count]).sum(axis=0)
    return np.asarray(np.where(gain > 0, gain / np.maximum(overrun, 1.0) ** 2, gain))
