"""Which links a valve can be put on without any effect on a tank or on a control.

Such a valve only shares water out anew within its own district, and lowers the heads there. The
rest of the network runs exactly as it does today, so each instant can be solved on its own. A
valve on any other link is *coupled*: its effect at one instant depends on all those before.
"""

import itertools

import numpy as np

from paretoflow._network.model import Network

_SOURCES = -1  # the one node that stands for all reservoirs and tanks


def coupled_links(network: Network, ever_open: np.ndarray) -> np.ndarray:
    """By link. `ever_open` has the links that may carry water in any run."""
    triggers = network.hydraulic_triggers.entry
    if not len(network.tanks) and not len(triggers):
        return np.zeros(len(network.link_ids), dtype=bool)
    if network.models_leakage:  # less pressure anywhere leaves more water for everything else
        return np.ones(len(network.link_ids), dtype=bool)
    ends = np.column_stack([network.start, network.end])
    merged = np.where(ends < network.n_junctions, ends, _SOURCES)
    district = _districts(merged, ever_open)
    coupled = district < 0
    for number in np.unique(district[(merged == _SOURCES).any(axis=1)]).tolist():
        own = ends[district == number]
        sources = np.unique(own[own >= network.n_junctions])
        if len(sources) > 1 and np.isin(sources, network.tanks).any():
            coupled |= district == number
    for entry in triggers.tolist():
        if entry < network.n_junctions:
            coupled |= np.isin(district, _districts_upstream(merged, district, entry))
        else:
            coupled |= district == district[entry - len(network.node_ids)]
    return coupled


def _districts(ends: np.ndarray, ever_open: np.ndarray) -> np.ndarray:
    """By link: a number that links share if they lie on a common loop, or -1 if never open.

    A path from one source to another counts as a loop. Water enters a district at one node only,
    so no valve inside it changes any flow outside.
    """
    import networkx as nx  # slow to import, and only networks with tanks or controls need it

    pairs = [(min(pair), max(pair)) for pair in ends.tolist()]
    is_edge = ever_open & (ends[:, 0] != ends[:, 1])
    graph = nx.Graph(itertools.compress(pairs, is_edge))
    number = {
        (min(edge), max(edge)): k
        for k, edges in enumerate(nx.biconnected_component_edges(graph))
        for edge in edges
    }
    return np.where(ever_open, [number.get(pair, -1) for pair in pairs], -1)


def _districts_upstream(ends: np.ndarray, district: np.ndarray, junction: int) -> list[int]:
    """Those that a junction's water passes through. Every path from the sources crosses them."""
    import networkx as nx

    graph = nx.Graph()
    for (start, end), number in zip(ends.tolist(), district.tolist(), strict=True):
        if number >= 0:
            graph.add_edge(start, end, district=number)
    if not (junction in graph and _SOURCES in graph and nx.has_path(graph, _SOURCES, junction)):
        return []
    path = nx.shortest_path(graph, _SOURCES, junction)
    return [graph.edges[edge]["district"] for edge in itertools.pairwise(path)]
