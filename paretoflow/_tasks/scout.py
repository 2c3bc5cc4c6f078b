"""The tasks that propose placements, and those that solve one."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from paretoflow._front.directions import directions
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement, valves_of
from paretoflow._placement import search
from paretoflow._placement.cuts import rings, zone_inlets
from paretoflow._placement.relaxation import RELAXATION_STEPS, relax_network
from paretoflow._problem.model import Model
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._proof.solution import design_of
from paretoflow._proof.verdict import judge
from paretoflow._study.study import placement
from paretoflow._tasks.task import Done, Task

_JOINING = 8  # pipes that join each stage of the relaxation, besides half the valves
_RINGS = 3


@dataclass(frozen=True, eq=False)
class Finding:
    """A placement, solved roughly in one direction."""

    sites: Placement
    direction: float
    values: list[float]
    excess: float  # over the limits
    inputs: np.ndarray


@dataclass(frozen=True, eq=False)
class Known:
    """A solution on the whole horizon. Where the network responds, `inputs` are for `Settings`."""

    sites: Placement
    values: list[float]
    inputs: np.ndarray

    @classmethod
    def of(cls, solved: Solved) -> "Known":
        return cls(solved.sites, solved.at.values.tolist(), solved.inputs)


def findings(solutions: Iterable[Solved | None], direction: float) -> list[Finding]:
    return [
        Finding(s.sites, direction, s.at.values.tolist(), s.rough_violation, s.inputs)
        for s in solutions
        if s
    ]


def all_directions(model: Model) -> range:
    return range(len(directions(len(model.objectives))))


@dataclass(frozen=True, eq=False)
class Additions(Task[list[Finding]]):
    """The best placements with one valve more than `sites`."""

    sites: Placement
    direction: float

    def run(self, models: Models) -> Done[list[Finding]]:
        model = search.screening_model(models)
        parent = search.screen(model, self.sites, model.goal(self.direction))
        found = search.best_of(parent, search.likely_additions(parent)) if parent else []
        return Done(findings(found, self.direction))


@dataclass(frozen=True, eq=False)
class Growth(Task[list[Finding]]):
    """`sites`, with the best valve added again and again until there are `size`."""

    sites: Placement
    size: int
    direction: float

    def run(self, models: Models) -> Done[list[Finding]]:
        model = search.screening_model(models)
        parent = search.screen(model, self.sites, model.goal(self.direction))
        return Done(findings([parent and search.grown(parent, self.size)], self.direction))


@dataclass(frozen=True, eq=False)
class Trace(Task[list[Finding]]):
    """One placement in every direction."""

    sites: Placement

    def run(self, models: Models) -> Done[list[Finding]]:
        model = search.screening_model(models)
        solved = search.trace(model, self.sites, [model.goal(d) for d in all_directions(model)])
        return Done([found for d, one in enumerate(solved) for found in findings([one], d)])


@dataclass(frozen=True, eq=False)
class UnderTimed(Task[list[Finding]]):
    """A task of the search, under timed control whatever the study's."""

    task: Task[list[Finding]]

    def run(self, models: Models) -> Done[list[Finding]]:
        return self.task.run(models.timed)


@dataclass(frozen=True, eq=False)
class Cuts(Task[list[Placement]]):
    """Placements that hold all inlets of a zone, with so many valves and closures."""

    valves: int
    closures: int = 0

    def run(self, models: Models) -> Done[list[Placement]]:
        study, model = models.study, search.screening_model(models)
        count, size = math.ceil(3 * study.config.effort), self.valves + self.closures
        found = zone_inlets(model, size, count, closing=bool(self.closures))
        if self.closures:
            found = [ring for cut in found for ring in rings(model, cut, self.closures, _RINGS)]
        return Done([placement((*study.pinned, *cut)) for cut in found])


@dataclass(frozen=True, eq=False)
class Relaxation(Task[list[Placement]]):
    """Placements of at most `size` valves, from the relaxation over all pipes."""

    size: int
    direction: float

    def run(self, models: Models) -> Done[list[Placement]]:
        study, model = models.study, models.few(RELAXATION_STEPS, between=False)
        joining = math.ceil((_JOINING + self.size / 2) * math.sqrt(study.config.effort))
        with contextlib.suppress(NoBalance):
            return Done(relax_network(model, self.size, model.goal(self.direction), joining))
        return Done([])


@dataclass(frozen=True, eq=False)
class Sketch(Task[list[Known]]):
    """One placement on the whole horizon, in each direction in which it is feasible."""

    sites: Placement
    directions: list[float]

    def run(self, models: Models) -> Done[list[Known]]:
        model, goals = models.whole, [models.whole.goal(d) for d in self.directions]
        found = search.trace(model, self.sites, goals, self._start(models))
        return Done([Known.of(solved) for solved in found if solved and not solved.rough_violation])

    def _start(self, models: Models) -> np.ndarray | None:
        """With many valves, a solution on a few steps saves most iterations."""
        if len(valves_of(self.sites)) <= search.FEW or models.study.config.control != "timed":
            return None
        few = search.screening_model(models)
        rough = search.screen(few, self.sites, few.goal(self.directions[0]))
        return few.steps.spread @ rough.inputs if rough else None


@dataclass(frozen=True, eq=False)
class NearestMiss(Task[str]):
    """The limit that a placement misses most in EPANET, where no placement was feasible."""

    sites: Placement

    def run(self, models: Models) -> Done[str]:
        solved = search.screen(models.whole, self.sites, models.whole.goal(0))
        return Done(judge(models.study, design_of(solved), hydrants=()).fault if solved else "")
