"""Days that the model does not show, and their runs in EPANET."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from paretoflow._network import toolkit as en
from paretoflow._network.design import Design
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged, OpenFile, open_file
from paretoflow._network.replay import Simulation
from paretoflow._network.units import HOUR

# How far an unseen day differs from the model's own. The figures are this project's choices.


@dataclass(frozen=True)
class Spreads:
    """The table `unseen_days`. The first five are standard deviations of a factor's logarithm."""

    all_friction: float = 0.05
    pipe_friction: float = 0.15
    day_demand: float = 0.07
    junction_demand: float = 0.2
    hour_demand: float = 0.05
    shifted_share: float = 0.5  # of days, half of them an hour early and half an hour late
    allowed_shortfall: float = 0.5  # m


@dataclass(frozen=True, eq=False)
class Day:
    """Factors on the model's own values."""

    friction: np.ndarray  # by link
    consumption: np.ndarray  # by junction
    hourly: np.ndarray  # by hour of the run, on all demand
    hours_late: int  # by which consumers' patterns are shifted

    @classmethod
    def drawn(cls, network: Network, spreads: Spreads, until: int, seed: tuple[int, ...]) -> "Day":
        random = np.random.default_rng(seed)

        def factors(of_all: float, of_each: float, count: int) -> np.ndarray:
            return np.asarray(random.lognormal(random.normal(0, of_all), of_each, count))

        shifted = spreads.shifted_share
        hours_late = int(random.choice([-1, 0, 1], p=[shifted / 2, 1 - shifted, shifted / 2]))
        friction = factors(spreads.all_friction, spreads.pipe_friction, len(network.link_ids))
        return cls(
            friction=np.where(network.is_pipe, friction, 1.0),
            consumption=factors(0.0, spreads.junction_demand, network.n_junctions),
            hourly=factors(spreads.day_demand, spreads.hour_demand, until // HOUR + 1),
            hours_late=hours_late,
        )


class _Category(NamedTuple):
    junction: int
    number: int  # among the junction's, from one
    base: float  # in the file's units
    pattern: int  # the toolkit's index, or zero for none


class Demands:
    """A file's demands and their patterns, from which any day's can be worked out."""

    def __init__(self, file: OpenFile) -> None:
        call = file.project.call
        network = file.network
        usual = int(call("getoption", en.DEMAND_PATTERN))
        self._network = network
        self.categories = [
            _Category(junction, k, base, call("getdemandpattern", node, k) or usual)
            for junction, node in enumerate((file.nodes[: network.n_junctions] + 1).tolist())
            for k in range(1, call("getnumdemands", node) + 1)
            if (base := call("getbasedemand", node, k))
        ]
        self.patterns = {
            index: np.array(
                [call("getpatternvalue", index, k + 1) for k in range(call("getpatternlen", index))]
                if index
                else [1.0]
            )
            for index in sorted({own.pattern for own in self.categories})
        }
        self.of_consumers = {own.pattern for own in self.categories if own.base > 0} - {0}
        column = {index: k for k, index in enumerate(self.patterns)}
        base = np.array([own.base for own in self.categories])
        places = np.array([(c.junction, column[c.pattern]) for c in self.categories], dtype=int)
        # Each by (junction, pattern).
        self._drawn, self._put_in = (
            coo_array(
                (part, tuple(places.reshape(-1, 2).T)), (network.n_junctions, len(column))
            ).tocsr()
            for part in (base.clip(min=0), base.clip(max=0))
        )

    def pattern(self, index: int, day: Day) -> np.ndarray:
        periods = day.hours_late * (HOUR // self._network.pattern_step)
        return np.roll(self.patterns[index], periods * (index in self.of_consumers))

    def on(self, day: Day, time: np.ndarray) -> np.ndarray:
        """A day's demands, in L/s by (instant, junction)."""
        network = self._network
        period = (time + network.pattern_start) // network.pattern_step
        factors = [self.pattern(index, day).take(period, mode="wrap") for index in self.patterns]
        by_pattern = np.reshape(factors, (-1, len(time))) * day.hourly[time // HOUR]
        demand = (self._drawn @ by_pattern).T * day.consumption + (self._put_in @ by_pattern).T
        return np.ascontiguousarray(demand * network.demand_multiplier * network.units.flow)


class DayRuns:
    """One open file, run again for each day. A run depends on none before it.

    It has a loop of its own, since it sets each hour's demand before EPANET solves that hour.
    """

    def __init__(self, file: OpenFile, until: int, most_instants: int) -> None:
        network = file.network
        self._file = file
        self._until = until
        self._most_instants = most_instants
        self.demands = Demands(file)
        call = file.project.call
        call("settimeparam", en.REPORT_STEP, math.gcd(call("gettimeparam", en.REPORT_STEP), HOUR))
        self._pipes = np.flatnonzero(network.is_pipe)
        self._lengths = file.project.links(en.LENGTH)[file.links[self._pipes]]

    def run(self, day: Day) -> Simulation:
        """Every instant, but with no demands. Raises NotConverged."""
        file = self._file
        network = file.network
        project = file.project
        self._apply(day)
        file.restart()
        set_option = project.function("setoption")
        factors = (network.demand_multiplier * day.hourly).tolist()
        rows = []
        time = 0
        while True:
            set_option(en.DEMAND_MULTIPLIER, factors[min(time, self._until) // HOUR])
            file.solve()
            states = file.true_states(project.links(en.LINK_STATE))
            read = project.nodes(en.HEAD), project.links(en.FLOW), project.links(en.SETTING)
            rows.append((time, states, *read))
            if len(rows) > self._most_instants:
                raise NotConverged("links keep switching")
            seconds = project.call("nextH")
            time += seconds
            if not seconds or time > self._until:
                break
        times, states, head, flow, setting = map(np.array, zip(*rows, strict=True))
        if time < self._until:
            raise NotConverged.at(network, time)
        return Simulation(
            time=times,
            head=head[:, file.nodes] * network.units.length,
            flow=flow[:, file.links] * network.units.flow,
            demand=np.empty((len(times), 0)),
            link_state=states[:, file.links],
            link_setting=setting[:, file.set_links],
            supplied=supplied_by_step(network, file.open_links(states)),
        )

    def _apply(self, day: Day) -> None:
        """Under every formula, a pipe's friction is in proportion to its length."""
        file = self._file
        call = file.project.call
        set_link, set_demand = map(file.project.function, ("setlinkvalue", "setbasedemand"))
        links = (file.links[self._pipes] + 1).tolist()
        for link, length in zip(
            links, (self._lengths * day.friction[self._pipes]).tolist(), strict=True
        ):
            set_link(link, en.LENGTH, length)
        nodes = (file.nodes + 1).tolist()
        factors = day.consumption.tolist()
        for junction, number, base, _ in self.demands.categories:
            if base > 0:
                set_demand(nodes[junction], number, base * factors[junction])
        for index in self.demands.of_consumers:
            values = self.demands.pattern(index, day).tolist()
            call("setpattern", index, values, len(values))


@contextmanager
def day_runs(
    network: Network, horizon: Horizon, until: int, design: Design | None, most_instants: int
) -> Iterator[DayRuns]:
    """Each run has the instants up to `until`, and is given up after `most_instants`."""
    with open_file(network, horizon, until, design) as file, file.never_halting():
        yield DayRuns(file, until, most_instants)
