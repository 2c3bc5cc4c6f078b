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
