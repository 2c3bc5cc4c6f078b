"""Timed control: a valve has its own setting at each step."""

import numpy as np

from paretoflow._formulation.variables.schedule import Schedule


class Timed(Schedule):
    sets_each_step = True

    def periods(self, clock: np.ndarray) -> np.ndarray:
        return np.arange(len(clock))
