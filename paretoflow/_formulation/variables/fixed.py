"""A fixed outlet: a valve has one setting, and needs no controller."""

import numpy as np

from paretoflow._formulation.variables.schedule import Schedule


class Fixed(Schedule):
    def periods(self, clock: np.ndarray) -> np.ndarray:
        return np.zeros(len(clock))
