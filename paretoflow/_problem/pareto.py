"""The Pareto filter and indicators of a front. Rows are points; all columns are minimised."""

import moocore
import numpy as np


def nondominated(values: np.ndarray) -> np.ndarray:
    """Which rows no other row dominates. Of equal rows, the first is kept."""
    keep = np.zeros(len(values), dtype=bool)
    if not len(values):
        return keep
    first = np.unique(values, axis=0, return_index=True)[1]
    if values.shape[1] == 1:
        keep[first[0]] = True
    else:
        keep[first] = moocore.is_nondominated(values[first])
    return keep


def hypervolume(values: np.ndarray, corner: np.ndarray) -> float:
    inside = values[(values < corner).all(axis=1)]
    return float(moocore.hypervolume(inside, ref=corner)) if len(inside) else 0.0


def normalised(values: np.ndarray) -> np.ndarray:
    """Each column scaled to run from 0 to 1."""
    span = np.ptp(values, axis=0)
    return (values - values.min(axis=0)) / np.where(span > 0, span, 1.0)


# Where a front falls furthest short of what seems reachable.

_NEGLIGIBLE = 2e-4  # a gap below this share of each objective's range is not worth a solve


def largest_gaps(front: np.ndarray, reachable: np.ndarray, count: int) -> list[int]:
    """Pick up to `count` rows of `reachable` that lie furthest ahead of the front.

    Each pick counts as part of the front for the next. The distance is the additive epsilon: how
    far the nearest front point must move to match the row.
    """
    span = np.maximum(np.ptp(np.vstack([front, reachable]), axis=0), 1e-9)
    ahead = np.full(len(reachable), np.inf)
    by_objective = reachable.T.copy()

    def reach(point: np.ndarray) -> None:
        # NumPy is many times slower along a short last axis.
        np.minimum(ahead, ((point[:, None] - by_objective) / span[:, None]).max(axis=0), out=ahead)

    chosen: list[int] = []
    for point in front:
        reach(point)
    while len(chosen) < count and ahead.max(initial=0) > _NEGLIGIBLE:
        chosen.append(int(ahead.argmax()))
        reach(reachable[chosen[-1]])
    return chosen
