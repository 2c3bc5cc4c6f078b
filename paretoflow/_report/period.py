"""The part of a run that stands for the whole year. docs/money.md states the rules.

It must be one that can repeat: whole cycles of the schedule, after which the tanks hold what they
held before. Otherwise a filling that is only put off would count as saved, 365 times over.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged
from paretoflow._network.operation import Cycle, RunTotals, cycles, in_service, out_of_service
from paretoflow._network.units import DAY
from paretoflow._network.variants import with_tank_heads
from paretoflow._store.snapshot import Snapshot


@dataclass(frozen=True)
class ProvenRun:
    """Caches of today's figures are keyed on this, so snapshots of one network share them."""

    network: Network
    horizon: Horizon
    duration: int  # s
    leakage_exponent: float

    @classmethod
    def of(cls, snapshot: Snapshot) -> "ProvenRun":
        exponent = snapshot.config["leakage_exponent"]
        return cls(snapshot.network, snapshot.horizon, snapshot.duration, exponent)


# Long enough for pumps that switch on levels to pass through many fillings.
_LONG_RUN = 28 * DAY
_LEAST_CYCLES = 4  # so that a run of long cycles still has several stretches to compare
_LONGEST_CYCLE = 14 * DAY  # if patterns take longer to come round, the file's own run is the cycle
_SAME_LEVEL = 0.002  # m: with every tank this near to where it began, a cycle repeats exactly
# What the tanks may gain or lose, as a share of the water that a period moves. A larger share gives
# more designs a yearly figure, and a less exact one.
_MOST_STORED = 0.02
_EXACTLY_STORED = 1e-3  # the same share, for a single cycle that counts as repeating exactly
_SAME_SETTING = 0.02  # m: a schedule that varies less counts as constant


@dataclass(frozen=True, eq=False)
class Period:
    daily: RunTotals | None  # a mean day, or None if no such day can be trusted
    days: float = 0.0  # how many days it is the mean of
    trouble: str = ""  # a clause that says why there is no mean day, or why it cannot repeat

    @property
    def repeats(self) -> bool:
        return not self.trouble


@lru_cache(maxsize=8)
def periods(snapshot: Snapshot, point: int) -> tuple[Period, Period]:
    """Today's period and the design's, chosen so that the two can be compared."""
    design = snapshot.design(point)
    run = ProvenRun.of(snapshot)
    today = period_today(run)
    if not (run.horizon.repeats or _is_constant(design)):
        hours = run.horizon.steps * run.horizon.step / 3600
        return today, Period(None, trouble=f"a schedule of {hours:g} h does not fill whole days")
    if today.daily is None:
        return today, today
    if not len(run.network.tanks) or not today.repeats:
        own = _within_the_proof(run, design)
        return today, replace(own, trouble=own.trouble or today.trouble)
    found = _running_on(run, design)
    if found.daily and (tank := _overflowing(run.network, today.daily, found.daily)):
        return today, Period(None, trouble=f"{tank} overflows if the run goes on")
    return today, found


def azp_gain(snapshot: Snapshot, point: int) -> float:
    """By how much a design lowers AZP over days that can repeat, or NaN if none can."""
    today, scheme = periods(snapshot, point)
    if today.daily is None or scheme.daily is None or not scheme.repeats:
        return np.nan
    weight = snapshot["junction_weight"]
    return float((today.daily.pressure - scheme.daily.pressure) @ weight / weight.sum() / DAY)


def _overflowing(network: Network, today: RunTotals, scheme: RunTotals) -> str:
    """The name of a tank that overflows more with the scheme than today, or else nothing.

    EPANET may let water into a full tank, which then keeps its level and seems to repeat.
    """
    before, after = (-account.supply[network.tanks] - account.stored for account in (today, scheme))
    if (after - before).max() <= _MOST_STORED * _moved(scheme):
        return ""
    return network.entry_name(int(network.tanks[(after - before).argmax()]))


@lru_cache(maxsize=2)
def period_today(run: ProvenRun) -> Period:
    own = _within_the_proof(run, None)
    if own.daily is None or not len(run.network.tanks):
        return own
    if (found := _running_on(run, None)).repeats:
        return found
    return replace(own, trouble=f"even without new valves, {found.trouble}")


def _is_constant(design: Design) -> bool:
    """Whether the design's valves need no clock."""
    spread = np.ptp(np.nan_to_num(design.setting, nan=-1.0), axis=0).max(initial=0)
    return bool(spread < _SAME_SETTING)


def _schedule_length(run: ProvenRun) -> int:
    horizon = run.horizon
    return horizon.end - horizon.start if horizon.repeats and not horizon.is_instant else DAY


def _proven_cycles(run: ProvenRun) -> range:
    """The times at which the schedule starts again, as far as the designs were run."""
    return range(run.horizon.start, run.duration + 1, _schedule_length(run))


def _within_the_proof(run: ProvenRun, design: Design | None) -> Period:
    """The whole days that the file itself describes, or its one state if that is all it has."""
    network = run.network
    horizon = run.horizon
    exponent = run.leakage_exponent
    ends = _proven_cycles(run)
    if len(ends) > 1:
        if found := list(cycles(network, horizon, design, ends, exponent)):
            return _mean(found)
        return Period(None, trouble="a tank runs dry before a whole day has passed")
    if network.pattern_cycle == 1 and not (network.duration and _is_operated(network)):
        for instant in in_service(network, horizon, run.duration, design):
            return Period(RunTotals.of_one_second(network, instant, exponent).daily)
    return Period(None, trouble="the designs were run for less than a day of its demand")


def _is_operated(network: Network) -> bool:
    return bool(len(network.tanks) or network.n_controls or network.n_rules)


def _running_on(run: ProvenRun, design: Design | None) -> Period:
    """The cycles of a longer run between which the tanks' contents differ least."""
    network = run.network
    trouble = ""
    found: list[Cycle] = []
    try:
        for cycle in _longer_run(run, design):
            if trouble := _new_failure(run, cycle, len(found)):
                break
            moved = np.abs(cycle.last_heads - cycle.first_heads).max()
            if (
                moved < _SAME_LEVEL
                and cycle.ends_as_it_began
                and _mismatch(cycle.account) < _EXACTLY_STORED
            ):
                return _mean([cycle])
            found.append(cycle)
    except NotConverged:
        trouble = "EPANET finds no balance if the run goes on"
    if not trouble and len(found) < _planned(run)[1]:
        trouble = "a tank runs dry if the run goes on"
    if trouble:
        return Period(None, trouble=trouble)
    sums = list(itertools.accumulate(cycle.account for cycle in found))
    # A span covers at least half of the run, so that no chance match passes for a repeat.
    spans = itertools.combinations(range(len(found) + 1), 2)
    accounts = (
        sums[b - 1] + sums[a - 1] * -1 if a else sums[b - 1]
        for a, b in spans
        if 2 * (b - a) >= len(found)
    )
    best = min(accounts, key=_mismatch)
    if _mismatch(best) > _MOST_STORED:
        tank = network.node_ids[network.tanks[np.abs(best.stored).argmax()]]
        return Period(None, trouble=f"tank {tank} does not return to its level")
    # What little the tanks gain or lose is priced at the period's own energy for a m³.
    energy = best.energy * (1 - best.stored.sum() / _moved(best))
    return Period(replace(best, energy=energy).daily, best.seconds / DAY)


def _planned(run: ProvenRun) -> tuple[int, int, bool]:
    """A cycle's length, how many to run, and whether each must start the file afresh.

    Timers, and patterns of odd lengths, come round again only if the file's run does.
    """
    network = run.network
    proven = _proven_cycles(run)
    length = math.lcm(network.pattern_cycle, proven.step)
    if afresh := network.has_timers or length > _LONGEST_CYCLE:
        if run.horizon.start or len(proven) < 2:
            return proven.step, max(len(proven) - 1, 1), False
        length = proven[-1]
    return length, max(_LONG_RUN // length, _LEAST_CYCLES), afresh


def _longer_run(run: ProvenRun, design: Design | None) -> Iterator[Cycle]:
    network = run.network
    horizon = run.horizon
    length, count, afresh = _planned(run)
    exponent = run.leakage_exponent
    if not afresh:
        ends = range(horizon.start, horizon.start + count * length + 1, length)
        yield from cycles(replace(network, duration=ends[-1]), horizon, design, ends, exponent)
        return
    for _ in range(count):
        lap = list(cycles(network, horizon, design, range(0, length + 1, length), exponent))
        if not lap:
            return
        yield lap[0]
        network = with_tank_heads(run.network, lap[0].last_heads)


def _new_failure(run: ProvenRun, cycle: Cycle, before: int) -> str:
    """A clause on a node that fails in this cycle but not today. `before` counts earlier cycles."""
    network = run.network
    for node in sorted(cycle.failed - failing_today(run)):
        day = math.ceil((run.horizon.start + (before + 1) * cycle.account.seconds) / DAY)
        how = "is cut off" if node < network.n_junctions else "runs empty"
        return f"{network.entry_name(node)} {how} by day {day} if the run goes on"
    return ""


@lru_cache(maxsize=2)
def failing_today(run: ProvenRun) -> set[int]:
    """The nodes that are out of service in the file's own run, as part of how the network works."""
    network = run.network
    instants = in_service(network, replace(run.horizon, start=0), run.duration, None)
    return {node for instant in instants for node in out_of_service(network, instant)}


def _mean(found: list[Cycle]) -> Period:
    total = sum((cycle.account for cycle in found[1:]), found[0].account)
    return Period(total.daily, total.seconds / DAY)


def _moved(account: RunTotals) -> float:
    """The water that the sources give, or that the pumps lift if that is less."""
    given = float(account.supply.clip(0).sum())
    return max(min(given, account.pumped or given), 1e-9)


def _mismatch(account: RunTotals) -> float:
    """What the tanks gain or lose, as a share of the water moved."""
    return float(np.abs(account.stored).sum()) / _moved(account)
