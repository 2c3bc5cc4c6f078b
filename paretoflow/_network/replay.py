"""Runs a network or a design in EPANET as it is written, one instant at a time."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from paretoflow._errors import some
from paretoflow._network import toolkit as en
from paretoflow._network.design import Design
from paretoflow._network.graph import supplied
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import InpFile
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged, OpenFile, open_file
from paretoflow._network.writer import design_file


@dataclass(frozen=True, eq=False)
class Simulation:
    """EPANET's results by (instant, node or link), for the original nodes and links only."""

    time: np.ndarray
    head: np.ndarray
    flow: np.ndarray
    demand: np.ndarray  # delivered to consumers, by junction
    link_state: np.ndarray  # EPANET's internal status code
    link_setting: np.ndarray  # in the file's units. A pipe with a new valve has that valve's.
    supplied: np.ndarray  # by junction: whether open links join it to a source

    @classmethod
    def of(cls, kept: Iterable["Instant"]) -> "Simulation":
        instants = list(kept)
        return cls(*(np.array([getattr(i, f.name) for i in instants]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: np.ndarray | slice) -> "Simulation":
        return Simulation(*(array[index] for array in vars(self).values()))

    def __add__(self, other: "Simulation") -> "Simulation":
        return Simulation(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def state(self) -> np.ndarray:
        return np.hstack([self.head, self.flow])

    @property
    def is_open(self) -> np.ndarray:
        return self.link_state > en.CLOSED

    @property
    def ever_open(self) -> np.ndarray:
        return np.asarray(self.is_open.any(axis=0))

    def pressure(self, network: Network) -> np.ndarray:
        return (self.head - network.elevation)[:, : network.n_junctions]


class Instant:
    """One of EPANET's solutions. Each array is read on first use, before the run may go on."""

    def __init__(self, file: OpenFile) -> None:
        self._file = file
        self._network = file.network
        self._before = file.positions()
        self.time, self.balanced, self.unstable, self.iterations = file.solve()

    def kept(self) -> "Instant":
        """Read a `Simulation`'s arrays now, so that they stay valid after the run goes on."""
        for field in fields(Simulation):
            getattr(self, field.name)
        return self

    def burning(self, fires: Iterable[tuple[int, float]]) -> Iterator["Instant"]:
        """This instant while each junction in turn draws so many L/s more.

        Each fire finds the links as they were when this instant began, whatever the one before did.
        """
        self.kept()
        file = self._file
        has_switches = bool(self._before.switched)
        calm = self._before if has_switches else file.positions()
        with file.never_halting():
            for junction, flow in fires:
                file.restore(calm)
                with file.drawing(junction, flow):
                    yield (fire := Instant(file))
                # A check valve that this fire moved could trip a control in the next one, and
                # flows that found no balance are a poor start.
                if has_switches or not fire.balanced:
                    file.restore(calm)
                    file.solve()
            file.restore(calm)
            file.solve()  # so that tanks fill as they do without a fire

    @cached_property
    def head(self) -> np.ndarray:
        return self._file.project.nodes(en.HEAD)[self._file.nodes] * self._network.units.length

    @cached_property
    def flow(self) -> np.ndarray:
        return self._file.project.links(en.FLOW)[self._file.links] * self._network.units.flow

    @cached_property
    def demand(self) -> np.ndarray:
        junctions = self._file.nodes[: self._network.n_junctions]
        return self._file.project.nodes(en.DELIVERED_DEMAND)[junctions] * self._network.units.flow

    @cached_property
    def has_demand(self) -> np.ndarray:
        """By junction: whether its consumers ask for water, even if they get none."""
        if self._network.required_pressure is None:
            return self.demand > 0
        junctions = self._file.nodes[: self._network.n_junctions]
        return self._file.project.nodes(en.FULL_DEMAND)[junctions] > 0

    @property
    def taken(self) -> np.ndarray:
        """By node: all that leaves the network there."""
        return self._file.project.nodes(en.DEMAND)[self._file.nodes] * self._network.units.flow

    @property
    def leakage(self) -> float:
        """The outflow of all emitters and leaking pipes, in L/s."""
        if not self._network.models_leakage:
            return 0.0
        flows = (self._file.project.nodes(code) for code in (en.EMITTER_FLOW, en.LEAKAGE_FLOW))
        return float(sum(flow.sum() for flow in flows)) * self._network.units.flow

    @property
    def pump_power(self) -> float:
        """The power that all pumps draw, in kW."""
        pumps = (self._file.links[self._network.pumps] + 1).tolist()
        return float(sum(self._file.project.call("getlinkvalue", k, en.ENERGY) for k in pumps))

    @cached_property
    def tank_volumes(self) -> np.ndarray:
        """The water in each tank, in m³."""
        tanks = (self._file.nodes[self._network.tanks] + 1).tolist()
        volumes = [self._file.project.call("getnodevalue", k, en.TANK_VOLUME) for k in tanks]
        return np.array(volumes) * self._network.units.length**3

    @cached_property
    def valves(self) -> np.ndarray:
        """See `OpenFile.valve_states`."""
        return self._file.valve_states()

    @cached_property
    def link_setting(self) -> np.ndarray:
        return self._file.project.links(en.SETTING)[self._file.set_links]

    @cached_property
    def _states(self) -> np.ndarray:
        return self._file.true_states(self._file.project.links(en.LINK_STATE))

    @property
    def link_state(self) -> np.ndarray:
        return self._states[self._file.links]

    @cached_property
    def is_open(self) -> np.ndarray:
        """By link: whether it is open. A pipe counts as closed while its new valve is."""
        return self._file.open_links(self._states)

    @cached_property
    def supplied(self) -> np.ndarray:
        return supplied(self._network, self.is_open)

    @cached_property
    def pressure(self) -> np.ndarray:
        return (self.head - self._network.elevation)[: self._network.n_junctions]


class Switches:
    """Counts how often each link opens or closes."""

    def __init__(self, network: Network) -> None:
        self._ids = network.link_ids
        self._count = np.zeros(len(network.link_ids), dtype=np.int64)
        self._last: np.ndarray | None = None

    def add(self, is_open: np.ndarray) -> None:
        """Counts the switches in some more instants.

        `is_open` is by (instant, link), for the instants that come next.
        """
        if self._last is not None:
            self._count += is_open[0] != self._last
        self._count += (is_open[1:] != is_open[:-1]).sum(axis=0)
        self._last = is_open[-1]

    def busiest(self) -> str:
        """The links that switch more than a quarter as often as the busiest, as text."""
        order = np.argsort(-self._count, kind="stable")
        often = order[: np.count_nonzero(4 * self._count > self._count.max())]
        return some(f"{self._ids[k]} ({self._count[k]} times)" for k in often) or "none"


def instants(
    network: Network, horizon: Horizon, until: int, design: Design | None = None
) -> Generator[Instant, None, None]:
    """Every instant that EPANET solves in the very text that `export` writes for a design.

    Valves that answer to the network do so, in place of the schedule that the export has.
    """
    with open_file(network, horizon, until, design) as file:
        while True:
            yield (instant := Instant(file))
            if not file.project.advance():
                break
        if instant.time < until:
            raise NotConverged.at(network, instant.time)


def sampled(
    network: Network, horizon: Horizon, times: np.ndarray, design: Design | None = None
) -> Simulation:
    """The first instant at or after each of the `times`, which must be in order."""
    kept: list[Instant] = []
    with closing(instants(network, horizon, max(int(times[-1]), 1), design)) as run:
        for instant in run:
            while instant.time >= times[len(kept)]:
                if not instant.balanced and instant.time in horizon.times:
                    raise NotConverged.at(network, instant.time)
                kept.append(instant.kept())
                if len(kept) == len(times):
                    return Simulation.of(kept)
    raise AssertionError("a run that ends early raises NotConverged")


def replay(network: Network, horizon: Horizon, design: Design) -> Simulation:
    """A design at the steps of the horizon."""
    return sampled(network, horizon, horizon.times, design)


def as_exported(network: Network, horizon: Horizon, design: Design, until: int) -> Design:
    """The design as a file can hold it.

    No EPANET file can hold a curve or a sensor, so each becomes the settings that it gives.
    """
    if not design.answers:
        return design
    if not network.repeats_daily(horizon):
        until = max(until, horizon.timers_last)
    read = {i.time: i.link_setting for i in instants(network, horizon, until, design)}
    setting = in_force(
        network, horizon, design, np.array(list(read)), np.array(list(read.values()))
    )
    return design.with_setting(setting, tuple(read))


def in_force(
    network: Network, horizon: Horizon, design: Design, time: np.ndarray, link_setting: np.ndarray
) -> np.ndarray:
    """By (instant, valve): the settings in m, for the times and link settings of a design's run."""
    answers = [valve.control.answers for valve in design.valves]
    read = link_setting[:, [valve.link for valve in design.valves]] * network.units.pressure
    return np.where(answers, read, design.setting[horizon.steps_at(time).clip(0)])


def exported_file(network: Network, horizon: Horizon, design: Design, until: int) -> InpFile:
    return design_file(network, horizon, as_exported(network, horizon, design, until))
