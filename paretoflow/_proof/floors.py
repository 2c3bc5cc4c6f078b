"""Floors that follow today's run, for a design's run that is under way."""

from collections.abc import Iterator

import numpy as np

from paretoflow._network.replay import instants
from paretoflow._study.study import Study


class Floors:
    """Beyond the instants that are kept of today's run, it runs again alongside."""

    def __init__(self, study: Study) -> None:
        self._study, today = study, study.today
        self._kept = {
            time: (run, k)
            for run in (today.steps, today.last)
            for k, time in enumerate(run.time.tolist())
        }
        self._run = instants(study.network, study.horizon, today.duration)
        self._floors = self._alongside()
        self._now: np.ndarray | None = None
        self._next: tuple[float, np.ndarray | None] = (-1, None)

    def at(self, time: int) -> np.ndarray | None:
        limits, network = self._study.limits, self._study.network
        if not limits.follows_today:
            return None
        if time in self._kept:
            run, k = self._kept[time]
            return limits.floor(run[k : k + 1].pressure(network)[0], run.supplied[k])
        while self._next[0] <= time:
            self._now, self._next = self._next[1], next(self._floors, (np.inf, None))
        return self._now

    def close(self) -> None:
        self._run.close()

    def _alongside(self) -> Iterator[tuple[float, np.ndarray | None]]:
        return ((i.time, self._study.limits.floor(i.pressure, i.supplied)) for i in self._run)
