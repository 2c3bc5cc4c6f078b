"""Tanks that run empty. Once that cuts consumers off, EPANET's results mean nothing."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paretoflow._errors import some
from paretoflow._network.graph import supplied
from paretoflow._network.model import Network

_LOW = 0.1  # m above the least level: a tank with more is not examined further
_NOTHING = 1e-4  # m above the least level: a tank with less is empty, whatever its outflow
_ROUNDING = 1.0  # s: EPANET's times are whole seconds, so it can leave this much outflow in a tank


class Solution(Protocol):
    """What is needed of one instant of a run."""

    @property
    def time(self) -> int: ...
    @property
    def head(self) -> np.ndarray: ...
    @property
    def flow(self) -> np.ndarray: ...
    @property
    def is_open(self) -> np.ndarray: ...
    @property
    def has_demand(self) -> np.ndarray: ...


@dataclass(frozen=True)
class DryTank:
    time: int
    text: str  # a clause that names the tank, the time and the junctions


def is_low(network: Network, head: np.ndarray) -> np.ndarray:
    """By tank, in the last axis: whether it has so little water that it may be empty."""
    return np.asarray(head[..., network.tanks] - network.tank_heads[:, 0] < _LOW)


def empty_tanks(network: Network, instant: Solution) -> list[int]:
    """The nodes of the tanks that are empty.

    EPANET may keep such a tank's outlet open, and draw water that is not there.
    """
    level = instant.head[network.tanks] - network.tank_heads[:, 0]
    found = []
    for k in np.flatnonzero(is_low(network, instant.head)).tolist():
        tank = int(network.tanks[k])
        outflow = instant.flow @ ((network.start == tank) * 1.0 - (network.end == tank)) / 1e3
        if level[k] < max(_NOTHING, _ROUNDING * outflow / network.tank_area[k]):
            found.append(tank)
    return found


def supplied_with_water(network: Network, instant: Solution) -> np.ndarray:
    """By junction: whether open links join it to a reservoir, or to a tank that is not empty."""
    empty = empty_tanks(network, instant) if len(network.tanks) else []
    outlets = np.isin(network.start, empty) | np.isin(network.end, empty)
    return supplied(network, instant.is_open & ~outlets)


def dry_tank(network: Network, instant: Solution) -> DryTank | None:
    """An empty tank that is the only source of some junction with demand, if there is one."""
    if not len(network.tanks) or not (empty := empty_tanks(network, instant)):
        return None
    outlets = {tank: (network.start == tank) | (network.end == tank) for tank in empty}
    is_open = instant.is_open & ~np.any(list(outlets.values()), axis=0)
    cut_off = ~supplied(network, is_open) & instant.has_demand
    for tank, own in outlets.items():
        if (dependent := cut_off & supplied(network, is_open | own)).any():
            return DryTank(
                instant.time,
                f"tank {network.node_ids[tank]} runs dry by {network.when(instant.time)}, which "
                f"cuts off junction {some(network.node_ids[i] for i in np.flatnonzero(dependent))}",
            )
    return None
