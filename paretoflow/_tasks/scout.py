"""The tasks of the placement search."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from paretoflow._front.directions import directions
from paretoflow._front.goal import Goal
from paretoflow._network.model import Placement, site_link
from paretoflow._placement import search
from paretoflow._placement.cuts import zone_inlets
from paretoflow._placement.ranking import promising_sites
from paretoflow._placement.relaxation import RELAXATION_STEPS, relax
from paretoflow._problem.model import Model
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._proof.solution import design_of
from paretoflow._proof.verdict import judge
from paretoflow._study.study import placement
from paretoflow._tasks.task import Done, Task

_RELAXED_PIPES = 10


@dataclass(frozen=True)
class Finding:
    """A placement, solved roughly in one direction."""

    sites: Placement
    direction: int
    values: list[float]
    excess: float  # over the limits


@dataclass(frozen=True)
class Scouted:
    findings: tuple[Finding, ...] = ()
    suggested: tuple[Placement, ...] = ()  # not yet solved


@dataclass(frozen=True, eq=False)
class Known:
    """A solution on the whole horizon. Where the network responds, `inputs` are for `Settings`."""

    sites: Placement
    values: list[float]
    inputs: np.ndarray

    @classmethod
    def of(cls, solved: Solved) -> "Known":
        return cls(solved.sites, solved.at.values.tolist(), solved.inputs)


def direction_goals(model: Model) -> list[Goal]:
    return [Goal.weighted(weights / model.scale) for weights in directions(len(model.objectives))]


def _found(solutions: Iterable[tuple[int, Solved | None]]) -> Done[Scouted]:
    findings = (
        Finding(solved.sites, direction, solved.at.values.tolist(), solved.rough_violation)
        for direction, solved in solutions
        if solved
    )
    return Done(Scouted(tuple(findings)))


@dataclass(frozen=True, eq=False)
class Additions(Task[Scouted]):
    """The best placements with one valve more than `sites`."""

    sites: Placement
    direction: int
    part: int

    def run(self, models: Models) -> Done[Scouted]:
        model = models.few(search.SCREENING_STEPS)
        found = search.best_additions(
            model, self.sites, direction_goals(model)[self.direction], self.part
        )
        return _found((self.direction, solved) for solved in found)


@dataclass(frozen=True, eq=False)
class Slides(Task[Scouted]):
    """The best placements with one of `sites` moved along its line of pipes."""

    sites: Placement
    direction: int

    def run(self, models: Models) -> Done[Scouted]:
        model = models.few(search.SCREENING_STEPS)
        found = search.best_slides(model, self.sites, direction_goals(model)[self.direction])
        return _found((self.direction, solved) for solved in found)


@dataclass(frozen=True, eq=False)
class Trace(Task[Scouted]):
    """One placement in every direction."""

    sites: Placement

    def run(self, models: Models) -> Done[Scouted]:
        model = models.few(search.SCREENING_STEPS)
        return _found(enumerate(search.trace(model, self.sites, direction_goals(model))))


@dataclass(frozen=True, eq=False)
class Cuts(Task[Scouted]):
    """Placements that hold all `size` inlets of a zone."""

    size: int

    def run(self, models: Models) -> Done[Scouted]:
        study, count = models.study, math.ceil(3 * models.study.config.effort)
        found = zone_inlets(models.few(search.SCREENING_STEPS), self.size, count)
        return Done(Scouted(suggested=tuple(placement((*study.pinned, *cut)) for cut in found)))


@dataclass(frozen=True, eq=False)
class Relaxation(Task[Scouted]):
    """Placements of `size` valves, from the relaxation over the pipes that promise most."""

    size: int
    direction: int

    def run(self, models: Models) -> Done[Scouted]:
        study, model = models.study, models.few(RELAXATION_STEPS, between=False)
        goal, pinned = direction_goals(model)[self.direction], study.pinned
        if (parent := search.screen(model, pinned, goal)) is None:
            return Done(Scouted())
        pipes = self.size + math.ceil(_RELAXED_PIPES * math.sqrt(study.config.effort))
        one_way_each = {site_link(site): site for site in promising_sites(parent, pipes)[::-1]}
        if len(shortlist := placement((*pinned, *one_way_each.values()))) <= self.size:
            return Done(Scouted(suggested=(shortlist,)))
        relaxed = relax(model, shortlist, self.size, goal, rounding=False)
        return Done(Scouted(suggested=tuple(relaxed.placements(spare=1)[:3])))


@dataclass(frozen=True, eq=False)
class Sketch(Task[list[Known]]):
    """One placement on the whole horizon, in each direction in which it is feasible."""

    sites: Placement
    directions: list[int]

    def run(self, models: Models) -> Done[list[Known]]:
        model = models.whole
        found = search.trace(
            model, self.sites, [direction_goals(model)[d] for d in self.directions]
        )
        return Done([Known.of(solved) for solved in found if solved and not solved.rough_violation])


@dataclass(frozen=True, eq=False)
class NearestMiss(Task[str]):
    """The limit that a placement misses most in EPANET, where no placement was feasible."""

    sites: Placement

    def run(self, models: Models) -> Done[str]:
        solved = search.screen(models.whole, self.sites, direction_goals(models.whole)[0])
        return Done(judge(models.study, design_of(solved), hydrants=()).fault if solved else "")
