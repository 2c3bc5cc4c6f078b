"""Timed control: a variable is the head loss that a valve adds at one step, which is smooth."""

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._network.model import NO_FLOW, Placement
from paretoflow._problem.control import NO_LOSS, Control, Iterate, Terms
from paretoflow._problem.model import Model
from paretoflow._problem.rows import NO_ROWS, Rows


class Timed(Control):
    least, has_kinks = 0.0, False

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites, np.arange(len(model.period)))

    @property
    def shuts_by_step(self) -> bool:
        return self.model.study.config.max_setting_change is None

    def idle_inputs(self, state: np.ndarray) -> np.ndarray:
        drop = state[:, self.upstream] - state[:, self.downstream]
        return np.where(self.is_new, 0.0, np.maximum(drop, 0.0))

    def settled(self, at: Iterate) -> Iterate:
        """A valve that shut against a lower head becomes one that throttles to zero flow.

        One that faces a higher head is held shut, and its variable rests.
        """
        closed = at.solution.status[:, self.links] == newton.SHUT
        loss = at.x[self.variable]
        stalled = closed | ((at.state[:, self.flows] * self.way < NO_FLOW) & (loss < NO_LOSS))
        if not stalled.any():
            return at
        drop = at.state[:, self.upstream] - at.state[:, self.downstream]
        throttling = closed & (drop > NO_LOSS) & (self._two_way == 0)
        held_shut = closed & ~throttling
        x = np.where(closed, drop * throttling, loss).ravel()
        if (held_shut == closed).all():
            return Iterate(x, at.solution, at.values, held_shut)
        return self.at(x, at.solution, held_shut, smooth=True)

    def released(self, at: Iterate, flow_prices: np.ndarray, tried: np.ndarray) -> Iterate | None:
        """Shut the valves with no loss and no flow, where a higher head behind them would pay."""
        idle = (at.x < NO_LOSS) & ((at.state[:, self.flows] * self.way).ravel() < NO_FLOW)
        cornered = (idle & (flow_prices > 0)).reshape(tried.shape) & ~at.held_shut & ~tried
        if not cornered.any():
            return None
        tried |= cornered
        return self.at(at.x, at.solution, at.held_shut | cornered, smooth=True)

    def resting(self, at: Iterate) -> np.ndarray:
        return at.held_shut.ravel()

    def outlet_head(self, at: Iterate) -> np.ndarray:
        after_loss = at.state[:, self.upstream] - at.x[self.variable]
        return np.where(self.is_new & ~at.held_shut, after_loss, at.state[:, self.downstream])

    def flow_rows(self) -> Rows:
        step, valve = np.divmod(np.arange(self.size), len(self.sites))
        return Rows.single(step, self.flows[valve], -self.way[valve], np.zeros(self.size))

    def change_rows(self, held_shut: np.ndarray) -> tuple[Rows, np.ndarray]:
        if not self.model.steps.is_whole:  # the steps that stand for a horizon are no neighbours
            return NO_ROWS, np.empty((0, self.size))
        return super().change_rows(held_shut)

    def hessian_pattern(self) -> np.ndarray:
        """Block-tridiagonal and cyclic over steps, unless an objective couples them all."""
        model, (steps, valves) = self.model, self.variable.shape
        if not model.steps.is_whole or any(o.couples_all_steps for o in model.objectives):
            return super().hessian_pattern()
        step = np.arange(self.size) // valves
        return np.isin(np.abs(step[:, None] - step), (0, 1, steps - 1))

    def _drive(self, inputs: np.ndarray, held_shut: np.ndarray, smooth: bool) -> None:
        self._inputs.mode[:, self.links] = (self._two_way if smooth else self._one_way) | held_shut
        self._inputs.added[:, self.links] = inputs * self.way

    def _loss_per_input(self, at: Iterate) -> np.ndarray:
        return self._loss * ~at.held_shut if at.held_shut.any() else self._loss

    def _outlet(self, step: int, valve: int, held_shut: np.ndarray) -> tuple[Terms, float]:
        """The inlet's head less the loss, or the head that the valve is shut against."""
        if self.is_new[valve] and not held_shut[step, valve]:
            return [(step, self.upstream[valve], 1.0)], -1.0
        return [(step, self.downstream[valve], 1.0)], 0.0
