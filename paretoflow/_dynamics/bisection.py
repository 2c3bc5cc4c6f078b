"""How far a schedule can be lowered, found by EPANET alone. It needs no gradient to be right."""

from collections.abc import Iterator

import numpy as np

from paretoflow._dynamics.attempt import Attempt, attempt
from paretoflow._network.model import Placement
from paretoflow._problem.models import Models
from paretoflow._study.study import Study

_RESOLUTION = 0.04  # m
JUMP = 0.3  # m: a miss this large may come from one pump switch that fell badly
_SHARES = (0.5, 0.56, 0.44)


def bisect(
    models: Models, sites: Placement, high: np.ndarray, low: np.ndarray
) -> Iterator[Attempt]:
    """Both ends, then schedules between them. Nothing follows if `high` is too low already."""
    yield (top := attempt(models, sites, high, hasty=True))
    if not (top.holds or top.verdict.too_high):
        return
    yield (bottom := attempt(models, sites, low, hasty=True))
    while not bottom.holds and np.abs(high - low).max() > _RESOLUTION:
        for share in _SHARES:
            yield (middle := attempt(models, sites, high + share * (low - high), hasty=True))
            if not _may_be_chance(models.study, middle, bottom):
                break
        if middle.holds or middle.verdict.too_high:
            high = middle.inputs
        else:
            low = middle.inputs


def _may_be_chance(study: Study, failed: Attempt, bottom: Attempt) -> bool:
    """A jump that is cheap to try again, after tanks have moved, and not where `bottom` missed."""
    verdict = failed.verdict
    is_cheap = study.horizon.steps / 2 < verdict.count < study.today.count / 3
    return is_cheap and verdict.excess > JUMP and verdict.culprit != bottom.verdict.culprit


def shutting_head(study: Study, site: int) -> float:
    """An outlet head below any that the node behind a valve may have."""
    node = study.network.valve_ends(site)[1]
    floors = study.limits.bound[: study.limits.floors][
        study.limits.entry[: study.limits.floors] == node
    ]
    return float(min([study.today.lowest[node], *floors[np.isfinite(floors)]])) - _RESOLUTION
