"""Runs a network or a design in EPANET, and hands over the results many instants at a time.

Between two instants nothing is done but copy EPANET's values into arrays. Every check is then
made on whole arrays, which costs far less than making it once an instant.

This is how every proof reads a run. `replay.instants` reads the same `OpenFile` one instant at a
time, for work that must act while EPANET stands at that instant, such as drawing a fire.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.design import Design
from paretoflow._network.graph import dry_tank, is_low, supplied_by_step
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged, OpenFile, open_file
from paretoflow._network.replay import Simulation

# The heads and flows in one block. This keeps a block within a processor's cache, and a run's
# memory independent of its length.
_MOST_ENTRIES = 250_000
_MOST_INSTANTS = 256
# Those in the first block of a run that is likely to be broken off. Solving this many takes about
# as long as checking a block, so a smaller one would save nothing.
_FIRST_ENTRIES = 8_000


class _Row(NamedTuple):
    time: int
    head: np.ndarray
    flow: np.ndarray
    is_open: np.ndarray
    has_demand: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive instants of a run. Each block begins with the last instant of the one before.

    An instant is *marked* if a step begins at it, if a link has changed its state, or if it ends
    its block. From one marked instant to the next, the network is connected in the same way.
    """

    network: Network
    time: np.ndarray
    balanced: np.ndarray
    unstable: np.ndarray
    iterations: int  # that EPANET took for it
    state: np.ndarray  # by instant: the head at every node, then the flow in every link
    valves: np.ndarray  # by (instant, inlet head or outlet head or flow, valve of the design)
    marked: np.ndarray  # the indices of the marked instants
    is_open: np.ndarray  # by (marked instant, link)
    _file: OpenFile
    _details: tuple[np.ndarray, np.ndarray, np.ndarray]  # demands, link states and settings
    _asked: np.ndarray  # by (marked instant, the project's node): demand, delivered or not

    @property
    def head(self) -> np.ndarray:
        return self.state[:, : len(self.network.node_ids)]

    @cached_property
    def last_mark(self) -> np.ndarray:
        """By instant: the position in `marked` of the latest marked instant."""
        return np.searchsorted(self.marked, np.arange(len(self.time)), side="right") - 1

    @cached_property
    def supplied(self) -> np.ndarray:
        """By (instant, junction): whether open links join it to a source."""
        return np.asarray(supplied_by_step(self.network, self.is_open)[self.last_mark])

    def count_before_dry(self) -> int:
        """How many of its instants come before an empty tank cuts consumers off."""
        network = self.network
        junctions = self._file.nodes[: network.n_junctions]
        for k in np.flatnonzero(is_low(network, self.head).any(axis=1)).tolist():
            mark = self.last_mark[k]
            head, flow = np.split(self.state[k], [len(network.node_ids)])
            has_demand = self._asked[mark, junctions] > 0
            if dry_tank(
                network, _Row(int(self.time[k]), head, flow, self.is_open[mark], has_demand)
            ):
                return k
        return len(self.time)

    def at(self, instants: np.ndarray) -> Simulation:
        """Everything about some marked instants."""
        network = self.network
        file = self._file
        nodes = len(network.node_ids)
        demand, states, settings = (table[self.last_mark[instants]] for table in self._details)
        return Simulation(
            time=self.time[instants],
            head=self.state[instants, :nodes],
            flow=self.state[instants, nodes:],
            demand=demand.take(file.nodes[: network.n_junctions], axis=1) * network.units.flow,
            link_state=states.take(file.links, axis=1),
            link_setting=settings.take(file.set_links, axis=1),
            supplied=self.supplied[instants],
        )


def blocks(
    network: Network,
    horizon: Horizon,
    ends: Sequence[int],
    design: Design | None = None,
    *,
    start_small: bool = False,
) -> Generator[Block, None, None]:
    """Every instant that EPANET solves in the text that `export` writes for a design.

    The run goes on to the last of `ends`, and a block ends at each of them. With `start_small`,
    the first blocks are short, so that a run which fails early is soon broken off.
    """
    entries = len(network.node_ids) + len(network.link_ids)
    most = min(max(_MOST_ENTRIES // entries, 2), _MOST_INSTANTS)
    size = min(max(_FIRST_ENTRIES // entries, 2), most) if start_small else most
    with open_file(network, horizon, ends[-1], design) as file:
        reader = _Reader(file, horizon, most)
        for end in ends:
            while reader.is_short_of(end):
                yield reader.read(size, end)
                size = min(3 * size, most)


class _Reader:
    def __init__(self, file: OpenFile, horizon: Horizon, rows: int) -> None:
        project = file.project
        self._file = file
        self._horizon = horizon
        self._heads = project.node_table(en.HEAD, rows)
        self._flows = project.link_table(en.FLOW, rows)
        self._demands = project.node_table(en.DELIVERED_DEMAND, rows)
        is_driven = file.network.required_pressure is not None
        self._asked = project.node_table(en.FULL_DEMAND, rows) if is_driven else None
        self._settings = project.link_table(en.SETTING, rows)
        self._reported = project.link_table(en.LINK_STATE, 1)
        self._has_begun = False
        self._latest = file.solve()

    def is_short_of(self, end: int) -> bool:
        return self._latest.time < end or not self._has_begun

    def read(self, size: int, end: int) -> Block:
        """From the instant that was solved last: at most `size` instants, and none beyond `end`."""
        file = self._file
        start = self._horizon.start
        step = self._horizon.step
        [reported] = self._reported.values
        self._has_begun = True
        solved: list[en.Convergence] = []
        marked: list[int] = []
        states: list[np.ndarray] = []
        previous = b""
        has_stalled_pump = False
        for row in range(size):
            if row:
                if not file.project.advance():
                    raise NotConverged.at(file.network, self._latest.time)
                self._latest = file.solve()
            solved.append(self._latest)
            time = self._latest.time
            self._heads.fill(row)
            self._flows.fill(row)
            self._reported.fill(0)
            present = reported.tobytes()
            if present != previous or has_stalled_pump:
                has_stalled_pump = not reported.all()
                states.append(file.true_states(reported))
            elif time >= end or row == size - 1 or (time - start) % step == 0:
                states.append(states[-1])
            else:
                continue
            previous = present
            self._demands.fill(len(marked))
            self._settings.fill(len(marked))
            if self._asked:
                self._asked.fill(len(marked))
            marked.append(row)
            if time >= end:
                break
        return self._block(solved, np.array(marked), np.array(states))

    def _block(self, solved: list[en.Convergence], marked: np.ndarray, states: np.ndarray) -> Block:
        times, balanced, unstable, iterations = map(np.array, zip(*solved, strict=True))
        file = self._file
        network = file.network
        heads = self._heads.values[: len(times)] * network.units.length
        flows = self._flows.values[: len(times)] * network.units.flow
        inlets, outlets = file.valve_ends
        demands = self._demands.values[: len(marked)].copy()
        settings = self._settings.values[: len(marked)].copy()
        return Block(
            network=network,
            time=times,
            balanced=balanced,
            unstable=unstable,
            iterations=int(iterations[1:].sum()),
            state=np.hstack([heads.take(file.nodes, axis=1), flows.take(file.links, axis=1)]),
            valves=np.stack([heads[:, inlets], heads[:, outlets], flows[:, file.valves]], axis=1),
            marked=marked,
            is_open=file.open_links(states),
            _file=file,
            _details=(demands, states, settings),
            _asked=self._asked.values[: len(marked)].copy() if self._asked else demands,
        )
