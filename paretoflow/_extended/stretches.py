"""How the states in a block of EPANET's run depend on the settings.

The first instant of each stretch stands for all of it. Our own hydraulics give its response to each
*cause*, which is a valve's outlet head or a tank's level, and `Levels` carries the levels forward.
"""

from dataclasses import dataclass

import numpy as np

from paretoflow._extended.levels import Levels, LevelSlopes
from paretoflow._formulation.variables.layout import HeadDerivatives
from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Balance, Hydraulics, Topology
from paretoflow._hydraulics.valve_places import ValvePlaces
from paretoflow._network.blocks import Block
from paretoflow._study.study import Study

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
    """It must be given the blocks of one run in their order."""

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
        """None if the valves are not yet at work. Raises NoBalance."""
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
