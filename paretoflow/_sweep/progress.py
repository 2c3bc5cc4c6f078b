"""How far a run is, the best that it has, and how long it may still take."""

import math
import time
from dataclasses import dataclass
from statistics import fmean

from paretoflow._problem.study import Study
from paretoflow._settings.run_trials import run_seconds
from paretoflow._settings.sources import full_iterations
from paretoflow._siting.filling import coupled_runs
from paretoflow._siting.screening import FEW
from paretoflow._siting.trials import round_seconds
from paretoflow._sweep.exhaustive import batches

# Counted in the journals of the benchmarks. Few valves share one search, and each larger number
# has its own.
_TASKS_A_VALVE = 60
_TASKS_FOR_MANY = 120
_BRIEF_SHARE = 0.4  # of the search, where it starts from an earlier study
_TASKS_IN_A_POINT = 2  # a point's own solves take about as long as so many of the search's tasks
_TASKS_IN_A_POINT_OF_MANY = 8
# An iteration on whole runs takes about two, and their derivatives add half as much again.
_RUNS_AN_ITERATION = 3
# A buildable study is measured by its first scheme, which goes through all that a point does.
_FIRSTS_IN_A_POINT = 0.9
_FIRSTS_IN_A_COUPLED_POINT = 0.33  # Most weights of a coupled placement need no solve.
_FIRSTS_IN_SKETCHES = 4.0  # for each number of valves


class Workload:
    """How much work a study's plan is likely to be, before any of it has been timed."""

    def __init__(self, study: Study) -> None:
        self._study = study
        config = study.config
        self.is_buildable = config.buildable
        few = max((count for count in config.valves if count <= FEW), default=0)
        self._many = sum(count > FEW for count in config.valves)
        self._share = _BRIEF_SHARE if study.origin and study.origin.is_brief else 1.0
        tasks = _TASKS_A_VALVE * (few + config.closures) + _TASKS_FOR_MANY * self._many
        searches = 1 + study.has_coupled_sites
        # Those on our own hydraulics.
        self.search_tasks = tasks * config.effort**0.5 * self._share * searches
        if config.exhaustive:
            self.search_tasks = sum(len(batches(study, count)) for count in config.valves)

    def slow_search_seconds(self, first: float) -> float:
        """Of the search on whole runs, and of a buildable study's sketches."""
        study = self._study
        counts = len(study.config.valves)
        seconds = sum(round_seconds(study)) * study.has_coupled_sites
        if self.is_buildable:
            seconds += counts * _FIRSTS_IN_SKETCHES * first
        elif study.has_coupled_sites:
            seconds += counts * coupled_runs(study) * run_seconds(study)
        return 0.0 if study.config.exhaustive else self._share * seconds

    def point_seconds(self, task: float, first: float) -> float:
        """Estimates one point's time.

        From the mean time of the search's tasks, and the time of the first designs.
        """
        study = self._study
        is_coupled = study.has_coupled_sites
        if self.is_buildable:
            return first * (_FIRSTS_IN_A_COUPLED_POINT if is_coupled else _FIRSTS_IN_A_POINT)
        seconds = run_seconds(study) + (
            run_seconds(study, study.fires.solved) if study.fires else 0
        )
        if study.config.exhaustive:
            return seconds
        seconds += task * (_TASKS_IN_A_POINT_OF_MANY if self._many else _TASKS_IN_A_POINT)
        # Whether the leading placements will be coupled is not known, so this lies between the two.
        on_runs = is_coupled * full_iterations(study) * _RUNS_AN_ITERATION * run_seconds(study)
        return math.sqrt(seconds * (seconds + on_runs))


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
    """Estimates the time left.

    It starts from the plan's workload, and goes over to this run's own times as they come.
    """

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
