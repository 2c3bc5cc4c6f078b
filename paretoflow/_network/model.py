"""The immutable network, and the sites on it. Lengths are in m and flows in L/s."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import InpFile, clock
from paretoflow._network.pressure_units import PressureUnit
from paretoflow._network.units import DAY, METRIC, SYSTEMS, US, ShownUnits, Unit

NO_FLOW = 1e-3  # L/s
SHUT_FLOW = 2e-3  # L/s, below which a new valve counts as shut
_THIN = 1e-6  # m
_LEAST_AREA = 1e-3  # m², where a volume curve is flat


class LinkKind(IntEnum):
    """Numbered as in the EPANET toolkit."""

    CHECK_VALVE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


_FLOW_NAMES = {
    "CFS": "cfs",
    "MGD": "mgd",
    "IMGD": "Imgd",
    "AFD": "acre-ft/d",
    "LPM": "L/min",
    "MLD": "ML/d",
    "CMH": "m³/h",
    "CMD": "m³/d",
    "CMS": "m³/s",
}
_AMBIGUOUS = LinkKind.PSV, LinkKind.PBV, LinkKind.FCV, LinkKind.GPV


@dataclass(frozen=True)
class Units:
    """The file's own units, and what one of each is in m or L/s."""

    flow_name: str
    flow: float
    length: float
    diameter: float
    pressure_name: str
    pressure: float
    export: PressureUnit  # the two above are the exports', which differ only if no row uses them

    def shown(self, system: str) -> ShownUnits:
        """The units of text for people, by the option `units`."""
        base = SYSTEMS.get(system, METRIC if self.length == 1 else US)
        own = Unit(self.pressure_name, self.pressure)
        if system in SYSTEMS:
            # The file's own psi allows for its specific gravity.
            return replace(base, pressure=own) if own.name == base.pressure.name else base
        if self.flow_name in ("LPS", "GPM"):
            return replace(base, pressure=own)
        return replace(base, pressure=own, flow=Unit(_FLOW_NAMES[self.flow_name], self.flow))


class Triggers(NamedTuple):
    """The values at which controls and rules act. Entries count the heads, then the flows."""

    entry: np.ndarray
    threshold: np.ndarray


@dataclass(frozen=True, eq=False)
class Network:
    """What EPANET read. Junctions come first among the nodes."""

    inp: InpFile
    title: str
    units: Units
    node_ids: tuple[str, ...]
    n_junctions: int
    elevation: np.ndarray
    tanks: np.ndarray  # node indices
    tank_area: np.ndarray
    tank_heads: np.ndarray  # by tank: when empty and when full
    tank_curves: dict[int, np.ndarray]  # by tank that has one: rows of (head, volume in m³)
    link_ids: tuple[str, ...]
    link_kind: np.ndarray
    start: np.ndarray
    end: np.ndarray
    length: np.ndarray
    diameter: np.ndarray
    roughness: np.ndarray  # C, n, or a height in m
    minor_loss: np.ndarray
    headloss_formula: str  # "H-W", "D-W" or "C-M"
    viscosity: float  # m²/s
    curves: dict[int, np.ndarray]  # by link: rows of (flow, head), or of percentages for a PCV
    pump_power: np.ndarray  # horsepower, for pumps without a curve
    emitter: np.ndarray  # L/s at 1 m of pressure
    emitter_exponent: float
    emitter_backflow: bool
    leak: np.ndarray  # by link: L/s per m^0.5 and per m^1.5 of pressure
    required_pressure: float | None  # set under pressure-driven demand
    controlled: np.ndarray  # by link: whether a control or rule mentions it
    pressure_switched: np.ndarray  # by link: whether a control sets it from a junction's pressure
    has_timers: bool  # controls or rules that act at a time since the start
    n_controls: int
    n_rules: int
    triggers: Triggers
    pattern_cycle: int  # s, after which all patterns repeat together; 1 if none varies
    pattern_step: int
    pattern_start: int
    demand_multiplier: float
    accuracy: float
    trials: int
    duration: int
    hydraulic_step: int
    report_step: int
    rule_step: int
    start_clock: int

    @property
    def junction_ids(self) -> tuple[str, ...]:
        return self.node_ids[: self.n_junctions]

    @property
    def is_pipe(self) -> np.ndarray:
        return self.link_kind <= LinkKind.PIPE

    @property
    def is_tcv(self) -> np.ndarray:
        """Models have their isolation valves as throttle control valves."""
        return np.asarray(self.link_kind == LinkKind.TCV)

    @cached_property
    def pumps(self) -> np.ndarray:
        return np.flatnonzero(self.link_kind == LinkKind.PUMP)

    @cached_property
    def models_leakage(self) -> bool:
        return bool(self.emitter.any() or self.leak.any())

    @property
    def flow_per_velocity(self) -> np.ndarray:
        """L/s at 1 m/s, by link."""
        return 250 * np.pi * self.diameter**2

    @cached_property
    def hydraulic_triggers(self) -> Triggers:
        """Those on a junction's head or on a flow, which a valve can trip at once."""
        entry, threshold = self.triggers
        at_once = (entry < self.n_junctions) | (entry >= len(self.node_ids))
        return Triggers(entry[at_once], threshold[at_once])

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.link_ids)}

    @cached_property
    def junction_weight(self) -> np.ndarray:
        """Half the length of the pipes that meet at each junction."""
        half = np.where(self.is_pipe, self.length / 2, 0.0)
        nodes = len(self.node_ids)
        weight = np.bincount(self.start, half, nodes) + np.bincount(self.end, half, nodes)
        return weight[: self.n_junctions]

    @cached_property
    def ground(self) -> np.ndarray:
        """The elevations, with a neighbour's in place of each placeholder."""
        ends = np.c_[self.start, self.end]
        length = self.length * self.is_pipe
        return likely_ground(self.elevation, self.n_junctions, ends, length, self.units.length)

    @cached_property
    def undrawn(self) -> "Network":
        """Without its map, which no result depends on, and which can be most of its file."""
        return replace(self, inp=self.inp.without("COORDINATES", "VERTICES", "LABELS", "TAGS"))

    def run_end(self, horizon: Horizon, proof_duration: int | None) -> int:
        """How far its designs are run."""
        asked = self.duration if proof_duration is None else proof_duration
        return max(min(asked, self.duration), horizon.end)

    @property
    def has_memory(self) -> bool:
        """Whether the solution at an instant can depend on the instants before it."""
        # With these valves an instant can have two solutions, and EPANET finds the nearer one.
        is_ambiguous = np.isin(self.link_kind, _AMBIGUOUS).any()
        return bool(len(self.tanks) or self.n_controls or self.n_rules or is_ambiguous)

    def stop_interval(self, horizon: Horizon) -> int:
        """The report step that makes EPANET solve the start of each step of the horizon."""
        return math.gcd(self.report_step, horizon.start, horizon.step)

    def change_interval(self, horizon: Horizon) -> int:
        """The report step that makes EPANET solve each change of a pattern as well.

        EPANET leaves `Pattern Start` out when it looks for the next such change, and steps over it.
        """
        if self.pattern_start and self.pattern_cycle > 1:
            return math.gcd(self.stop_interval(horizon), self.pattern_start, self.pattern_step)
        return self.stop_interval(horizon)

    def steps_over_changes(self, horizon: Horizon) -> bool:
        """Whether a pattern can change between two instants of an export's run."""
        return self.change_interval(horizon) < self.stop_interval(horizon)

    def repeats_daily(self, horizon: Horizon) -> bool:
        """Whether a design's later days must all be like its first."""
        return horizon.is_daily and not self.has_memory and DAY % self.pattern_cycle == 0

    def inflow_signs(self, nodes: np.ndarray) -> np.ndarray:
        """By (node given, link): 1 if the link's flow enters the node, and -1 if it leaves."""
        return np.asarray((self.end == nodes[:, None]) * 1.0 - (self.start == nodes[:, None]))

    def mean_tank_area(self, tank: int, head: float, fall: float = 0.0) -> float:
        """Of a tank's water surface, as it falls from `head`. Only a volume curve makes it vary."""
        if (curve := self.tank_curves.get(tank)) is None:
            return float(self.tank_area[tank])
        heads, volumes = curve.T
        high = min(max(head, heads[0] + _THIN), heads[-1])
        low = max(high - max(fall, _THIN), heads[0])
        below, above = np.interp([low, high], heads, volumes)
        return float(max((above - below) / max(high - low, _THIN), _LEAST_AREA))

    def time_of_day(self, time: int) -> str:
        """What the clock shows at a simulation time."""
        return clock((time + self.start_clock) % DAY)

    def when(self, time: int) -> str:
        """A simulation time for people: the clock time, and the day if it is not the first."""
        day = (time + self.start_clock) // DAY + 1
        return self.time_of_day(time) + (f" on day {day}" if day > 1 else "")

    def valve_ends(self, site: int) -> tuple[int, int]:
        """The upstream and downstream node of a valve."""
        first = int(self.start[site_link(site)])
        second = int(self.end[site_link(site)])
        return (first, second) if site > 0 else (second, first)

    def valve_elevation(self, site: int) -> float:
        """Where a setting is measured: an existing PRV's outlet, or the pipe's lower junction.

        At the higher end of a steep pipe, the outlet pressure could be negative.
        """
        ends = self.valve_ends(site)
        if not self.is_pipe[site_link(site)]:
            return float(self.elevation[ends[1]])
        return float(min(self.ground[node] for node in ends if node < self.n_junctions))

    def entry_name(self, entry: int) -> str:
        """Of the node whose head, or the link whose flow, has this place in a state."""
        if entry >= len(self.node_ids):
            return f"pipe {self.link_ids[entry - len(self.node_ids)]}"
        return f"{'junction' if entry < self.n_junctions else 'tank'} {self.node_ids[entry]}"

    def site_name(self, site: int) -> str:
        return self.link_ids[site_link(site)] + ("+" if site > 0 else "-")


# A site is a link and a direction in one integer: its index plus one, negated for a valve that
# passes water from the link's second node to its first, or raised by `_CLOSURE` for a pipe that is
# closed. A placement is a tuple of sites, sorted by size, so its closures come last.
Placement = tuple[int, ...]
_CLOSURE = 2**28


def site_link(site: int) -> int:
    return abs(site) % _CLOSURE - 1


def closure(link: int) -> int:
    return _CLOSURE + int(link) + 1


def valves_of(sites: Placement) -> Placement:
    return tuple(site for site in sites if site < _CLOSURE)


def closed_links(sites: Placement) -> list[int]:
    return [site_link(site) for site in sites if site > _CLOSURE]


# Finds elevations that nobody surveyed, such as a 0 among junctions at 600 m.

# Steps in height between a junction and the nearest in height of its neighbours. Smaller values
# would find more placeholders, and mistake more real hills for them.
_ODD = 30.0  # m: a smaller step is never suspect
_FAR = 100.0  # m: a greater step is one sign of a placeholder
_NINES = (999, 9999, 99999, 999999)


def likely_ground(
    elevation: np.ndarray, n_junctions: int, ends: np.ndarray, length: np.ndarray, unit: float
) -> np.ndarray:
    """The elevations, with each placeholder replaced by that of the lowest junction around it.

    `ends` has a row for each link, and `unit` is the file's unit of length. Linked junctions of
    equal elevation are judged together. They must lie above or below all their neighbours, and
    show two of three signs: a typical placeholder, a great step, a pipe shorter than its rise.
    """
    count = len(elevation)
    rise = np.abs(elevation[ends[:, 0]] - elevation[ends[:, 1]])
    level = (rise == 0) & (ends.max(axis=1) < n_junctions)
    graph = coo_array((np.ones(level.sum()), tuple(ends[level].T)), shape=(count, count))
    group = connected_components(graph, directed=False)[1]
    own, other = np.vstack([ends[~level], ends[~level, ::-1]]).T

    def least(values: np.ndarray) -> np.ndarray:
        found = np.full(count, np.inf)
        np.minimum.at(found, group[own], values)
        return found[group]

    around = elevation[other]
    step = np.maximum(least(around) - elevation, elevation + least(-around))
    lowest = least(np.where(other < n_junctions, around, np.inf))
    typical = (elevation <= 0) | np.isin(np.round(elevation / unit), _NINES)
    too_steep = least(np.tile(np.where(length > 0, length - rise, np.inf)[~level], 2)) < 0
    signs = typical.astype(int) + (step > _FAR) + too_steep
    few = (2 * np.bincount(group)[group] < n_junctions) & (np.arange(count) < n_junctions)
    return np.where(few & (step > _ODD) & (signs > 1) & np.isfinite(lowest), lowest, elevation)


# The course of a link on the map.


def course(network: Network, link: int, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Rows of x and y, from the link's first node by way of its [VERTICES] to its second."""
    return np.array([first, *network.inp.vertices.get(network.link_ids[link], ()), last])


def valve_course(network: Network, site: int) -> np.ndarray | None:
    """The course of a valve's pipe from upstream, or None if an end has no coordinates."""
    link = site_link(site)
    places = network.inp.coordinates
    ends = [network.node_ids[nodes[link]] for nodes in (network.start, network.end)]
    if not all(name in places for name in ends):
        return None
    return course(network, link, *np.array([places[name] for name in ends]))[:: np.sign(site)]


def halfway(points: np.ndarray) -> np.ndarray:
    along = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    return np.array([np.interp(along[-1] / 2, along, values) for values in points.T])
