"""Where to draw each node, and in which colours."""

from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from paretoflow._config.units import Unit
from paretoflow._network.geometry import course
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network

# Okabe and Ito's palette and ColorBrewer's blues, both safe for colour blindness.
SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
CHANGE_COLOURS = ("#D55E00", "#bdbdbd", "#9ecae1", "#4292c6", "#08519c", "#041c40")
# A file without coordinates gets a computed layout. A small network's uses the distances between
# all nodes, whose number grows with the square. A larger one's uses those from a few pivots.
_SMALL = 400  # nodes
_PIVOTS = 30
_ROUNDS = 100  # of stress majorisation; more give a smoother layout, slowly
_JITTER = 0.05  # in link lengths; parts nodes that start in the same place
UNCHANGED = 0.05  # m: a smaller change of pressure is drawn as none


@lru_cache(maxsize=2)
def positions(network: Network) -> tuple[np.ndarray, bool]:
    """Each node's x and y, and whether they come from the file."""
    given = network.inp.coordinates
    count = len(network.node_ids)
    places = np.array([given.get(name, (np.nan, np.nan)) for name in network.node_ids])
    known = np.flatnonzero(np.isfinite(places).all(axis=1))
    graph = coo_array(
        (np.ones(len(network.start)), (network.start, network.end)), (count, count)
    ).tocsr()
    graph.data[:] = 1.0
    if 2 * len(known) < count or not np.ptp(places[known], axis=0).any():
        return _computed(graph), False
    nearest = dijkstra(
        graph, directed=False, indices=known, min_only=True, return_predecessors=True
    )[2]
    return places[np.where(nearest >= 0, nearest, known[0])], True


def courses(network: Network, places: np.ndarray, from_file: bool) -> list[np.ndarray]:
    """By link, the points to draw it through. Vertices mean nothing in a computed layout."""
    ends = np.stack([places[network.start], places[network.end]], axis=1)
    return [course(network, k, *pair) if from_file else pair for k, pair in enumerate(ends)]


def _computed(graph: coo_array) -> np.ndarray:
    """A layout whose distances follow those in the graph.

    Pivot scaling gives a first layout, which stress majorisation improves for a small network.
    """
    count = graph.shape[0]
    pivots = np.arange(count) if count <= _SMALL else np.linspace(0, count - 1, _PIVOTS).astype(int)
    distance = dijkstra(graph, directed=False, indices=pivots).T
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    squared = distance**2 - (distance**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(
        squared - squared.mean(axis=1, keepdims=True), full_matrices=False
    )
    places = left[:, :2] * np.sqrt(sizes[:2])
    if count <= _SMALL:
        places += np.random.default_rng(0).normal(0, _JITTER, places.shape)
        weight = (1 - np.eye(count)) / np.maximum(distance, 1) ** 2
        for _ in range(_ROUNDS):
            apart = places[:, None] - places
            wanted = (
                places + apart * (distance / (np.linalg.norm(apart, axis=2) + 1e-9))[:, :, None]
            )
            places = (
                places + (weight[:, :, None] * wanted).sum(axis=1) / weight.sum(axis=1)[:, None]
            ) / 2
    return places


def usual_most(drops: list[np.ndarray]) -> float:
    """The drop in pressure at the top of the colour scale.

    It is a quantile, since a few pipes right behind a valve would leave all others in one class.
    """
    lowered = (drop[drop > UNCHANGED] for drop in drops)
    return float(max((np.quantile(drop, 0.95) for drop in lowered if len(drop)), default=0.0))


def change_classes(greatest_drop: float, unit: Unit) -> tuple[np.ndarray, list[str]]:
    """Edges in m that are round in `unit`, and a label for each of `CHANGE_COLOURS`."""
    steps = np.outer(10.0 ** np.arange(-2, 4), (1, 2, 2.5, 5)).ravel()
    steps = steps[steps * unit.size > UNCHANGED]
    step = steps[min(int(np.searchsorted(steps, unit.of(greatest_drop) / 4)), len(steps) - 1)]
    edges = np.array([-UNCHANGED, UNCHANGED, *(k * step * unit.size for k in (1, 2, 3))])
    labels = ["higher", "unchanged", f"up to {step:g} {unit.name} lower"]
    labels += [f"{k * step:g} to {(k + 1) * step:g} {unit.name} lower" for k in (1, 2)]
    return edges, [*labels, f"over {3 * step:g} {unit.name} lower"]


def link_drop(network: Network, junction_drop: np.ndarray) -> np.ndarray:
    """By link: the mean drop in pressure over those of its ends that are junctions."""
    ends = np.array([network.start, network.end])
    inner = ends < network.n_junctions
    drop = junction_drop[np.minimum(ends, network.n_junctions - 1)] * inner
    return np.asarray(drop.sum(axis=0) / np.maximum(inner.sum(axis=0), 1))


def clock_hours(network: Network, horizon: Horizon) -> np.ndarray:
    """Each step's time, in hours since the midnight before the run."""
    return (horizon.times + network.start_clock) / 3600


def clock_ticks(hours: np.ndarray) -> tuple[list[float], list[str]]:
    """The places and labels of a few round times along an axis of `clock_hours`."""
    span = float(np.ptp(hours))
    apart = next((h for h in (0.25, 1, 2, 4, 6, 12) if span <= 6 * h), 24 * np.ceil(span / 144))
    places = np.arange(np.ceil(hours[0] / apart) * apart, hours[-1] + 1e-9, apart).tolist()
    places = places or [float(hours[0])]
    times = [f"{int(h % 24)}:{round(h * 60) % 60:02}" for h in places]
    if span < 24:
        return places, times
    return places, [f"day {int(h // 24) + 1}, {t}" for h, t in zip(places, times, strict=True)]
