"""Runs a network or a design in EPANET."""

import math
from dataclasses import dataclass

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.inp import InpFile, clock
from paretoflow._network.model import Design, Horizon, Network
from paretoflow._network.writer import design_file


class NotConverged(Exception):
    """EPANET found no balanced solution."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """EPANET's results by (step, node or link), for the original nodes and links only."""

    head: np.ndarray
    flow: np.ndarray
    demand: np.ndarray  # delivered to consumers, by junction
    link_state: np.ndarray  # EPANET's internal status code
    link_setting: np.ndarray  # in the file's units
    final_head: np.ndarray  # by node, when the last step ends

    @property
    def is_open(self) -> np.ndarray:
        return self.link_state > 2

    @property
    def ever_open(self) -> np.ndarray:
        return np.asarray(self.is_open.any(axis=0))

    def pressure(self, network: Network) -> np.ndarray:
        return (self.head - network.elevation)[:, : network.n_junctions]


def replay(network: Network, horizon: Horizon, design: Design) -> Simulation:
    """Simulate the very text that `export` writes for this design."""
    return simulate(network, horizon, design_file(network, horizon, design))


def simulate(network: Network, horizon: Horizon, inp: InpFile | None = None) -> Simulation:
    """Simulate the network, or `inp`, an edited copy that has all of its nodes and links."""
    with en.opened(inp or network.inp) as project:
        nodes = np.array([project.call("getnodeindex", name) for name in network.node_ids]) - 1
        links = np.array([project.call("getlinkindex", name) for name in network.link_ids]) - 1
        project.call("settimeparam", en.DURATION, horizon.end)
        project.call("settimeparam", en.REPORT_START, 0)
        project.call("settimeparam", en.REPORT_STEP, math.gcd(horizon.start, horizon.step))
        wanted = [*horizon.times.tolist(), horizon.end]
        head: list[np.ndarray] = []
        flow, demand, state, setting = [], [], [], []
        project.call("initH", 0)
        while len(head) < len(wanted):
            now, converged = project.solve()
            if now == wanted[len(head)]:
                if not converged:
                    raise NotConverged(f"the hydraulics did not converge at {clock(now)}")
                head.append(project.nodes(en.HEAD)[nodes] * network.units.length)
                flow.append(project.links(en.FLOW)[links] * network.units.flow)
                delivered = project.nodes(en.DELIVERED_DEMAND)[nodes[: network.n_junctions]]
                demand.append(delivered * network.units.flow)
                state.append(project.links(en.LINK_STATE)[links].astype(np.int8))
                setting.append(project.links(en.SETTING)[links])
            if len(head) < len(wanted) and project.call("nextH") <= 0:
                raise NotConverged(f"the hydraulics stopped, unbalanced, at {clock(now)}")
    return Simulation(
        head=np.array(head[:-1]),
        flow=np.array(flow[:-1]),
        demand=np.array(demand[:-1]),
        link_state=np.array(state[:-1]),
        link_setting=np.array(setting[:-1]),
        final_head=head[-1],
    )
