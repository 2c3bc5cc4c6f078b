"""Which junctions have a source: paths through open links, and tanks that run empty."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from paretoflow._errors import some
from paretoflow._network.model import Network, site_link


def supplied(network: Network, is_open: np.ndarray) -> np.ndarray:
    """By junction: whether open links join it to a reservoir or a tank. Read-only."""
    return _supplied(network, np.packbits(is_open).tobytes())


@lru_cache(maxsize=512)  # few of a run's instants differ in which links are open
def _supplied(network: Network, packed: bytes) -> np.ndarray:
    is_open = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(network.start)) > 0
    source = network.n_junctions
    ends = np.minimum([network.start[is_open], network.end[is_open]], source)
    component = _components(ends, source + 1)
    found = component[:source] == component[source]
    found.flags.writeable = False
    return found


def is_only_feed(network: Network, site: int, ever_open: np.ndarray) -> bool:
    """Whether all the water beyond a valve must pass through it."""
    others = ever_open.copy()
    others[site_link(site)] = False
    beyond = network.valve_ends(site)[1]
    return beyond < network.n_junctions and not supplied(network, others)[beyond]


def supplied_by_step(network: Network, is_open: np.ndarray) -> np.ndarray:
    """By (instant, junction), for `is_open` by (instant, link)."""
    always_open = np.asarray(is_open.all(axis=0))
    if supplied(network, always_open).all():
        return np.ones((len(is_open), network.n_junctions), dtype=bool)
    # Few links ever switch. So the parts that the others join become the nodes of a small graph,
    # which is copied for each instant and searched once.
    source = network.n_junctions
    ends = np.minimum([network.start, network.end], source)
    part = _components(ends[:, always_open], source + 1)
    size = part.max() + 1
    switching = np.flatnonzero(is_open.any(axis=0) & ~always_open)
    instant, link = np.nonzero(is_open[:, switching])
    copies = part[ends[:, switching[link]]] + instant * size
    joined = _components(copies, size * len(is_open)).reshape(-1, size)
    return np.asarray((joined == joined[:, [part[source]]])[:, part[:source]])


def _components(ends: np.ndarray, nodes: int) -> np.ndarray:
    """By node: a number that joined nodes share. `ends` is a row of starts and a row of ends."""
    graph = coo_array((np.ones(ends.shape[1], dtype=bool), tuple(ends)), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])


def parts(network: Network, is_open: np.ndarray) -> np.ndarray:
    """By node, a number that those share which open links join. All reservoirs count as joined."""
    count = len(network.node_ids)
    merged = np.where(np.arange(count) < network.n_junctions, np.arange(count), count)
    merged[network.tanks] = network.tanks
    ends = merged[np.array([network.start[is_open], network.end[is_open]])]
    return np.asarray(_components(ends, count + 1)[merged])


@lru_cache(maxsize=4)
def walking_order(network: Network) -> list[int]:
    """By junction: its place on a walk from the sources that mostly goes on to a neighbour."""
    source = network.n_junctions
    ends = np.minimum(network.start, source), np.minimum(network.end, source)
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(source + 1, source + 1)).tocsr()
    walk = depth_first_order(graph, source, directed=False, return_predecessors=False)
    place = np.zeros(source + 1, dtype=np.int64)
    place[walk] = np.arange(len(walk))
    return list(place[:source].tolist())


def cut_labels(network: Network, is_open: np.ndarray) -> np.ndarray:
    """By link, a label such that those of every cut from the sources XOR to zero.

    Each loop gets a random number, and each link the XOR of the loops through it. A branch has
    the label zero, and links in series share theirs.
    """
    source = network.n_junctions
    starts, ends = (np.minimum(nodes, source).tolist() for nodes in (network.start, network.end))
    incident: list[list[int]] = [[] for _ in range(source + 1)]
    for link in np.flatnonzero(is_open).tolist():
        incident[starts[link]].append(link)
        incident[ends[link]].append(link)
    reached_by = {source: -1}
    order = [source]
    for node in order:
        for link in incident[node]:
            if (other := starts[link] + ends[link] - node) not in reached_by:
                reached_by[other] = link
                order.append(other)
    labels = np.random.default_rng(0).integers(1, 2**62, len(starts)) * is_open
    labels[list(reached_by.values())[1:]] = 0
    for node in order[:0:-1]:
        labels[reached_by[node]] = np.bitwise_xor.reduce(labels[incident[node]])
    return labels


# Tanks that run empty. Once that cuts consumers off, EPANET's results mean nothing.

_LOW = 0.1  # m above the least level: a tank with more is not examined further
_NOTHING = 1e-4  # m above the least level: a tank with less is empty, whatever its outflow
_ROUNDING = 1.0  # s: EPANET's times are whole seconds, so it can leave this much outflow in a tank


class SolvedInstant(Protocol):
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


def empty_tanks(network: Network, instant: SolvedInstant) -> list[int]:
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


def supplied_with_water(network: Network, instant: SolvedInstant) -> np.ndarray:
    """By junction: whether open links join it to a reservoir, or to a tank that is not empty."""
    empty = empty_tanks(network, instant) if len(network.tanks) else []
    outlets = np.isin(network.start, empty) | np.isin(network.end, empty)
    return supplied(network, instant.is_open & ~outlets)


def dry_tank(network: Network, instant: SolvedInstant) -> DryTank | None:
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
