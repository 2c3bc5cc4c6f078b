"""The paper's Algorithm 1: shrink the Fischer-Burmeister bound until the valves are whole."""

from collections.abc import Callable, Sequence

import numpy as np

from paretoflow._solvers.ipopt import Outcome, Start


def fischer_burmeister(v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The function that is zero only at 0 and 1 and peaks at 0.293, and its two derivatives."""
    root = np.sqrt(1 + 2 * v * (v - 1))
    return 1 - root, (1 - 2 * v) / root, -1 / root**3


def tighten(
    solve: Callable[[float, Start], Outcome],
    start: Start,
    binaries: slice,
    bounds: Sequence[float],
    tolerance: float,
) -> list[Outcome]:
    """Solve REL(t) for each t in turn, each from the last solution and its multipliers."""
    stages = []
    for bound in bounds:
        stages.append(solve(bound, start))
        start = stages[-1].point
        if np.minimum(start.x[binaries], 1 - start.x[binaries]).max() < tolerance:
            break
    return stages
