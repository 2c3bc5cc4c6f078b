"""Rounds a solution to settings that a crew can make.

Rounding each setting on its own would miss limits, and unbalance valves that share a zone. So the
grid near the solution is searched on the problem's tangents, and only what promises most is solved.
"""

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np

from paretoflow._buildable.problem import NEGLIGIBLE, SchemeIterate, SchemeSolved, Tangents
from paretoflow._buildable.variables import Variables
from paretoflow._hydraulics.solver import NoBalance

_MOST_SOLVES = 8
_MOST_MOVES = 30
_MISS_PRICE = 100.0  # for a metre. Costs are scaled so that changes of order one matter.
_LEAST_GAIN = 1e-6
_NEARLY_ON_GRID = 0.02  # of a step: a setting this far above the grid is not rounded up
_REACH = 4  # steps of the grid, beyond which tangents are not trusted


def on_grid(solved: SchemeSolved, grid: float) -> SchemeSolved:
    """The best point that was found, which may miss a limit. Raises NoBalance if there is none."""
    problem = solved.problem
    if not problem.size:
        return solved
    moves = _moves(problem.layout)
    tried: dict[bytes, SchemeSolved] = {}
    here = solved.at
    for _ in range(_MOST_SOLVES):
        tangents = Tangents(problem, here)
        starts = np.ceil(here.x / grid - _NEARLY_ON_GRID), np.round(here.x / grid)
        ends = [_descended(tangents, here, levels, moves, grid) for levels in starts]
        wanted = [levels + 0.0 for _, levels in sorted(ends, key=lambda end: end[0])]
        if (levels := next((k for k in wanted if k.tobytes() not in tried), None)) is None:
            break
        tried[levels.tobytes()] = replace(solved, violation=np.inf)
        with suppress(NoBalance):
            at = tangents.at(levels * grid)
            problem.extend_working_set(at.state, at.responses, -grid)
            tried[levels.tobytes()] = replace(solved, at=at, violation=problem.violation(at))
            here = at
    best = min(tried.values(), key=lambda own: own.rank)
    if np.isinf(best.violation):
        raise NoBalance
    return best


def _descended(
    tangents: Tangents, here: SchemeIterate, levels: np.ndarray, moves: np.ndarray, grid: float
) -> tuple[float, np.ndarray]:
    """The point at which no move promises more, after its merit."""
    reach = _REACH * grid
    near = tangents.constraints > -reach * np.abs(tangents.jacobian).sum(axis=1)
    constraints, jacobian = tangents.constraints[near], tangents.jacobian[near]
    merit = np.inf
    for _ in range(_MOST_MOVES):
        changes = (levels + moves) * grid - here.x
        missed = (constraints + changes @ jacobian.T - NEGLIGIBLE / 2).clip(0)
        merits = tangents.problem.costs(tangents.values(changes))
        merits += _MISS_PRICE * np.sqrt((missed**2).sum(axis=1))
        merits[(levels + moves < 0).any(axis=1) | (np.abs(changes) > reach).any(axis=1)] = np.inf
        best = int(merits.argmin())
        merit = merits[0]
        if merits[best] > merit - _LEAST_GAIN:
            break
        levels = levels + moves[best]
    return float(merit), levels


def _moves(layout: Variables) -> np.ndarray:
    """Changes of level: none; of one setting, one valve or all; and of any two of those."""
    units = np.eye(layout.size)
    valves = [units[own].sum(axis=0) for own in layout.of_valve.values()]
    singles = np.unique([*units, *valves, np.ones(layout.size)], axis=0)
    singles = np.vstack([singles, -singles])
    pairs = [one + other for one, other in itertools.combinations(singles, 2)]
    return np.vstack([np.zeros(layout.size), singles, *pairs])
