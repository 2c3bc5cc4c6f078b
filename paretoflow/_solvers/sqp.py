"""A trust-region SQP method: the fast solver behind screening, and IPOPT's starting point."""

from dataclasses import replace

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance, Solution
from paretoflow._problem.control import Control, Iterate
from paretoflow._problem.controls import timed
from paretoflow._problem.problem import FEASIBLE, SLACK_PRICE, Problem, Solved
from paretoflow._solvers.sqp_step import StepModel

_FIRST_RADIUS, _LEAST_RADIUS = 30.0, 1e-6  # m
_NEAR = 0.3  # m: limits with less room are watched from the start
_RESTORING, _RESTORABLE = 3, 0.1  # iterations; a violation
_NOTHING_WATCHED = np.empty(0, dtype=np.int64)


def solve(
    control: Control,
    goal: Goal,
    inputs: np.ndarray | None = None,
    *,
    near: Solved | None = None,
    iterations: int = 40,
    tolerance: float = 1e-6,
) -> Solved:
    return begin(control, goal, inputs, near, tolerance).finish(iterations)


def begin(
    control: Control,
    goal: Goal,
    inputs: np.ndarray | None = None,
    near: Solved | None = None,
    tolerance: float = 1e-6,
) -> "Descent":
    """From `inputs`. `near`, a solution on the same model, lends its state and limits.

    Raises NoBalance if the hydraulics have no solution at the start.
    """
    start: Solution | None = near.at.solution if near else None
    if inputs is None and control.has_kinks and control.size:
        inputs = _from_timed(control, goal)
    elif inputs is None:
        inputs = control.idle_inputs(start.state if start else control.model.today)
    problem = Problem(control, goal, near.problem.watched if near else _NOTHING_WATCHED)
    try:
        at = control.settled(control.at(control.pack(inputs), start))
    except NoBalance:
        if not control.has_kinks:
            raise
        # Curves that suited other instants may not settle at these.
        at = control.settled(control.at(control.pack(_from_timed(control, goal))))
    if control.has_moving_rows:
        problem.renew(at)
    problem.watch(at.state, above=-np.inf)
    return Descent(problem, at, tolerance)


def _from_timed(control: Control, goal: Goal) -> np.ndarray:
    """Timed control's smooth problem has no traps."""
    smooth = timed(control.model, control.placement)
    solved = solve(smooth, Goal.weighted(goal.cost), iterations=8, tolerance=1e-4)
    return control.from_timed(smooth.outlet_head(solved.at), solved.at.state)


class Descent:
    """A solve that can be taken further, so that only the best of many starts are finished."""

    def __init__(self, problem: Problem, at: Iterate, tolerance: float) -> None:
        self._problem, self._at, self._tolerance = problem, at, tolerance
        self._multipliers, self._violation = np.zeros(len(problem)), problem.violation(at)
        self.radius = self._length = _FIRST_RADIUS
        self._penalty, self._count = 0.0, 0
        self._released = np.zeros(at.hold.shape, dtype=bool)
        self._converged = self._has_ended = not problem.control.size
        self._best = self.solved = self._now()

    def advance(self, iterations: int) -> Solved:
        """The last iterate, which may miss the constraints a little, unless that went astray."""
        for _ in range(iterations):
            if self._has_ended:
                break
            self._count += 1
            self._iterate()
            self._has_ended |= self.radius <= _LEAST_RADIUS
        self.solved = self._now()
        if self._count > 4 and self.solved.rough_violation:
            self._fall_back()
        return self.solved

    def finish(self, iterations: int) -> Solved:
        """The best iterate that meets the constraints. Short steps get back to them."""
        self.advance(iterations)
        for _ in range(_RESTORING):
            if FEASIBLE < self._violation < _RESTORABLE:
                self.radius = min(self.radius, 10 * self._violation)
                self.advance(1)
        self._fall_back()
        return self.solved

    def _fall_back(self) -> None:
        if not self._converged and (best := self._best).rank < self.solved.rank:
            multipliers = self._problem.padded(best.multipliers)
            self.solved = replace(best, multipliers=multipliers, iterations=self._count)

    def _now(self) -> Solved:
        multipliers = self._problem.padded(self._multipliers)
        return Solved(
            self._problem, self._at, multipliers, self._violation, self._converged, self._count
        )

    def _iterate(self) -> None:
        problem, at, violation = self._problem, self._at, self._violation
        control = problem.control
        control.differentiate(at)
        if self._count == 1:
            problem.watch(at.state, -_NEAR, at.responses)
        quadratic = StepModel(problem, at, problem.padded(self._multipliers))
        if (found := quadratic.step(self.radius, 2 * self._length)) is None:
            self.radius /= 10
            return
        step, slack, change, self._multipliers = found
        flow_prices = self._multipliers[problem.flow_range]
        soft = self._multipliers.sum() - flow_prices.sum()
        self._penalty = penalty = max(min(2 * soft, SLACK_PRICE), self._penalty / 2, 1e-3)
        nearer = violation - slack
        predicted = penalty * nearer - change
        if predicted < self._tolerance * (1 + penalty * violation) and nearer < FEASIBLE / 10:
            other = control.released(at, flow_prices, self._released)
            self._at, self._converged = other or at, other is None
            self._has_ended = self._converged
        elif slack > FEASIBLE and nearer < 1e-3 * violation:
            self._has_ended = True  # as near to feasible as it gets
        else:
            self._length = np.abs(step).max()
            try:
                self._move(quadratic, step, slack, predicted)
            except NoBalance:
                self.radius = self._length / 4

    def _move(self, quadratic: StepModel, step: np.ndarray, slack: float, predicted: float) -> None:
        problem, at, length, penalty = self._problem, self._at, self._length, self._penalty
        control, cost = problem.control, problem.goal.cost
        merit = cost @ at.values + penalty * self._violation
        trial, excess = _trial(problem, at, step)
        gain = merit - cost @ trial.values - penalty * excess
        if gain < 0.25 * predicted and excess > slack + FEASIBLE / 10:
            # Curved constraints make good steps look bad. Allow for the curvature just seen.
            problem.watch(trial.state)
            if again := quadratic.step(self.radius, 2 * length, (step, trial)):
                trial, excess = _trial(problem, at, again[0])
                gain = merit - cost @ trial.values - penalty * excess
        if not gain > 0.01 * predicted:
            self.radius = length / 4
            return
        self._at, self._violation = control.settled(trial), excess
        if control.has_moving_rows:
            problem.renew(self._at)
            self._violation = problem.violation(self._at)
        if gain > 0.5 * predicted:
            self.radius = max(self.radius, 2 * length)
        elif gain < 0.2 * predicted:
            self.radius = length / 2
        if (now := self._now()).rank < self._best.rank:
            self._best = now


def _trial(problem: Problem, at: Iterate, step: np.ndarray) -> tuple[Iterate, float]:
    control = problem.control
    x = np.maximum(at.x + step, control.least)
    trial = control.at(x, at.solution, at.hold)
    return trial, problem.violation(trial)
