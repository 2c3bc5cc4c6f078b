"""The settings of one placement, with a goal and its constraints, as both solvers see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._problem.control import Control, Iterate
from paretoflow._problem.rows import limit_rows, tightest, tightest_by_valve

FEASIBLE = 1e-4
SLACK_PRICE = 1e3  # on the one slack that keeps every SQP step feasible
_NEARLY_FEASIBLE = 0.02
_EXCEEDED = 1e-6


class Problem:
    """Constraints come in this order: the goal's, the control's, valve flows, tanks, limits.

    Of the many limits on heads and flows only a few ever bind, so each is watched only from when
    it is first exceeded. The others keep their places as the list grows.
    """

    def __init__(self, control: Control, goal: Goal, watched: np.ndarray) -> None:
        self.control, self.goal, self.watched = control, goal, watched
        self.goal_rows, self.goal_bound = goal.rows, goal.bound
        if goal.exact:
            self.goal_rows = np.vstack([goal.rows, -goal.rows])
            self.goal_bound = np.concatenate([goal.bound, -goal.bound])
        self._flow_rows = control.flow_rows()
        self.renew(None)

    def renew(self, at: Iterate | None) -> None:
        """Take the control's own rows as they are at an iterate."""
        model, flow = self.control.model, self._flow_rows
        change, self._direct = self.control.own_rows(at)
        self._standing = change + flow + model.tank_rows if len(change) else flow + model.tank_rows
        self.rows = self._standing + limit_rows(self.watched, model.lower, model.upper)
        first = len(self.goal_bound) + len(change)
        self.flow_range = slice(first, first + len(flow))

    def __len__(self) -> int:
        return len(self.goal_bound) + len(self.rows)

    def watch(
        self, state: np.ndarray, above: float = _EXCEEDED, responses: np.ndarray | None = None
    ) -> bool:
        """Add each step's most exceeded limit, or each valve's. Returns whether any was new."""
        model = self.control.model
        if responses is None:
            limit, excess = tightest(state, model.lower, model.upper)
            codes = limit[excess > above].tolist()
        else:
            limit = tightest_by_valve(state, model.lower, model.upper, responses, above)
            codes = limit[limit >= 0].tolist()
        if not codes or not (new := sorted({*codes} - {*self.watched.tolist()})):
            return False
        self.watched = np.concatenate([self.watched, new])
        self.rows = self._standing + limit_rows(self.watched, model.lower, model.upper)
        return True

    def constraints(self, at: Iterate) -> np.ndarray:
        values = self.rows.values(at.state)
        if len(self._direct):
            values[: len(self._direct)] += self._direct @ at.x
        return np.concatenate([self.goal_rows @ at.values - self.goal_bound, values])

    def violation(self, at: Iterate) -> float:
        """The worst excess over any constraint, watched or not."""
        model, values = self.control.model, self.constraints(at)
        values[self.flow_range] = 0.0  # the hydraulics see to these
        unwatched = tightest(at.state, model.lower, model.upper)[1].max()
        return max(float(values.max(initial=0.0)), float(unwatched))

    def jacobian(self, at: Iterate, spare_columns: int = 0) -> np.ndarray:
        goals, size = len(self.goal_bound), self.control.size
        jacobian = np.zeros((len(self), size + spare_columns))
        jacobian[:goals, :size] = self.goal_rows @ at.slopes
        jacobian[goals : goals + len(self._direct), :size] = self._direct
        self.rows.jacobian(at.responses, self.control.variable, jacobian[goals:])
        return jacobian

    def pattern(self) -> np.ndarray:
        """Where the Jacobian can be other than zero."""
        goals, rows = len(self.goal_bound), self.rows
        pattern = np.zeros((len(self), self.control.size), dtype=bool)
        pattern[:goals] = True
        pattern[goals : goals + len(self._direct)] = self._direct != 0
        pattern[goals + rows.row[:, None], self.control.variable[rows.step]] = True
        return pattern

    def padded(self, multipliers: np.ndarray) -> np.ndarray:
        """With zeros for the limits watched since."""
        more = len(self) - len(multipliers)
        return np.concatenate([multipliers, np.zeros(more)]) if more else multipliers

    def weights(self, multipliers: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """Each objective's weight in the Lagrangian."""
        return factor * self.goal.cost + multipliers[: len(self.goal_bound)] @ self.goal_rows

    def hessian(self, at: Iterate, multipliers: np.ndarray, factor: float = 1.0) -> np.ndarray:
        weights, goals = self.weights(multipliers, factor), len(self.goal_bound)
        return self.control.hessian(at, weights, self.rows, multipliers[goals:])

    def loss_prices(self, at: Iterate, multipliers: np.ndarray) -> np.ndarray:
        """By (instant, link): the Lagrangian's derivative in a head loss added there."""
        hydraulics, goals = self.control.model.hydraulics, len(self.goal_bound)
        self.control.differentiate(at)
        weights = self.weights(multipliers)
        gradient = self.control.state_gradient(at, weights, self.rows, multipliers[goals:])
        return hydraulics.adjoint(at.solution, gradient)[:, hydraulics.nodes :]


@dataclass(frozen=True, eq=False)
class Solved:
    problem: Problem
    at: Iterate
    multipliers: np.ndarray
    violation: float
    converged: bool
    iterations: int

    @property
    def sites(self) -> tuple[int, ...]:
        return self.problem.control.placement

    @property
    def inputs(self) -> np.ndarray:
        return self.problem.control.inputs(self.at)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better: feasible before infeasible, then by cost."""
        cost = float(self.problem.goal.cost @ self.at.values)
        return (0.0 if self.feasible else self.violation), cost

    @property
    def stalled(self) -> bool:
        """Infeasible, with multipliers which say that no step comes nearer to the constraints."""
        return not self.feasible and self.multipliers.sum() > SLACK_PRICE / 2

    @property
    def rough_violation(self) -> float:
        """Of an unfinished solve, where a small excess says nothing against the placement."""
        return self.violation if self.violation > _NEARLY_FEASIBLE else 0.0

    @property
    def rough_rank(self) -> tuple[float, float]:
        return self.rough_violation, self.rank[1]

    @cached_property
    def promise(self) -> float:
        """Of an unfinished solve: its cost, to first order, once the constraints are met."""
        constraints = self.problem.constraints(self.at)
        return self.rank[1] + float(self.problem.padded(self.multipliers) @ constraints)
