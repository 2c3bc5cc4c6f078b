"""Timed control: a variable is the head loss that a valve adds at one step.

The state is a smooth function of those losses, which it is not of the outlet heads.
"""

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Balance
from paretoflow._network.model import NO_FLOW, Placement
from paretoflow._settings.steady_model import Model
from paretoflow._settings.steady_rows import Outlets, Rows, Terms, tightest
from paretoflow._settings.steady_valves import (
    NO_LOSS,
    OPEN_AT_REST,
    SHUT_AT_REST,
    SteadyIterate,
    SteadyValves,
)


class ByLoss(SteadyValves):
    least = 0.0
    has_kinks = False

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites, np.arange(model.count))
        self._loss = np.tile(self.way, (model.count, 1))
        self._least_drop = model.least_drop * self.is_new
        self._was_released = np.zeros(self.step_variable.shape, dtype=bool)

    @property
    def shuts_by_step(self) -> bool:
        return not self.model.study.limits.on_schedules

    def idle_variables(self, state: np.ndarray) -> np.ndarray:
        return np.where(self.is_new, self._least_drop, np.maximum(self._drop(state), 0.0))

    def settled(self, at: SteadyIterate) -> SteadyIterate:
        """A valve that has shut against a lower head becomes one that throttles to zero flow.

        One that faces a higher head, or has too little drop to open, stays shut and is at rest.
        """
        steps = self.model.count
        is_shut = at.balance.status[:steps, self.links] == newton.SHUT
        if not is_shut.any():
            return at
        drop = self._drop(at.state)
        throttles = is_shut & (drop > NO_LOSS + self._least_drop) & (self._two_way[:steps] == 0)
        rest = np.where(is_shut, SHUT_AT_REST * ~throttles, at.rest & OPEN_AT_REST)
        x = np.where(is_shut, drop * throttles, self.variables(at)).ravel()
        if not throttles.any() and len(at.state) == steps:
            return SteadyIterate(x, at.balance, at.values, rest)
        return self.at(x, at.balance, rest, smooth=True)

    def released(self, at: SteadyIterate, flow_prices: np.ndarray) -> SteadyIterate | None:
        """Shuts each valve with no loss and no flow, if a higher head behind it would pay.

        That is tried only once for a valve and a step.
        """
        is_idle = self.variables(at) < NO_LOSS + self._least_drop
        is_idle &= at.state[: self.model.count, self.flows] * self.way < NO_FLOW
        would_pay = (flow_prices > 0).reshape(is_idle.shape)
        shutting = is_idle & would_pay & (at.rest == 0) & ~self._was_released
        if not shutting.any():
            return None
        self._was_released |= shutting
        x = at.x * ~(shutting & (self._least_drop > 0)).ravel()
        return self.at(x, at.balance, at.rest | SHUT_AT_REST * shutting, smooth=True)

    def resting(self, at: SteadyIterate) -> np.ndarray:
        return at.rest.ravel()

    def outlet_head(self, at: SteadyIterate) -> np.ndarray:
        state = at.state[: self.model.count]
        after_loss = state[:, self.upstream] - self.variables(at)
        has_own_outlet = self.is_new & (at.rest != SHUT_AT_REST)
        return np.where(has_own_outlet, after_loss, state[:, self.downstream])

    def flow_rows(self) -> Rows:
        step, valve = np.divmod(np.arange(self.size), len(self.sites))
        return Rows.single(step, self.flows[valve], -self.way[valve], np.zeros(self.size))

    def hessian_pattern(self) -> np.ndarray:
        """Each step meets only the one before and the one after, unless an objective joins all."""
        model = self.model
        steps, valves = self.step_variable.shape
        if not model.steps.is_whole or any(o.couples_all_steps for o in model.objectives):
            return super().hessian_pattern()
        step = np.arange(self.size) // valves
        return np.isin(np.abs(step[:, None] - step), (0, 1, steps - 1))

    def _schedule_rows(self, at: SteadyIterate | None) -> tuple[Rows, np.ndarray]:
        """An outlet head is the inlet's less the loss, or the head that keeps a valve shut."""
        model = self.model
        if self.shuts_by_step or not model.steps.is_whole:  # a few steps are no schedule
            return super()._schedule_rows(at)
        rest = self._none_at_rest if at is None else at.rest
        has_own_outlet = self.is_new & (rest == 0)
        node = np.where(has_own_outlet, self.upstream, self.downstream)
        matrix, bounds = model.schedule_rows_by_step
        rows: list[tuple[Terms, float]] = []
        in_x = np.zeros((len(bounds) * len(self.sites), self.size))
        for factors, bound in zip(matrix, bounds, strict=True):
            steps = np.flatnonzero(factors).tolist()
            for valve, ground in enumerate(model.study.valve_elevations(self.sites)):
                own = self.variable[steps, valve]
                in_x[len(rows), own] = -factors[steps] * has_own_outlet[steps, valve]
                terms = [(step, node[step, valve], factors[step]) for step in steps]
                rows.append((terms, bound + factors.sum() * ground))
        return Rows.of(rows), in_x

    def _drop(self, state: np.ndarray) -> np.ndarray:
        return (state[:, self.upstream] - state[:, self.downstream])[: self.model.count]

    def _drive(self, loss: np.ndarray, rest: np.ndarray, smooth: bool) -> None:
        steps = len(loss)
        mode = self._two_way if smooth else self._one_way
        self._drives.mode[:steps, self.links] = mode[:steps] | (rest & SHUT_AT_REST)
        self._drives.added[:steps, self.links] = loss * self.way

    def _solve(
        self, x: np.ndarray, near: Balance | None, rest: np.ndarray, smooth: bool
    ) -> Balance:
        self._drive(x[self.step_variable], rest, smooth)
        return self.model.hydraulics.solve(self._drives, near, self.model.tolerance)

    def _loss_per_variable(self, at: SteadyIterate) -> np.ndarray:
        return self._loss * (at.rest == 0) if at.rest.any() else self._loss

    def _outlets(self, at: SteadyIterate) -> Outlets:
        return Outlets(-self._own_variable(), self.model.owner[:, None], self.upstream, 1.0)


# Timed control on a model that has other instants besides its steps.
#
# The loss at a step gives each valve an outlet head, which it then holds at the step's other
# instants. Derivatives at those follow by the chain rule.

# A valve is left open only if it gives up less than this loss at its step, and if a metre more of
# its setting gives the limit that is missed at least `_HELPS` metres.
_NEXT_TO_NO_LOSS = 0.05  # m
_HELPS = 0.02
_EXCEEDED = 1e-3  # m


class ByLossThroughout(ByLoss):
    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites)
        self._steps = slice(model.count)
        self._between = slice(model.count, None)
        self._owner = model.owner[self._between]

    def settled(self, at: SteadyIterate) -> SteadyIterate:
        """A valve keeps one outlet head through a step.

        If a later instant needs more head than the step's start can supply, the valve is left
        fully open for that step.
        """
        at = super().settled(at)
        model = self.model
        is_idle = (self.variables(at) < _NEXT_TO_NO_LOSS) & (at.rest == 0)
        if not is_idle.any() or not self.shuts_by_step or self._least_drop.any():
            return at
        state = at.state[self._between]
        limit, excess = tightest(state, model.lower[self._between], model.upper[self._between])
        is_starved = (excess > _EXCEEDED) & is_idle[self._owner].any(axis=1)
        if not is_starved.any():
            return at
        by_head = model.hydraulics.responses(at.balance, self.links, self._loss_per_variable(at))
        entry = limit // 2 % state.shape[1]
        way = 1 - 2 * (limit % 2)  # an upper limit gains from a lower value
        gain = by_head[self._between][np.arange(len(limit)), :, entry] * way[:, None]
        is_starved &= (self.variables(at)[self._owner] * gain.clip(0)).sum(axis=1) < excess
        opening = np.zeros_like(is_idle)
        np.logical_or.at(opening, self._owner, is_starved[:, None] & (gain > _HELPS))
        opening &= is_idle
        if not opening.any():
            return at
        x = np.where(opening.ravel(), 0.0, at.x)
        return self.at(x, at.balance, at.rest | OPEN_AT_REST * opening, smooth=True)

    def outlet_head(self, at: SteadyIterate) -> np.ndarray:
        at_step = super().outlet_head(at)
        if not self.shuts_by_step:
            return at_step
        return np.where(at.rest > 0, self.model.study.open_head(self.sites), at_step)

    def state_gradient(
        self, at: SteadyIterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """Adds the price of each outlet head, since that head depends on the step's state."""
        gradient = super().state_gradient(at, weights, rows, multipliers)
        by_loss = self.model.hydraulics.adjoint(at.balance, gradient)[:, self.flows]
        price = by_loss * self._loss_per_variable(at)
        np.add.at(gradient, (self._owner[:, None], self.open_outlet), price[self._between])
        return gradient

    def _solve(
        self, x: np.ndarray, near: Balance | None, rest: np.ndarray, smooth: bool
    ) -> Balance:
        model = self.model
        drives = self._drives
        loss = x[self.step_variable]
        self._drive(loss, rest, smooth)
        balance = model.hydraulics.first_guess(near)
        model.hydraulics.improve(balance, drives, self._steps, model.tolerance)
        outlet = balance.state[self._steps, self.open_outlet] - loss * self.is_new
        regulates = (rest == 0)[self._owner] | (not self.shuts_by_step)
        # A valve that needs a drop to open cannot be left open to await the flow.
        waiting = self._one_way[self._between] | newton.CLOSED * (self._least_drop > 0)
        mode = np.where(regulates, self._regulating[self._between], waiting)
        drives.mode[self._between, self.links] = mode
        drives.setting[self._between, self.links] = outlet[self._owner]
        model.hydraulics.improve(balance, drives, self._between, model.tolerance)
        return balance

    def _loss_per_variable(self, at: SteadyIterate) -> np.ndarray:
        """Between steps, the loss is that for a metre more of outlet head."""
        regulates = at.balance.status[self._between, self.links] == newton.ACTIVE
        return np.vstack([super()._loss_per_variable(at), -self.way * regulates])

    def _responses(self, at: SteadyIterate) -> np.ndarray:
        responses = super()._responses(at)
        direct = np.eye(len(self.sites)) * (self.is_new & (at.rest == 0))[:, None, :]
        outlet = responses[self._steps][:, :, self.open_outlet] - direct  # by (step, loss, outlet)
        responses[self._between] = outlet[self._owner] @ responses[self._between]
        return responses
