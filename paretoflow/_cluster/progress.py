"""How far a run is, the best that it has, and how long it may still take."""

import time
from dataclasses import dataclass
from statistics import fmean

from paretoflow._plan.workload import Workload

SEARCH_STAGES = ("scout", "enumerate", "sketch")
_LEAST_TASKS = 12  # Until so many of the search's have ended, their times say too little.
_WEIGHT_OF_PLAN = 6  # The plan's estimate of a point counts as much as so many timed points.
_LEAST_SHARE_LEFT = 0.1  # of the search so far, for as long as the search has not ended


@dataclass(frozen=True)
class Progress:
    stage: str
    tasks: int  # finished in this run and earlier ones
    stored: int  # points that are safe in the store
    planned: int
    best: tuple[float, float] | None  # the least AZP and the least PV of those
    seconds_left: float | None


class Forecast:
    """It starts from the plan's workload, and goes over to this run's own times as they come."""

    def __init__(self, workload: Workload, earlier_tasks: int) -> None:
        self._workload = workload
        self._earlier_tasks = earlier_tasks
        self._has_searched = False
        self._began: float | None = None
        self._first = 0.0  # the seconds of the first designs
        self._quick: list[float] = []  # those of the search's tasks on our own hydraulics
        self._slow = 0.0  # and of its others
        self._points: list[float] = []

    def add(self, seconds: float, stage: str, *, is_on_runs: bool = False) -> None:
        if self._began is None:  # start-up says nothing of the pace
            self._began = time.monotonic() - seconds
        if stage == "first":
            self._first += seconds
        elif stage not in SEARCH_STAGES:
            self._points.append(seconds)
        elif is_on_runs or (stage == "sketch" and self._workload.is_buildable):
            self._slow += seconds
        else:
            self._quick.append(seconds)

    def seconds_left(self, points: int, stage: str) -> float | None:
        """The wall time for so many more points. `stage` is the earliest of those under way."""
        self._has_searched |= stage not in SEARCH_STAGES  # what it takes up later is brief
        workload = self._workload
        is_timed = self._first if workload.is_buildable else len(self._quick) >= _LEAST_TASKS
        if self._began is None or not (is_timed or len(self._points) >= _WEIGHT_OF_PLAN):
            return None
        task = fmean(self._quick or [0.0])
        planned = workload.point_seconds(task, self._first)
        weight = _WEIGHT_OF_PLAN * bool(is_timed)
        point = (weight * planned + sum(self._points)) / (weight + len(self._points))
        searched = sum(self._quick) + self._slow
        search = 0.0
        if not self._has_searched:
            tasks = max(workload.search_tasks - self._earlier_tasks - len(self._quick), 0)
            slow = max(workload.slow_search_seconds(self._first) - self._slow, 0.0)
            search = max(tasks * task + slow, _LEAST_SHARE_LEFT * searched)
        pace = (self._first + searched + sum(self._points)) / (time.monotonic() - self._began)
        return (search + points * point) / pace
