"""Which junctions each valve of a design feeds."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from paretoflow._network import graph
from paretoflow._network.model import NO_FLOW, Network
from paretoflow._network.replay import Simulation, replay
from paretoflow._store.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Zone:
    """The arrays say, by junction, whether it is in the zone."""

    valve: int  # its place in the design
    fed: np.ndarray
    own: np.ndarray  # without those behind a further valve of the design


@lru_cache(maxsize=8)
def zones_of(snapshot: Snapshot, point: int) -> list[Zone]:
    """One for each valve that is not kept shut. Valves that feed one district each have it all."""
    network = snapshot.network
    design = snapshot.design(point)
    run = replay(network, snapshot.horizon, design)
    passable = run.ever_open.copy()
    passable[[valve.link for valve in design.valves]] = False
    ends = {
        k: network.valve_ends(valve.site)
        for k, valve in enumerate(design.valves)
        if not valve.is_closed
    }
    own = {k: _beyond(network, run, passable, *nodes) for k, nodes in ends.items()}
    zones = []
    for k in ends:
        fed = own[k]
        for _ in ends:  # each round takes in the valves that are one further downstream
            fed = np.any([fed, *(own[j] for j, (inlet, _) in ends.items() if fed[inlet])], axis=0)
        zones.append(Zone(k, fed[: network.n_junctions], own[k][: network.n_junctions]))
    return zones


def _beyond(
    network: Network, run: Simulation, passable: np.ndarray, inlet: int, outlet: int
) -> np.ndarray:
    """By node: the district that a valve leads into, if valves alone feed that.

    If it has a source, or lies on both sides of the valve, the valve's water is followed instead:
    at each step by itself, and no further than a tank or a reservoir.
    """
    part = graph.parts(network, passable)
    district = np.asarray(part == part[outlet])
    if not (district[inlet] or district[network.n_junctions :].any()):
        return district
    count = len(network.node_ids)
    reached = np.zeros(count, dtype=bool)
    for flow in run.flow:
        tail = np.where(flow > 0, network.start, network.end)
        head = network.start + network.end - tail
        on = passable & (np.abs(flow) > NO_FLOW) & (np.maximum(tail, head) < network.n_junctions)
        arrows = coo_array((np.ones(on.sum()), (tail[on], head[on])), shape=(count, count))
        reached[breadth_first_order(arrows.tocsr(), outlet, return_predecessors=False)] = True
    return reached
