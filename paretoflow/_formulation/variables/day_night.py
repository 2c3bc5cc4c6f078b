"""Day and night: a valve has one setting from `night_start` to `night_end`, and one other."""

import numpy as np

from paretoflow._formulation.variables.schedule import Schedule
from paretoflow._network.horizon import DAY


class DayNight(Schedule):
    def periods(self, clock: np.ndarray) -> np.ndarray:
        dusk = self.config.night_start
        return np.asarray((clock - dusk) % DAY < (self.config.night_end - dusk) % DAY)
