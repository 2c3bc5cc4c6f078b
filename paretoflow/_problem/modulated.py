"""Flow control: each valve's outlet head is a non-decreasing curve of its own flow."""

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import NoBalance, Solution
from paretoflow._network.model import KNOTS, Placement
from paretoflow._problem.control import NO_LOSS, Iterate, Outlets
from paretoflow._problem.curves import Knots, feedback, knot_table, rises
from paretoflow._problem.held import Held
from paretoflow._problem.model import Model
from paretoflow._problem.rows import Rows

_MOST_MOVES = 15
_STEEPEST = 150.0  # m over a valve's whole range of flow


class Modulated(Held):
    """Every variable acts at every instant. `pack` takes the knots' flows from the inputs."""

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites)
        sites = self.sites
        self.size = KNOTS * len(sites)
        self.variable = np.tile(np.arange(self.size), (len(model.owner), 1))
        self.step_variable = self.variable[: model.count]
        self.least = np.where(np.arange(self.size) < len(sites), -np.inf, 0.0)
        self._none_held = np.zeros(self.step_variable.shape, dtype=np.int8)
        self._knots = self._spanning(model.today)

    def idle_inputs(self, state: np.ndarray) -> np.ndarray:
        return self._spanning(state).flat(
            state[:, self.open_outlet].min(axis=0) - 1e-3 * self.is_new
        )

    def from_timed(self, outlet_head: np.ndarray, state: np.ndarray) -> np.ndarray:
        return self._spanning(state).flat(outlet_head.max(axis=0))

    def pack(self, inputs: np.ndarray) -> np.ndarray:
        self._knots = Knots(inputs[KNOTS:])
        return np.maximum(rises(inputs).ravel(), self.least)

    def inputs(self, at: Iterate) -> np.ndarray:
        return np.vstack([self._by_knot(at.x).cumsum(axis=0), self._knots.flows])

    def curves(self, at: Iterate) -> np.ndarray:
        return knot_table(self.inputs(at))

    def outlet_head(self, at: Iterate) -> np.ndarray:
        return self._wanted(at.x, at.state)[0][: self.model.count]

    def settled(self, at: Iterate) -> Iterate:
        """A curve that holds at no instant has no slope: move it to where it begins to."""
        status, head = at.solution.status[:, self.links], self._wanted(at.x, at.state)[0]
        if (holds := (status == newton.ACTIVE).any(axis=0)).all():
            return at
        is_open = status == newton.OPEN
        lowering = np.where(is_open, at.state[:, self.open_outlet] - head, -np.inf).max(axis=0)
        raising = (at.state[:, self.downstream] - head).min(axis=0)
        shift = np.where(is_open.any(axis=0), lowering - NO_LOSS, raising + NO_LOSS) * ~holds
        return self.at(at.x + np.pad(shift, (0, self.size - len(shift))), at.solution)

    @property
    def has_moving_rows(self) -> bool:
        return True

    def _mode_rows(self, at: Iterate | None) -> tuple[Rows, np.ndarray]:
        """At each instant, the valves must settle together. See `LOOP_GAIN`.

        Further rows bound every rise, since a near step in a curve would answer to mere noise.
        """
        gains, flows = np.zeros((len(self.variable), self.size)), self._knots.flows
        if at is not None:
            own = self._by_head(self._open_loop(at.solution)).diagonal(axis1=1, axis2=2)
            gains = (self._shares(at.state)[1] * own[:, None].clip(0)).reshape(gains.shape)
        steepness = (flows[-1] / np.diff(flows, axis=0)).ravel() / _STEEPEST
        direct = np.vstack([gains, np.eye(self.size)[len(self.sites) :] * steepness[:, None]])
        return Rows.of([([], self.model.loop_gain)] * len(direct)), direct

    def state_gradient(
        self, at: Iterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """With the price of each valve's flow, which moves its head."""
        gradient = super().state_gradient(at, weights, rows, multipliers)
        steepness = self._wanted(at.x, at.state)[1]
        gradient[:, self.flows] += self._lift_prices(at, gradient) * steepness * self.way
        return gradient

    def hessian(
        self, at: Iterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """A rise counts for more or less as the flow moves along its part of the curve."""
        prices = self._lift_prices(at, super().state_gradient(at, weights, rows, multipliers))
        by_flow = self._shares(at.state)[1] * (prices * self.way)[:, None]
        mixed = np.einsum("tkv,txv->kvx", by_flow, at.responses[:, :, self.flows])
        mixed = mixed.reshape(self.size, self.size)
        return super().hessian(at, weights, rows, multipliers) + mixed + mixed.T

    def _solve(
        self, x: np.ndarray, near: Solution | None, hold: np.ndarray, smooth: bool
    ) -> Solution:
        """Newton's method on the heads, until each is what its curve asks for."""
        model = self.model
        head = self._wanted(x, near.state if near else model.today)[0]
        for _ in range(_MOST_MOVES):
            self._inputs.setting[:, self.links] = head
            near = model.hydraulics.solve(self._inputs, near, model.tolerance)
            wanted, steepness = self._wanted(x, near.state)
            if np.abs(wanted - head).max(initial=0) < 10 * model.tolerance:
                return near
            loop = feedback(steepness, self._by_head(self._open_loop(near)))
            head = head + (loop @ (wanted - head)[:, :, None])[:, :, 0]
        raise NoBalance

    def _outlets(self, at: Iterate) -> Outlets:
        shares, by_flow = self._shares(at.state)[0], self._wanted(at.x, at.state)[1] * self.way
        in_x = shares[:, None] * np.eye(len(self.sites))[:, None]
        constant, instant = -by_flow * at.state[:, self.flows], np.arange(len(shares))[:, None]
        return Outlets(in_x.reshape(*by_flow.shape, -1), instant, self.flows, by_flow, constant)

    def _responses(self, at: Iterate) -> np.ndarray:
        by_variable = self._lifted(at)[:, None] * self._shares(at.state)[0][..., None]
        return by_variable.reshape(len(at.state), self.size, at.state.shape[1])

    def _lifted(self, at: Iterate) -> np.ndarray:
        """By (instant, valve, state entry): the response to lifting a whole curve."""
        responses = self._open_loop(at.solution)
        return feedback(self._wanted(at.x, at.state)[1], self._by_head(responses)).mT @ responses

    def _lift_prices(self, at: Iterate, gradient: np.ndarray) -> np.ndarray:
        """The first variables lift whole curves."""
        return (at.responses[:, : len(self.sites)] @ gradient[:, :, None])[:, :, 0]

    def _open_loop(self, at: Solution) -> np.ndarray:
        """The response to each head, with the others held."""
        loss = -self.way * (at.status[:, self.links] == newton.ACTIVE)
        return self.model.hydraulics.responses(at, self.links, loss)

    def _by_head(self, responses: np.ndarray) -> np.ndarray:
        return (responses[:, :, self.flows] * self.way).mT

    def _shares(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._knots.shares(state[:, self.flows] * self.way)

    def _wanted(self, x: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By (instant, valve): the curve's head at the valve's flow, and its steepness there."""
        shares, slopes = self._shares(state)
        return (shares * self._by_knot(x)).sum(axis=1), (slopes * self._by_knot(x)).sum(axis=1)

    def _by_knot(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(KNOTS, len(self.sites))

    def _spanning(self, state: np.ndarray) -> Knots:
        study = self.model.study
        flow = (state[:, self.flows] * self.way)[self.model.instants.load < len(study.loads)]
        return Knots.spanning(study, flow.min(axis=0), flow.max(axis=0))
