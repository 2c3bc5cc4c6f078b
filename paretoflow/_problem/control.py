"""What every control mode shares: a placement's valves on a model, set by the variables x.

This is the reduced space: the hydraulics are solved for each x, and are not constraints.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Solution
from paretoflow._network.model import Network, Placement, closed_links, valves_of
from paretoflow._problem.model import Model
from paretoflow._problem.rows import NO_ROWS, Rows
from paretoflow._study.valve_limits import ValveLimits

NO_LOSS = 1e-5  # m
# A valve that is held, shut against a higher head or wide open, has a variable at rest.
HELD_SHUT, HELD_OPEN = np.int8(newton.CLOSED), np.int8(2)
BYPASSED = np.int8(4)  # so has one that the relaxation leaves out, and its pipe may flow back

Terms = list[tuple[int, int, float]]  # step, state entry, coefficient


@dataclass(eq=False, slots=True)
class Iterate:
    x: np.ndarray
    solution: Solution
    values: np.ndarray
    hold: np.ndarray  # by (step, valve): 0, HELD_SHUT or HELD_OPEN
    responses: np.ndarray = field(default_factory=lambda: np.empty(0))
    gradients: list[np.ndarray] = field(default_factory=list)  # of each objective, in the state
    slopes: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each objective, in x
    # By (step, valve, valve): the hydraulics' own part of the last Hessian.
    bends: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def state(self) -> np.ndarray:
        return self.solution.state


class Outlets(NamedTuple):
    """By (instant, valve): `factor * state[instant, entry] + in_x @ x + constant`"""

    in_x: np.ndarray
    instant: np.ndarray | int = 0
    entry: np.ndarray | int = 0
    factor: np.ndarray | float = 0.0
    constant: np.ndarray | float = 0.0


class Valves:
    """Where a placement's valves and closures are in the hydraulics' arrays."""

    def __init__(self, network: Network, sites: Placement) -> None:
        self.placement, self.sites, self.closed = sites, valves_of(sites), closed_links(sites)
        signed = np.array(self.sites, dtype=np.int64)
        self.links, self.way = np.abs(signed) - 1, np.sign(signed).astype(float)
        first, second = network.start[self.links], network.end[self.links]
        self.upstream = np.where(signed > 0, first, second)
        self.downstream = first + second - self.upstream
        self.flows = len(network.node_ids) + self.links
        self.is_new = network.is_pipe[self.links]
        # The node whose head is the outlet's while a valve is wide open.
        self.open_outlet = np.where(self.is_new, self.upstream, self.downstream)
        in_pipe = np.where(signed > 0, newton.REDUCE_AT_START, newton.REDUCE_AT_END)
        self.one_way = np.where(signed > 0, newton.FORWARD_ONLY, newton.BACKWARD_ONLY)
        self.regulating = self.one_way | np.where(self.is_new, in_pipe, newton.REDUCE)


class Control(Valves, ABC):
    """Valve v at instant t is set by `x[variable[t, v]]`. At the steps, these are its `inputs`."""

    least: float | np.ndarray  # the lower bound of the variables
    has_kinks: ClassVar[bool]  # if so, a solve starts from timed control's solution

    def __init__(self, model: Model, sites: Placement, period: np.ndarray) -> None:
        super().__init__(model.study.network, sites)
        self.model, sites = model, self.sites
        self.limits = ValveLimits.of(model.study.config, model.study.network, sites)
        self.variable = period[model.owner, None] * len(sites) + np.arange(len(sites))
        self.step_variable = self.variable[: model.count]
        self.size = int(period.max() + 1) * len(sites)
        self._inputs = model.hydraulics.inputs.copy()
        self._inputs.mode[:, self.closed] = newton.CLOSED
        self._two_way = self._inputs.mode[:, self.links] & newton.CLOSED
        self._one_way = self._two_way | self.one_way
        self._regulating = self._two_way | self.regulating
        self._none_held = np.zeros(self.step_variable.shape, dtype=np.int8)

    @abstractmethod
    def idle_inputs(self, state: np.ndarray) -> np.ndarray:
        """Inputs that leave `state` as it is, or just begin to change it."""

    @abstractmethod
    def settled(self, at: Iterate) -> Iterate:
        """The same state, in the form whose derivatives show how to leave it."""

    @abstractmethod
    def outlet_head(self, at: Iterate) -> np.ndarray:
        """By (step, valve)."""

    @abstractmethod
    def _solve(
        self, x: np.ndarray, near: Solution | None, hold: np.ndarray, smooth: bool
    ) -> Solution:
        """Write the valves' columns of the hydraulics' inputs, and solve."""

    @abstractmethod
    def _loss_per_input(self, at: Iterate) -> np.ndarray:
        """By (instant, valve): the head loss along the link that one more metre of input adds."""

    @abstractmethod
    def _outlet(self, step: int, valve: int, hold: np.ndarray) -> tuple[Terms, float]:
        """The outlet head: its terms in the state, and its coefficient of the valve's input."""

    @abstractmethod
    def _outlets(self, at: Iterate) -> Outlets:
        """The outlet heads of new valves that pass water."""

    def _own_variable(self) -> np.ndarray:
        """By (instant, valve, variable): whether that variable sets the valve then."""
        return 1.0 * (self.variable[:, :, None] == np.arange(self.size))

    def _gathered(self, by_input: np.ndarray) -> np.ndarray:
        """Sum the last axis, one entry a step and valve, into one entry a variable."""
        if self.step_variable.size == self.size:
            return by_input
        return by_input @ (self.step_variable.reshape(-1, 1) == np.arange(self.size))

    @property
    def shuts_by_step(self) -> bool:
        """Whether a schedule may say "shut" at some steps, and give a setting at others."""
        return False

    def released(self, at: Iterate, flow_prices: np.ndarray, tried: np.ndarray) -> Iterate | None:
        """At a solution, another form of it from which to go on. Marks `tried` by (step, valve)."""
        return None

    def curves(self, at: Iterate) -> np.ndarray | None:
        """By (valve, knot): flow and outlet head, for valves that follow their flow."""
        return None

    def from_timed(self, outlet_head: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Inputs to start from, given timed control's solution: each period's highest head."""
        highest = np.full(self.size, -np.inf)
        np.maximum.at(highest, self.step_variable, outlet_head)
        return highest[self.step_variable]

    @property
    def has_moving_rows(self) -> bool:
        """Whether `own_rows` depends on the iterate."""
        return bool(self.limits) or self.model.study.config.max_setting_change is not None

    def flow_rows(self) -> Rows:
        """Rows that keep valves from passing water backwards, where the hydraulics do not."""
        return NO_ROWS

    def hessian_pattern(self) -> np.ndarray:
        return np.ones((self.size, self.size), dtype=bool)

    def resting(self, at: Iterate) -> np.ndarray:
        """By variable: how its valve is held, if it is. It then stays at its lower bound."""
        return np.zeros(self.size, dtype=np.int8)

    def inputs(self, at: Iterate) -> np.ndarray:
        return at.x[self.step_variable]

    def pack(self, inputs: np.ndarray) -> np.ndarray:
        x = np.empty(self.size)
        x[self.step_variable] = inputs
        return np.maximum(x, self.least)

    def at(
        self,
        x: np.ndarray,
        near: Solution | None = None,
        hold: np.ndarray | None = None,
        *,
        smooth: bool = False,
    ) -> Iterate:
        """Solve the hydraulics. With `smooth`, flow that `flow_rows` forbid is let through."""
        hold = self._none_held if hold is None else hold
        solution = self._solve(x, near, hold, smooth)
        return Iterate(x, solution, self.model.values(solution.state), hold)

    def differentiate(self, at: Iterate) -> None:
        if at.gradients:
            return
        model, at.responses = self.model, self._responses(at)
        state, responses = at.state[: model.count], at.responses[: model.count]
        at.gradients = [objective.gradient(state) for objective in model.objectives]
        by_input = [(responses @ gradient[:, :, None]).ravel() for gradient in at.gradients]
        at.slopes = self._gathered(np.array(by_input) * model.sign[:, None])

    def _responses(self, at: Iterate) -> np.ndarray:
        """By (instant, valve, state entry): the derivative in the valve's variable."""
        return self.model.hydraulics.responses(at.solution, self.links, self._loss_per_input(at))

    def state_gradient(
        self, at: Iterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """Of the Lagrangian: the objectives by `weights`, and the rows by `multipliers`."""
        gradient = np.zeros(at.state.shape)
        for weight, own in zip(weights * self.model.sign, at.gradients, strict=True):
            gradient[: len(own)] += weight * own
        rows.add_gradient(multipliers, gradient)
        return gradient

    def hessian(
        self, at: Iterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """The Lagrangian's exact Hessian in x."""
        model, (steps, valves) = self.model, self.step_variable.shape
        gradient = self.state_gradient(at, weights, rows, multipliers)
        blocks = model.hydraulics.curvature(at.solution, gradient, at.responses)
        if len(blocks) > steps:
            np.add.at(blocks, model.owner[steps:], blocks[steps:])
        hessian, at.bends = np.zeros((steps * valves, steps * valves)), blocks[:steps]
        np.einsum("tvtw->tvw", hessian.reshape(steps, valves, steps, valves))[:] = at.bends
        for weight, objective in zip(weights * model.sign, model.objectives, strict=True):
            if not objective.is_linear:
                hessian += weight * objective.curvature(at.state[:steps], at.responses[:steps])
        if self.step_variable.size == self.size:
            return hessian
        return self._gathered(self._gathered(hessian).T)

    def own_rows(self, at: Iterate | None) -> tuple[Rows, np.ndarray]:
        """The limits of the mode and of the valves: their terms in the state, and those in x."""
        rows, direct = self._mode_rows(at)
        if not self.limits:
            return rows, direct
        valve_rows, in_x = self._valve_rows(self.limits, at)
        return rows + valve_rows, np.vstack([direct, in_x])

    def _valve_rows(self, limits: ValveLimits, at: Iterate | None) -> tuple[Rows, np.ndarray]:
        """A row for each limit, instant and valve. Those of a shut valve are empty."""
        shape = len(limits.rest), len(self.model.owner), len(self.sites)
        if at is None:
            return Rows.of([([], 1.0)] * math.prod(shape)), np.zeros((math.prod(shape), self.size))
        applies = np.isfinite(limits.rest)[:, None] & ~self._is_shut(at)
        by_inlet, by_outlet = (
            -c[:, None, None] * applies for c in (limits.by_inlet, limits.by_outlet)
        )
        outlets, instant = self._outlets(at), np.arange(shape[1])[:, None]
        room = limits.rest[:, None] - self.model.valve_margin - by_outlet * outlets.constant
        row = np.arange(applies.size).reshape(shape)
        terms = (
            np.broadcast_arrays(row, instant, self.upstream, by_inlet),
            np.broadcast_arrays(row, outlets.instant, outlets.entry, by_outlet * outlets.factor),
        )
        columns = (np.concatenate(pair, axis=None) for pair in zip(*terms, strict=True))
        rows = Rows(*columns, np.where(applies, room, 1.0).ravel())  # type: ignore[call-arg]
        return rows, (by_outlet[..., None] * outlets.in_x).reshape(-1, self.size)

    def _is_shut(self, at: Iterate) -> np.ndarray:
        """By (instant, valve)."""
        return np.asarray(at.solution.status[:, self.links] == newton.SHUT)

    def _mode_rows(self, at: Iterate | None) -> tuple[Rows, np.ndarray]:
        """Here, on a setting's change."""
        hold = self._none_held if at is None else at.hold
        most, (steps, valves) = self.model.study.config.max_setting_change, self.step_variable.shape
        if most is None:
            return NO_ROWS, np.empty((0, self.size))
        rows, direct = [], []
        for t, v, way in np.ndindex(steps, valves, 2):
            if self.step_variable[t, v] != self.step_variable[t - 1, v]:
                terms: Terms = []
                direct.append(np.zeros(self.size))
                for step, sign in (t, 1.0 - 2 * way), ((t - 1) % steps, 2.0 * way - 1):
                    in_state, own = self._outlet(step, v, hold)
                    terms += [(s, entry, sign * factor) for s, entry, factor in in_state]
                    direct[-1][self.variable[step, v]] = sign * own
                rows.append((terms, most))
        return Rows.of(rows), np.array(direct).reshape(len(rows), self.size)
