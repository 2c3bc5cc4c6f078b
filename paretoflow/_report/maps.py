"""Draws the network: where each node goes, in which colours, and a scheme's maps as SVG."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network, course, halfway, site_link
from paretoflow._network.units import Unit
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._report.tables import mean_drop
from paretoflow._report.zones import zones_of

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


def link_courses(network: Network, places: np.ndarray, from_file: bool) -> list[np.ndarray]:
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


# Maps of a scheme and of a valve's site. They are SVG, which needs no script and prints well.

# Lengths are in the picture's own units, of which a printed page shows about one to a pixel.
_WIDTH = 330
_HEIGHTS = 160, 240  # the least and the most
_BORDER = 16
_FINE = 4  # points of a pipe are rounded to this many in a unit; more make the page heavier
_LABEL_HEIGHT = 15
_LETTER_WIDTH = 7
_LONGEST_LABEL = 16  # letters
_LABEL_DISTANCES = (9, 20, 34, 50)
_FEW_LINKS = 500  # so few are drawn thicker
_SURROUNDINGS = 1.0  # how far a site's map reaches beyond the pipe, as a share of its extent
_ZONE_COLOURS = ("#ffe27a", "#a8e6a1", "#ffc0cb", "#d9c2ff", "#ffc58a", "#b5f0ec")
# What each kind of mark stands for. The keys are classes in page.css.
_KEYS = {
    "valve": "valve",
    "closure": "closure",
    "critical": "critical junction",
    "sensor": "sensor",
    "runner": "next best site",
    "node": "end of the pipe",
}


@dataclass(frozen=True)
class Mark:
    kind: str  # one of `_KEYS`
    label: str
    link: int | None = None
    node: int | None = None


class Stroke(NamedTuple):
    key: str  # what it stands for
    colour: str
    width: float
    path: str


class Label(NamedTuple):
    kind: str
    text: str
    spot: np.ndarray
    centre: np.ndarray
    half: np.ndarray  # of its width and its height


@dataclass
class Map:
    """What the macro `map` draws. Paths are `fine` times as large as all else."""

    size: np.ndarray
    is_from_file: bool
    sources: np.ndarray
    labels: list[Label]
    keys: dict[str, str]
    zones: list[Stroke] = field(default_factory=list)
    pipes: list[Stroke] = field(default_factory=list)
    arrow: tuple[float, float, float] | None = None  # x, y and its angle in degrees
    fine: int = _FINE


def scheme_map(scheme: AppraisedScheme, marks: Sequence[Mark]) -> Map:
    """The whole network, with each valve's zone and each pipe's change of pressure."""
    snapshot = scheme.snapshot
    network = snapshot.network
    frame = _Frame(network)
    found = frame.with_marks(marks)
    width = 1.8 if len(network.link_ids) < _FEW_LINKS else 0.9
    drop = mean_drop(snapshot, snapshot.pressure(scheme.point))
    drop = link_drop(network, drop)
    edges, keys = change_classes(usual_most([drop]), snapshot.units.pressure)
    classes = np.digitize(drop, edges)
    for k in np.unique(classes):
        found.pipes.append(frame.stroke(keys[k], CHANGE_COLOURS[k], width, classes == k))
    valves_of: dict[bytes, list[int]] = {}  # valves that feed one district share its colour
    for zone in sorted(zones_of(snapshot, scheme.point), key=lambda zone: -zone.own.sum()):
        valves_of.setdefault(zone.own.tobytes(), []).append(zone.valve)
    for k, (own, valves) in enumerate(valves_of.items()):
        inside = np.zeros(len(network.node_ids), dtype=bool)
        inside[: network.n_junctions] = np.frombuffer(own, dtype=bool)
        links = inside[network.start] & inside[network.end]
        links[[scheme.design.valves[valve].link for valve in valves]] = True
        key = f"zone of {', '.join(str(valve + 1) for valve in valves)}"
        halo = max(4 * width + 2.5 * (len(valves_of) - 1 - k), 6)  # the larger show round the rest
        found.zones.append(frame.stroke(key, _ZONE_COLOURS[k % len(_ZONE_COLOURS)], halo, links))
    return found


def site_map(network: Network, site: int, *, is_shut: bool) -> Map:
    """The pipes around one valve. An arrow at the upstream end shows which way it faces."""
    link = site_link(site)
    frame = _Frame(network, around=link)
    course = frame.courses[link][:: np.sign(site)]
    step = next((step for step in np.diff(course, axis=0) if step.any()), np.array([1.0, 0.0]))
    spot = course[0] + step * min(_BORDER / float(np.linalg.norm(step)), 0.5)
    ends = [Mark("node", network.node_ids[node], node=node) for node in network.valve_ends(site)]
    found = frame.with_marks(ends, clear_of=[spot, halfway(course)])
    if not is_shut:
        found.arrow = spot[0], spot[1], float(np.degrees(np.arctan2(step[1], step[0])))
    is_own = np.arange(len(network.link_ids)) == link
    found.pipes = [
        frame.stroke("other pipes", "#8c8c8c", 1.5, ~is_own),
        frame.stroke(network.link_ids[link], "#b2182b", 3, is_own),
    ]
    return found


class _Frame:
    """A network's nodes and links in a picture's units: all of it, or what is around one link."""

    def __init__(self, network: Network, around: int | None = None) -> None:
        places, self._is_from_file = positions(network)
        courses = link_courses(network, places, self._is_from_file)
        drawn = np.vstack([places, *courses] if around is None else [courses[around]])
        span = np.maximum(np.ptp(drawn, axis=0), 1e-9)
        middle = drawn.min(axis=0) + span / 2
        if around is not None:
            # A valve is often drawn with no length, so the view is at least a usual pipe's.
            usual = np.median(np.linalg.norm(places[network.start] - places[network.end], axis=1))
            span = (1 + 2 * _SURROUNDINGS) * max(span.max(), usual) * np.array([1, 0.55])
        scale = min((np.array([_WIDTH, _HEIGHTS[1]]) - 2 * _BORDER) / span)
        self._size = np.array([_WIDTH, max(span[1] * scale + 2 * _BORDER, _HEIGHTS[0])]).round()
        self._places, *self.courses = (
            (points - middle) * (scale, -scale) + self._size / 2 for points in (places, *courses)
        )
        sources = self._places[network.n_junctions :]
        self._sources = sources[((sources >= 0) & (sources <= self._size)).all(axis=1)]

    def stroke(self, key: str, colour: str, width: float, links: np.ndarray) -> Stroke:
        """One path for these links, without those that lie outside the picture."""
        shown = (
            course
            for course in (self.courses[link] for link in np.flatnonzero(links))
            if (course.max(axis=0) >= 0).all() and (course.min(axis=0) <= self._size).all()
        )
        return Stroke(key, colour, _FINE * width, "".join(dict.fromkeys(map(_line, shown))))

    def with_marks(self, marks: Sequence[Mark], clear_of: Sequence[np.ndarray] = ()) -> Map:
        """Each is a dot at its place, with a line to its label."""
        spots = [
            self._places[mark.node] if mark.link is None else halfway(self.courses[mark.link])
            for mark in marks
        ]
        taken = [np.r_[spot, 4, 4] for spot in (*spots, *self._sources)]
        taken += [np.r_[spot, 9, 9] for spot in clear_of]
        labels = []
        for mark, spot in zip(marks, spots, strict=True):
            text = mark.label
            if len(text) > _LONGEST_LABEL:
                text = f"…{text[-_LONGEST_LABEL:]}"
            half = np.array([max(_LETTER_WIDTH * len(text) + 7, _LABEL_HEIGHT), _LABEL_HEIGHT]) / 2
            centre = self._free_place(spot, half, np.array(taken))
            taken.append(np.r_[centre, half + 1])
            labels.append(Label(mark.kind, text, *np.round([spot, centre, half], 1)))
        keys = {mark.kind: _KEYS[mark.kind] for mark in marks}
        return Map(self._size, self._is_from_file, self._sources.round(1), labels, keys)

    def _free_place(self, spot: np.ndarray, half: np.ndarray, taken: np.ndarray) -> np.ndarray:
        """The centre of a label: the nearest that covers nothing, and then the fewest nodes.

        Each row of `taken` is a box, as its centre and half its width and height.
        """
        angles = np.arange(12) * np.pi / 6
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        centres = np.vstack([spot + ways * (half + apart) for apart in _LABEL_DISTANCES])
        centres = centres.clip(half + 1, self._size - half - 1)
        overlap = (half + taken[:, 2:] - np.abs(centres[:, None] - taken[:, :2])).clip(0)
        hidden = (np.abs(centres[:, None] - self._places) < half + 2).all(axis=2).sum(axis=1)
        rings = np.arange(len(centres)) // len(ways)
        return np.asarray(centres[np.lexsort((hidden, rings, overlap.prod(axis=2).sum(axis=1)))[0]])


def _line(course: np.ndarray) -> str:
    """A pipe as part of a path, in whole steps from its start."""
    points = np.rint(_FINE * course).astype(int)
    steps = [f"{dx} {dy}" for dx, dy in np.diff(points, axis=0).tolist() if dx or dy]
    return f"M{points[0, 0]} {points[0, 1]}l{' '.join(steps)}" if steps else ""
