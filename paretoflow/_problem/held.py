"""Fixed and day-night control: a variable is the outlet head that a valve holds through a period.

The hydraulics open or shut a valve where it cannot hold that head.
"""

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Solution
from paretoflow._network.model import Placement
from paretoflow._problem.control import NO_LOSS, Control, Iterate, Outlets, Terms
from paretoflow._problem.model import Model


class Held(Control):
    least: float | np.ndarray = -np.inf
    has_kinks = True

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites, model.period)
        self._inputs.mode[:, self.links] = self._regulating

    def idle_inputs(self, state: np.ndarray) -> np.ndarray:
        lowest = np.full(self.size, np.inf)
        np.minimum.at(lowest, self.variable, state[:, self.open_outlet] - 1e-3 * self.is_new)
        return lowest[self.step_variable]

    def settled(self, at: Iterate) -> Iterate:
        """A setting that holds at none of its steps has no slope: move it to where one begins."""
        status, state = at.solution.status[:, self.links], at.state
        holds, is_open = (
            np.bincount(self.variable[status == which], minlength=self.size) > 0
            for which in (newton.ACTIVE, newton.OPEN)
        )
        if holds.all():
            return at
        outlet = np.where(status == newton.OPEN, state[:, self.open_outlet], -np.inf)
        highest, lowest = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(highest, self.variable, outlet)
        np.minimum.at(lowest, self.variable, state[:, self.downstream])
        x = np.where(holds, at.x, np.where(is_open, highest - NO_LOSS, lowest + NO_LOSS))
        return self.at(x, at.solution)

    def outlet_head(self, at: Iterate) -> np.ndarray:
        return self.inputs(at)

    def _solve(
        self, x: np.ndarray, near: Solution | None, hold: np.ndarray, smooth: bool
    ) -> Solution:
        self._inputs.setting[:, self.links] = x[self.variable]
        return self.model.hydraulics.solve(self._inputs, near, self.model.tolerance)

    def _loss_per_input(self, at: Iterate) -> np.ndarray:
        return -self.way * (at.solution.status[:, self.links] == newton.ACTIVE)

    def _outlet(self, step: int, valve: int, hold: np.ndarray) -> tuple[Terms, float]:
        return [], 1.0

    def _outlets(self, at: Iterate) -> Outlets:
        return Outlets(self._own_variable())
