"""What a design was seen to do in EPANET: under each load, and at each of its valves."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoflow._network.blocks import Block, blocks
from paretoflow._network.design import Design
from paretoflow._network.fires import FireRuns
from paretoflow._network.graph import is_only_feed
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.replay import replay
from paretoflow._network.units import DAY
from paretoflow._problem.limit_set import PASSING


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
class ValveDuty:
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
    valves: list[ValveDuty]


class _State(NamedTuple):
    valves: np.ndarray  # see `OpenFile.valve_states`
    time: int
    when: str
    load: int = -1
    time_share: float = 0.0


class Recorder:
    """Watches a design's run under one load, from the horizon's start until any tank runs dry."""

    def __init__(self, load: Load, horizon: Horizon) -> None:
        network = load.network
        self.load = load
        self._start = horizon.start
        self._later_since = load.until - max(load.until // DAY // 2, 1) * DAY
        self.has_ended = False
        self.ever_open = np.zeros(len(network.link_ids), dtype=bool)
        self._valves: dict[int, np.ndarray] = {}  # by time
        self._lowest = np.full(network.n_junctions, np.inf)
        self._latest, self._later_sum = np.zeros((2, network.n_junctions))
        self._later_seconds = 0

    def add(self, block: Block) -> None:
        if self.has_ended:
            return
        count = block.count_before_dry()
        self.has_ended = count < len(block.time)
        own = slice(np.searchsorted(block.time, self._start), count)
        if not len(time := block.time[own]):
            return
        network = block.network
        junctions = slice(network.n_junctions)
        pressure = block.state[own, junctions] - network.elevation[junctions]
        supplied = block.supplied[own]
        self._valves.update(zip(time.tolist(), block.valves[own], strict=True))
        self.ever_open |= block.is_open[np.unique(block.last_mark[own])].any(axis=0)
        self._lowest = np.minimum(self._lowest, np.where(supplied, pressure, np.inf).min(axis=0))
        pressure = np.where(supplied, pressure, 0.0)
        seconds = np.diff(np.maximum(time, self._later_since))  # each value lasts until the next
        self._later_sum += seconds @ pressure[:-1]
        self._later_seconds += int(seconds.sum())
        self._latest = pressure[-1]

    def under_load(self) -> UnderLoad:
        later = self._later_sum / self._later_seconds if self._later_seconds else self._latest
        until = max(self._valves, default=0)
        return UnderLoad(self.load.name, until, self._lowest, self.load.floor, later)

    def states(self, number: int) -> Iterator[_State]:
        # The last instant has no length, but a run of one instant is all that instant.
        seconds = np.diff(list(self._valves), append=max(self._valves, default=0) + 1)
        named = f" under {self.load.name}" if self.load.name else ""
        for (time, valves), share in zip(
            self._valves.items(), seconds / seconds.sum(), strict=True
        ):
            yield _State(valves, time, f"at {self.load.network.when(time)}{named}", number, share)


def recorded_run(design: Design, horizon: Horizon, load: Load) -> Recorder:
    """Runs a design and records it.

    For a design whose proof had no recorder. Raises NotConverged.
    """
    recorder = Recorder(load, horizon)
    with closing(blocks(load.network, horizon, [load.until], design)) as run:
        for block in run:
            recorder.add(block)
            if recorder.has_ended:
                break
    return recorder


def evidence_of(
    design: Design, horizon: Horizon, recorders: Sequence[Recorder], fire_flow: np.ndarray | None
) -> Evidence:
    """Gathers a design's evidence.

    From a recorder of each load, and from the fires that are solved in full. `fire_flow` is by
    junction. Raises NotConverged.
    """
    network = recorders[0].load.network
    states = [state for number, own in enumerate(recorders) for state in own.states(number)]
    if design.valves and fire_flow is not None and fire_flow.any():
        states += _in_fires(network, horizon, design, fire_flow)
    ever_open = np.any([own.ever_open for own in recorders], axis=0)
    under = [own.under_load() for own in recorders]
    return Evidence(under, list(_work(network, design, states, ever_open)))


def _work(
    network: Network, design: Design, states: list[_State], ever_open: np.ndarray
) -> Iterator[ValveDuty]:
    valves, time, when, load, time_share = map(np.array, zip(*states, strict=True))
    for site, (inlet, outlet, flow) in zip(design.sites, valves.T, strict=True):
        on = flow > PASSING
        ground = network.valve_elevation(site)
        yield ValveDuty(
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
    for fire in runs.solved(dict.fromkeys(runs.hardest(), range(len(hydrants)))):
        hydrant = hydrants[fire.hydrant]
        # EPANET forces a fire's flow through closed links, at absurd heads.
        if fire.solution.balanced and fire.solution.supplied[hydrant]:
            when = f"in a fire at {network.node_ids[hydrant]}"
            yield _State(fire.solution.valves, fire.solution.time, when)
