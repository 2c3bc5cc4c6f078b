"""What else a design changes, by EPANET."""

from dataclasses import replace
from functools import lru_cache
from typing import TypedDict

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.model import Network
from paretoflow._network.operation import Age, Extremes, extremes, water_age
from paretoflow._network.units import DAY
from paretoflow._report.period import Period, ProvenRun, failing_today, periods
from paretoflow._store.snapshot import Snapshot

_AGE_RUN = 7 * DAY  # water age takes days to settle, and a longer run costs more time
_MOVING = 0.01  # m/s: a slower flow has no direction worth reporting
_GIVING = 1.0  # m³ a day: a node that gives less is not listed as a source


class RunFigures(TypedDict):
    """The figures of one run. Those that cannot be given are NaN or empty."""

    pump_energy_kwh_per_day: float
    pumped_m3_per_day: float
    greatest_pressure_m: float
    greatest_pressure_junction: str
    source_shares: dict[str, float]
    mean_age_h: float
    greatest_age_h: float
    oldest_junction: str
    delivered_m3_per_day: float
    greatest_range_m: float  # of any junction's pressure, within one day
    greatest_range_junction: str
    pump_starts_per_day: dict[str, float]  # by pump, over the file's own run


class Effects(TypedDict):
    before: RunFigures
    after: RunFigures
    age_run_h: float
    reversed_pipes: list[str]
    no_repeat_because: str


def compared_with_today(snapshot: Snapshot, point: int) -> Effects:
    network = snapshot.network
    design = snapshot.design(point)
    today, scheme = periods(snapshot, point)
    before, after = run_extremes(snapshot, point)
    sources = _sources(network, today, scheme)
    age_before, age_after, until = _ages(ProvenRun.of(snapshot), design)

    def figures(period: Period, run: Extremes, age: Age | None) -> RunFigures:
        daily = period.daily
        none = np.full(len(network.node_ids), np.nan)
        supply = (daily.supply if daily else none)[sources].clip(0)
        highest = np.nan_to_num(run.highest, nan=-np.inf)
        widest = np.nan_to_num(run.daily_range)
        # Pumps that need not refill the tanks would look cheaper than they are.
        lasting = daily if period.repeats or not len(network.pumps) else None
        return {
            "pump_energy_kwh_per_day": lasting.energy if lasting else np.nan,
            "pumped_m3_per_day": lasting.pumped if lasting else np.nan,
            "greatest_pressure_m": float(highest.max()),
            "greatest_pressure_junction": network.node_ids[highest.argmax()],
            "source_shares": {
                network.node_ids[node]: float(given / np.maximum(supply.sum(), 1e-9))
                for node, given in zip(sources, supply, strict=True)
            },
            "mean_age_h": age.mean if age else np.nan,
            "greatest_age_h": age.greatest if age else np.nan,
            "oldest_junction": network.node_ids[age.junction] if age else "",
            "delivered_m3_per_day": float(daily.delivered.sum()) if daily else np.nan,
            "greatest_range_m": float(widest.max()),
            "greatest_range_junction": network.node_ids[widest.argmax()],
            "pump_starts_per_day": {
                network.link_ids[pump]: int(starts) / run.days if run.days else np.nan
                for pump, starts in zip(network.pumps, run.starts, strict=True)
            },
        }

    return {
        "before": figures(today, before, age_before),
        "after": figures(scheme, after, age_after),
        "age_run_h": until / 3600,
        "reversed_pipes": [network.link_ids[k] for k in _reversed(network, before, after)],
        "no_repeat_because": scheme.trouble,
    }


@lru_cache(maxsize=2)
def run_extremes(snapshot: Snapshot, point: int) -> tuple[Extremes, Extremes]:
    """Of today's run and of the design's, under the file's own demand."""
    run = ProvenRun.of(snapshot)
    after = extremes(run.network, run.horizon, run.duration, snapshot.design(point))
    return _extremes_today(run), after


@lru_cache(maxsize=2)
def _extremes_today(run: ProvenRun) -> Extremes:
    return extremes(run.network, run.horizon, run.duration, None)


def _ages(run: ProvenRun, design: Design) -> tuple[Age | None, Age | None, int]:
    """Water age today and with the design, and the length of the run that gives both.

    Age takes days to settle, so a short model runs on, unless its timers stop or a tank runs dry.
    """
    network = run.network
    horizon = run.horizon
    runs_on = horizon.repeats and not (horizon.is_instant or network.has_timers)
    longer = [horizon.start + _AGE_RUN] if runs_on and network.duration < _AGE_RUN else []
    for until in (*(t for t in longer if t > run.duration), run.duration, horizon.end):
        if (before := _age_today(run, until)) and (after := _age(run, until, design)):
            return before, after, until
    return None, None, run.duration


def _age(run: ProvenRun, until: int, design: Design | None) -> Age | None:
    aged = replace(run.network, duration=max(until, run.network.duration))
    return water_age(aged, run.horizon, until, design, failing_today(run))


@lru_cache(maxsize=6)
def _age_today(run: ProvenRun, until: int) -> Age | None:
    return _age(run, until, None)


def _sources(network: Network, *compared: Period) -> list[int]:
    """Reservoirs and junctions that give water. Tanks count only where nothing else does."""
    supplies = [period.daily.supply for period in compared if period.daily]
    giving = np.flatnonzero(np.max(supplies, axis=0) > _GIVING).tolist() if supplies else []
    return [node for node in giving if node not in network.tanks] or giving


def _reversed(network: Network, before: Extremes, after: Extremes) -> list[int]:
    """The pipes that run a way in which they never do today, or mostly the other way."""
    least = _MOVING * network.flow_per_velocity
    today, then = (np.array([run.forward, run.backward]) for run in (before, after))
    is_new = ((then > least) & (today < least / 10) & (today[::-1] > least)).any(axis=0)
    means = np.array([before.mean_flow, after.mean_flow])
    turned = (means.prod(axis=0) < 0) & (np.abs(means) > least).all(axis=0)
    return list(np.flatnonzero(network.is_pipe & (is_new | turned)).tolist())
