"""What a run takes and gives besides pressure: water, energy and water age.

Nothing here counts from before the horizon's start, when the new valves are not yet at work, nor
from paretoflow._config.units import M3_A_DAY
from the moment when an empty tank cuts consumers off.
"""

from collections.abc import Generator, Iterator, Set
from contextlib import closing
from dataclasses import dataclass, fields, replace

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.design import Design
from paretoflow._network.graph import dry_tank, empty_tanks
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import NO_FLOW, Network
from paretoflow._network.open_file import NotConverged, open_file
from paretoflow._network.replay import Instant, instants
from paretoflow._network.units import DAY
from paretoflow._network.variants import with_every_change

# EPANET follows each parcel of water whose age differs from the next by its tolerance. With the
# usual one, a week of 14,000 pipes takes many minutes, and with the coarse one under half of one.
_MANY_LINKS = 5000
_USUAL_AGE = 0.01  # h
_COARSE_AGE = 0.25  # h


def in_service(
    network: Network, horizon: Horizon, until: int, design: Design | None
) -> Generator[Instant, None, None]:
    with closing(instants(network, horizon, until, design)) as run:
        for instant in run:
            if dry_tank(network, instant):
                return
            if instant.time >= horizon.start:
                yield instant


def stranded(instant: Instant) -> np.ndarray:
    """By junction: it is cut off, yet EPANET forces water into or out of it, at absurd heads."""
    return np.asarray(~instant.supplied & (np.abs(instant.demand) > NO_FLOW))


def out_of_service(network: Network, instant: Instant) -> set[int]:
    """The nodes of the empty tanks and of the stranded junctions."""
    return {*empty_tanks(network, instant), *np.flatnonzero(stranded(instant)).tolist()}


@dataclass(frozen=True, eq=False)
class Extremes:
    mean_flow: np.ndarray  # by link
    forward: np.ndarray  # the greatest flow
    backward: np.ndarray  # the greatest flow the other way
    # Pressures by junction, while it is supplied. One that never is has NaN.
    lowest: np.ndarray
    mean_pressure: np.ndarray
    highest: np.ndarray
    daily_range: np.ndarray  # the most that it spans within any one day
    has_demand: np.ndarray  # by junction, at any instant
    warned: set[tuple[int, int]]  # each link and state for which EPANET gives warning 4 or 5
    starts: np.ndarray  # by pump
    days: float  # for how long it ran


def extremes(network: Network, horizon: Horizon, until: int, design: Design | None) -> Extremes:
    passed, forward, backward = np.zeros((3, len(network.link_ids)))
    pressure = np.full(network.n_junctions, np.nan)
    by_day: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # the lowest and the highest pressures
    starts = np.zeros(len(network.pumps), dtype=np.int64)
    was_running = np.ones(len(network.pumps), dtype=bool)
    summed, seconds = np.zeros((2, network.n_junctions))
    has_demand = np.zeros(network.n_junctions, dtype=bool)
    warned: set[tuple[int, int]] = set()
    time = horizon.start
    flow = passed
    for instant in in_service(network, horizon, until, design):
        elapsed = instant.time - time
        passed = passed + elapsed * flow
        summed += elapsed * np.nan_to_num(pressure)
        seconds += elapsed * ~np.isnan(pressure)
        time = instant.time
        flow = instant.flow
        pressure = np.where(instant.supplied, instant.pressure, np.nan)
        forward = np.maximum(forward, flow)
        backward = np.maximum(backward, -flow)
        low, high = by_day.get(day := (time - horizon.start) // DAY, (pressure, pressure))
        by_day[day] = np.fmin(low, pressure), np.fmax(high, pressure)
        is_running = instant.is_open[network.pumps]
        starts += is_running & ~was_running
        was_running = is_running
        has_demand |= instant.has_demand
        states = instant.link_state
        links = np.flatnonzero((states == en.PUMP_STALLED) | (states >= en.PUMP_BEYOND_CURVE))
        warned.update(zip(links.tolist(), states[links].tolist(), strict=True))
    mean_flow = passed / (time - horizon.start) if time > horizon.start else flow
    mean_pressure = np.where(seconds > 0, summed / seconds.clip(1), pressure)
    lows, highs = np.swapaxes(list(by_day.values()) or [(pressure, pressure)], 0, 1)
    return Extremes(
        mean_flow=mean_flow,
        forward=forward,
        backward=backward,
        lowest=np.fmin.reduce(lows),
        mean_pressure=mean_pressure,
        highest=np.fmax.reduce(highs),
        daily_range=np.fmax.reduce(highs - lows),
        has_demand=has_demand,
        warned=warned,
        starts=starts,
        days=(time - horizon.start) / DAY,
    )


@dataclass(frozen=True, eq=False)
class RunTotals:
    """Sums over a stretch of a run. Volumes are in m³."""

    seconds: float
    leakage: float  # from emitters and leaking pipes
    energy: float  # kWh
    pumped: float
    supply: np.ndarray  # by node: what it gives, less what it takes
    delivered: np.ndarray  # by junction, to consumers
    pressure_power: np.ndarray  # by junction: pressure to the leakage exponent, times seconds
    stored: np.ndarray  # by tank: what it has gained
    pressure: np.ndarray  # by junction: pressure times seconds

    @classmethod
    def of_one_second(cls, network: Network, instant: Instant, exponent: float) -> "RunTotals":
        taken = instant.taken / 1e3
        return cls(
            seconds=1.0,
            leakage=instant.leakage / 1e3,
            energy=instant.pump_power / 3600,
            pumped=float(instant.flow[network.pumps].sum()) / 1e3,
            supply=-taken,
            delivered=instant.demand.clip(0) / 1e3,
            pressure_power=(instant.pressure.clip(0) * ~stranded(instant)) ** exponent,
            stored=taken[network.tanks],
            pressure=instant.pressure * ~stranded(instant),
        )

    def __add__(self, other: "RunTotals") -> "RunTotals":
        return RunTotals(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def __mul__(self, factor: float) -> "RunTotals":
        return RunTotals(*(value * factor for value in vars(self).values()))

    @property
    def daily(self) -> "RunTotals":
        return self * (DAY / self.seconds)


@dataclass(frozen=True, eq=False)
class Cycle:
    account: RunTotals
    first_heads: np.ndarray  # by tank
    last_heads: np.ndarray
    failed: set[int]  # the nodes that are `out_of_service` at some time
    ends_as_it_began: bool  # whether the same links are open at both ends


def cycles(
    network: Network, horizon: Horizon, design: Design | None, ends: range, exponent: float
) -> Iterator[Cycle]:
    """The stretches between these times, which begin with the horizon's start.

    They stop short where an empty tank cuts consumers off. Raises NotConverged.
    """
    first: Instant | None = None  # of the current cycle
    last: Instant | None = None
    account: RunTotals | None = None
    rate: RunTotals | None = None  # the account of one second at `last`
    failed: set[int] = set()
    for instant in in_service(with_every_change(network, horizon), horizon, ends[-1], design):
        if first and last and rate:
            stretch = rate * (instant.time - last.time)
            account = account + stretch if account else stretch
        failed |= out_of_service(network, instant)
        last = instant.kept()
        rate = RunTotals.of_one_second(network, instant, exponent)
        volumes = instant.tank_volumes
        is_open = instant.is_open
        if first and account and instant.time >= first.time + ends.step:
            # A tank that overflows keeps less than it takes.
            account = replace(account, stored=volumes - first.tank_volumes)
            heads = first.head[network.tanks], instant.head[network.tanks]
            yield Cycle(account, *heads, failed, bool((first.is_open == is_open).all()))
            first = None
            account = None
            failed = set()
        first = first or instant


@dataclass(frozen=True)
class Age:
    """The age in hours of the water that consumers draw through a run's last day."""

    mean: float  # by volume
    greatest: float
    junction: int  # where that is


def water_age(
    network: Network, horizon: Horizon, until: int, design: Design | None, may_fail: Set[int]
) -> Age | None:
    """Runs EPANET's water age.

    None if the run has no length, or if a node outside `may_fail` goes out of service.
    """
    junctions = network.n_junctions
    since = max(until - DAY, horizon.start)
    drawn = 0.0
    summed = 0.0
    greatest = np.zeros(junctions)
    with open_file(network, horizon, until, design) as file:
        call = file.project.call
        seconds = 1
        if call("getqualtype")[0] != en.AGE:  # its tolerance and initial values are not in hours
            call("setqualtype", en.AGE, "", "", "")
            call("setoption", en.QUALITY_TOLERANCE, _USUAL_AGE)
            for node in np.flatnonzero(file.project.nodes(en.INITIAL_QUALITY)).tolist():
                call("setnodevalue", node + 1, en.INITIAL_QUALITY, 0.0)
        if len(network.link_ids) > _MANY_LINKS:
            call("setoption", en.QUALITY_TOLERANCE, _COARSE_AGE)
        call("openQ")
        try:
            call("initQ", 0)
            while seconds > 0:
                instant = Instant(file)
                is_new = not may_fail >= out_of_service(network, instant)
                if instant.time < until and (is_new or dry_tank(network, instant)):
                    return None
                call("runQ")
                demand = instant.demand.clip(0) * instant.supplied
                age = file.project.nodes(en.QUALITY)[file.nodes[:junctions]]
                seconds = call("nextH")
                call("nextQ")
                if instant.time >= since:
                    drawn = drawn + seconds * demand.sum()
                    summed = summed + seconds * demand @ age
                    np.maximum(greatest, age, out=greatest, where=demand > 0)
        except NotConverged:
            return None
        finally:
            call("closeQ")
    if instant.time < until or not drawn:
        return None
    return Age(float(summed / drawn), float(greatest.max()), int(greatest.argmax()))
