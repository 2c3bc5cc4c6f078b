"""Timed control on a model with instants between its steps.

The loss at a step gives each valve an outlet head, which it then holds at the step's other
instants. Derivatives at those follow by the chain rule.
"""

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Solution
from paretoflow._network.model import Placement
from paretoflow._problem.control import HELD_OPEN, Iterate
from paretoflow._problem.model import Model
from paretoflow._problem.rows import Rows, tightest
from paretoflow._problem.timed import Timed

_NEXT_TO_NO_LOSS = 0.05  # m
_EXCEEDED = 1e-3  # m
_HELPS = 0.02  # m for each metre of setting


class TimedThroughout(Timed):
    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites)
        self._own, self._between = slice(model.count), slice(model.count, None)
        self._owner = model.owner[self._between]

    def settled(self, at: Iterate) -> Iterate:
        """Also holds open a valve with no loss at its step, if it starves another instant.

        There, the inlet's head is higher than at the step, and no loss is low enough.
        """
        at = super().settled(at)
        idle = (self.inputs(at) < _NEXT_TO_NO_LOSS) & (at.hold == 0)
        if not idle.any() or not self.shuts_by_step or self._open_loss.any():
            return at
        state, lower, upper = (
            a[self._between] for a in (at.state, self.model.lower, self.model.upper)
        )
        limit, excess = tightest(state, lower, upper)
        if not (starved := (excess > _EXCEEDED) & idle[self._owner].any(axis=1)).any():
            return at
        responses = self.model.hydraulics.responses(
            at.solution, self.links, self._loss_per_input(at)
        )
        entry, is_upper = limit // 2 % state.shape[1], limit % 2
        gain = (
            responses[self._between][np.arange(len(limit)), :, entry] * (1 - 2 * is_upper)[:, None]
        )
        starved &= (self.inputs(at)[self._owner] * gain.clip(0)).sum(axis=1) < excess
        opened = np.zeros_like(idle)
        np.logical_or.at(opened, self._owner, starved[:, None] & (gain > _HELPS))
        if not (opened := opened & idle).any():
            return at
        x = np.where(opened.ravel(), 0.0, at.x)
        return self.at(x, at.solution, at.hold | HELD_OPEN * opened, smooth=True)

    def outlet_head(self, at: Iterate) -> np.ndarray:
        held = super().outlet_head(at)
        if not self.shuts_by_step:
            return held
        return np.where(at.hold > 0, self.model.study.open_head(self.sites), held)

    def state_gradient(
        self, at: Iterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """With the price of each outlet head, which depends on the step's state."""
        gradient = super().state_gradient(at, weights, rows, multipliers)
        hydraulics = self.model.hydraulics
        price = hydraulics.adjoint(at.solution, gradient)[:, self.flows] * self._loss_per_input(at)
        np.add.at(gradient, (self._owner[:, None], self.open_outlet), price[self._between])
        return gradient

    def _solve(
        self, x: np.ndarray, near: Solution | None, hold: np.ndarray, smooth: bool
    ) -> Solution:
        model, inputs, loss = self.model, self._inputs, x[self.step_variable]
        self._drive(loss, hold, smooth)
        solution = model.hydraulics.begin(near)
        model.hydraulics.balance(solution, inputs, self._own, model.tolerance)
        outlet = solution.state[self._own, self.open_outlet] - loss * self.is_new
        is_free = (hold == 0)[self._owner] | (not self.shuts_by_step)
        # A valve that needs a drop to open cannot be left open to await the flow.
        waiting = self._one_way[self._between] | newton.CLOSED * (self._open_loss > 0)
        modes = self._regulating[self._between], waiting
        inputs.mode[self._between, self.links] = np.where(is_free, *modes)
        inputs.setting[self._between, self.links] = outlet[self._owner]
        model.hydraulics.balance(solution, inputs, self._between, model.tolerance)
        return solution

    def _loss_per_input(self, at: Iterate) -> np.ndarray:
        """Between steps, for each metre of outlet head."""
        holding = at.solution.status[self._between, self.links] == newton.ACTIVE
        return np.vstack([super()._loss_per_input(at), -self.way * holding])

    def _responses(self, at: Iterate) -> np.ndarray:
        responses = super()._responses(at)
        direct = np.eye(len(self.sites)) * (self.is_new & (at.hold == 0))[:, None, :]
        outlet = responses[self._own][:, :, self.open_outlet] - direct  # by (step, loss, outlet)
        responses[self._between] = outlet[self._owner] @ responses[self._between]
        return responses
