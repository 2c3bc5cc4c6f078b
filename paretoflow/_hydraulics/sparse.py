"""Sparse LU factors of the nodal matrix, on an elimination order found once.

The matrix has a symmetric pattern, no positive entry off its diagonal, and columns that sum to
zero or more. It is stored as the magnitudes of its off-diagonal entries and its column sums, so
elimination needs no pivoting and never subtracts (Grassmann, Taksar and Heyman, 1985). An open
valve beside a closed pipe spans fourteen orders of magnitude, and loses no digits this way.
"""

import heapq
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics.compiling import kernel

# Numba checks each signed index for a negative value, so the inner loops keep theirs unsigned.
_ZERO, _ONE = np.uint64(0), np.uint64(1)


class Pattern(NamedTuple):
    """Pivot k is node `order[k]`, joined to `neighbour[e]` for e from `first[k]` to `first[k+1]`.

    Slot 2e holds the entry in the pivot's column, and slot 2e + 1 the one in its row. Column sums,
    which become the pivots' inverses, follow the slots.
    """

    order: np.ndarray
    first: np.ndarray
    neighbour: np.ndarray
    target: np.ndarray  # the slot that each update lands in, in the order of elimination


def analyse(size: int, edges: list[tuple[int, int]]) -> tuple[Pattern, dict[tuple[int, int], int]]:
    """A minimum-degree pattern, and the slot of each (row, column)."""
    adjacent: list[set[int]] = [set() for _ in range(size)]
    for i, j in edges:
        adjacent[i].add(j)
        adjacent[j].add(i)
    queue = [(len(others), node) for node, others in enumerate(adjacent)]
    heapq.heapify(queue)
    eliminated: dict[int, list[int]] = {}
    while queue:
        degree, node = heapq.heappop(queue)
        if node in eliminated or degree != len(adjacent[node]):
            continue
        eliminated[node] = sorted(adjacent[node])
        for other in eliminated[node]:
            adjacent[other] |= adjacent[node]
            adjacent[other] -= {node, other}
            heapq.heappush(queue, (len(adjacent[other]), other))
    eliminated = _by_level(eliminated)
    pairs = [(other, node) for node, others in eliminated.items() for other in others]
    slot = {pair: 2 * e for e, pair in enumerate(pairs)}
    slot |= {pair[::-1]: 2 * e + 1 for e, pair in enumerate(pairs)}
    target = [
        slot[r, c] for others in eliminated.values() for c in others for r in others if r != c
    ]
    first = np.cumsum([0, *map(len, eliminated.values())])
    columns = (list(eliminated), first, [other for other, _ in pairs], target)
    return Pattern(*(np.array(column, dtype=np.uint32) for column in columns)), slot


def _by_level(eliminated: dict[int, list[int]]) -> dict[int, list[int]]:
    """The same eliminations, with those side by side that do not wait for each other.

    A processor then works on several at once, where along a chain of pipes it could not.
    """
    level = dict.fromkeys(eliminated, 0)
    for node, others in eliminated.items():
        for other in others:
            level[other] = max(level[other], level[node] + 1)
    return dict(sorted(eliminated.items(), key=lambda own: (level[own[0]], len(own[1]))))


@kernel
def factorise(
    order: np.ndarray, first: np.ndarray, neighbour: np.ndarray, target: np.ndarray, lu: np.ndarray
) -> None:
    sums = lu[2 * len(neighbour) :]
    update = _ZERO
    for k in range(len(order)):
        node = order[k]
        begin = np.uint64(first[k])
        end = np.uint64(first[k + 1])
        excess = sums[node]
        pivot = excess
        for e in range(begin, end):
            pivot += lu[e + e]
        inverse = 1.0 / pivot
        sums[node] = inverse
        for e in range(begin, end):
            share = lu[e + e + _ONE] * inverse
            sums[neighbour[e]] += share * excess
            for other in range(begin, end):
                if other != e:
                    lu[target[update]] += lu[other + other] * share
                    update += _ONE


@kernel
def substitute(
    order: np.ndarray,
    first: np.ndarray,
    neighbour: np.ndarray,
    lu: np.ndarray,
    x: np.ndarray,
    transposed: int,
) -> None:
    """Overwrite the right-hand side `x` with the solution."""
    inverse = lu[2 * len(neighbour) :]
    in_column = np.uint64(transposed)
    in_row = _ONE - in_column
    for k in range(len(order)):
        node = order[k]
        if x[node] != 0.0:
            scaled = x[node] * inverse[node]
            for e in range(np.uint64(first[k]), np.uint64(first[k + 1])):
                x[neighbour[e]] += lu[e + e + in_column] * scaled
    for k in range(len(order) - 1, -1, -1):
        node = order[k]
        total = x[node]
        for e in range(np.uint64(first[k]), np.uint64(first[k + 1])):
            total += lu[e + e + in_row] * x[neighbour[e]]
        x[node] = total * inverse[node]
