"""Every placement of a study, numbered, so that a range of numbers describes a batch."""

import itertools
from bisect import bisect_right
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from paretoflow._network.model import (
    NO_FLOW,
    LinkKind,
    Placement,
    closed_links,
    closure,
    site_link,
    valves_of,
)
from paretoflow._problem.study import Study, placement
from paretoflow._settings.steady_model import Model


class Enumeration:
    """Placements with fewer valves come first, and of those the ones with fewer closures."""

    def __init__(self, study: Study) -> None:
        config = study.config
        self._pinned = study.pinned
        self._fixed = len(study.fixed)
        self._links = np.flatnonzero(study.candidates | study.closable).tolist()
        self._sites = [_sites(study, link) for link in self._links]
        closable = study.closable[self._links].tolist()
        self._kinds = list(
            itertools.product(
                range(config.valves[-1] - self._fixed + 1), range(config.closures + 1)
            )
        )
        # By (valves, closures), and then by i: the ways to put those on the first i links.
        self._ways = {(0, 0): [1] * (len(self._links) + 1)}
        none = [0] * len(self._links)
        for valves, closures in self._kinds[1:]:
            beside_valve = self._ways.get((valves - 1, closures), none)
            beside_closure = self._ways.get((valves, closures - 1), none)
            ending_at = (
                len(sites) * beside_valve[i] + closable[i] * beside_closure[i]
                for i, sites in enumerate(self._sites)
            )
            self._ways[valves, closures] = [0, *itertools.accumulate(ending_at)]
        if not self._pinned:  # every design has a valve
            self._kinds = [kind for kind in self._kinds if kind[0]]
        counts = (self._ways[kind][-1] for kind in self._kinds)
        self._firsts = [0, *itertools.accumulate(counts)]
        self.count = self._firsts[-1]

    def up_to(self, valves: int) -> int:
        """How many placements have at most so many new valves, with the fixed ones."""
        return self._firsts[sum(own + self._fixed <= valves for own, _ in self._kinds)]

    def __getitem__(self, number: int) -> Placement:
        kind = bisect_right(self._firsts, number) - 1
        valves, closures = self._kinds[kind]
        number -= self._firsts[kind]
        sites = list(self._pinned)
        while valves or closures:
            # The number tells the last link that is used, and what remains tells the others.
            i = bisect_right(self._ways[valves, closures], number) - 1
            number -= self._ways[valves, closures][i]
            each_way = self._ways[valves - 1, closures][i] if valves else 0
            if number < len(self._sites[i]) * each_way:
                way, number = divmod(number, each_way)
                sites.append(self._sites[i][way])
                valves -= 1
            else:
                number -= len(self._sites[i]) * each_way
                sites.append(closure(self._links[i]))
                closures -= 1
        return placement(sites)


@lru_cache(maxsize=1)
def enumeration(study: Study) -> Enumeration:
    return Enumeration(study)


def _sites(study: Study, link: int) -> list[int]:
    """The ways in which a valve can face there. On a branch, the demands decide that."""
    if not study.candidates[link]:
        return []
    if study.network.link_kind[link] == LinkKind.CHECK_VALVE:
        return [link + 1]
    flows = {link + 1: study.today.forward[link], -link - 1: study.today.backward[link]}
    is_branch = not study.cut_labels[link] and not study.coupled[link]
    return [site for site, flow in flows.items() if flow > NO_FLOW or not is_branch]


# The arguments by which a placement needs no solve. docs/method.md gives each in full.

# The loss along these links need not rise with their own flow.
_REGULATING = LinkKind.PRV, LinkKind.PSV, LinkKind.PBV, LinkKind.GPV


def is_ruled_out(model: Model, sites: Placement) -> bool:
    return has_dry_valve(model, sites) or cuts_off(model.study, sites)


def cuts_off(study: Study, sites: Placement) -> bool:
    """Whether a customer has no path from a source that passes each valve the way that it faces."""
    if (closed := closed_links(sites)) and not study.may_close(closed):
        return True
    network = study.network
    demand = study.baseline.demand
    source = network.n_junctions
    node = np.minimum(np.arange(len(network.node_ids)), source)
    node[np.flatnonzero((demand < 0).any(axis=0))] = source  # an inflow is a source too
    forward = study.baseline.ever_open | network.controlled | (network.link_kind != LinkKind.PIPE)
    forward[closed] = False
    backward = forward.copy()
    for site in valves_of(sites):
        (backward if site > 0 else forward)[site_link(site)] = False
    tails = node[np.concatenate([network.start[forward], network.end[backward]])]
    heads = node[np.concatenate([network.end[forward], network.start[backward]])]
    paths = coo_array((np.ones(len(tails)), (tails, heads)), shape=(source + 1, source + 1))
    is_reached = np.zeros(source + 1, dtype=bool)
    is_reached[breadth_first_order(paths.tocsr(), source, return_predecessors=False)] = True
    is_customer = ((demand > NO_FLOW) & study.baseline.supplied).any(axis=0)
    return bool((is_customer & ~is_reached[node[:source]]).any())


def has_dry_valve(model: Model, sites: Placement) -> bool:
    """Whether a valve faces a flow that the others are too small to reverse at any instant.

    It can then only stay shut, which the valve that faces the other way can do too.
    """
    study = model.study
    if study.is_coupled(sites) or study.fires or study.limits.on_schedules:
        return False
    if np.isin(study.network.link_kind, _REGULATING).any():
        return False
    flows = model.today[:, [model.hydraulics.nodes + site_link(site) for site in sites]]
    others = np.abs(flows).sum(axis=1, keepdims=True) - np.abs(flows)
    is_dry = (-np.sign(sites) * flows > others + NO_FLOW).all(axis=0)
    return any(is_dry[sites.index(site)] for site in valves_of(sites) if site not in study.pinned)
