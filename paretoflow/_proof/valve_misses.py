"""Where a design's valves miss their own limits."""

from typing import NamedTuple

import numpy as np

from paretoflow._formulation.limits.kinds import TOLERANCE, Breach
from paretoflow._network.design import Design
from paretoflow._study.study import Study

LEAST_MISS = TOLERANCE / 4  # a smaller one is not worth correcting


class ValveMiss(NamedTuple):
    excess: float  # m
    load: int
    time: int
    margins: np.ndarray  # by (limit, valve)


class ValveMisses:
    """Keeps the worst miss of each step."""

    def __init__(self, study: Study, design: Design) -> None:
        self._horizon = study.horizon
        self.limits = study.limits.at_valves(design.sites)
        self.by_step: dict[int, ValveMiss] = {}

    def add(self, times: np.ndarray, valves: np.ndarray, load: int) -> None:
        """`valves` is as in `Block`."""
        if not self.limits:
            return
        margins = self.limits.margins(valves)
        excess = -margins.min(axis=(1, 2))
        for k in np.flatnonzero((excess > LEAST_MISS) & (times >= self._horizon.start)).tolist():
            step = self._horizon.step_at(int(times[k]))
            if step not in self.by_step or excess[k] > self.by_step[step].excess + LEAST_MISS:
                self.by_step[step] = ValveMiss(float(excess[k]), load, int(times[k]), margins[k])

    def worst(self) -> tuple[Breach, int] | None:
        """With its load, if any miss is beyond the tolerance."""
        miss = max(self.by_step.values(), key=lambda miss: miss.excess, default=None)
        if not (self.limits and miss and miss.excess > TOLERANCE):
            return None
        return self.limits.breach(miss.margins, miss.time), miss.load
