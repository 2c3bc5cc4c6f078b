"""A placement's valves on our own hydraulics, set by a vector x.

The hydraulics are solved for each x, and are not constraints: this is the *reduced space*. Each
subclass has its own meaning for x, whichever makes a control's problem smoothest.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Balance, NoBalance, ValvePlaces
from paretoflow._network.controls import KNOTS
from paretoflow._network.model import Placement
from paretoflow._problem.ideal_controls import Knots, feedback
from paretoflow._settings.steady_model import Model
from paretoflow._settings.steady_rows import NO_ROWS, Outlets, Rows, unused_valve_rows, valve_rows

NO_LOSS = 1e-5  # m
# The ways in which a valve can be *at rest* through a step. Its variable then has no effect.
SHUT_AT_REST = np.int8(newton.CLOSED)  # against a higher head behind it
OPEN_AT_REST = np.int8(2)
BYPASSED = np.int8(4)  # the relaxation leaves it out, so its pipe may flow either way


@dataclass(eq=False, slots=True)
class SteadyIterate:
    """The fields from `responses` on are filled only when they are needed."""

    x: np.ndarray
    balance: Balance
    values: np.ndarray
    rest: np.ndarray  # by (step, valve): zero, or how the valve is at rest
    # By (instant, valve, state entry): the state's derivative in the valve's variable.
    responses: np.ndarray = field(default_factory=lambda: np.empty(0))
    gradients: list[np.ndarray] = field(default_factory=list)  # of each objective, in the state
    slopes: np.ndarray = field(default_factory=lambda: np.empty(0))  # of each objective, in x
    # By (step, valve, valve): the hydraulics' own part of the last Hessian.
    bends: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def state(self) -> np.ndarray:
        return self.balance.state


class SteadyValves(ValvePlaces, ABC):
    """Valve v at instant t is set by `x[variable[t, v]]`."""

    least: float | np.ndarray  # the lower bound of x
    has_kinks: ClassVar[bool]  # if so, a solve starts from timed control's solution

    def __init__(self, model: Model, sites: Placement, period: np.ndarray) -> None:
        """`period` is by step of the model. Steps with the same number share their variables."""
        super().__init__(model.study.network, sites)
        count = len(self.sites)
        self.model = model
        self.limits = model.study.limits.at_valves(self.sites)
        self.variable = period[model.owner, None] * count + np.arange(count)
        self.step_variable = self.variable[: model.count]
        self.size = int(period.max() + 1) * count
        self._drives = model.hydraulics.drives.copy()
        self._drives.mode[:, self.closed] = newton.CLOSED
        self._two_way = self._drives.mode[:, self.links] & newton.CLOSED
        self._one_way = self._two_way | self.one_way
        self._regulating = self._two_way | self.regulating
        self._none_at_rest = np.zeros(self.step_variable.shape, dtype=np.int8)

    @abstractmethod
    def idle_variables(self, state: np.ndarray) -> np.ndarray:
        """Variables that leave `state` as it is, or just begin to change it."""

    @abstractmethod
    def settled(self, at: SteadyIterate) -> SteadyIterate:
        """The same state, in the form whose derivatives show how to leave it."""

    @abstractmethod
    def outlet_head(self, at: SteadyIterate) -> np.ndarray:
        """By (step, valve)."""

    @abstractmethod
    def _solve(
        self, x: np.ndarray, near: Balance | None, rest: np.ndarray, smooth: bool
    ) -> Balance:
        """Write the valves' columns of the hydraulics' drives, and solve."""

    @abstractmethod
    def _loss_per_variable(self, at: SteadyIterate) -> np.ndarray:
        """By (instant, valve): the head loss along the link that a metre more of x adds."""

    @abstractmethod
    def _outlets(self, at: SteadyIterate) -> Outlets:
        """The outlet heads of new valves that pass water."""

    def _schedule_rows(self, at: SteadyIterate | None) -> tuple[Rows, np.ndarray]:
        """The limits on the settings themselves: their terms in the state, and those in x."""
        return NO_ROWS, np.empty((0, self.size))

    @property
    def shuts_by_step(self) -> bool:
        """Whether a schedule may say "shut" at some steps, and give a setting at others."""
        return False

    @property
    def has_moving_rows(self) -> bool:
        """Whether `own_rows` depends on the iterate."""
        return bool(self.limits or self.model.study.limits.on_schedules)

    def released(self, at: SteadyIterate, flow_prices: np.ndarray) -> SteadyIterate | None:
        """At a solution, another form of it from which a solve can go on."""
        return None

    def control_variables(self, at: SteadyIterate) -> np.ndarray:
        """The variables, as the study's control has them."""
        return self.outlet_head(at)

    def from_timed(self, outlet_head: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Variables to start from, given timed control's solution: each period's highest head."""
        highest = np.full(self.size, -np.inf)
        np.maximum.at(highest, self.step_variable, outlet_head)
        return highest[self.step_variable]

    def flow_rows(self) -> Rows:
        """Rows that keep valves from passing water backwards, where the hydraulics do not."""
        return NO_ROWS

    def hessian_pattern(self) -> np.ndarray:
        return np.ones((self.size, self.size), dtype=bool)

    def resting(self, at: SteadyIterate) -> np.ndarray:
        """By entry of x: how its valve is at rest, if it is. The entry then stays at its bound."""
        return np.zeros(self.size, dtype=np.int8)

    def variables(self, at: SteadyIterate) -> np.ndarray:
        """x as a table, with one column for each valve."""
        return at.x[self.step_variable]

    def pack(self, variables: np.ndarray) -> np.ndarray:
        x = np.empty(self.size)
        x[self.step_variable] = variables
        return np.maximum(x, self.least)

    def at(
        self,
        x: np.ndarray,
        near: Balance | None = None,
        rest: np.ndarray | None = None,
        *,
        smooth: bool = False,
    ) -> SteadyIterate:
        """Solve the hydraulics. With `smooth`, flow that `flow_rows` forbid is let through."""
        rest = self._none_at_rest if rest is None else rest
        balance = self._solve(x, near, rest, smooth)
        return SteadyIterate(x, balance, self.model.values(balance.state), rest)

    def differentiate(self, at: SteadyIterate) -> None:
        if at.gradients:
            return
        model = self.model
        at.responses = self._responses(at)
        responses = at.responses[: model.count]
        at.gradients = [own.gradient(at.state[: model.count]) for own in model.objectives]
        by_step = [(responses @ gradient[:, :, None]).ravel() for gradient in at.gradients]
        at.slopes = self._gathered(np.array(by_step) * model.sign[:, None])

    def state_gradient(
        self, at: SteadyIterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """Of the Lagrangian: the objectives by `weights`, and the rows by `multipliers`."""
        gradient = np.zeros(at.state.shape)
        for weight, own in zip(weights * self.model.sign, at.gradients, strict=True):
            gradient[: len(own)] += weight * own
        rows.add_gradient(multipliers, gradient)
        return gradient

    def hessian(
        self, at: SteadyIterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """The Lagrangian's exact Hessian in x."""
        model = self.model
        steps, valves = self.step_variable.shape
        gradient = self.state_gradient(at, weights, rows, multipliers)
        blocks = model.hydraulics.curvature(at.balance, gradient, at.responses)
        if len(blocks) > steps:
            np.add.at(blocks, model.owner[steps:], blocks[steps:])
        at.bends = blocks[:steps]
        hessian = np.zeros((steps * valves, steps * valves))
        np.einsum("tvtw->tvw", hessian.reshape(steps, valves, steps, valves))[:] = at.bends
        for weight, objective in zip(weights * model.sign, model.objectives, strict=True):
            if not objective.is_linear:
                hessian += weight * objective.curvature(at.state[:steps], at.responses[:steps])
        if self.step_variable.size == self.size:
            return hessian
        return self._gathered(self._gathered(hessian).T)

    def own_rows(self, at: SteadyIterate | None) -> tuple[Rows, np.ndarray]:
        """The limits on settings and on valves: their terms in the state, and those in x."""
        rows, in_x = self._schedule_rows(at)
        if not self.limits:
            return rows, in_x
        if at is None:
            more, more_in_x = unused_valve_rows(self.limits, len(self.model.owner), self.size)
        else:
            is_shut = at.balance.status[:, self.links] == newton.SHUT
            margin = self.model.valve_margin
            more, more_in_x = valve_rows(
                self.limits, self.upstream, self._outlets(at), is_shut, margin
            )
        return rows + more, np.vstack([in_x, more_in_x])

    def _responses(self, at: SteadyIterate) -> np.ndarray:
        return self.model.hydraulics.responses(at.balance, self.links, self._loss_per_variable(at))

    def _own_variable(self) -> np.ndarray:
        """By (instant, valve, entry of x): one where that entry sets the valve then."""
        return 1.0 * (self.variable[:, :, None] == np.arange(self.size))

    def _gathered(self, by_step: np.ndarray) -> np.ndarray:
        """Sums the last axis, which has an entry for each step and valve, into those of x."""
        if self.step_variable.size == self.size:
            return by_step
        return by_step @ (self.step_variable.reshape(-1, 1) == np.arange(self.size))


# Any schedule but the timed one: a variable is the outlet head of a valve through a period.
#
# The hydraulics open or shut a valve where it cannot hold that head, which puts kinks in the
# problem.

JUST_REGULATING = 1e-3  # m below its inlet, where a new valve's setting begins to have a slope


class ByHead(SteadyValves):
    least: float | np.ndarray = -np.inf
    has_kinks = True

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites, model.period)
        self._drives.mode[:, self.links] = self._regulating

    def idle_variables(self, state: np.ndarray) -> np.ndarray:
        lowest = np.full(self.size, np.inf)
        outlet = state[:, self.open_outlet] - JUST_REGULATING * self.is_new
        np.minimum.at(lowest, self.variable, outlet)
        return lowest[self.step_variable]

    def settled(self, at: SteadyIterate) -> SteadyIterate:
        """A setting that never regulates has no slope, so it moves to where one begins."""
        status = at.balance.status[:, self.links]
        regulates = np.bincount(self.variable[status == newton.ACTIVE], minlength=self.size) > 0
        if regulates.all():
            return at
        is_open = np.bincount(self.variable[status == newton.OPEN], minlength=self.size) > 0
        outlet = np.where(status == newton.OPEN, at.state[:, self.open_outlet], -np.inf)
        highest = np.full(self.size, -np.inf)
        lowest = np.full(self.size, np.inf)
        np.maximum.at(highest, self.variable, outlet)
        np.minimum.at(lowest, self.variable, at.state[:, self.downstream])
        x = np.where(regulates, at.x, np.where(is_open, highest - NO_LOSS, lowest + NO_LOSS))
        return self.at(x, at.balance)

    def outlet_head(self, at: SteadyIterate) -> np.ndarray:
        return self.variables(at)

    def _schedule_rows(self, at: SteadyIterate | None) -> tuple[Rows, np.ndarray]:
        matrix, bound = self.model.schedule_rows_by_period
        if not len(bound):
            return super()._schedule_rows(at)
        ground = self.model.study.valve_elevations(self.sites)
        bounds = (bound[:, None] + np.outer(matrix.sum(axis=1), ground)).ravel()
        return Rows.of([([], own) for own in bounds]), np.kron(matrix, np.eye(len(self.sites)))

    def _solve(
        self, x: np.ndarray, near: Balance | None, rest: np.ndarray, smooth: bool
    ) -> Balance:
        self._drives.setting[:, self.links] = x[self.variable]
        return self.model.hydraulics.solve(self._drives, near, self.model.tolerance)

    def _loss_per_variable(self, at: SteadyIterate) -> np.ndarray:
        return -self.way * (at.balance.status[:, self.links] == newton.ACTIVE)

    def _outlets(self, at: SteadyIterate) -> Outlets:
        return Outlets(self._own_variable())


# Flow control: the variables are each curve's first head, and its rise to each further knot.

_MOST_MOVES = 15  # of Newton's method. It bounds the time lost on curves that fight.
# A near step in a curve would answer to mere noise in the flow. So no part of one is steeper than
# this rise over the valve's whole range of flow, which is more than any network's pressure.
_STEEPEST = 150.0  # m


class ByCurve(ByHead):
    """Valves that follow curves.

    Every entry of x acts at every instant. `pack` takes the knots' flows from the variables.
    """

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites)
        self._control = model.study.control
        self.size = KNOTS * len(self.sites)
        self.variable = np.tile(np.arange(self.size), (len(model.owner), 1))
        self.step_variable = self.variable[: model.count]
        self.least = self._control.least(len(self.sites))
        self._none_at_rest = np.zeros(self.step_variable.shape, dtype=np.int8)
        self._knots = Knots(self._constant(np.zeros(len(self.sites)), model.today)[KNOTS:])

    @property
    def has_moving_rows(self) -> bool:
        return True

    def idle_variables(self, state: np.ndarray) -> np.ndarray:
        heads = state[:, self.open_outlet].min(axis=0) - JUST_REGULATING * self.is_new
        return self._constant(heads, state)

    def from_timed(self, outlet_head: np.ndarray, state: np.ndarray) -> np.ndarray:
        return self._constant(outlet_head.max(axis=0), state)

    def pack(self, variables: np.ndarray) -> np.ndarray:
        self._knots = Knots(variables[KNOTS:])
        return np.maximum(self._control.pack(variables), self.least)

    def variables(self, at: SteadyIterate) -> np.ndarray:
        return self._control.unpack(at.x, self._knots.flows)

    def control_variables(self, at: SteadyIterate) -> np.ndarray:
        return self.variables(at)

    def outlet_head(self, at: SteadyIterate) -> np.ndarray:
        return self._on_curves(at.x, at.state)[0][: self.model.count]

    def settled(self, at: SteadyIterate) -> SteadyIterate:
        """A curve on which its valve never regulates has no slope. It moves to where one begins."""
        status = at.balance.status[:, self.links]
        regulates = (status == newton.ACTIVE).any(axis=0)
        if regulates.all():
            return at
        head = self._on_curves(at.x, at.state)[0]
        is_open = status == newton.OPEN
        lowering = np.where(is_open, at.state[:, self.open_outlet] - head, -np.inf).max(axis=0)
        raising = (at.state[:, self.downstream] - head).min(axis=0)
        shift = np.where(is_open.any(axis=0), lowering - NO_LOSS, raising + NO_LOSS) * ~regulates
        return self.at(at.x + np.pad(shift, (0, self.size - len(shift))), at.balance)

    def state_gradient(
        self, at: SteadyIterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """Adds the price of each valve's flow, since that flow moves its head."""
        gradient = super().state_gradient(at, weights, rows, multipliers)
        steepness = self._on_curves(at.x, at.state)[1]
        gradient[:, self.flows] += self._lift_prices(at, gradient) * steepness * self.way
        return gradient

    def hessian(
        self, at: SteadyIterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """A rise counts for more or less as the flow moves along its part of the curve."""
        prices = self._lift_prices(at, super().state_gradient(at, weights, rows, multipliers))
        by_flow = self._knots.shares(self._flow(at.state))[1] * (prices * self.way)[:, None]
        mixed = np.einsum("tkv,txv->kvx", by_flow, at.responses[:, :, self.flows])
        mixed = mixed.reshape(self.size, self.size)
        return super().hessian(at, weights, rows, multipliers) + mixed + mixed.T

    def _schedule_rows(self, at: SteadyIterate | None) -> tuple[Rows, np.ndarray]:
        """At each instant the valves must settle together, and no rise may be too steep."""
        gains = np.zeros((len(self.variable), self.size))
        if at is not None:
            flow_by_head = self._flow_by_head(self._open_loop(at.balance))
            gains = self._knots.loop_gains(self._flow(at.state), flow_by_head)
        flows = self._knots.flows
        steepness = (flows[-1] / np.diff(flows, axis=0)).ravel() / _STEEPEST
        in_x = np.vstack([gains, np.eye(self.size)[len(self.sites) :] * steepness[:, None]])
        return Rows.of([([], self.model.loop_gain)] * len(in_x)), in_x

    def _solve(
        self, x: np.ndarray, near: Balance | None, rest: np.ndarray, smooth: bool
    ) -> Balance:
        """Newton's method on the heads, until each is what its curve asks for."""
        model = self.model
        head = self._on_curves(x, near.state if near else model.today)[0]
        for _ in range(_MOST_MOVES):
            self._drives.setting[:, self.links] = head
            near = model.hydraulics.solve(self._drives, near, model.tolerance)
            wanted, steepness = self._on_curves(x, near.state)
            if np.abs(wanted - head).max(initial=0) < 10 * model.tolerance:
                return near
            by_lift = feedback(steepness, self._flow_by_head(self._open_loop(near)))
            head = head + (by_lift @ (wanted - head)[:, :, None])[:, :, 0]
        raise NoBalance

    def _outlets(self, at: SteadyIterate) -> Outlets:
        shares = self._knots.shares(self._flow(at.state))[0]
        by_flow = self._on_curves(at.x, at.state)[1] * self.way
        in_x = shares[:, None] * np.eye(len(self.sites))[:, None]
        return Outlets(
            in_x=in_x.reshape(*by_flow.shape, -1),
            instant=np.arange(len(shares))[:, None],
            entry=self.flows,
            factor=by_flow,
            constant=-by_flow * at.state[:, self.flows],
        )

    def _responses(self, at: SteadyIterate) -> np.ndarray:
        open_loop = self._open_loop(at.balance)
        steepness = self._on_curves(at.x, at.state)[1]
        by_lift = feedback(steepness, self._flow_by_head(open_loop)).mT @ open_loop
        by_rise = by_lift[:, None] * self._knots.shares(self._flow(at.state))[0][..., None]
        return by_rise.reshape(len(at.state), self.size, at.state.shape[1])

    def _lift_prices(self, at: SteadyIterate, gradient: np.ndarray) -> np.ndarray:
        """By (instant, valve): the price of lifting a whole curve, as the first entries of x do."""
        return (at.responses[:, : len(self.sites)] @ gradient[:, :, None])[:, :, 0]

    def _open_loop(self, at: Balance) -> np.ndarray:
        """The state's response to each outlet head, while the other heads stay as they are."""
        loss = -self.way * (at.status[:, self.links] == newton.ACTIVE)
        return self.model.hydraulics.responses(at, self.links, loss)

    def _flow_by_head(self, responses: np.ndarray) -> np.ndarray:
        return (responses[:, :, self.flows] * self.way).mT

    def _flow(self, state: np.ndarray) -> np.ndarray:
        return state[:, self.flows] * self.way

    def _on_curves(self, x: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._knots.heads(x, self._flow(state))

    def _constant(self, heads: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Flat curves, with knots that span the valves' flows without a fire."""
        study = self.model.study
        flow = self._flow(state)[self.model.instants.load < len(study.loads)]
        return self._control.constant(heads, flow, study.greatest_fire_flow)
