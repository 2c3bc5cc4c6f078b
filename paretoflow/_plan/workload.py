"""How much work a study's plan is likely to be, before any of it has been timed."""

import math

from paretoflow._extended.budget import run_seconds
from paretoflow._placement.search import FEW
from paretoflow._plan.exhaustive import batches
from paretoflow._plan.filling import coupled_runs
from paretoflow._plan.trials import round_seconds
from paretoflow._sources.extended_period import full_iterations
from paretoflow._study.study import Study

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
        """From the mean time of the search's tasks, and the time of the first designs."""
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
