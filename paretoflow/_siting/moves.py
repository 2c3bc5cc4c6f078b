"""The search's tasks, which propose placements, change them a little, and solve them roughly."""

import contextlib
import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from paretoflow._cluster.task import Done, Task
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement, closed_links, closure, site_link, valves_of
from paretoflow._problem.goals import all_directions
from paretoflow._problem.study import Study, placement
from paretoflow._proof.verdict import judge
from paretoflow._settings.models import Models
from paretoflow._settings.sources import ExtendedPeriod, SteadyState, source_for
from paretoflow._settings.steady_problem import SteadySolved, steady_design
from paretoflow._siting.cuts import promising_closures, rings, zone_inlets
from paretoflow._siting.leaderboard import Candidate, Solution, candidates
from paretoflow._siting.ranking import series_mates
from paretoflow._siting.relaxation import relax_network
from paretoflow._siting.screening import (
    FEW,
    best_next_door,
    best_of,
    changed,
    grown,
    likely_additions,
    likely_removals,
    screen,
    screening_source,
    trace,
)

# Pipes that join each stage of the relaxation, besides half as many as there are valves. Each adds
# variables to every quadratic program of that stage.
JOINING_PIPES = 8
TRIED_CUTS = 3  # of each size. They are ranked by a good estimate, so the best is among the first.
_RINGS_A_CUT = 3


@dataclass(frozen=True, eq=False)
class AddOneValve(Task[list[Candidate]]):
    """The best placements with one valve more than `sites`."""

    sites: Placement
    direction: float

    def run(self, models: Models) -> Done[list[Candidate]]:
        source = screening_source(models)
        parent = screen(source, self.sites, source.model.goal(self.direction))
        found = best_of(source, parent, likely_additions(parent)) if parent else []
        return Done(candidates(found, self.direction))


@dataclass(frozen=True, eq=False)
class GrowPlacement(Task[list[Candidate]]):
    """`sites`, with the best valve added again and again until there are `size`."""

    sites: Placement
    size: int
    direction: float

    def run(self, models: Models) -> Done[list[Candidate]]:
        source = screening_source(models)
        parent = screen(source, self.sites, source.model.goal(self.direction))
        found = grown(source, parent, self.size) if parent else None
        return Done(candidates([found], self.direction))


@dataclass(frozen=True, eq=False)
class SolveInAllDirections(Task[list[Candidate]]):
    """One placement in every direction."""

    sites: Placement

    def run(self, models: Models) -> Done[list[Candidate]]:
        source = screening_source(models)
        goals = [source.model.goal(d) for d in all_directions(len(source.model.scale))]
        solved = trace(source, self.sites, goals)
        return Done([found for d, one in enumerate(solved) for found in candidates([one], d)])


@dataclass(frozen=True, eq=False)
class Cuts(Task[list[Placement]]):
    """Placements that hold all inlets of a zone, with so many valves and closures."""

    valves: int
    closures: int = 0

    def run(self, models: Models) -> Done[list[Placement]]:
        model = models.screening
        count = math.ceil(TRIED_CUTS * model.study.config.effort)
        found = zone_inlets(model, self.valves + self.closures, count, closing=bool(self.closures))
        if self.closures:
            found = [
                ring for cut in found for ring in rings(model, cut, self.closures, _RINGS_A_CUT)
            ]
        return Done([placement((*model.study.pinned, *cut)) for cut in found])


@dataclass(frozen=True, eq=False)
class Relaxation(Task[list[Placement]]):
    """Placements of at most `size` valves, from the relaxation over all pipes."""

    size: int
    direction: float

    def run(self, models: Models) -> Done[list[Placement]]:
        model = models.relaxing
        joining = math.ceil((JOINING_PIPES + self.size / 2) * math.sqrt(model.study.config.effort))
        with contextlib.suppress(NoBalance):
            return Done(relax_network(model, self.size, model.goal(self.direction), joining))
        return Done([])


@dataclass(frozen=True, eq=False)
class SolveOnHorizon(Task[list[Solution]]):
    """One placement on the whole horizon, in each of some directions in which it is feasible."""

    sites: Placement
    directions: list[float]

    def run(self, models: Models) -> Done[list[Solution]]:
        goals = [models.whole.goal(direction) for direction in self.directions]
        found = trace(source_for(models, self.sites), self.sites, goals, self._start(models))
        return Done([Solution.of(one) for one in found if one and not one.rough_violation])

    def is_on_runs(self, study: Study) -> bool:
        return study.is_coupled(self.sites)

    def _start(self, models: Models) -> np.ndarray | None:
        """With many timed valves, a solution on a few steps saves most iterations."""
        study = models.study
        is_large = len(valves_of(self.sites)) > FEW and study.control.sets_each_step
        if not is_large or study.is_coupled(self.sites):
            return None
        source = screening_source(models)
        rough = screen(source, self.sites, source.model.goal(self.directions[0]))
        return source.model.steps.spread @ rough.variables if rough else None


@dataclass(frozen=True, eq=False)
class ImproveSolution(Task[list[Solution]]):
    """A rough solution, solved on in one direction until it gains little more."""

    start: Solution
    direction: float

    def is_on_runs(self, study: Study) -> bool:
        return study.is_coupled(self.start.sites)

    def run(self, models: Models) -> Done[list[Solution]]:
        source = source_for(models, self.start.sites)
        goal = source.model.goal(self.direction)
        found = screen(
            source, self.start.sites, goal, None, self.start.variables, source.full_iterations
        )
        return Done([Solution.of(found)] if found and not found.rough_violation else [])


@dataclass(frozen=True, eq=False)
class NearestMiss(Task[str]):
    """The limit that a placement misses most in EPANET, where no placement was feasible."""

    sites: Placement

    def run(self, models: Models) -> Done[str]:
        source = SteadyState(models, models.whole)
        solved = screen(source, self.sites, models.whole.goal(0))
        return Done(judge(models.study, steady_design(solved), hydrants=()).fault if solved else "")


# The tasks that change a placement a little. Each returns its own start, and its best changes.

_CLOSURES_TRIED = 12  # fewer than for a valve, since a closure's gain is predicted better
_REMOVALS_TRIED = 4


@dataclass(frozen=True, eq=False)
class MoveToNeighbours(Task[list[Candidate]]):
    """Each of some valves and closures moves to the best adjacent pipe."""

    start: Candidate
    moving: Placement

    def is_on_runs(self, study: Study) -> bool:
        return study.is_coupled(self.start.sites)

    def run(self, models: Models) -> Done[list[Candidate]]:
        start = self.start
        source = source_for(models, start.sites, screening=True)
        goal = source.model.goal(start.direction)
        if not (parent := screen(source, start.sites, goal, variables=start.variables)):
            return Done([])
        moved = [found for site in self.moving for found in best_next_door(source, parent, site)]
        return Done(candidates([parent, *moved], start.direction))


@dataclass(frozen=True, eq=False)
class Move(Task[list[Candidate]]):
    """A move that needs the prices which only our own hydraulics give."""

    start: Candidate

    @abstractmethod
    def _moved(self, source: SteadyState, parent: SteadySolved) -> list[SteadySolved]: ...

    def run(self, models: Models) -> Done[list[Candidate]]:
        start = self.start
        source = screening_source(models)
        goal = source.model.goal(start.direction)
        if not (parent := screen(source, start.sites, goal, variables=start.variables)):
            return Done([])
        return Done(candidates([parent, *self._moved(source, parent)], start.direction))


@dataclass(frozen=True, eq=False)
class SlideValve(Move):
    """One of some valves moves along its line of pipes, which additions treat as one pipe."""

    moving: Placement

    def _moved(self, source: SteadyState, parent: SteadySolved) -> list[SteadySolved]:
        free = (site for site in valves_of(self.moving) if site not in source.model.study.pinned)
        moved = [
            changed(parent.sites, [site], [mate])
            for site in free
            for mate in series_mates(source.model, site)
            if mate not in parent.sites
        ]
        return best_of(source, parent, moved, must_rival=len(parent.sites) > FEW)


@dataclass(frozen=True, eq=False)
class Exchange(Move):
    """One of the best valves joins, and the one that is then missed least leaves."""

    def _moved(self, source: SteadyState, parent: SteadySolved) -> list[SteadySolved]:
        found = []
        for larger in best_of(source, parent, likely_additions(parent)):
            smaller = likely_removals(larger, parent, _REMOVALS_TRIED)
            found += best_of(source, larger, smaller, 1)
        return found


@dataclass(frozen=True, eq=False)
class CombineMoves(Move):
    """Changes that each gain alone are made in turn. In zones apart from each other, all gain."""

    alternatives: list[Placement]

    def _moved(self, source: SteadyState, parent: SteadySolved) -> list[SteadySolved]:
        best = parent
        for sites in self.alternatives:
            leaving = {*parent.sites} - {*sites}
            joining = {*sites} - {*parent.sites}
            if leaving.issubset(best.sites) and joining.isdisjoint(best.sites):
                moved = changed(best.sites, leaving, joining)
                solved = screen(source, moved, parent.problem.goal, best)
                best = solved if solved and solved.rough_rank < best.rough_rank else best
        return [best]


@dataclass(frozen=True, eq=False)
class CloseOneMore(Move):
    """One more pipe is closed: a promising one, or that of a valve which then moves elsewhere."""

    def _moved(self, source: SteadyState, parent: SteadySolved) -> list[SteadySolved]:
        study = source.model.study
        valves = valves_of(parent.sites)
        tried = promising_closures(parent, math.ceil(_CLOSURES_TRIED * study.config.effort))
        found = best_of(source, parent, [changed(parent.sites, joining=[s]) for s in tried], 2)
        free = [site for site in valves if site not in study.pinned]
        shut = [changed(parent.sites, [site], [closure(site_link(site))]) for site in free]
        return found + [
            grown(source, own, len(valves), _CLOSURES_TRIED)
            for own in best_of(source, parent, shut, 1)
        ]


@dataclass(frozen=True, eq=False)
class ReopenOne(Move):
    """One closure is left out, or changes places with a valve."""

    def _moved(self, source: SteadyState, parent: SteadySolved) -> list[SteadySolved]:
        study = source.model.study
        closed = closed_links(parent.sites)
        reopened = [changed(parent.sites, [closure(link)]) for link in closed]
        heads = parent.at.state.mean(axis=0)
        drop = heads[study.network.start] - heads[study.network.end]
        swapped = [
            changed(
                parent.sites,
                [site, closure(link)],
                [closure(site_link(site)), link + 1 if drop[link] > 0 else -link - 1],
            )
            for site in valves_of(parent.sites)[:FEW]
            for link in closed
            if study.candidates[link] and site not in study.pinned
        ]
        return best_of(source, parent, reopened, 1) + best_of(source, parent, swapped, 1)


# An earlier study's design under a changed question, on EPANET's whole runs.


@dataclass(frozen=True, eq=False)
class AdaptSeed(Task[list[Solution]]):
    """Adapts an earlier design.

    Its settings are changed only as far as the limits now ask. It is left out if none hold.
    """

    sites: Placement
    direction: int
    variables: np.ndarray  # as the study's control has them

    def is_on_runs(self, study: Study) -> bool:
        return True

    def run(self, models: Models) -> Done[list[Solution]]:
        closed = closed_links(self.sites)
        if closed and not models.study.may_close(closed):
            return Done([])
        goal = models.whole.goal(self.direction)
        with contextlib.suppress(NoBalance):
            solved = ExtendedPeriod(models).mended(self.sites, goal, self.variables).solved
            return Done([Solution.of(solved)] if solved.feasible else [])
        return Done([])
