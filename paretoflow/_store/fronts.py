"""Which of a store's points are on which front."""

from typing import Any

import numpy as np

from paretoflow._front.pareto import nondominated
from paretoflow._store.layout import Status

_DIGITS = 7
_LEAST_GAIN = 1e-3  # of today's value
_LEAST_PV_GAIN = 0.01  # m²


def minimised(values: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """Of all reported values, those that were optimised, each signed so that less is better."""
    described = attributes["objectives"]
    sign = np.array([-1.0 if objective["maximize"] else 1.0 for objective in described])
    return (values * sign)[:, [objective["optimised"] for objective in described]]


def eligible(values: np.ndarray, status: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """Proven designs. If today's network meets the limits, only those that beat it somewhere."""
    verified = status == Status.VERIFIED
    if not attributes.get("baseline_holds"):
        return np.asarray(verified)
    [today] = minimised(np.array([attributes["baseline"]]), attributes)
    is_pv = [o["name"] == "pv" for o in attributes["objectives"] if o["optimised"]]
    gain = np.maximum(_LEAST_GAIN * np.abs(today), _LEAST_PV_GAIN * np.array(is_pv))
    return np.asarray(verified & (values < today - gain).any(axis=1))


def _distinct_best(values: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Several methods reach the same design, up to solver noise; the first of them counts."""
    chosen = values[members]
    unit = 10.0 ** (np.ceil(np.log10(np.abs(chosen) + 1e-3)) - _DIGITS)
    return members[nondominated(np.round(chosen / unit) * unit)]


def merged_fronts(
    values: np.ndarray, verified: np.ndarray, n_valves: np.ndarray
) -> dict[int, np.ndarray]:
    """The points of each number of valves, from all methods. `values` are all minimised.

    A design with fewer valves competes too, so a front with one more valve is nowhere worse.
    """
    fronts = {}
    for count in np.unique(n_valves).tolist():
        members = np.flatnonzero(verified & (n_valves <= count))
        front = _distinct_best(values, members[np.argsort(n_valves[members], kind="stable")])
        fronts[count] = front[np.lexsort(values[front].T[::-1])]
    return fronts


def front_flags(
    values: np.ndarray, verified: np.ndarray, n_valves: np.ndarray, method: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By point: whether it is on its merged front, and whether on its own method's."""
    merged, own = np.zeros((2, len(values)), dtype=bool)
    for count, front in merged_fronts(values, verified, n_valves).items():
        merged[front[n_valves[front] == count]] = True
        for name in np.unique(method):
            members = np.flatnonzero(verified & (n_valves == count) & (method == name))
            own[_distinct_best(values, members)] = True
    return merged, own
