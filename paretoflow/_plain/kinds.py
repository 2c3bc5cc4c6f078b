"""The kinds of control that a plain scheme can have, and how each divides the day."""

import itertools
from typing import Literal, cast

import numpy as np

from paretoflow._formulation.variables import LAYOUTS
from paretoflow._network.horizon import DAY
from paretoflow._study.study import Study

# "Two periods" is day and night at hours of its own choosing. The rest are values of `control`.
Kind = Literal["fixed", "day-night", "two periods", "four periods", "timed", "flow"]

# By the study's control: the kinds to try, plainest first. None needs more than the run allowed.
# Any other control has only the fixed outlet before it.
_LADDERS: dict[str, tuple[Kind, ...]] = {
    "fixed": ("fixed",),
    "timed": ("fixed", "day-night", "two periods", "four periods", "timed"),
    "flow": ("fixed", "day-night", "flow"),
}
CHOSEN_PERIODS: dict[Kind, int] = {"two periods": 2, "four periods": 4}
_HOUR = 3600
SHORTEST_PERIOD = 2  # hours. Two switches in less time would be all transient.


def ladder(study: Study) -> list[Kind]:
    """The kinds that this horizon can tell apart, plainest first."""
    hours = hour_numbers(study).max() + 1
    is_possible: dict[Kind, bool] = {
        "day-night": bool(periods(study, "day-night").any()),
        "timed": study.horizon.steps > 1,
        **{kind: hours > SHORTEST_PERIOD * count for kind, count in CHOSEN_PERIODS.items()},
    }
    own = cast(Kind, study.config.control)
    return [kind for kind in _LADDERS.get(own, ("fixed", own)) if is_possible.get(kind, True)]


def one_for_each_controller(ladder: list[Kind]) -> list[Kind]:
    """Of two kinds that need the same controller, the one that gains more with few settings."""
    instead: dict[Kind, Kind] = {"day-night": "two periods", "timed": "four periods"}
    return [kind for kind in ladder if instead.get(kind) not in ladder]


def periods(study: Study, kind: Kind) -> np.ndarray:
    """By step, for a kind whose periods do not depend on the valves."""
    return LAYOUTS[kind](study.config, study.network, study.horizon).period


def best_periods(study: Study, needed: np.ndarray, count: int) -> np.ndarray:
    """By step: so many periods of whole hours, chosen for the settings `needed` by (step, valve).

    A period must have the highest setting that any of its steps needs. These waste the least.
    """
    hour = hour_numbers(study)
    hours = int(hour.max()) + 1
    # By a period's first hour, and by the hour that follows its last.
    cost = np.full((hours, hours), np.inf)
    for first, length in itertools.product(range(hours), range(SHORTEST_PERIOD, hours)):
        inside = (hour - first) % hours < length
        cost[first, (first + length) % hours] = inside.sum() * needed[inside].max(axis=0).sum()
    switches = np.array(list(itertools.combinations(range(hours), count)))
    best = switches[cost[switches, np.roll(switches, -1, axis=1)].sum(axis=1).argmin()]
    return np.asarray(np.searchsorted(best, hour, side="right") % count)


def hour_numbers(study: Study) -> np.ndarray:
    """By step: its hour of the day, counted from zero among those that the horizon has."""
    clock = (study.horizon.times + study.network.start_clock) % DAY
    return np.unique(clock // _HOUR, return_inverse=True)[1]
