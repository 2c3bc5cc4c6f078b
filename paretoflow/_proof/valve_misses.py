"""Where a design's valves miss their own limits."""

from typing import NamedTuple

import numpy as np

from paretoflow._network.model import Design
from paretoflow._network.replay import Instant
from paretoflow._study.limits import TOLERANCE
from paretoflow._study.study import Study
from paretoflow._study.valve_limits import ValveLimits


class ValveMiss(NamedTuple):
    excess: float  # m
    load: int
    time: int
    margins: np.ndarray  # see `ValveLimits`


class ValveMisses:
    """The worst of each step."""

    def __init__(self, study: Study, design: Design) -> None:
        self._horizon = study.horizon
        self.limits = ValveLimits.of(study.config, study.network, design.sites)
        self.by_step: dict[int, ValveMiss] = {}

    def add(self, instant: Instant, load: int) -> None:
        if self.limits and (step := self._horizon.step_at(instant.time)) >= 0:
            margins = self.limits.margins(*instant.valves)
            known = self.by_step[step].excess if step in self.by_step else 0.0
            if (excess := -float(margins.min())) > known + TOLERANCE / 4:
                self.by_step[step] = ValveMiss(excess, load, instant.time, margins)

    @property
    def worst(self) -> ValveMiss | None:
        """Of those beyond the tolerance."""
        beyond = (miss for miss in self.by_step.values() if miss.excess > TOLERANCE)
        return max(beyond, key=lambda miss: miss.excess, default=None)
