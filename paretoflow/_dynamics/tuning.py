"""A trust-region method on whole EPANET runs. Every design that it accepts holds."""

from collections.abc import Collection
from dataclasses import dataclass

import daqp
import numpy as np
from scipy.linalg import block_diag

from paretoflow._dynamics.attempt import Attempt, attempt
from paretoflow._dynamics.bisection import JUMP
from paretoflow._dynamics.linearisation import Linearisation, linearised
from paretoflow._dynamics.settings import settings_of
from paretoflow._front.goal import MISS_PRICE, Goal
from paretoflow._network.model import Placement
from paretoflow._problem.models import Models
from paretoflow._solvers.sqp_step import convex

_FIRST_RADIUS, _LEAST_RADIUS, _REPAIR_RADIUS = 4.0, 0.01, 15.0  # m
_REPAIRS, _FIRST_REPAIRS = 2, 5
_SHORTER = (0.9, 0.75, 0.6)
_BREACH_PRICE = 1e3
_WORTHWHILE = 2e-4  # of the goal's cost
_INTO_PLAY = 0.01  # m
_OVERSHOOT = 0.1  # of a miss, in repairing it


@dataclass(frozen=True, eq=False)
class Tuned:
    attempt: Attempt
    linear: Linearisation | None


class Tuner:
    def __init__(self, models: Models, sites: Placement, runs: int) -> None:
        """It stops after about `runs` runs."""
        self._models, self._sites, self._most, self.runs = models, sites, runs, 0
        self._settings = settings_of(models.study, sites)
        self.hydrants: Collection[int] | None = ()  # as for `judge`

    def run(self, inputs: np.ndarray) -> Tuned:
        self.runs += 1
        return Tuned(*linearised(self._models, self._sites, inputs, self.hydrants))

    def repaired(self, now: Tuned, goal: Goal, most: int = _FIRST_REPAIRS) -> Tuned:
        """The shortest moves that meet the limits, for as long as they help."""
        for _ in range(most):
            if now.attempt.holds or not (
                move := self._move(now, goal, _REPAIR_RADIUS, repair=True)
            ):
                break
            before, now = now, self.run(move[0])
            if now.attempt.verdict.excess > before.attempt.verdict.excess + 1.0:
                break
        return now

    def tune(self, best: Tuned, goal: Goal) -> Tuned:
        """From a design that holds."""
        radius = _FIRST_RADIUS
        while self.runs < self._most and radius > _LEAST_RADIUS:
            move, score = self._move(best, goal, radius), best.attempt.score(goal)
            if not move or move[1] < _WORTHWHILE:
                break
            inputs, predicted, length = move
            trial = self.run(inputs)
            if trial.attempt.score(goal) < score:
                trial = self.repaired(self._past_jump(best, trial), goal, _REPAIRS)
            gain = score - trial.attempt.score(goal) if trial.attempt.holds else -np.inf
            if gain > 0:
                best = trial
            if gain > 0.4 * predicted:
                radius = max(radius, 2 * length)
            elif gain < 0.1 * predicted:
                radius = length / (2 if gain > 0 else 3)
        return best

    def _past_jump(self, best: Tuned, trial: Tuned) -> Tuned:
        """No gradient sees a pump switch that falls badly, but a shorter move may miss it."""
        start, move = best.attempt.inputs, trial.attempt.inputs - best.attempt.inputs
        for share in _SHORTER if trial.attempt.verdict.excess > JUMP else ():
            other = attempt(
                self._models, self._sites, start + share * move, hasty=True, hydrants=self.hydrants
            )
            self.runs += 1
            if other.verdict.excess < JUMP:
                return self.run(other.inputs)
        return trial

    def _move(
        self, now: Tuned, goal: Goal, radius: float, *, repair: bool = False
    ) -> tuple[np.ndarray, float, float] | None:
        """New inputs, the gain that they promise, and the largest change of any."""
        if (linear := now.linear) is None:
            return None
        settings, x = self._settings, np.empty(self._settings.size)
        x[settings.variable] = now.attempt.inputs[: len(settings.variable)]
        lower, upper = np.full(len(x), -radius), np.full(len(x), radius)
        if not len(settings.order):
            # A setting outside its valve's range has no slope, so it moves to the range's edge.
            known = np.isfinite(linear.highest)
            top = np.where(known, linear.highest - _INTO_PLAY, np.inf)
            edge = np.minimum(np.maximum(x, linear.lowest + _INTO_PLAY), top)
            if not repair:
                x = np.where(known, edge, x)
                upper = np.minimum(upper, top + 2 * _INTO_PLAY - x)
        margins = linear.margins * np.where(repair & (linear.margins < 0), 1 + _OVERSHOOT, 1.0)
        near = margins < radius * np.abs(linear.jacobian).sum(axis=1)
        quadratic = _Quadratic(
            now.attempt.values,
            linear,
            goal,
            np.vstack([-linear.jacobian[near], settings.order]),
            np.concatenate([margins[near], (settings.most - settings.order @ x).clip(0)]),
            int(near.sum()),
        )
        step = quadratic.shortest(lower, upper) if repair else quadratic.best(lower, upper)
        if step is None:
            return None
        gain = quadratic.score(0 * step) - quadratic.score(step)
        return (
            settings.with_heads(now.attempt.inputs, (x + step)[settings.variable]),
            gain,
            float(np.abs(step).max()),
        )


@dataclass(frozen=True, eq=False)
class _Quadratic:
    """Quadratic objectives under `rows @ step <= room`. The first `soft` rows share a slack."""

    values: np.ndarray
    linear: Linearisation
    goal: Goal
    rows: np.ndarray
    room: np.ndarray
    soft: int

    def _at(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bend = self.linear.curvatures @ step
        return self.values + (self.linear.slopes + bend / 2) @ step, self.linear.slopes + bend

    def score(self, step: np.ndarray) -> float:
        values = self._at(step)[0]
        return self.goal.score(values)

    def shortest(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        size = len(lower)
        found = self._solve(
            np.eye(size), np.zeros(size), np.empty((0, size)), np.empty(0), lower, upper
        )
        return found and found[0]

    def best(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """A goal's constraints are curved, so they are linearised a few times over."""
        goal, step, weights = self.goal, np.zeros(len(lower)), self.goal.cost
        ways = np.array([1.0, -1.0] if goal.exact else [1.0])[:, None]
        rows, bound = np.kron(ways, goal.rows), np.kron(ways.ravel(), goal.bound)
        steps = []
        for _ in range(5 if len(bound) else 1):
            values, slopes = self._at(step)
            hessian = convex(
                np.tensordot(weights, self.linear.curvatures, 1) + 1e-6 * np.eye(len(step))
            )
            gradient = goal.cost @ slopes - hessian @ step
            room = bound - rows @ (values - slopes @ step)
            if not (found := self._solve(hessian, gradient, rows @ slopes, room, lower, upper)):
                break
            step, weights = found[0], goal.cost + found[1] @ rows
            steps.append(step)
        return min(steps, key=self.score, default=None)

    def _solve(
        self,
        hessian: np.ndarray,
        gradient: np.ndarray,
        goal_rows: np.ndarray,
        goal_room: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The step, and the multipliers of the goal's rows."""
        size, goals = len(gradient), len(goal_room)
        rows = np.pad(np.vstack([goal_rows, self.rows]), ((0, 0), (0, 2)))
        rows[:goals, size], rows[goals : goals + self.soft, size + 1] = -1.0, -1.0
        prices = [MISS_PRICE, _BREACH_PRICE]
        found, _, flag, info = daqp.solve(
            block_diag(hessian, np.diag(prices)),
            np.append(gradient, prices),
            rows,
            np.concatenate([upper, [1e30, 1e30], goal_room, self.room]),
            np.concatenate([lower, [0.0, 0.0], np.full(len(rows), -1e30)]),
        )
        return (found[:size], info["lam"][size + 2 :][:goals]) if flag > 0 else None
