"""The convex quadratic program behind one step of the trust-region method."""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf

from paretoflow._settings import banded_qp

# The price of the one slack that keeps every program feasible. Costs are scaled so that changes of
# order one matter, so a metre of violation is never worth this. A higher price harms the accuracy.
SLACK_PRICE = 1e3
_LEAST_CURVATURE = 1e-8
_INFINITE = 1e30  # as daqp writes it
_ACTIVE = 1  # daqp's marks for a warm start
_AT_LOWER = 3


class Optimum(NamedTuple):
    step: np.ndarray
    slack: float
    multipliers: np.ndarray


class QuadraticProgram:
    """Minimise `gradient @ d + d @ hessian @ d / 2` and the price of a slack, under some rows.

    It can be solved again with more rows, and starts from those that were active.
    """

    def __init__(
        self,
        gradient: np.ndarray,
        hessian: np.ndarray,
        active: np.ndarray,
        *,
        widest_row: int,
        is_banded: bool = False,
    ) -> None:
        """The Hessian must be convex. A row wider than `widest_row` is kept out of the band."""
        size = len(gradient)
        self._linear = np.concatenate([gradient, [SLACK_PRICE]])
        self._quadratic = np.zeros((size + 1, size + 1))
        self._quadratic[:size, :size] = hessian
        self._quadratic[size, size] = SLACK_PRICE
        self._active = active
        self._widest_row = widest_row
        self._is_banded = is_banded

    def cost(self, step: np.ndarray) -> float:
        return float(step @ (self._linear[:-1] + 0.5 * self._quadratic[:-1, :-1] @ step))

    def solve(
        self,
        jacobian: np.ndarray,
        room: np.ndarray,
        firm: slice,
        bounds: tuple[np.ndarray, np.ndarray],
        expected_length: float,
    ) -> Optimum | None:
        """Finds the best step.

        Under `jacobian @ d <= room + slack`, but with no slack in the `firm` rows. Rows that a step
        of the expected length cannot reach are left out, until one is crossed.
        """
        count, size = jacobian.shape
        rows = np.empty((count, size + 1))
        rows[:, :size] = jacobian
        rows[:, size] = -1.0
        rows[firm, size] = 0.0
        lower = np.concatenate([bounds[0], [0.0]])
        upper = np.concatenate([bounds[1], [_INFINITE]])
        if len(self._active) < count:
            self._active = np.append(self._active, np.ones(count - len(self._active), bool))
        reach = np.abs(jacobian).sum(axis=1)
        while True:
            near = self._active | (room < expected_length * reach)
            if (solved := self._solve(rows, room, near, lower, upper)) is None:
                return None
            found, multipliers = solved
            self._active = multipliers > 0
            is_crossed = (rows @ found > room + 1e-6)[~near].any()
            if not is_crossed or expected_length == _INFINITE:
                return Optimum(found[:size], max(found[size], 0.0), multipliers)
            expected_length = _INFINITE

    def _solve(
        self,
        rows: np.ndarray,
        room: np.ndarray,
        near: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        multipliers = np.zeros(len(near))
        given = (self._quadratic, self._linear, rows[near])
        if not self._is_banded:
            marks = np.concatenate([_AT_LOWER * (lower == 0), _ACTIVE * self._active[near]])
            bounds = np.full((2, len(marks)), -_INFINITE)
            bounds[:, : len(lower)] = upper, lower
            bounds[0, len(lower) :] = room[near]
            for start in (marks.astype(np.int32), None):
                found, _, flag, info = daqp.solve(*given, *bounds, start, primal_tol=1e-8)
                if flag > 0:
                    multipliers[near] = np.maximum(info["lam"][len(lower) :], 0.0)
                    return found, multipliers
        found, multipliers[near], is_solved = banded_qp.solve(
            *given, room[near], lower, upper, self._widest_row
        )
        return (found, multipliers) if is_solved else None


def convex(hessian: np.ndarray) -> np.ndarray:
    """The nearest convex Hessian, for the purpose of a step. The one given is changed."""
    hessian.flat[:: len(hessian) + 1] += _LEAST_CURVATURE
    if dpotrf(hessian)[1] == 0:
        return hessian
    values, vectors = np.linalg.eigh(hessian)
    # Negative curvature is mirrored and not cut off, so that it still keeps steps short.
    values = np.maximum(np.abs(values), _LEAST_CURVATURE * max(1.0, values[-1]))
    return np.asarray((vectors * values) @ vectors.T)


def convex_in_band(hessian: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """Like `convex`, but it keeps the band: only the blocks on the diagonal change.

    `bends` are the parts of those blocks that may be concave. More and more of their negative
    curvature is mirrored, until the whole is convex.
    """
    hessian.flat[:: len(hessian) + 1] += _LEAST_CURVATURE
    first = banded_qp.envelope(hessian)
    if banded_qp.factorise(hessian.copy(), first, len(first)):
        return hessian
    count, width, _ = bends.shape
    blocks = np.einsum("tvtw->tvw", hessian.reshape(count, width, count, width))
    values, vectors = np.linalg.eigh(bends)
    lift = (vectors * np.maximum(-values, 0.0)[:, None]) @ vectors.mT / 4
    first = np.minimum(first, np.arange(len(first)) // width * width)
    for attempt in range(40):
        blocks += lift
        if banded_qp.factorise(hessian.copy(), first, len(first)):
            blocks += lift * (attempt > 0)
            break
        if attempt == 2:  # all of it is mirrored, so the objectives themselves are concave here
            lift = np.eye(width) * (1e-3 * np.abs(blocks).max(axis=2))[:, :, None]
        lift = lift * (2 if attempt else 1)
    return hessian
