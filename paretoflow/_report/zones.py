"""Finds, in EPANET, whom each valve feeds, what its failure does, and what hydrants can give."""

from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypedDict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from paretoflow._network import graph
from paretoflow._network.control import Control
from paretoflow._network.controls import Closed, Fixed
from paretoflow._network.design import Design
from paretoflow._network.graph import supplied_with_water
from paretoflow._network.model import NO_FLOW, Network
from paretoflow._network.open_file import NotConverged
from paretoflow._network.replay import Simulation, instants, replay, sampled
from paretoflow._network.toolkit import ToolkitError
from paretoflow._network.writer import valve_ids
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._proof.capacity import FlowTests
from paretoflow._report import duty
from paretoflow._report.effects import run_extremes
from paretoflow._report.period import ProvenRun, failing_today
from paretoflow._store.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Zone:
    """The arrays say, by junction, whether it is in the zone."""

    valve: int  # its place in the design
    fed: np.ndarray
    own: np.ndarray  # without those behind a further valve of the design


@lru_cache(maxsize=8)
def zones_of(snapshot: Snapshot, point: int) -> list[Zone]:
    """One for each valve that is not kept shut. Valves that feed one district each have it all."""
    network = snapshot.network
    design = snapshot.design(point)
    run = replay(network, snapshot.horizon, design)
    passable = run.ever_open.copy()
    passable[[valve.link for valve in design.valves]] = False
    ends = {
        k: network.valve_ends(valve.site)
        for k, valve in enumerate(design.valves)
        if not valve.is_closed
    }
    own = {k: _beyond(network, run, passable, *nodes) for k, nodes in ends.items()}
    zones = []
    for k in ends:
        fed = own[k]
        for _ in ends:  # each round takes in the valves that are one further downstream
            fed = np.any([fed, *(own[j] for j, (inlet, _) in ends.items() if fed[inlet])], axis=0)
        zones.append(Zone(k, fed[: network.n_junctions], own[k][: network.n_junctions]))
    return zones


def _beyond(
    network: Network, run: Simulation, passable: np.ndarray, inlet: int, outlet: int
) -> np.ndarray:
    """By node: the district that a valve leads into, if valves alone feed that.

    If it has a source, or lies on both sides of the valve, the valve's water is followed instead:
    at each step by itself, and no further than a tank or a reservoir.
    """
    part = graph.parts(network, passable)
    district = np.asarray(part == part[outlet])
    if not (district[inlet] or district[network.n_junctions :].any()):
        return district
    count = len(network.node_ids)
    reached = np.zeros(count, dtype=bool)
    for flow in run.flow:
        tail = np.where(flow > 0, network.start, network.end)
        head = network.start + network.end - tail
        on = passable & (np.abs(flow) > NO_FLOW) & (np.maximum(tail, head) < network.n_junctions)
        arrows = coo_array((np.ones(on.sum()), (tail[on], head[on])), shape=(count, count))
        reached[breadth_first_order(arrows.tocsr(), outlet, return_predecessors=False)] = True
    return reached


# What customers get when one valve of a design fails, by EPANET.

SHUT, OPEN, LOST_SIGNAL = "shut", "open", "lost signal"
_WIDE_OPEN = Fixed((3000.0,))  # a setting that no inlet reaches
_AFFECTED = 1.0  # m: a customer outside the valve's zone counts if its pressure moves further


class Failure(TypedDict):
    """A row of failures.csv. Pressures are those of the customers whom the failure affects."""

    point: int
    valve: str
    pipe: str
    failure: str
    customers_cut_off: int
    hours_to_cut_off: float  # of the first of them, or NaN
    customers_below_floor: int  # of those that are not cut off
    lowest_m: float  # zero at a junction that is cut off
    lowest_junction: str
    highest_m: float
    highest_junction: str
    is_solved: bool  # whether EPANET balanced every instant; the figures are from those that it did


FAILURE_COLUMNS = list(Failure.__annotations__)


@lru_cache(maxsize=8)
def failures_of(snapshot: Snapshot, point: int) -> list[Failure]:
    """Each failure lasts for the whole of the file's own run, while the other valves work on."""
    design = snapshot.design(point)
    equipment = design.equipment(snapshot.horizon)
    rows = []
    for zone in zones_of(snapshot, point):
        failed: dict[str, Control] = {SHUT: Closed(), OPEN: _WIDE_OPEN}
        if equipment[zone.valve].price_keys:
            failed[LOST_SIGNAL] = Fixed((design.valves[zone.valve].control.highest,))
        for name, control in failed.items():
            controls = list(design.loops.controls)
            controls[zone.valve] = control
            run = _run(snapshot, design.with_controls(controls))
            rows.append(_row(snapshot, point, zone, name, run))
    return rows


@dataclass(eq=False)
class _FailedRun:
    """By junction. What never happened is NaN."""

    lowest: np.ndarray
    highest: np.ndarray
    cut_off_at: np.ndarray  # s after the failure
    is_solved: bool = False


def _run(snapshot: Snapshot, design: Design) -> _FailedRun:
    """It goes on after a tank has run dry, to find all who lose their supply."""
    network = snapshot.network
    horizon = snapshot.horizon
    found = _FailedRun(*np.full((3, network.n_junctions), np.nan))
    is_balanced = True
    with (
        suppress(NotConverged, ToolkitError),
        closing(instants(network, horizon, snapshot.duration, design)) as run,
    ):
        for instant in (own for own in run if own.time >= horizon.start):
            supplied = supplied_with_water(network, instant)
            is_new = ~supplied & instant.has_demand & np.isnan(found.cut_off_at)
            found.cut_off_at[is_new] = instant.time - horizon.start
            is_balanced &= instant.balanced
            pressure = np.where(supplied & instant.balanced, instant.pressure, np.nan)
            found.lowest = np.fmin(found.lowest, pressure)
            found.highest = np.fmax(found.highest, pressure)
        found.is_solved = is_balanced
    return found


def _row(snapshot: Snapshot, point: int, zone: Zone, failure: str, run: _FailedRun) -> Failure:
    network = snapshot.network
    design = snapshot.design(point)
    usual = run_extremes(snapshot, point)[1]
    always_failing = list(failing_today(ProvenRun.of(snapshot)))
    customers = usual.has_demand & ~np.isin(np.arange(network.n_junctions), always_failing)
    cut_off = customers & ~np.isnan(run.cut_off_at)
    lowest = np.where(cut_off, 0.0, run.lowest)
    highest = np.where(cut_off, np.nan_to_num(run.highest), run.highest)
    moved = np.fmax(np.abs(lowest - usual.lowest), np.abs(highest - usual.highest)) > _AFFECTED
    floor = np.fmin(snapshot["floor"].min(axis=0), usual.lowest)
    short = customers & ~cut_off & (lowest < floor - TOLERANCE)
    affected = np.flatnonzero(customers & (zone.fed | moved | short) & ~np.isnan(lowest))
    row = Failure(
        point=point,
        valve=valve_ids(network, design)[zone.valve],
        pipe=network.link_ids[design.valves[zone.valve].link],
        failure=failure,
        customers_cut_off=int(cut_off.sum()),
        hours_to_cut_off=min(run.cut_off_at[cut_off], default=np.nan) / 3600,
        customers_below_floor=int(short.sum()),
        lowest_m=np.nan,
        lowest_junction="",
        highest_m=np.nan,
        highest_junction="",
        is_solved=run.is_solved,
    )
    if len(affected):
        low, high = affected[lowest[affected].argmin()], affected[highest[affected].argmax()]
        row["lowest_m"], row["lowest_junction"] = float(lowest[low]), network.node_ids[low]
        row["highest_m"], row["highest_junction"] = float(highest[high]), network.node_ids[high]
    return row


# What hydrants can give, each by itself, today and with a design.

# The time taken grows with hydrants times junctions. These bounds keep it to seconds.
_RATED_TIMES_JUNCTIONS = 40_000
_SEARCHED_TIMES_JUNCTIONS = 2_000_000  # in each zone, where most hydrants take a single fire
_FEWEST_HYDRANTS = 9
_PRECISION = 0.01  # as a share of a hydrant's flow


@dataclass(frozen=True, eq=False)
class FireRating:
    hydrants: np.ndarray  # the junctions that were rated
    out_of: int  # how many they were taken from
    times: np.ndarray  # the steps at which they were rated
    before: np.ndarray  # L/s by hydrant, up to `MOST_FLOW`
    after: np.ndarray
    limited_by: np.ndarray  # by hydrant: the junction that runs short first with the design, or -1
    is_search_complete: bool  # whether every hydrant of every zone was tried

    @property
    def share_lost(self) -> np.ndarray:
        return np.asarray((self.before - self.after) / np.maximum(self.before, 1e-9))

    def weakest(self, junctions: np.ndarray) -> int | None:
        """The place in `hydrants` of the weakest of these junctions. Of equals, the hardest hit."""
        order = np.lexsort((-self.before, self.after))
        return next((int(k) for k in order if junctions[self.hydrants[k]]), None)


@lru_cache(maxsize=8)
def rate_hydrants(snapshot: Snapshot, point: int) -> FireRating | None:
    """A sample of hydrants, and the weakest of each valve's zone.

    Hydrants are the run's own, and the junctions with demand. As in `stress`, a fire must leave the
    residual pressure at its hydrant, and at each junction with demand that has it today without a
    fire. None if there is no such junction, or if EPANET finds no balance.
    """
    try:
        return _rating(snapshot, point)
    except NotConverged:
        return None


def _rating(snapshot: Snapshot, point: int) -> FireRating | None:
    network = snapshot.network
    horizon = snapshot.horizon
    design = _with_sizes(snapshot, point)
    today = sampled(network, horizon, horizon.times)
    customers = np.asarray((today.demand > 0).any(axis=0))
    steps = _hard_steps(snapshot, point, today)
    today, then = today[steps], replay(network, horizon, design)[steps]
    keeps = today.supplied & (today.pressure(network) >= snapshot.config["fire_pressure"])
    offered = (customers | (snapshot["fire_flow"] > 0)) & keeps.all(axis=0)
    if not offered.any():
        return None
    pressures = today.pressure(network), then.pressure(network)
    residual = snapshot.config["fire_pressure"]
    with_design = FlowTests(network, horizon, design, then, residual, keeps, customers, _PRECISION)
    rated = with_design.rated(_sample(offered, *pressures, _RATED_TIMES_JUNCTIONS))
    is_complete = True
    for zone in zones_of(snapshot, point):
        searched = _sample(offered & zone.fed, *pressures, _SEARCHED_TIMES_JUNCTIONS)
        is_complete &= len(searched) == (offered & zone.fed).sum()
        with_design.add_weakest(searched, rated)
    hydrants = np.array(sorted(rated))
    before = replace(with_design, design=None, calm=today).rated(hydrants)
    return FireRating(
        hydrants=hydrants,
        out_of=int(offered.sum()),
        times=today.time,
        before=np.array([before[k][0] for k in hydrants]),
        after=np.array([rated[k][0] for k in hydrants]),
        limited_by=np.array([rated[k][1] for k in hydrants]),
        is_search_complete=bool(is_complete),
    )


def _with_sizes(snapshot: Snapshot, point: int) -> Design:
    """An ideal valve gets the size on its sheet, since that is what a fire must pass."""
    design = snapshot.design(point)
    network = snapshot.network
    sizes = {row["pipe"]: row["size_mm"] for row in duty.duty_rows(snapshot, point)}
    loss = duty.rules_of(snapshot).open_loss_coefficient
    valves = (
        replace(valve, size=sizes.get(network.link_ids[valve.link]), loss_coefficient=loss)
        if valve in design.new_prvs(network) and not valve.size
        else valve
        for valve in design.valves
    )
    return replace(design, valves=tuple(valves))


def _hard_steps(snapshot: Snapshot, point: int, today: Simulation) -> np.ndarray:
    """The step of greatest demand, and the one at which the design's AZP is least."""
    busiest = today.demand.clip(0).sum(axis=1).argmax()
    lowest = (snapshot.pressure(point) @ snapshot["junction_weight"]).argmin()
    return np.unique([busiest, lowest])


def _sample(among: np.ndarray, before: np.ndarray, after: np.ndarray, work: int) -> np.ndarray:
    """In turn, a junction that loses most, one that is left lowest, and one from anywhere."""
    offered = np.flatnonzero(among)
    orders = (
        np.argsort((after - before).min(axis=0)[offered], kind="stable"),
        np.argsort(after.min(axis=0)[offered], kind="stable"),
        np.random.default_rng(0).permutation(len(offered)),
    )
    in_turn = dict.fromkeys(np.column_stack(orders).ravel().tolist())
    return offered[list(in_turn)[: max(work // len(among), _FEWEST_HYDRANTS)]]
