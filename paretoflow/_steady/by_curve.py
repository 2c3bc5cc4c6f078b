"""Flow control: the variables are each curve's first head, and its rise to each further knot."""

import numpy as np

from paretoflow._controls.flow import KNOTS
from paretoflow._formulation.variables.flow import Knots, feedback
from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Balance, NoBalance
from paretoflow._network.model import Placement
from paretoflow._steady.by_head import JUST_REGULATING, ByHead
from paretoflow._steady.model import Model
from paretoflow._steady.rows import Rows
from paretoflow._steady.valve_rows import Outlets
from paretoflow._steady.valves import NO_LOSS, SteadyIterate

_MOST_MOVES = 15  # of Newton's method. It bounds the time lost on curves that fight.
# A near step in a curve would answer to mere noise in the flow. So no part of one is steeper than
# this rise over the valve's whole range of flow, which is more than any network's pressure.
_STEEPEST = 150.0  # m


class ByCurve(ByHead):
    """Every entry of x acts at every instant. `pack` takes the knots' flows from the variables."""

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
