"""Turns weights on the objectives into goals, each of which is a problem with one objective."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

# What missing a goal's constraint by one unit adds to its score. It is well above the cost's scale
# of one, so that a design on target beats a cheaper one that is off target.
MISS_PRICE = 10.0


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
    def weighted(cls, cost: ArrayLike) -> "Goal":
        weights = np.asarray(cost, dtype=float)
        return cls(weights, np.empty((0, len(weights))), np.empty(0))

    def as_inequalities(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the bound, with each equality as two inequalities."""
        if not self.exact:
            return self.rows, self.bound
        return np.vstack([self.rows, -self.rows]), np.concatenate([self.bound, -self.bound])

    def excess(self, values: np.ndarray) -> float:
        """By how much the worst row is missed."""
        residual = self.rows @ values - self.bound
        return float((np.abs(residual) if self.exact else residual).max(initial=0.0))

    def score(self, values: np.ndarray) -> float:
        """The cost, with a price on missing the constraints."""
        return float(self.cost @ values + MISS_PRICE * self.excess(values))


# Weights on a simplex lattice.


def lattice(objectives: int, points: int) -> np.ndarray:
    """The smallest lattice with at least `points` weights; with two objectives, exactly so many.

    Rows run from the first objective's corner, and most lie next to the row before them.
    """
    if objectives == 1:
        return np.ones((1, 1))
    divisions = next(
        d for d in itertools.count(1) if math.comb(d + objectives - 1, objectives - 1) >= points
    )
    bars = np.array(list(itertools.combinations(range(divisions + objectives - 1), objectives - 1)))
    edges = np.column_stack([np.full(len(bars), -1), bars, np.full(len(bars), bars.max() + 1)])
    return (np.diff(edges) - 1)[::-1] / divisions


def spread_order(weights: np.ndarray) -> list[int]:
    """Row indices, each as far as can be from those before it, so that any prefix is spread out."""
    order = []
    distance = np.full(len(weights), np.inf)
    for _ in weights:
        order.append(int(distance.argmax()))
        distance = np.minimum(distance, ((weights - weights[order[-1]]) ** 2).sum(axis=1))
    return order


# The fixed weights at which placements are compared before any anchor is known.
#
# Each such weight is a *direction*, and is referred to by its number.

# The least weight of any objective. It decides between designs that are equal in the others, and
# is too small to move an optimum noticeably.
TIE_BREAK = 1e-5
# Gaps between the directions of two objectives. More find more placements, at more solves each.
_DIVISIONS = 5
# A weight grows by this many powers of ten as its share goes from 0 to 1. Evenly spaced weights
# would crowd into the middle of a sharply bent front.
_DECADES = 2.5


def directions(objectives: int) -> np.ndarray:
    """Weights for objectives scaled to a typical change. Inner ones are spaced by ratio.

    With two objectives they run from the first one's corner to the second's. A corner keeps a
    trace of the other objectives, to break ties.
    """
    if objectives <= 2:
        return _weights(lattice(objectives, _DIVISIONS + 1))
    shares = lattice(objectives, objectives * (objectives + 1) // 2)
    return _weights(np.vstack([shares, np.full(objectives, 1 / objectives)]))


def all_directions(objectives: int) -> range:
    """The numbers of the directions."""
    return range(len(directions(objectives)))


def fine_directions(objectives: int) -> list[float]:
    """The directions' numbers and, with two objectives, the halves between them."""
    step = 0.5 if objectives == 2 else 1.0
    return list(np.arange(0, len(directions(objectives)) - 0.9, step).tolist())


def main_directions(objectives: int) -> list[int]:
    """The first, the middle and the last direction, for searches too costly to run in all."""
    last = len(directions(objectives)) - 1
    return sorted({0, last // 2, last})


@cache
def direction_weights(objectives: int, direction: float) -> np.ndarray:
    if direction == int(direction):
        return directions(objectives)[int(direction)]
    return _weights(np.array([[_DIVISIONS - direction, direction]]) / _DIVISIONS)[0]


def _weights(shares: np.ndarray) -> np.ndarray:
    weights = np.where(shares > 0, 10 ** (_DECADES * shares), 0.0)
    return np.maximum(weights / weights.sum(axis=1, keepdims=True), TIE_BREAK)


# Anchors, normalisation, and the three scalarisations (equations 6 to 8 of the paper).

_SAME_VALUE = 1e-5  # anchors that differ by less than this share of an objective count as equal
# Above this condition number of the normalised pay-off matrix, its normal is mostly noise.
_SINGULAR = 1e3
_LEAST_SIZE = 1e-3  # stands in for the size of an objective that is zero at every anchor
_AGREEING = 1e-2  # an objective within this share of its range from its best is nearly least


@dataclass(frozen=True, eq=False)
class Payoff:
    """Row i of `anchors` holds all objectives' values where objective i is least."""

    anchors: np.ndarray

    @cached_property
    def utopia(self) -> np.ndarray:
        return self.anchors.min(axis=0)

    @cached_property
    def flat(self) -> np.ndarray:
        """Which objectives have the same value at every anchor."""
        return np.ptp(self.anchors, axis=0) <= _SAME_VALUE * self._size

    @cached_property
    def span(self) -> np.ndarray:
        return np.where(self.flat, self._size, np.ptp(self.anchors, axis=0))

    @cached_property
    def _size(self) -> np.ndarray:
        return np.maximum(np.abs(self.anchors).max(axis=0), _LEAST_SIZE)

    @cached_property
    def matrix(self) -> np.ndarray:
        """The normalised pay-off matrix, with a column for each anchor."""
        return ((self.anchors - self.utopia) / self.span).T

    @cached_property
    def is_point(self) -> bool:
        """One design is best in every objective, so the front is that design."""
        return bool((self.matrix <= _SAME_VALUE).all(axis=0).any() or self.flat.all())

    @cached_property
    def is_singular(self) -> bool:
        values = np.linalg.svd(self.matrix, compute_uv=False)
        return bool(values[-1] * _SINGULAR <= values[0])

    def agreeing(self) -> list[tuple[int, int]]:
        """Pairs of objectives that are least at (nearly) the same design."""
        matrix = self.matrix
        count = len(self.anchors)
        pairs = ((i, j) for i in range(count) for j in range(i + 1, count))
        return [(i, j) for i, j in pairs if min(matrix[i, j], matrix[j, i]) < _AGREEING]


def scalarize(method: str, payoff: Payoff, weight: np.ndarray) -> Goal:
    """The subproblem of `method` at `weight`, where weight i pulls towards anchor i."""
    count = len(weight)
    if method == "ws":
        return Goal.weighted(weight / payoff.span)
    ideal = 1.0 - np.eye(count)
    # Anchors that span no simplex give no normal. The ideal ones, which have one objective at its
    # best and all others at their worst, always do.
    matrix = ideal if payoff.is_singular else payoff.matrix
    if method == "nbi":
        # On the line `matrix @ weight - t * direction`, the greatest t is the least cost.
        direction = matrix.sum(axis=1) / np.linalg.norm(matrix.sum(axis=1))
        across = np.linalg.svd(direction[None])[2][1:]
        cost = direction
        rows = across
        bound = across @ matrix @ weight
    else:
        # Sanchis et al. (2008) map the anchors onto the ideal ones; with two objectives that is
        # the paper's own normalisation.
        transform = ideal @ np.linalg.inv(matrix)
        minimised = 0 if method == "nnc-first" else count - 1
        normals = np.delete(ideal[minimised] - ideal, minimised, axis=0)
        cost = transform[minimised]
        rows = normals @ transform
        bound = normals @ ideal @ weight
    rows = rows / payoff.span
    return Goal(cost / payoff.span, rows, bound + rows @ payoff.utopia, exact=method == "nbi")
