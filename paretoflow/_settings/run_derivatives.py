"""Differentiates the states of a whole EPANET run in the settings, tank levels included."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.compiling import kernel
from paretoflow._hydraulics.solver import Balance, Hydraulics, Topology, ValvePlaces
from paretoflow._network.blocks import Block
from paretoflow._network.model import Network
from paretoflow._problem.ideal_controls import HeadDerivatives
from paretoflow._problem.study import Study

# Tank levels as states: how each depends on every setting before it.
#
# A *stretch* runs from one marked instant of a block to the next. The derivatives of the levels are
# carried through it by Euler steps, just as EPANET carries the levels themselves.

_ROUNDING = 1.5  # s: EPANET times its events in whole seconds
_STILL = 1e-8  # m a second
_AT_BOUND = 1e-3  # m from full or from empty
# A tank that only grazes its trigger would move the switch without bound. So its rate counts as at
# least this share of the largest change in any tank's rate.
_LEAST_RATE = 0.05
_STEEPEST = 100.0  # m of level for a metre of setting, since switches can compound without bound


class LevelSlopes(NamedTuple):
    """Derivatives in x by (stretch, tank, entry of x), and for `delay` without the tank."""

    at_instant: np.ndarray  # at the stretch's first instant, wherever in time that moves
    at_start: np.ndarray  # at that instant's present time
    at_end: np.ndarray
    delay: np.ndarray  # of the first instant's time, if a level trips a switch then


class Levels:
    def __init__(self, network: Network, size: int) -> None:
        self._network = network
        signs = network.inflow_signs(network.tanks)
        self.links = np.flatnonzero(signs.any(axis=0))
        self._signs = signs[:, self.links]
        self._slope = np.zeros((len(network.tanks), size))
        self._area = network.tank_area
        # Of the last instant before the block that comes next.
        self._inflow = np.zeros(len(network.tanks))
        self._is_open: np.ndarray | None = None
        # The levels at which something switches: those of controls, and each tank's two ends.
        entry, threshold = network.triggers
        tank, trigger = np.nonzero(network.tanks[:, None] == entry)
        self._tank = np.concatenate([tank, np.repeat(np.arange(len(network.tanks)), 2)])
        self._threshold = np.concatenate([threshold[trigger], network.tank_heads.ravel()])
        self._latest = _ROUNDING + network.rule_step * bool(network.n_rules)

    def through(
        self, block: Block, marks: np.ndarray, flow_by_x: np.ndarray, flow_by_level: np.ndarray
    ) -> LevelSlopes:
        """Carries the derivatives through the stretches that begin at some of a block's marks.

        The other arguments are derivatives of the flows in `links`, by (stretch, link, cause).
        """
        network = self._network
        first = block.marked[marks]
        last = block.marked[np.minimum(marks + 1, len(block.marked) - 1)]
        level = block.state[first][:, network.tanks]
        area = self._areas(level)
        inflow = block.state[:, len(network.node_ids) + self.links] @ self._signs.T
        rate = inflow[first] / (1e3 * area)
        rate_before = np.vstack([self._inflow, inflow])[first] / (1e3 * area)
        tripped, tripping_rate = self._trips(level, rate_before, rate, self._switched(block, marks))
        empty, full = network.tank_heads.T
        is_at_bound = np.where(rate > 0, level > full - _AT_BOUND, level < empty + _AT_BOUND)
        parts = last - first
        seconds = (block.time[last] - block.time[first]) / np.maximum(parts, 1)
        rise = seconds[:, None, None] * self._signs / (1e3 * area[:, :, None])
        feed, carry = _euler_step(rise @ flow_by_x, rise @ flow_by_level)
        slopes = np.empty((3, len(marks), *self._slope.shape))
        delay = np.zeros((len(marks), self._slope.shape[1]))
        # What a setting changes is a volume, which is more level where the tank is narrower.
        narrowing = np.vstack([self._area, area[:-1]]) / area
        is_free = ~(is_at_bound & (np.abs(rate) > _STILL))  # an overflowing tank keeps its level
        switches = tripped, tripping_rate, rate_before, rate
        _carry(self._slope, narrowing, *switches, is_free, parts, feed, carry, slopes, delay)
        self._area = area[-1]
        self._inflow = inflow[max(len(inflow) - 2, 0)]
        return LevelSlopes(slopes[0], slopes[1], slopes[2], delay)

    def _areas(self, level: np.ndarray) -> np.ndarray:
        area = np.tile(self._network.tank_area, (len(level), 1))
        for tank in self._network.tank_curves:
            area[:, tank] = [self._network.mean_tank_area(tank, head) for head in level[:, tank]]
        return area

    def _switched(self, block: Block, marks: np.ndarray) -> np.ndarray:
        """By stretch: whether a link opens or closes as it begins."""
        is_open = block.is_open[marks]
        before = np.vstack([is_open[0] if self._is_open is None else self._is_open, is_open[:-1]])
        self._is_open = is_open[-1]
        return np.asarray((is_open != before).any(axis=1))

    def _trips(
        self, level: np.ndarray, before: np.ndarray, after: np.ndarray, switched: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By stretch: the tank that has just reached a trigger, or -1, and its rate until then."""
        if not len(self._tank):
            return np.full(len(level), -1), np.ones(len(level))
        rate = np.where(np.abs(before) > _STILL, before, np.nan)[:, self._tank]
        ago = (level[:, self._tank] - self._threshold) / rate
        is_due = (ago > -_ROUNDING) & (ago < self._latest) & switched[:, None]
        tank = self._tank[np.where(is_due, np.abs(ago), np.inf).argmin(axis=1)]
        own = before[np.arange(len(level)), tank]
        least = _LEAST_RATE * np.abs(before - after).max(axis=1)
        tripping_rate = np.copysign(np.maximum(np.abs(own), least), own)
        return np.where(is_due.any(axis=1), tank, -1), tripping_rate


def _euler_step(feed: np.ndarray, coupling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One step takes a slope to `feed + carry @ slope`.

    Tanks that level out within a step make EPANET's own explicit steps ring. There the step is
    implicit, which gives the derivative of the level that they ring about.
    """
    identity = np.eye(coupling.shape[1])
    carry = identity + coupling
    if (rings := coupling.diagonal(axis1=1, axis2=2).min(axis=1, initial=0) < -1).any():
        carry[rings] = np.linalg.inv(identity - coupling[rings])
        feed[rings] = carry[rings] @ feed[rings]
    return feed, carry


@kernel
def _carry(
    slope: np.ndarray,
    narrowing: np.ndarray,
    tripped: np.ndarray,
    tripping_rate: np.ndarray,
    rate_before: np.ndarray,
    rate: np.ndarray,
    is_free: np.ndarray,
    parts: np.ndarray,
    feed: np.ndarray,
    carry: np.ndarray,
    out: np.ndarray,
    delay: np.ndarray,
) -> None:
    """A switch that a level trips comes earlier or later with that level.

    Every tank then fills at its old rate for that much less or more time.
    """
    tanks, size = slope.shape
    moved = np.empty((tanks, size))
    for s in range(len(parts)):
        if tripped[s] >= 0:
            for j in range(size):
                delay[s, j] = -slope[tripped[s], j] * narrowing[s, tripped[s]] / tripping_rate[s]
        for k in range(tanks):
            for j in range(size):
                out[0, s, k, j] = slope[k, j] * narrowing[s, k] + rate_before[s, k] * delay[s, j]
                slope[k, j] = (out[0, s, k, j] - rate[s, k] * delay[s, j]) * is_free[s, k]
                out[1, s, k, j] = slope[k, j]
        for _ in range(parts[s]):
            for k in range(tanks):
                for j in range(size):
                    moved[k, j] = feed[s, k, j]
                for other in range(tanks):
                    for j in range(size):
                        moved[k, j] += carry[s, k, other] * slope[other, j]
            for k in range(tanks):
                for j in range(size):
                    slope[k, j] = min(max(moved[k, j], -_STEEPEST), _STEEPEST)
        for k in range(tanks):
            for j in range(size):
                out[2, s, k, j] = slope[k, j]


# How the states in a block of EPANET's run depend on the settings.
#
# The first instant of each stretch stands for all of it. Our own hydraulics give its response to
# each *cause*, which is a valve's outlet head or a tank's level, and `Levels` carries the levels
# forward.

_TOLERANCE = 1e-3  # m, before a last Newton step. Derivatives need no more.


@dataclass(frozen=True, eq=False)
class Stretches:
    first: np.ndarray  # by stretch: its first instant in the block
    stop: int  # the instant after the last stretch's last
    step: np.ndarray  # whose settings are in force
    is_step: np.ndarray  # whether it begins at a step of the horizon
    balance: Balance  # our own solution at each first instant
    responses: np.ndarray  # by (stretch, cause, state entry)
    causes: np.ndarray  # by (stretch, cause, entry of x): the derivative of each cause
    heads: HeadDerivatives
    levels: LevelSlopes

    def slopes(self, entries: np.ndarray) -> np.ndarray:
        """By (stretch, entry given, entry of x): the derivatives of some entries of the state."""
        return np.asarray(self.responses[:, :, entries].mT @ self.causes)

    def least(self, by_instant: np.ndarray) -> np.ndarray:
        """By stretch: the least over its instants."""
        return np.minimum.reduceat(by_instant[: self.stop], self.first)

    def summed(self, by_instant: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_instant[: self.stop], self.first)


class Differentiator:
    """Differentiates a run's states. It must be given the blocks of one run in their order."""

    def __init__(
        self, study: Study, topology: Topology, valves: ValvePlaces, variables: np.ndarray
    ) -> None:
        network = study.network
        self._study = study
        self._topology = topology
        self._valves = valves
        self._variables = variables
        self._levels = Levels(network, len(study.control.pack(variables)))
        tank, self._tank_links = np.nonzero(network.inflow_signs(network.tanks))
        self._leaves_tank = network.start[self._tank_links] == network.tanks[tank]
        count = len(valves.links)
        tank_starts = count + np.searchsorted(tank, np.arange(len(network.tanks) + 1))
        self._starts = np.concatenate([np.arange(count), tank_starts])

    def stretches(self, block: Block) -> Stretches | None:
        """Differentiates one block. None if the valves are not yet at work. Raises NoBalance."""
        study = self._study
        valves = self._valves
        # A block's last instant begins the next block, unless the run ends there.
        is_last = block.time[-1] >= study.limits.ends[-1]
        marks = np.flatnonzero(block.time[block.marked] >= study.horizon.start)
        marks = marks if is_last else marks[:-1]
        if not len(marks):
            return None
        first = block.marked[marks]
        run = block.at(first)
        step = study.horizon.steps_at(run.time)
        hydraulics = Hydraulics(self._topology, run)
        drives = hydraulics.drives
        drives.mode[:, valves.links] &= newton.CLOSED
        drives.mode[:, valves.links] |= valves.regulating.astype(np.int8)
        flow = run.flow[:, valves.links] * valves.way
        drives.setting[:, valves.links] = study.control.outlet_heads(self._variables, step, flow)
        balance = hydraulics.solve(drives, tolerance=_TOLERANCE)
        responses = self._responses(hydraulics, balance)

        count = len(valves.links)
        flow = balance.state[:, valves.flows] * valves.way
        flow_by_cause = (responses[:, :, valves.flows] * valves.way).mT
        heads = study.control.derivatives(self._variables, step, flow, flow_by_cause[:, :, :count])
        heads_by_level = heads.by_flow @ flow_by_cause[:, :, count:]
        at_tanks = responses[:, :, hydraulics.nodes + self._levels.links].mT
        levels = self._levels.through(
            block,
            marks,
            flow_by_x=at_tanks[:, :, :count] @ heads.by_variable,
            flow_by_level=at_tanks[:, :, count:] + at_tanks[:, :, :count] @ heads_by_level,
        )
        of_heads = heads.by_variable + heads_by_level @ levels.at_start
        return Stretches(
            first=first,
            stop=len(block.time) - (not is_last),
            step=step,
            is_step=np.isin(run.time, study.horizon.times),
            balance=balance,
            responses=responses,
            causes=np.concatenate([of_heads, levels.at_start], axis=1),
            heads=heads,
            levels=levels,
        )

    def _responses(self, hydraulics: Hydraulics, at: Balance) -> np.ndarray:
        """A higher level in a tank acts as less head loss in each of its links."""
        valves = self._valves
        tanks = self._study.network.tanks
        linear = at.linear[:, :, self._tank_links]
        pull = np.where(self._leaves_tank, -linear[:, newton.BY_START], linear[:, newton.BY_END])
        regulates = at.status[:, valves.links] == newton.ACTIVE
        loss = np.hstack([-valves.way * regulates, pull / linear[:, newton.CONDUCTANCE]])
        links = np.concatenate([valves.links, self._tank_links])
        responses = hydraulics.responses(at, links, loss, self._starts)
        responses[:, len(valves.links) + np.arange(len(tanks)), tanks] = 1.0
        return responses
