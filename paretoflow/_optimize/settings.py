"""The settings of one placement, in reduced space: the hydraulics are solved, not constrained.

Under timed control a variable is the head loss that a valve adds at one step, and the problem is
smooth. Under the other controls it is the outlet head held through a period, and the hydraulics
open or shut the valve where it cannot hold that.
"""

from dataclasses import dataclass, field

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Solution
from paretoflow._network.model import NO_FLOW, Placement
from paretoflow._optimize.model import Model
from paretoflow._optimize.rows import NO_ROWS, Rows

_NO_LOSS = 1e-5  # m


@dataclass(eq=False, slots=True)
class Iterate:
    x: np.ndarray
    solution: Solution
    values: np.ndarray
    held_shut: np.ndarray  # by (step, valve): against a higher head downstream
    responses: np.ndarray = field(default_factory=lambda: np.empty(0))
    gradients: list[np.ndarray] = field(default_factory=list)  # of each objective, in the state
    slopes: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each objective, in x

    @property
    def state(self) -> np.ndarray:
        return self.solution.state


class SettingsProblem:
    def __init__(self, model: Model, sites: Placement, *, timed: bool = False) -> None:
        """With `timed`, the control is that, whatever the study asks for."""
        self.model, self.sites = model, sites
        network, hydraulics = model.study.network, model.hydraulics
        signed = np.array(sites, dtype=np.int64)
        self.links, self.way = np.abs(signed) - 1, np.sign(signed).astype(float)
        first, second = network.start[self.links], network.end[self.links]
        self.upstream = np.where(signed > 0, first, second)
        self.downstream = first + second - self.upstream
        self.flows = hydraulics.nodes + self.links
        self.is_new = network.is_pipe[self.links]
        self.by_loss = timed or model.study.config.control == "timed"
        steps, valves = len(model.period), len(sites)
        period = np.arange(steps) if self.by_loss else model.period
        self.variable = period[:, None] * valves + np.arange(valves)
        self.size = int(period.max() + 1) * valves
        self._inputs = hydraulics.inputs.copy()
        self._two_way = self._inputs.mode[:, self.links] & newton.CLOSED
        mode = np.where(signed > 0, newton.FORWARD_ONLY, newton.BACKWARD_ONLY)
        if not self.by_loss:
            in_pipe = np.where(signed > 0, newton.REDUCE_AT_START, newton.REDUCE_AT_END)
            mode |= np.where(self.is_new, in_pipe, newton.REDUCE)
        self._one_way = self._two_way | mode
        self._none_shut = np.zeros((steps, valves), dtype=bool)
        self._loss = np.tile(self.way, (steps, 1))

    def idle_inputs(self, state: np.ndarray) -> np.ndarray:
        """By (step, valve): inputs that leave `state` as it is, or just begin to change it."""
        up, down = state[:, self.upstream], state[:, self.downstream]
        if self.by_loss:
            return np.where(self.is_new, 0.0, np.maximum(up - down, 0.0))
        held = np.where(self.is_new, up, down)
        lowest = np.full(self.size, np.inf)
        np.minimum.at(lowest, self.variable, held - 1e-3 * self.is_new)
        return lowest[self.variable]

    def pack(self, inputs: np.ndarray) -> np.ndarray:
        x = np.empty(self.size)
        x[self.variable] = inputs
        return np.maximum(x, 0.0) if self.by_loss else x

    def at(
        self,
        x: np.ndarray,
        near: Solution | None = None,
        held_shut: np.ndarray | None = None,
        *,
        smooth: bool = False,
    ) -> Iterate:
        """Solve the hydraulics. With `smooth`, a valve does not shut against backward flow."""
        inputs, held_shut = self._inputs, self._none_shut if held_shut is None else held_shut
        mode = self._two_way if smooth and self.by_loss else self._one_way
        inputs.mode[:, self.links] = mode | held_shut
        if self.by_loss:
            inputs.added[:, self.links] = x[self.variable] * self.way
        else:
            inputs.setting[:, self.links] = x[self.variable]
        solution = self.model.hydraulics.solve(inputs, near, self.model.tolerance)
        return Iterate(x, solution, self.model.values(solution.state), held_shut)

    def settled(self, at: Iterate) -> Iterate:
        """The same state, in the form whose derivatives show how to leave it.

        A valve that shut against a lower head becomes one that throttles to zero flow. One that
        faces a higher head is held shut, and its variable rests.
        """
        if not self.by_loss:
            return self._brought_into_play(at)
        closed = at.solution.status[:, self.links] == newton.SHUT
        loss = at.x[self.variable]
        stalled = closed | ((at.state[:, self.flows] * self.way < NO_FLOW) & (loss < _NO_LOSS))
        if not stalled.any():
            return at
        drop = at.state[:, self.upstream] - at.state[:, self.downstream]
        throttling = closed & (drop > _NO_LOSS) & (self._two_way == 0)
        held_shut = closed & ~throttling
        x = np.where(closed, drop * throttling, loss).ravel()
        if (held_shut == closed).all():
            return Iterate(x, at.solution, at.values, held_shut)
        return self.at(x, at.solution, held_shut, smooth=True)

    def _brought_into_play(self, at: Iterate) -> Iterate:
        """A setting that holds at none of its steps has no slope: move it to where one begins."""
        status, state = at.solution.status[:, self.links], at.state
        holds, is_open = (
            np.bincount(self.variable[status == which], minlength=self.size) > 0
            for which in (newton.ACTIVE, newton.OPEN)
        )
        if holds.all():
            return at
        outlet = state[:, np.where(self.is_new, self.upstream, self.downstream)]
        highest, lowest = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(highest, self.variable, np.where(status == newton.OPEN, outlet, -np.inf))
        np.minimum.at(lowest, self.variable, state[:, self.downstream])
        x = np.where(holds, at.x, np.where(is_open, highest - _NO_LOSS, lowest + _NO_LOSS))
        return self.at(x, at.solution)

    def cornered(self, at: Iterate, flow_prices: np.ndarray) -> np.ndarray:
        """Valves with no loss and no flow, where letting the head behind them rise would pay."""
        idle = (at.x < _NO_LOSS) & ((at.state[:, self.flows] * self.way).ravel() < NO_FLOW)
        return (idle & (flow_prices > 0)).reshape(at.held_shut.shape) & ~at.held_shut

    def differentiate(self, at: Iterate) -> None:
        if at.gradients:
            return
        model, loss = self.model, self._loss
        if not self.by_loss:
            loss = -loss * (at.solution.status[:, self.links] == newton.ACTIVE)
        elif at.held_shut.any():
            loss = loss * ~at.held_shut
        at.responses = model.hydraulics.responses(at.solution, self.links, loss)
        at.gradients = [objective.gradient(at.state) for objective in model.objectives]
        by_input = [(at.responses @ gradient[:, :, None]).ravel() for gradient in at.gradients]
        at.slopes = self._gathered(np.array(by_input) * model.sign[:, None])

    def _gathered(self, by_input: np.ndarray) -> np.ndarray:
        """Sum the last axis, one entry a step and valve, into one entry a variable."""
        if self.by_loss:
            return by_input
        return by_input @ (self.variable.reshape(-1, 1) == np.arange(self.size))

    def state_gradient(
        self, at: Iterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """Of the Lagrangian: the objectives by `weights`, and the rows by `multipliers`."""
        signed = weights * self.model.sign
        gradient = signed[0] * at.gradients[0]
        for weight, other in zip(signed[1:], at.gradients[1:], strict=True):
            gradient += weight * other
        rows.add_gradient(multipliers, gradient)
        return gradient

    def hessian(
        self, at: Iterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """The Lagrangian's exact Hessian in x."""
        model, (steps, valves) = self.model, self.variable.shape
        gradient = self.state_gradient(at, weights, rows, multipliers)
        hessian, diagonal = np.zeros((steps * valves, steps * valves)), np.arange(steps)
        blocks = model.hydraulics.curvature(at.solution, gradient, at.responses)
        hessian.reshape(steps, valves, steps, valves)[diagonal, :, diagonal, :] = blocks
        for weight, objective in zip(weights * model.sign, model.objectives, strict=True):
            hessian += weight * objective.curvature(at.state, at.responses)
        return self._gathered(self._gathered(hessian).T)

    def hessian_pattern(self) -> np.ndarray:
        """Block-tridiagonal and cyclic over steps, unless an objective couples them all."""
        model, (steps, valves) = self.model, self.variable.shape
        coupled = any(objective.couples_all_steps for objective in model.objectives)
        if coupled or not (self.by_loss and model.steps.is_whole):
            return np.ones((self.size, self.size), dtype=bool)
        step = np.arange(self.size) // valves
        return np.isin(np.abs(step[:, None] - step), (0, 1, steps - 1))

    def flow_rows(self) -> Rows:
        """No valve passes water backwards: one row a variable."""
        if not self.by_loss:
            return NO_ROWS
        step, valve = np.divmod(np.arange(self.size), len(self.sites))
        return Rows.single(step, self.flows[valve], -self.way[valve], np.zeros(self.size))

    def change_rows(self, held_shut: np.ndarray) -> tuple[Rows, np.ndarray]:
        """The limit on a setting's change between steps: its terms in the state, and those in x."""
        most, (steps, valves) = self.model.study.config.max_setting_change, self.variable.shape
        if most is None or (self.by_loss and not self.model.steps.is_whole):
            return NO_ROWS, np.empty((0, self.size))
        # The outlet head is the inlet's less the loss, or the head that the valve is shut against.
        from_inlet = self.is_new & ~held_shut
        node = np.where(from_inlet, self.upstream, self.downstream)
        own = -1.0 * from_inlet if self.by_loss else np.ones((steps, valves))
        rows, direct = [], []
        for t, v, way in np.ndindex(steps, valves, 2):
            if self.variable[t, v] != self.variable[t - 1, v]:
                pair = (t, 1.0 - 2 * way), ((t - 1) % steps, 2.0 * way - 1)
                terms = [(s, node[s, v], sign) for s, sign in pair] if self.by_loss else []
                rows.append((terms, most))
                direct.append(np.zeros(self.size))
                for s, sign in pair:
                    direct[-1][self.variable[s, v]] = sign * own[s, v]
        return Rows.of(rows), np.array(direct).reshape(len(rows), self.size)

    def outlet_head(self, at: Iterate) -> np.ndarray:
        if not self.by_loss:
            return at.x[self.variable]
        after_loss = at.state[:, self.upstream] - at.x[self.variable]
        return np.where(self.is_new & ~at.held_shut, after_loss, at.state[:, self.downstream])
