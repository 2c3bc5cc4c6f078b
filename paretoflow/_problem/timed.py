"""Timed control: a variable is the head loss that a valve adds at one step, which is smooth."""

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Solution
from paretoflow._network.model import NO_FLOW, Placement
from paretoflow._problem.control import (
    HELD_OPEN,
    HELD_SHUT,
    NO_LOSS,
    Control,
    Iterate,
    Outlets,
    Terms,
)
from paretoflow._problem.model import Model
from paretoflow._problem.rows import NO_ROWS, Rows


class Timed(Control):
    least, has_kinks = 0.0, False

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites, np.arange(model.count))
        self._loss = np.tile(self.way, (model.count, 1))
        self._open_loss = model.study.config.valve_open_loss * self.is_new

    @property
    def shuts_by_step(self) -> bool:
        return self.model.study.config.max_setting_change is None

    def idle_inputs(self, state: np.ndarray) -> np.ndarray:
        return np.where(self.is_new, self._open_loss, np.maximum(self._drop(state), 0.0))

    def settled(self, at: Iterate) -> Iterate:
        """A valve that shut against a lower head becomes one that throttles to zero flow.

        One that faces a higher head, or has too little drop to open, is held shut and rests.
        """
        steps = self.model.count
        closed, loss = at.solution.status[:steps, self.links] == newton.SHUT, self.inputs(at)
        if not closed.any():
            return at
        drop = self._drop(at.state)
        throttling = closed & (drop > NO_LOSS + self._open_loss) & (self._two_way[:steps] == 0)
        hold = np.where(closed, HELD_SHUT * ~throttling, at.hold & HELD_OPEN)
        x = np.where(closed, drop * throttling, loss).ravel()
        if not throttling.any() and len(at.state) == steps:
            return Iterate(x, at.solution, at.values, hold)
        return self.at(x, at.solution, hold, smooth=True)

    def released(self, at: Iterate, flow_prices: np.ndarray, tried: np.ndarray) -> Iterate | None:
        """Shut the valves with no loss and no flow, where a higher head behind them would pay."""
        idle = self.inputs(at) < NO_LOSS + self._open_loss
        idle &= at.state[: len(tried), self.flows] * self.way < NO_FLOW
        cornered = idle & (flow_prices > 0).reshape(tried.shape) & (at.hold == 0) & ~tried
        if not cornered.any():
            return None
        tried |= cornered
        x = at.x * ~(cornered & (self._open_loss > 0)).ravel()
        return self.at(x, at.solution, at.hold | HELD_SHUT * cornered, smooth=True)

    def resting(self, at: Iterate) -> np.ndarray:
        return at.hold.ravel()

    def outlet_head(self, at: Iterate) -> np.ndarray:
        state = at.state[: self.model.count]
        after_loss = state[:, self.upstream] - self.inputs(at)
        return np.where(self.is_new & (at.hold != HELD_SHUT), after_loss, state[:, self.downstream])

    def flow_rows(self) -> Rows:
        step, valve = np.divmod(np.arange(self.size), len(self.sites))
        return Rows.single(step, self.flows[valve], -self.way[valve], np.zeros(self.size))

    def _mode_rows(self, at: Iterate | None) -> tuple[Rows, np.ndarray]:
        if not self.model.steps.is_whole:  # the steps that stand for a horizon are no neighbours
            return NO_ROWS, np.empty((0, self.size))
        return super()._mode_rows(at)

    def hessian_pattern(self) -> np.ndarray:
        """Block-tridiagonal and cyclic over steps, unless an objective couples them all."""
        model, (steps, valves) = self.model, self.step_variable.shape
        if not model.steps.is_whole or any(o.couples_all_steps for o in model.objectives):
            return super().hessian_pattern()
        step = np.arange(self.size) // valves
        return np.isin(np.abs(step[:, None] - step), (0, 1, steps - 1))

    def _drop(self, state: np.ndarray) -> np.ndarray:
        return (state[:, self.upstream] - state[:, self.downstream])[: self.model.count]

    def _drive(self, loss: np.ndarray, hold: np.ndarray, smooth: bool) -> None:
        steps, mode = len(loss), self._two_way if smooth else self._one_way
        self._inputs.mode[:steps, self.links] = mode[:steps] | (hold & HELD_SHUT)
        self._inputs.added[:steps, self.links] = loss * self.way

    def _solve(
        self, x: np.ndarray, near: Solution | None, hold: np.ndarray, smooth: bool
    ) -> Solution:
        self._drive(x[self.step_variable], hold, smooth)
        return self.model.hydraulics.solve(self._inputs, near, self.model.tolerance)

    def _loss_per_input(self, at: Iterate) -> np.ndarray:
        return self._loss * (at.hold == 0) if at.hold.any() else self._loss

    def _outlet(self, step: int, valve: int, hold: np.ndarray) -> tuple[Terms, float]:
        """The inlet's head less the loss, or the head that the valve is shut against."""
        if self.is_new[valve] and not hold[step, valve]:
            return [(step, self.upstream[valve], 1.0)], -1.0
        return [(step, self.downstream[valve], 1.0)], 0.0

    def _outlets(self, at: Iterate) -> Outlets:
        return Outlets(-self._own_variable(), self.model.owner[:, None], self.upstream, 1.0)
