"""Other sites for one of a scheme's valves, compared roughly on our own hydraulics."""

from collections.abc import Iterator

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._network import graph
from paretoflow._network.model import Placement, site_link
from paretoflow._placement import search
from paretoflow._placement.ranking import SAME_BRANCH, adjacent_sites, promising_sites, series_mates
from paretoflow._sources.steady_state import SteadyState
from paretoflow._steady.problem import SteadySolved
from paretoflow._study.study import Study

_SCREENED_SITES = 24  # for each valve that moves, besides its neighbours. Each costs a rough solve.


def other_sites(source: SteadyState, sites: Placement, site: int, goal: Goal) -> Iterator[int]:
    """Those where a valve in place of `site` gains something, the best first."""
    model = source.model
    rest = search.changed(sites, [site])
    if (parent := search.screen(source, rest, goal)) is None:
        return
    flow = parent.at.state[:, len(model.study.network.node_ids) :]
    offered = [
        *promising_sites(parent, _SCREENED_SITES),
        *adjacent_sites(model.study, sites, site, flow),
        *series_mates(model, site),
    ]
    found: dict[int, SteadySolved] = {}
    for other in dict.fromkeys(offered):
        if site_link(other) != site_link(site) and other not in rest:
            moved = search.changed(rest, joining=[other])
            if solved := search.screen(source, moved, goal, near=parent):
                found[other] = solved
    to_beat = parent.rough_violation, parent.cost - goal.cost @ model.noticeable(parent.at.values)
    gaining = (other for other in found if found[other].rough_rank < to_beat)
    yield from sorted(gaining, key=lambda other: found[other].rough_rank)


def are_neighbours(study: Study, one: int, other: int) -> bool:
    """Whether two sites' pipes meet at a junction, or lie in series and so do the same job."""
    network = study.network
    links = [site_link(one), site_link(other)]
    shared = set(network.valve_ends(one)) & set(network.valve_ends(other))
    labels = study.cut_labels[links]
    if shared or labels[0] != labels[1]:
        return bool(shared)
    if labels[0]:
        return True
    # All branches share one label, so these must also feed the same junctions.
    flows = np.abs(study.baseline.flow[:, links]).mean(axis=0)
    is_open = study.baseline.ever_open
    fed = graph.supplied(network, is_open)
    first, second = (
        fed & ~graph.supplied(network, is_open & (np.arange(len(is_open)) != link))
        for link in links
    )
    return bool((first & second).any() and np.ptp(flows) < SAME_BRANCH * flows.max())
