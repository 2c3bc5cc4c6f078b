"""How far a run is, the best that it has, and how long it may still take."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from paretoflow._config.options import Config

_SEARCH_TASKS = 60  # for each valve, as a rule
_LEAST_SEEN = 12  # tasks


@dataclass(frozen=True)
class Progress:
    stage: str
    tasks: int  # finished in this run and earlier ones
    stored: int  # points that are safe in the store
    planned: int
    best: tuple[float, float] | None  # the least AZP and the least PV of those
    seconds_left: float | None


class Forecast:
    """From this run's pace so far. The search's length is a guess until the search has ended."""

    def __init__(self, config: Config, searched: int) -> None:
        valves = config.valves[-1] + config.closures
        self._to_search = _SEARCH_TASKS * valves * config.effort**0.5 - searched
        self._began: float | None = None
        self._count: Counter[bool] = Counter()  # by whether a task makes a point
        self._seconds = {False: 0.0, True: 0.0}
        self._quickest_point = float("inf")

    def add(self, seconds: float, *, is_point: bool) -> None:
        if self._began is None:  # start-up says nothing of the pace
            self._began = time.monotonic() - seconds
        self._count[is_point] += 1
        self._seconds[is_point] += seconds
        if is_point:
            self._quickest_point = min(self._quickest_point, seconds)

    def seconds_left(self, points: int, *, searching: bool) -> float | None:
        if self._began is None or not self._count[True] or self._count.total() < _LEAST_SEEN:
            return None
        search, point = (self._seconds[k] / max(self._count[k], 1) for k in (False, True))
        if self._count[True] < _LEAST_SEEN:  # the first few may have compiled the kernels
            point = self._quickest_point
        tasks = max(self._to_search - self._count[False], self._count[False] / 5) * searching
        pace = sum(self._seconds.values()) / (time.monotonic() - self._began)
        return float(np.ceil((tasks * search + points * point) / pace))
