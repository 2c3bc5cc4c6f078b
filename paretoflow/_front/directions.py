"""The fixed weights at which placements are compared before any anchor is known."""

import numpy as np

from paretoflow._front.weights import lattice

TIE_BREAK = 1e-5


def directions(objectives: int, divisions: int = 5) -> np.ndarray:
    """Weights for objectives scaled to a typical change. Inner ones are spaced by ratio.

    With two objectives they run from the first one's corner to the second's. A corner keeps a
    trace of the other objectives, to break ties.
    """
    if objectives > 2:
        shares = lattice(objectives, objectives * (objectives + 1) // 2)
        shares = np.vstack([shares, np.full(objectives, 1 / objectives)])
    else:
        shares = lattice(objectives, divisions + 1)
    weights = np.where(shares > 0, 10 ** (2.5 * shares), 0.0)
    return np.maximum(weights / weights.sum(axis=1, keepdims=True), TIE_BREAK)
