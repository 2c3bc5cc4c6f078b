"""Day and night: a valve has one setting from `night_start` to `night_end`, and one other."""

import numpy as np

from paretoflow._formulation.variables.schedule import Schedule


class DayNight(Schedule):
    def periods(self, clock: np.ndarray) -> np.ndarray:
        return self.config.is_night(clock)
