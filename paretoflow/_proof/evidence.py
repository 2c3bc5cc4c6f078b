"""What a design was seen to do in EPANET: under each load, and at each of its valves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoflow._formulation.limits.at_valves import PASSING
from paretoflow._network.design import Design
from paretoflow._network.fires import FireRuns
from paretoflow._network.graph import is_only_feed
from paretoflow._network.horizon import DAY, Horizon
from paretoflow._network.model import Network
from paretoflow._network.operation import in_service
from paretoflow._network.replay import replay


class Load(NamedTuple):
    """One that a design is to be run under. The first is the file's own, and has no name."""

    name: str
    network: Network
    until: int
    floor: np.ndarray | None = None  # by junction, where that is known


@dataclass(frozen=True, eq=False)
class UnderLoad:
    name: str
    until: int  # the last time that was solved
    lowest: np.ndarray  # by junction: its least pressure while supplied, or else infinity
    floor: np.ndarray | None  # the least that it was allowed at any step
    later: np.ndarray  # by junction: its mean pressure over the last whole days, up to half the run


@dataclass(frozen=True, eq=False)
class Work:
    """One valve's duty. The arrays are by the instants at which it passes water."""

    flow: np.ndarray  # L/s
    inlet: np.ndarray  # m of pressure, at the level of the setting
    outlet: np.ndarray
    time: np.ndarray
    when: list[str]  # in words
    load: np.ndarray  # the load's number, or -1 in a fire
    time_share: np.ndarray  # how much of its load's run the instant lasts; none in a fire
    is_only_feed: bool  # whether all the water beyond it must pass through it

    @property
    def in_fire(self) -> np.ndarray:
        return self.load < 0

    @property
    def drop(self) -> np.ndarray:
        return np.asarray((self.inlet - self.outlet).clip(0))


@dataclass(frozen=True, eq=False)
class Evidence:
    loads: list[UnderLoad]
    valves: list[Work]


class _State(NamedTuple):
    valves: np.ndarray  # see `OpenFile.valve_states`
    time: int
    when: str
    load: int = -1
    time_share: float = 0.0


class _Mean:
    """Over time, from `since` on. Each value lasts until the next."""

    def __init__(self, since: int, size: int) -> None:
        self._since = since
        self._time: int | None = None
        self._latest = np.zeros(size)
        self._sum = np.zeros(size)
        self._seconds = 0

    def add(self, time: int, values: np.ndarray) -> None:
        if self._time is not None and (seconds := time - max(self._time, self._since)) > 0:
            self._sum += seconds * self._latest
            self._seconds += seconds
        self._time, self._latest = time, values

    @property
    def value(self) -> np.ndarray:
        return self._sum / self._seconds if self._seconds else self._latest


def evidence_of(
    design: Design, horizon: Horizon, loads: Sequence[Load], fire_flow: np.ndarray | None
) -> Evidence:
    """From each instant after the horizon's start, and from the fires that are solved in full.

    `fire_flow` is by junction. Raises NotConverged.
    """
    network = loads[0].network
    ever_open = np.zeros(len(network.link_ids), dtype=bool)
    states: list[_State] = []
    under = []
    for number, load in enumerate(loads):
        lowest = np.full(network.n_junctions, np.inf)
        valves = {}
        later = _Mean(load.until - max(load.until // DAY // 2, 1) * DAY, network.n_junctions)
        for instant in in_service(load.network, horizon, load.until, design):
            valves[instant.time] = instant.valves
            ever_open |= instant.is_open
            np.minimum(lowest, instant.pressure, out=lowest, where=instant.supplied)
            later.add(instant.time, np.where(instant.supplied, instant.pressure, 0.0))
        under.append(UnderLoad(load.name, max(valves, default=0), lowest, load.floor, later.value))
        # The last instant has no length, but a run of one instant is all that instant.
        seconds = np.diff(list(valves), append=under[-1].until + 1)
        named = f" under {load.name}" if load.name else ""
        states += [
            _State(valves[time], time, f"at {network.when(time)}{named}", number, share)
            for time, share in zip(valves, seconds / seconds.sum(), strict=True)
        ]
    if design.valves and fire_flow is not None and fire_flow.any():
        states += _in_fires(network, horizon, design, fire_flow)
    return Evidence(under, list(_work(network, design, states, ever_open)))


def _work(
    network: Network, design: Design, states: list[_State], ever_open: np.ndarray
) -> Iterator[Work]:
    valves, time, when, load, time_share = map(np.array, zip(*states, strict=True))
    for site, (inlet, outlet, flow) in zip(design.sites, valves.T, strict=True):
        on = flow > PASSING
        ground = network.valve_elevation(site)
        yield Work(
            flow=flow[on],
            inlet=inlet[on] - ground,
            outlet=outlet[on] - ground,
            time=time[on],
            when=when[on].tolist(),
            load=load[on],
            time_share=time_share[on],
            is_only_feed=is_only_feed(network, site, ever_open),
        )


def _in_fires(
    network: Network, horizon: Horizon, design: Design, flows: np.ndarray
) -> Iterator[_State]:
    hydrants = np.flatnonzero(flows)
    calm = replay(network, horizon, design)
    runs = FireRuns(network, horizon, design, calm, hydrants, flows[hydrants])
    for burn in runs.solved(dict.fromkeys(runs.hardest(), range(len(hydrants)))):
        hydrant = hydrants[burn.hydrant]
        # EPANET forces a fire's flow through closed links, at absurd heads.
        if burn.solution.balanced and burn.solution.supplied[hydrant]:
            when = f"in a fire at {network.node_ids[hydrant]}"
            yield _State(burn.solution.valves, burn.solution.time, when)
