"""The tasks that change a placement a little. Each returns its best changes, and its own start."""

import math
from abc import abstractmethod
from dataclasses import dataclass

from paretoflow._network.model import Placement, closed_links, closure, site_link, valves_of
from paretoflow._placement import search
from paretoflow._placement.closures import promising_closures
from paretoflow._placement.next_door import best_next_door
from paretoflow._placement.ranking import series_mates
from paretoflow._placement.search import best_of, changed
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._tasks.scout import Finding, findings
from paretoflow._tasks.task import Done, Task

_CLOSURES_TRIED, _REMOVALS = 12, 4


@dataclass(frozen=True, eq=False)
class Move(Task[list[Finding]]):
    start: Finding  # its inputs may be for the whole horizon

    @abstractmethod
    def _moved(self, parent: Solved) -> list[Solved]: ...

    def run(self, models: Models) -> Done[list[Finding]]:
        start, model = self.start, search.screening_model(models)
        inputs = search.on_steps(model, start.inputs)
        parent = search.screen(model, start.sites, model.goal(start.direction), inputs=inputs)
        return Done(findings([parent, *self._moved(parent)] if parent else [], start.direction))


@dataclass(frozen=True, eq=False)
class Slides(Move):
    """One of some valves moves along its line of pipes, which additions take as one."""

    moving: Placement

    def _moved(self, parent: Solved) -> list[Solved]:
        model = parent.problem.control.model
        free = (site for site in valves_of(self.moving) if site not in model.study.pinned)
        moved = [
            changed(parent.sites, [site], [mate])
            for site in free
            for mate in series_mates(model, site)
            if mate not in parent.sites
        ]
        return best_of(parent, moved, rival=len(parent.sites) > search.FEW)


@dataclass(frozen=True, eq=False)
class Neighbours(Move):
    """Each of some valves and closures moves to the best adjacent pipe."""

    moving: Placement

    def _moved(self, parent: Solved) -> list[Solved]:
        return [found for site in self.moving for found in best_next_door(parent, site)]


@dataclass(frozen=True, eq=False)
class Exchange(Move):
    """One of the best valves joins, and the one that is then missed least leaves."""

    def _moved(self, parent: Solved) -> list[Solved]:
        found = []
        for larger in best_of(parent, search.likely_additions(parent)):
            smaller = search.likely_removals(larger, parent, _REMOVALS)
            found += best_of(larger, smaller, 1)
        return found


@dataclass(frozen=True, eq=False)
class Combination(Move):
    """Changes that each gain alone are made in turn. In zones apart from each other, all gain."""

    alternatives: list[Placement]

    def _moved(self, parent: Solved) -> list[Solved]:
        best, model, before = parent, parent.problem.control.model, set(parent.sites)
        for sites in self.alternatives:
            leaving, joining = before - {*sites}, {*sites} - before
            if leaving.issubset(best.sites) and joining.isdisjoint(best.sites):
                moved = changed(best.sites, leaving, joining)
                solved = search.screen(model, moved, parent.problem.goal, best)
                best = solved if solved and solved.rough_rank < best.rough_rank else best
        return [best]


@dataclass(frozen=True, eq=False)
class Closing(Move):
    """One more pipe is closed: a promising one, or that of a valve which then moves elsewhere."""

    def _moved(self, parent: Solved) -> list[Solved]:
        control = parent.problem.control
        study = control.model.study
        tried = promising_closures(parent, math.ceil(_CLOSURES_TRIED * study.config.effort))
        found = best_of(parent, [changed(parent.sites, joining=[site]) for site in tried], 2)
        free = [site for site in control.sites if site not in study.pinned]
        shut = [changed(parent.sites, [site], [closure(site_link(site))]) for site in free]
        return found + [
            search.grown(own, len(control.sites), _CLOSURES_TRIED)
            for own in best_of(parent, shut, 1)
        ]


@dataclass(frozen=True, eq=False)
class Reopening(Move):
    """One closure is left out, or changes places with a valve."""

    def _moved(self, parent: Solved) -> list[Solved]:
        control = parent.problem.control
        study, closed = control.model.study, closed_links(parent.sites)
        found = best_of(parent, [changed(parent.sites, [closure(link)]) for link in closed], 1)
        heads = parent.at.state.mean(axis=0)
        drop = heads[study.network.start] - heads[study.network.end]
        swapped = [
            changed(
                parent.sites,
                [site, closure(link)],
                [closure(site_link(site)), link + 1 if drop[link] > 0 else -link - 1],
            )
            for site in control.sites[: search.FEW]
            for link in closed
            if study.candidates[link] and site not in study.pinned
        ]
        return found + best_of(parent, swapped, 1)
