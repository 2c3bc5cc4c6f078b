"""A trust-region SQP method, and what it needs of a problem. It knows nothing of water.

Each iteration takes the best step of a local model within a radius. The step is accepted if it
lowers the *merit*, which is the cost plus a penalty on the violation. The radius grows while the
model predicts well, and shrinks when it does not.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement
from paretoflow._problem.goals import Goal
from paretoflow._settings.quadratic import SLACK_PRICE

FEASIBLE = 1e-4  # m: a hundredth of the proof's tolerance, and well above the solvers' own
# A rough solve may still miss a limit by this much. It is the proof's tolerance.
_NEARLY_FEASIBLE = 0.02  # m


class Iterate(Protocol):
    """Some settings, and what comes of them."""

    @property
    def values(self) -> np.ndarray:
        """The objectives, each signed so that less is better."""

    @property
    def state(self) -> np.ndarray:
        """By instant, beginning with the steps: every head, and then every flow."""


At = TypeVar("At", bound=Iterate)


@dataclass(frozen=True, eq=False)
class Step:
    """A change of the settings, and what a local model predicts of it."""

    change: np.ndarray
    length: float  # by which the trust region is resized
    violation: float
    cost_change: float
    multipliers: np.ndarray
    price: float  # what a metre of violation would gain: the sum of the limits' multipliers


class LocalModel(ABC, Generic[At]):
    """A problem near one iterate, with quadratic objectives and linear constraints."""

    @abstractmethod
    def step(self, radius: float, expected_length: float) -> Step | None:
        """The best step that changes no setting by more than `radius`, if one can be found."""

    @abstractmethod
    def take(self, step: Step) -> At:
        """Solve the hydraulics after a step. Raises NoBalance."""

    @abstractmethod
    def corrected(self, step: Step, trial: At, radius: float) -> At | None:
        """Where a step has missed the limits, an iterate near it that should miss them less."""

    def other_form(self, step: Step) -> At | None:
        """At a solution: another form of it from which the method can go on, if there is one."""
        return None


class Problem(ABC, Generic[At]):
    """The settings of one placement, with a goal and the limits."""

    first_radius: ClassVar[float]  # m
    least_radius: ClassVar[float]  # m: shorter steps are lost in the source's own noise
    least_penalty: ClassVar[float]  # on a metre of violation, in comparing iterates
    shrinkage: ClassVar[float]  # the radius after a rejected step, as a share of its length
    corrections: ClassVar[int]  # of one step, before it is given up
    goal: Goal
    sites: Placement
    size: int  # the number of settings that are free

    @abstractmethod
    def variables(self, at: At) -> np.ndarray:
        """The table, with one column for each valve, from which a later solve can start."""

    @abstractmethod
    def cost(self, at: At) -> float: ...

    @abstractmethod
    def violation(self, at: At) -> float:
        """The worst excess over any constraint."""

    @abstractmethod
    def lagrangian(self, at: At, multipliers: np.ndarray) -> float:
        """The cost, with what it will take to meet the constraints."""

    @abstractmethod
    def local_model(self, at: At, multipliers: np.ndarray) -> LocalModel[At]:
        """The problem near an iterate.

        `multipliers` are those of the last step. There are none before the first.
        """

    def accepted(self, trial: At, violation: float) -> tuple[At, float]:
        """A trial as the next iterate, with its violation."""
        return trial, violation

    @abstractmethod
    def why_infeasible(self, at: At) -> str: ...


P_co = TypeVar("P_co", bound=Problem, covariant=True)
At_co = TypeVar("At_co", bound=Iterate, covariant=True)


@dataclass(frozen=True, eq=False)
class SqpOutcome(Generic[P_co, At_co]):
    """How far a solve has come."""

    problem: P_co
    at: At_co
    multipliers: np.ndarray
    violation: float
    converged: bool
    iterations: int

    @property
    def sites(self) -> Placement:
        return self.problem.sites

    @property
    def variables(self) -> np.ndarray:
        return self.problem.variables(self.at)

    @property
    def cost(self) -> float:
        return self.problem.cost(self.at)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: a feasible solution comes before any other, and then the cheaper."""
        return (0.0 if self.feasible else self.violation), self.cost

    @property
    def stalled(self) -> bool:
        """Whether it is infeasible, and the multipliers say that no step comes any nearer."""
        return not self.feasible and self.multipliers.sum() > SLACK_PRICE / 2

    @property
    def rough_violation(self) -> float:
        """For an unfinished solve, in which a small excess says nothing against the placement."""
        return self.violation if self.violation > _NEARLY_FEASIBLE else 0.0

    @property
    def rough_rank(self) -> tuple[float, float]:
        return self.rough_violation, self.cost

    @cached_property
    def lagrangian(self) -> float:
        """For an unfinished solve, the best estimate of its cost once the constraints are met."""
        return self.problem.lagrangian(self.at, self.multipliers)


AnySolved = SqpOutcome[Problem, Iterate]


# What becomes of a step, by the share of its predicted gain that it achieves. Such methods are not
# sensitive to these shares, which are near the textbook ones.
_ACCEPTED = 0.01
_POOR = 0.2  # the radius is halved
_WORTH_CORRECTING = 0.25
_GOOD = 0.5  # the radius is doubled
# A solve that ends a little outside the limits gets a few short steps back inside.
_RESTORING_STEPS = 3
_RESTORABLE = 0.1  # m
# The first iterations are expected to pass the limits. One that does so after these went astray.
_SETTLING_ITERATIONS = 4

P = TypeVar("P", bound=Problem)


class TrustRegion(Generic[P, At]):
    """A solve that can be taken further, so that only the best of many starts need be finished."""

    def __init__(self, problem: P, at: At, tolerance: float) -> None:
        """The solve has converged when a step would gain less than `tolerance`."""
        self._problem = problem
        self._at = at
        self._tolerance = tolerance
        self._multipliers = np.zeros(0)
        self._violation = problem.violation(at)
        self.radius = problem.first_radius
        self._length = problem.first_radius
        self._penalty = 0.0
        self._count = 0
        self._converged = not problem.size
        self._has_ended = self._converged
        self.solved = self._now()
        self._best = self.solved

    def advance(self, iterations: int) -> SqpOutcome[P, At]:
        """Returns the last iterate, which may miss the constraints a little."""
        for _ in range(iterations):
            if self._has_ended:
                break
            self._count += 1
            self._iterate()
            self._has_ended |= self.radius <= self._problem.least_radius
        self.solved = self._now()
        if self._count > _SETTLING_ITERATIONS and self.solved.rough_violation:
            self._fall_back()
        return self.solved

    def finish(self, iterations: int) -> SqpOutcome[P, At]:
        """Returns the best iterate that meets the constraints, if any does."""
        self.advance(iterations)
        for _ in range(_RESTORING_STEPS):
            if FEASIBLE < self._violation < _RESTORABLE:
                self.radius = min(self.radius, 10 * self._violation)
                self.advance(1)
        self._fall_back()
        return self.solved

    def restore(self, iterations: int) -> SqpOutcome[P, At]:
        """Goes on only until the constraints are met."""
        for _ in range(iterations):
            if not self.solved.feasible:
                self.advance(1)
        return self.solved

    def _fall_back(self) -> None:
        if not self._converged and self._best.rank < self.solved.rank:
            self.solved = replace(self._best, iterations=self._count)

    def _now(self) -> SqpOutcome[P, At]:
        return SqpOutcome(
            self._problem,
            self._at,
            self._multipliers,
            self._violation,
            self._converged,
            self._count,
        )

    def _iterate(self) -> None:
        violation = self._violation
        model = self._problem.local_model(self._at, self._multipliers)
        step = model.step(self.radius, 2 * self._length)
        if step is None:
            self.radius /= 10
            return
        self._multipliers = step.multipliers
        # The penalty must exceed what a violation would gain. It may fall, but only by halves.
        needed = min(2 * step.price, SLACK_PRICE)
        self._penalty = max(needed, self._penalty / 2, self._problem.least_penalty)
        nearer = violation - step.violation
        predicted = self._penalty * nearer - step.cost_change
        if predicted < self._tolerance * (1 + self._penalty * violation) and nearer < FEASIBLE / 10:
            other = model.other_form(step)
            self._at = other or self._at
            self._converged = other is None
            self._has_ended = self._converged
        elif step.violation > FEASIBLE and nearer < 1e-3 * violation:
            self._has_ended = True  # this is as near to feasible as it gets
        else:
            self._length = step.length
            try:
                self._try(model, step, predicted)
            except NoBalance:
                self.radius = step.length * self._problem.shrinkage

    def _try(self, model: LocalModel[At], step: Step, predicted: float) -> None:
        problem = self._problem
        merit = problem.cost(self._at) + self._penalty * self._violation

        def judged(trial: At) -> tuple[float, float]:
            violation = problem.violation(trial)
            return violation, merit - problem.cost(trial) - self._penalty * violation

        trial = model.take(step)
        violation, gain = judged(trial)
        # Curved constraints make a good step look bad, so it is corrected before it is judged.
        for _ in range(problem.corrections):
            missed_limits = violation > step.violation + FEASIBLE / 10
            if not (gain < _WORTH_CORRECTING * predicted and missed_limits):
                break
            if (corrected := model.corrected(step, trial, self.radius)) is None:
                break
            trial = corrected
            violation, gain = judged(trial)
        if not gain > _ACCEPTED * predicted:
            self.radius = step.length * self._problem.shrinkage
            return
        self._at, self._violation = problem.accepted(trial, violation)
        if gain > _GOOD * predicted:
            self.radius = max(self.radius, 2 * step.length)
        elif gain < _POOR * predicted:
            self.radius = step.length / 2
        if (now := self._now()).rank < self._best.rank:
            self._best = now
