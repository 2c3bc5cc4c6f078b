"""Other sites for a scheme's valves, compared roughly on our own hydraulics."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from paretoflow._network import graph
from paretoflow._network.model import Placement, site_link, valves_of
from paretoflow._placement import search
from paretoflow._placement.ranking import (
    SAME_BRANCH,
    adjacent_sites,
    in_turns,
    promising_sites,
    series_mates,
)
from paretoflow._plain import variants
from paretoflow._plain.aim import Aim
from paretoflow._plain.plan import Layout
from paretoflow._sources.steady_state import SteadyState
from paretoflow._steady.models import Models
from paretoflow._steady.problem import SteadySolved
from paretoflow._study.study import Study

_SCREENED_SITES = 24  # for each valve that moves, besides its neighbours. Each costs a rough solve.


class Screening:
    """On a network with tanks it takes them as they are today, so it can only propose."""

    def __init__(self, models: Models, aim: Aim, least_drop: float) -> None:
        study = models.study
        rough = variants.with_least_drop(study, least_drop).with_control("timed")
        rough = replace(rough, closable=np.ones_like(study.closable))
        model = Models(rough, models.topology).screening
        self._study = study
        self._source = SteadyState(models, model)
        self._sources = [self._source]
        if study.has_coupled_sites:
            # The sites that promise most may do so by draining a tank, so others are tried too.
            apart = replace(model.study, candidates=study.without_coupled_sites.candidates)
            self._sources.append(SteadyState(models, model.for_variant(apart)))
        self._goal = aim.goal(model)

    def ranked(self, layouts: Iterable[Layout]) -> list[Layout]:
        """The best first. Those that have no solution come last."""

        def rank(layout: Layout) -> tuple[float, float]:
            solved = search.screen(self._source, layout.for_solver, self._goal)
            return solved.rough_rank if solved else (np.inf, np.inf)

        return sorted(dict.fromkeys(layouts), key=rank)

    def other_sites(self, layout: Layout, site: int) -> list[int]:
        """Those where a valve in place of `site` gains something, the best first."""
        rest = layout.without(site)
        by_source = (self._additions(source, rest, site) for source in self._sources)
        return in_turns(*([*found] for found in by_source))

    def regrown(self, layout: Layout, kept: Placement) -> Iterator[Layout]:
        """With all its valves but `kept` placed anew, one by one."""
        start = replace(layout, valves=kept)
        for source in self._sources:
            if parent := search.screen(source, start.for_solver, self._goal):
                grown = search.grown(source, parent, len(layout.valves))
                yield replace(layout, valves=valves_of(grown.sites))

    def _additions(self, source: SteadyState, rest: Layout, site: int) -> Iterator[int]:
        model = source.model
        if (parent := search.screen(source, rest.for_solver, self._goal)) is None:
            return
        flow = parent.at.state[:, len(model.study.network.node_ids) :]
        offered = [
            *promising_sites(parent, _SCREENED_SITES),
            *adjacent_sites(model.study, rest.joined_by(site).for_solver, site, flow),
            *series_mates(model, site),
        ]
        found: dict[int, SteadySolved] = {}
        for other in dict.fromkeys(offered):
            if site_link(other) != site_link(site) and other not in rest.valves:
                sites = rest.joined_by(other).for_solver
                if solved := search.screen(source, sites, self._goal, near=parent):
                    found[other] = solved
        least_gain = self._goal.cost @ model.noticeable(parent.at.values)
        to_beat = parent.rough_violation, parent.cost - least_gain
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
