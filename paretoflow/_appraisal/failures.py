"""What customers get when one valve of a design fails, by EPANET."""

from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TypedDict

import numpy as np

from paretoflow._appraisal.effects import run_extremes
from paretoflow._appraisal.period import failing_today
from paretoflow._appraisal.proven_run import ProvenRun
from paretoflow._appraisal.zones import Zone, zones_of
from paretoflow._controls import Closed, Control, Fixed
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._network.design import Design
from paretoflow._network.dry_tanks import supplied_with_water
from paretoflow._network.replay import NotConverged, instants
from paretoflow._network.toolkit import ToolkitError
from paretoflow._network.writer import valve_ids
from paretoflow._store.snapshot import Snapshot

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


COLUMNS = list(Failure.__annotations__)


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
class _Run:
    """By junction. What never happened is NaN."""

    lowest: np.ndarray
    highest: np.ndarray
    cut_off_at: np.ndarray  # s after the failure
    is_solved: bool = False


def _run(snapshot: Snapshot, design: Design) -> _Run:
    """It goes on after a tank has run dry, to find all who lose their supply."""
    network = snapshot.network
    horizon = snapshot.horizon
    found = _Run(*np.full((3, network.n_junctions), np.nan))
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


def _row(snapshot: Snapshot, point: int, zone: Zone, failure: str, run: _Run) -> Failure:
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
