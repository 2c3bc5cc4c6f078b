"""A convex quadratic program whose variables meet only their neighbours in time.

Mehrotra's interior-point method, on an LDL factorisation within the matrix's envelope. Its cost
grows linearly with the steps, where that of a dense active-set method grows with their cube.
"""

import numpy as np

from paretoflow._hydraulics.compiling import kernel, summing

# The gap is the mean product of a constraint's slack and its multiplier.
_GAP = 1e-13  # iterations stop here, near what rounding allows
_LOOSE_GAP = 1e-8  # a solve that stops short still succeeds with this gap and this residual
_RESIDUAL = 1e-7
_MOST_ITERATIONS = 60  # bounds the time lost on a program that has no solution
# The start must be well inside the bounds, or the first steps are short. Too far inside, it takes
# more iterations to close the gap.
_FIRST_GAP = 1e-2
_FIRST_SLACK = 0.3
_TO_BOUNDARY = 0.995  # the share of the way to the nearest bound that a step may go
_MOST_UPPER = 1e4  # stands in for an infinite upper bound, since every slack must be finite
_LOST_PIVOT = 1e-15  # a pivot below this share of its diagonal entry is only rounding error
_HUGE_PIVOT = 1e30
# At the end, a constraint is inactive if its slack exceeds both _ON_BOUND and this many times its
# multiplier.
_INACTIVE_RATIO = 1e3
_ON_BOUND = 1e-6


@kernel
def envelope(matrix: np.ndarray) -> np.ndarray:
    """By row: its first column that is not zero."""
    first = np.arange(len(matrix))
    for i in range(len(matrix)):
        for j in range(i):
            if matrix[i, j] != 0.0:
                first[i] = j
                break
    return first


@summing
def factorise(matrix: np.ndarray, first: np.ndarray, positive: int) -> bool:
    """LDL in place, with D inverted. Returns whether the first `positive` pivots exceed zero."""
    definite = True
    for i in range(len(matrix)):
        row = matrix[i]
        for j in range(first[i], i):
            total = 0.0
            other = matrix[j]
            for k in range(np.uint64(max(first[i], first[j])), np.uint64(j)):
                total += row[k] * other[k]
            row[j] -= total
        diagonal = row[i]
        pivot = diagonal
        for j in range(first[i], i):
            scaled = row[j] * matrix[j, j]
            pivot -= row[j] * scaled
            row[j] = scaled
        if i < positive and not pivot > _LOST_PIVOT * abs(diagonal):
            # The pivot is lost to rounding. A huge one leaves this variable where it is.
            definite = False
            pivot = _HUGE_PIVOT
        row[i] = 1.0 / pivot
    return definite


@summing
def _substitute(factors: np.ndarray, first: np.ndarray, x: np.ndarray) -> None:
    """Solve with the factors from `factorise`. `x` holds the right-hand side, then the solution."""
    for i in range(len(x)):
        total = 0.0
        for j in range(np.uint64(first[i]), np.uint64(i)):
            total += factors[i, j] * x[j]
        x[i] -= total
    for i in range(len(x)):
        x[i] *= factors[i, i]
    for i in range(len(x) - 1, 0, -1):
        own = x[i]
        for j in range(np.uint64(first[i]), np.uint64(i)):
            x[j] -= factors[i, j] * own


@kernel
def _sparse_rows(
    rows: np.ndarray, room: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """All constraints as compressed sparse rows: starts, columns, values and right-hand sides.

    The given rows come first, then the lower bounds, then the upper bounds.
    """
    count, size = rows.shape
    entries = 2 * size
    for value in rows.flat:
        entries += value != 0.0
    start = np.zeros(count + 2 * size + 1, np.uint64)
    bound = np.empty(count + 2 * size)
    column = np.empty(entries, np.uint64)
    values = np.empty(entries)
    e = 0
    for r in range(count + 2 * size):
        if r < count:
            bound[r] = room[r]
            for j in range(size):
                if rows[r, j] != 0.0:
                    column[e] = j
                    values[e] = rows[r, j]
                    e = e + 1
        else:
            j = (r - count) % size
            is_lower = r < count + size
            column[e] = j
            values[e] = -1.0 if is_lower else 1.0
            e = e + 1
            bound[r] = -lower[j] if is_lower else min(upper[j], _MOST_UPPER)
        start[r + 1] = e
    return start, column, values, bound


@summing
def solve(
    hessian: np.ndarray,
    linear: np.ndarray,
    rows: np.ndarray,
    room: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    widest: int,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Minimise under `rows @ x <= room` and the bounds. Returns x, the multipliers, and success.

    A row with more than `widest` entries would fill the band, so it borders the matrix instead.
    """
    start, column, values, bound = _sparse_rows(rows, room, lower, upper)
    size = len(linear)
    count = len(bound)
    band = envelope(hessian)
    border = np.zeros(count, np.int64)
    order = size
    for r in range(count):
        if start[r + 1] - start[r] > widest:
            border[r] = order
            order = order + 1
    first = np.zeros(order, np.int64)
    first[:size] = band
    s = np.empty(count)  # slacks
    z = np.empty(count)  # multipliers
    for r in range(count):
        for e in range(start[r], start[r + 1] if not border[r] else start[r]):
            first[column[e]] = min(first[column[e]], np.int64(column[start[r]]))
        s[r] = max(bound[r], _FIRST_SLACK)
        # A variable that a steep cost holds at its lower bound starts close to that bound.
        if len(rows) <= r < len(rows) + size and bound[r] == 0.0 and linear[r - len(rows)] > 1.0:
            s[r] = _FIRST_GAP / linear[r - len(rows)]
        z[r] = _FIRST_GAP / s[r]
    x = np.zeros(size)
    dual = np.empty(size)
    step = np.empty(order)
    matrix = np.empty((order, order))
    primal = np.empty(count)
    target = np.empty(count)
    ds = np.empty(count)
    dz = np.empty(count)
    gap = np.inf
    worst = np.inf
    for _ in range(_MOST_ITERATIONS):
        # Form the residuals and the Newton matrix.
        for i in range(size):
            dual[i] = linear[i] + hessian[i, i] * x[i]
            for j in range(np.uint64(first[i]), np.uint64(i + 1)):
                matrix[i, j] = hessian[i, j]
            total = 0.0
            own = x[i]
            for j in range(np.uint64(band[i]), np.uint64(i)):
                total += hessian[i, j] * x[j]
                dual[j] += hessian[i, j] * own
            dual[i] += total
        matrix[size:] = 0.0
        gap = 0.0
        worst = 0.0
        for r in range(count):
            primal[r] = s[r] - bound[r]
            weight = z[r] / s[r]
            for e in range(start[r], start[r + 1]):
                primal[r] += values[e] * x[column[e]]
                dual[column[e]] += values[e] * z[r]
                if border[r]:
                    matrix[border[r], column[e]] = values[e]
                    continue
                for f in range(start[r], e + np.uint64(1)):
                    matrix[column[e], column[f]] += weight * values[e] * values[f]
            if border[r]:
                matrix[border[r], border[r]] = -1.0 / weight
            target[r] = s[r] * z[r]
            gap = gap + target[r] / count
            worst = max(worst, abs(primal[r]))
        if gap < _GAP or not np.isfinite(gap):
            break
        factorise(matrix, first, size)
        # The predictor aims at a gap of zero. How near it gets sets the corrector's target.
        for is_corrector in range(2):
            for i in range(size):
                step[i] = -dual[i]
            for r in range(count):
                pull = (z[r] * primal[r] - target[r]) / s[r]
                if border[r]:
                    step[border[r]] = -pull * s[r] / z[r]
                    continue
                for e in range(start[r], start[r + 1]):
                    step[column[e]] -= values[e] * pull
            _substitute(matrix, first, step)
            shrink = 0.0
            for r in range(count):
                ds[r] = -primal[r]
                for e in range(start[r], start[r + 1]):
                    ds[r] -= values[e] * step[column[e]]
                dz[r] = step[border[r]] if border[r] else -(target[r] + z[r] * ds[r]) / s[r]
                shrink = max(shrink, -ds[r] / s[r], -dz[r] / z[r])
            length = 1.0 / max(shrink / (_TO_BOUNDARY if is_corrector else 1.0), 1.0)
            if not is_corrector:
                reached = 0.0
                for r in range(count):
                    reached += (s[r] + length * ds[r]) * (z[r] + length * dz[r]) / count
                centre = gap * (reached / gap) ** 3  # Mehrotra's rule
                for r in range(count):
                    target[r] += length * ds[r] * dz[r] - centre
        for i in range(size):
            x[i] += length * step[i]
        for r in range(count):
            s[r] = s[r] + length * ds[r]
            z[r] = z[r] + length * dz[r]
    # An interior point is never quite on a bound, nor a multiplier quite zero.
    for r in range(count):
        if s[r] > max(_INACTIVE_RATIO * z[r], _ON_BOUND):
            z[r] = 0.0
        elif len(rows) <= r < len(rows) + size and s[r] < _ON_BOUND:
            x[r - len(rows)] = -bound[r]
    return x, z[: len(rows)], gap < _LOOSE_GAP and worst < _RESIDUAL
