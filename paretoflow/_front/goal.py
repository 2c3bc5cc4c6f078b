"""A single-objective subproblem, stated in objective space. All objectives are minimised."""

from dataclasses import dataclass
from typing import Any

import numpy as np

MISS_PRICE = 10.0  # of a goal's constraints, against its cost


@dataclass(frozen=True, eq=False)
class Goal:
    """Minimise `cost @ f` subject to `rows @ f <= bound`, or `== bound` if `exact`.

    Every scalarisation has this form. Coefficients are scaled so that changes of order one matter.
    """

    cost: np.ndarray
    rows: np.ndarray
    bound: np.ndarray
    exact: bool = False

    @classmethod
    def weighted(cls, cost: Any) -> "Goal":
        cost = np.asarray(cost, dtype=float)
        return cls(cost, np.empty((0, len(cost))), np.empty(0))

    def excess(self, values: np.ndarray) -> float:
        """By how much the worst row is missed."""
        residual = self.rows @ values - self.bound
        return float((np.abs(residual) if self.exact else residual).max(initial=0.0))

    def score(self, values: np.ndarray) -> float:
        """The cost, with a price on missing the constraints."""
        return float(self.cost @ values + MISS_PRICE * self.excess(values))
