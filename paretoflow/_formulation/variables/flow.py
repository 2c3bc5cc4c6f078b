"""Flow modulation: a valve's outlet head is a curve of its own flow, which never falls.

    outlet head(valve, t) = curve(valve, flow(valve, t))

The curve is linear between its knots, and flat beyond them. Valves into one zone can fight: one
that gains flow raises its head, and so gains more. They settle if, at every instant,

    sum over valves of (the curve's steepness * the valve's gain in flow for a metre of head) < 1
"""

from dataclasses import dataclass

import numpy as np

from paretoflow._controls.flow import KNOTS, LEAST_FLOW_SPAN
from paretoflow._formulation.variables.layout import HeadDerivatives, VariableLayout
from paretoflow._network.design import Design

# The bound on that sum. Nearer to one, curves may be steeper, but valves take ever longer to
# settle: with this, a disturbance shrinks to a thousandth in about 90 of the proof's 200 moves.
LOOP_GAIN = 0.85
_UNSETTLED_GAIN = 0.98  # stands in for a gain of one or more, at which no derivative exists


@dataclass(frozen=True, eq=False)
class Knots:
    """Given the knots' flows, a curve is its first head and its rise to each further knot."""

    flows: np.ndarray  # by (knot, valve)

    @classmethod
    def spanning(cls, flow: np.ndarray, fire_flow: float) -> "Knots":
        """Evenly over each valve's flows. Where there are fires, the last knot is for those."""
        least = np.maximum(flow.min(axis=0), 0.0)
        most = np.maximum(flow.max(axis=0), least + LEAST_FLOW_SPAN)
        if not fire_flow:
            return cls(np.linspace(least, most, KNOTS))
        return cls(np.vstack([np.linspace(least, most, KNOTS - 1), most + fire_flow]))

    def shares(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By (instant, knot, valve): each rise's share in the head, and its slope in the flow."""
        width = np.diff(self.flows, axis=0)
        along = (flow[:, None] - self.flows[:-1]) / width
        shares = np.ones((len(flow), *self.flows.shape))
        slopes = np.zeros(shares.shape)
        shares[:, 1:] = along.clip(0, 1)
        slopes[:, 1:] = ((along >= 0) & (along < 1)) / width
        return shares, slopes

    def heads(self, x: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By (instant, valve): the curve's head at the valve's flow, and its steepness there."""
        shares, slopes = self.shares(flow)
        rises = x.reshape(self.flows.shape)
        return (shares * rises).sum(axis=1), (slopes * rises).sum(axis=1)

    def loop_gains(self, flow: np.ndarray, flow_by_head: np.ndarray) -> np.ndarray:
        """By (instant, entry of x): the matrix whose product with x is the sum that must settle."""
        own = flow_by_head.diagonal(axis1=1, axis2=2).clip(0)
        return np.asarray((self.shares(flow)[1] * own[:, None]).reshape(len(flow), -1))


def feedback(steepness: np.ndarray, flow_by_head: np.ndarray) -> np.ndarray:
    """By (instant, valve, valve): how far a head moves when a curve is lifted by one metre."""
    loop = steepness[:, :, None] * flow_by_head
    gain = np.trace(loop, axis1=1, axis2=2)[:, None, None]
    loop = loop * (_UNSETTLED_GAIN / np.maximum(gain, _UNSETTLED_GAIN))
    return np.linalg.inv(np.eye(loop.shape[1]) - loop)


class FlowModulated(VariableLayout):
    """Its variables are the heads at the knots, and then the knots' flows, which are not free."""

    follows_flow = True

    @property
    def head_rows(self) -> int:
        return KNOTS

    def periods(self, clock: np.ndarray) -> np.ndarray:
        return np.zeros(len(clock))

    def constant(self, heads: np.ndarray, flow: np.ndarray, fire_flow: float) -> np.ndarray:
        return np.vstack([np.tile(heads, (KNOTS, 1)), Knots.spanning(flow, fire_flow).flows])

    def pack(self, variables: np.ndarray) -> np.ndarray:
        return np.diff(variables[:KNOTS], axis=0, prepend=0.0).ravel()

    def unpack(self, x: np.ndarray, variables: np.ndarray) -> np.ndarray:
        flows = variables[-KNOTS:]
        return np.vstack([x.reshape(flows.shape).cumsum(axis=0), flows])

    def least(self, valves: int) -> np.ndarray:
        return np.where(np.arange(KNOTS * valves) < valves, -np.inf, 0.0)

    def outlet_heads(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray
    ) -> np.ndarray:
        return Knots(variables[KNOTS:]).heads(self.pack(variables), flow)[0]

    def derivatives(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray, flow_by_head: np.ndarray
    ) -> HeadDerivatives:
        knots = Knots(variables[KNOTS:])
        x = self.pack(variables)
        steepness = knots.heads(x, flow)[1]
        by_lift = feedback(steepness, flow_by_head)
        by_rise = by_lift[:, :, None, :] * knots.shares(flow)[0][:, None]
        gains = knots.loop_gains(flow, flow_by_head)
        return HeadDerivatives(
            by_variable=by_rise.reshape(*flow.shape, len(x)),
            by_flow=by_lift * steepness[:, None, :],
            own_limit=(LOOP_GAIN - gains @ x, -gains),
        )

    def settings(self, variables: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Until a run shows the flows, each step has the setting of the last knot."""
        setting = np.maximum(variables[:KNOTS] - ground, 0.0)
        curves = np.stack([variables[KNOTS:].T, setting.T], axis=2)
        return np.tile(setting[-1], (len(self.period), 1)), curves

    def departure(self, design: Design) -> str:
        follows = (valve.is_closed or valve.control.answers for valve in design.valves)
        return "" if all(follows) else "its valves do not have flow control"
