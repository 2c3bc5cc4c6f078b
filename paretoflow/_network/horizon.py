"""The steps that have settings of their own, and at which the objectives are taken."""

from dataclasses import dataclass

import numpy as np

from paretoflow._network.units import DAY


@dataclass(frozen=True)
class Horizon:
    """The instants that count, in seconds of simulation time."""

    start: int = 0
    step: int = 3600
    steps: int = 24
    is_instant: bool = False  # its one step has no length: a snapshot that cannot run on
    # A daily schedule is written by the clock, and so repeats for ever. Stores of earlier releases
    # were proven with timers in its place.
    by_clock: bool = True
    timers_last: int = 0  # a schedule that needs timers has them at least to this time

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.steps)

    @property
    def end(self) -> int:
        return self.start if self.is_instant else self.start + self.step * self.steps

    @property
    def repeats(self) -> bool:
        """A schedule of whole days starts again at its end. Any other keeps its last setting."""
        return (self.end - self.start) % DAY == 0

    @property
    def is_daily(self) -> bool:
        return self.end - self.start == DAY

    def step_at(self, time: int) -> int:
        return int(self.steps_at(np.asarray(time)))

    def steps_at(self, times: np.ndarray) -> np.ndarray:
        """The steps whose settings are in force, or negative numbers before the first."""
        count = (np.asarray(times, dtype=np.int64) - self.start) // self.step
        if self.repeats:
            return np.where(count < 0, count, count % self.steps)
        return np.minimum(count, self.steps - 1)
