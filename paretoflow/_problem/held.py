"""Fixed and day-night control: a variable is the outlet head that a valve holds through a period.

The hydraulics open or shut a valve where it cannot hold that head.
"""

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._network.model import Placement
from paretoflow._problem.control import NO_LOSS, Control, Iterate, Terms
from paretoflow._problem.model import Model


class Held(Control):
    least, has_kinks = -np.inf, True

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites, model.period)
        in_pipe = np.where(self.way > 0, newton.REDUCE_AT_START, newton.REDUCE_AT_END)
        self._regulating = self._one_way | np.where(self.is_new, in_pipe, newton.REDUCE)

    def idle_inputs(self, state: np.ndarray) -> np.ndarray:
        lowest = np.full(self.size, np.inf)
        np.minimum.at(lowest, self.variable, self._open_outlet(state) - 1e-3 * self.is_new)
        return lowest[self.variable]

    def settled(self, at: Iterate) -> Iterate:
        """A setting that holds at none of its steps has no slope: move it to where one begins."""
        status, state = at.solution.status[:, self.links], at.state
        holds, is_open = (
            np.bincount(self.variable[status == which], minlength=self.size) > 0
            for which in (newton.ACTIVE, newton.OPEN)
        )
        if holds.all():
            return at
        outlet = np.where(status == newton.OPEN, self._open_outlet(state), -np.inf)
        highest, lowest = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(highest, self.variable, outlet)
        np.minimum.at(lowest, self.variable, state[:, self.downstream])
        x = np.where(holds, at.x, np.where(is_open, highest - NO_LOSS, lowest + NO_LOSS))
        return self.at(x, at.solution)

    def outlet_head(self, at: Iterate) -> np.ndarray:
        return at.x[self.variable]

    def _open_outlet(self, state: np.ndarray) -> np.ndarray:
        return state[:, np.where(self.is_new, self.upstream, self.downstream)]

    def _drive(self, inputs: np.ndarray, held_shut: np.ndarray, smooth: bool) -> None:
        self._inputs.mode[:, self.links] = self._regulating
        self._inputs.setting[:, self.links] = inputs

    def _loss_per_input(self, at: Iterate) -> np.ndarray:
        return -self._loss * (at.solution.status[:, self.links] == newton.ACTIVE)

    def _outlet(self, step: int, valve: int, held_shut: np.ndarray) -> tuple[Terms, float]:
        return [], 1.0
