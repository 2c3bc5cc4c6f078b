"""Lays out the variables of ideal valves, for each control that a plain study can have.

A control's *variables* are a table with one column for each valve. The first `head_rows` rows are
outlet heads. The solvers change the vector `x`, which is the free part of that table.

Real valves are solved through `Control` instead, by differences. That suits their few settings, but
an ideal valve has one for every step, and needs the exact derivatives that are given here.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from paretoflow._network.controls import KNOTS, LEAST_FLOW_SPAN
from paretoflow._network.design import Design
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.units import DAY
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._problem.options import Config


class HeadDerivatives(NamedTuple):
    """Of the outlet heads at some instants, once the valves have settled."""

    by_variable: np.ndarray  # by (instant, valve, entry of x)
    by_flow: np.ndarray  # by (instant, valve, valve whose flow something else changes)
    # A limit that the control itself needs: by instant, its margin and that margin's gradient in x.
    own_limit: tuple[np.ndarray, np.ndarray] | None = None


class VariableLayout(ABC):
    sets_each_step: ClassVar[bool] = False  # whether every step has a setting of its own
    follows_flow: ClassVar[bool] = False

    def __init__(self, config: Config, network: Network, horizon: Horizon) -> None:
        self.config = config
        clock = (horizon.times + network.start_clock) % DAY
        # By step: a number from zero. Steps with the same number share their variables.
        self.period = np.unique(self.periods(clock), return_inverse=True)[1]

    @property
    @abstractmethod
    def head_rows(self) -> int: ...

    @abstractmethod
    def periods(self, clock: np.ndarray) -> np.ndarray:
        """For each step's time of day in seconds, a label. Equal labels share their variables."""

    @abstractmethod
    def constant(self, heads: np.ndarray, flow: np.ndarray, fire_flow: float) -> np.ndarray:
        """Variables with which each valve holds one head. `flow` has some that it may pass."""

    @abstractmethod
    def pack(self, variables: np.ndarray) -> np.ndarray:
        """The vector x."""

    @abstractmethod
    def unpack(self, x: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """The variables, with their free part taken from x."""

    @abstractmethod
    def least(self, valves: int) -> np.ndarray:
        """The lower bound of x."""

    @abstractmethod
    def outlet_heads(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray
    ) -> np.ndarray:
        """By (instant, valve), given each instant's step and the valves' flows."""

    @abstractmethod
    def derivatives(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray, flow_by_head: np.ndarray
    ) -> HeadDerivatives:
        """Differentiates the outlet heads.

        `flow_by_head[t, v, w]` is the change in valve v's flow for a metre of w's head.
        """

    @abstractmethod
    def settings(
        self, variables: np.ndarray, ground: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """A design's `setting` and `curves`, for valves at these elevations."""

    @abstractmethod
    def departure(self, design: Design) -> str:
        """How a design is not of this control, if it is not."""


# Controls that go by the clock: a valve holds one outlet head through each period.
#
#     outlet head(valve, t) = x(valve, period of t)
#
# A subclass only says which steps make up a period.


class ScheduleLayout(VariableLayout):
    """Any control that goes by the clock. Its variables are the outlet heads by (step, valve)."""

    @property
    def head_rows(self) -> int:
        return len(self.period)

    def constant(self, heads: np.ndarray, flow: np.ndarray, fire_flow: float) -> np.ndarray:
        return np.tile(heads, (len(self.period), 1))

    def pack(self, variables: np.ndarray) -> np.ndarray:
        by_period = np.empty((self.period.max() + 1, variables.shape[1]))
        by_period[self.period] = variables
        return by_period.ravel()

    def unpack(self, x: np.ndarray, variables: np.ndarray) -> np.ndarray:
        return np.asarray(x.reshape(self.period.max() + 1, variables.shape[1])[self.period])

    def least(self, valves: int) -> np.ndarray:
        return np.full((self.period.max() + 1) * valves, -np.inf)

    def outlet_heads(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray
    ) -> np.ndarray:
        return np.asarray(variables[steps])

    def derivatives(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray, flow_by_head: np.ndarray
    ) -> HeadDerivatives:
        valves = variables.shape[1]
        own = self.period[steps, None] * valves + np.arange(valves)
        by_variable = 1.0 * (own[:, :, None] == np.arange((self.period.max() + 1) * valves))
        return HeadDerivatives(by_variable, np.zeros_like(flow_by_head))

    def settings(self, variables: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, None]:
        return variables - ground, None

    def departure(self, design: Design) -> str:
        if design.answers:
            return f"its valves do not have {self.config.control} control"
        setting = np.nan_to_num(design.setting, nan=-1.0)  # shut is unlike any setting
        spread = np.abs(setting - self.unpack(self.pack(setting), setting)).max(initial=0)
        if spread > TOLERANCE:
            return f"it has more settings than {self.config.control} control allows"
        return ""


class TimedLayout(ScheduleLayout):
    """Timed control: a valve has its own setting at each step."""

    sets_each_step = True

    def periods(self, clock: np.ndarray) -> np.ndarray:
        return np.arange(len(clock))


class FixedLayout(ScheduleLayout):
    """A fixed outlet: a valve has one setting, and needs no controller."""

    def periods(self, clock: np.ndarray) -> np.ndarray:
        return np.zeros(len(clock))


class DayNightLayout(ScheduleLayout):
    """Day and night: a valve has one setting from `night_start` to `night_end`, and one other."""

    def periods(self, clock: np.ndarray) -> np.ndarray:
        return self.config.is_night(clock)


# Flow modulation: a valve's outlet head is a curve of its own flow, which never falls.
#
#     outlet head(valve, t) = curve(valve, flow(valve, t))
#
# The curve is linear between its knots, and flat beyond them. Valves into one zone can fight: one
# that gains flow raises its head, and so gains more. They settle if, at every instant,
#
#     sum over valves of (the curve's steepness * the valve's gain in flow for a metre of head) < 1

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


class FlowLayout(VariableLayout):
    """Flow modulation.

    Its variables are the heads at the knots, and then the knots' flows, which are not free.
    """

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


# By the value of the option `control`.
LAYOUTS: dict[str, type[VariableLayout]] = {
    "timed": TimedLayout,
    "fixed": FixedLayout,
    "day-night": DayNightLayout,
    "flow": FlowLayout,
}
