"""The water that a design saves."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from paretoflow._errors import InputError
from paretoflow._network.operation import RunTotals, in_service
from paretoflow._network.replay import sampled
from paretoflow._network.units import DAY, M3_A_DAY
from paretoflow._problem.prices import check_night
from paretoflow._report.period import ProvenRun, periods
from paretoflow._store.snapshot import Snapshot

# A night flow may be this many times the model's without remark. A model is seldom calibrated more
# closely, and a larger ratio would let a wrong unit pass.
_PLAUSIBLE_RATIO = 1.5


@dataclass(frozen=True)
class Night:
    leakage: float  # L/s, as measured
    modelled_leakage: float  # L/s, from the file's emitters and leaking pipes
    pressure_power: float  # pressure to the leakage exponent, summed over the zone's pipe length
    when: str
    doubt: str  # a further sentence, after its full stop; or nothing


def measured_night(snapshot: Snapshot) -> Night | None:
    """Sets the measured night flow beside the model's.

    None if no night flow is given. The model's night is when its zone draws least.
    """
    flow = snapshot.config["night_flow"]
    use = snapshot.config["night_use"]
    check_night(flow, use)
    if flow is None:
        return None
    shown = snapshot.units.flow
    times, seconds = zip(*_first_day(ProvenRun.of(snapshot)), strict=True)
    drawn = 1e3 * np.array([one.delivered @ snapshot["zone"] + one.leakage for one in seconds])
    power = np.array([one.pressure_power @ snapshot["junction_weight"] for one in seconds])
    if flow > drawn.max():
        raise InputError(
            f"night_flow = {shown.text(flow, 2)} is more than the model's zone ever draws, "
            f"{shown.text(drawn.max(), 2)}. Check its unit, and that it was measured for this zone."
        )
    # Of equal instants, that of the highest pressure gives the least leakage for the day.
    night = int(np.lexsort((-power, drawn.round(6)))[0])
    when = f"at {snapshot.network.when(times[night])}, when the model's zone draws least"
    doubt = ""
    if np.ptp(drawn.round(6)) == 0:
        when = "all day, since the model has no night"
    elif flow > _PLAUSIBLE_RATIO * drawn[night]:
        doubt = (
            f". Check night_flow: it is {shown.text(flow, 2)}, but the model's zone draws only "
            f"{shown.text(drawn[night], 2)} then"
        )
    return Night(flow - use, 1e3 * seconds[night].leakage, max(power[night], 1e-9), when, doubt)


@lru_cache(maxsize=2)
def _first_day(run: ProvenRun) -> list[tuple[int, RunTotals]]:
    """Each instant's time, and its account for one second."""
    until = min(run.duration, run.horizon.start + DAY)
    return [
        (instant.time, RunTotals.of_one_second(run.network, instant, run.leakage_exponent))
        for instant in in_service(run.network, run.horizon, until, None)
    ]


@dataclass(frozen=True)
class Saving:
    """The water saved, and today's leakage.

    In m³ a year. Both are NaN where no figure can be trusted.
    """

    saved: float
    today: float
    basis: str  # where the figures come from, or why there are none


def estimated_share(snapshot: Snapshot, pressure: np.ndarray) -> float:
    """The share of leakage saved at the steps, if it is pipe length times a power of pressure."""
    exponent = snapshot.config["leakage_exponent"]
    before, after = (
        (np.maximum(p, 0) ** exponent).sum(axis=0)
        for p in (snapshot["baseline_pressure"], pressure)
    )
    return _share(snapshot, before, after)


def _share(snapshot: Snapshot, before: np.ndarray, after: np.ndarray) -> float:
    today, then = (power @ snapshot["junction_weight"] for power in (before, after))
    return float(1 - then / today) if today > 0 else 0.0


def water_saved(snapshot: Snapshot, point: int) -> Saving:
    network = snapshot.network
    night = measured_night(snapshot)
    if _steps_suffice(snapshot):
        power = snapshot["baseline_pressure"].clip(0) ** snapshot.config["leakage_exponent"]
        demand = _daily_demand(ProvenRun.of(snapshot))
        today, basis = _estimated_today(snapshot, night, demand, power.mean(axis=0))
        share = estimated_share(snapshot, snapshot.pressure(point))
        return Saving(365 * today * share, 365 * today, basis)
    period, scheme = periods(snapshot, point)
    if period.daily is None or scheme.daily is None:
        return Saving(np.nan, np.nan, scheme.trouble)
    if network.models_leakage:
        basis = "EPANET's own figure, from the file's emitters and leaking pipes"
        if night:
            flow = snapshot.units.flow
            basis += (
                f". They lose {flow.text(night.modelled_leakage, 2)} at night. night_flow less "
                f"night_use is {flow.text(night.leakage, 2)}, and is not used"
            )
        today = period.daily.leakage
        saved = period.daily.leakage - scheme.daily.leakage
    else:
        before = period.daily.pressure_power
        today, basis = _estimated_today(snapshot, night, period.daily.delivered, before / DAY)
        saved = today * _share(snapshot, before, scheme.daily.pressure_power)
    if not scheme.repeats:
        basis += f". It takes the tanks' levels of the file's own run for typical: {scheme.trouble}"
    return Saving(365 * saved, 365 * today, basis)


def _steps_suffice(snapshot: Snapshot) -> bool:
    """Whether the stored steps are all that happens, so that a design needs no run."""
    network = snapshot.network
    horizon = snapshot.horizon
    changes = math.gcd(network.pattern_step, network.pattern_start + horizon.start)
    changes_between = network.pattern_cycle > 1 and changes % horizon.step
    is_one_cycle = horizon.repeats and snapshot.duration < 2 * horizon.end - horizon.start
    return is_one_cycle and not (changes_between or network.has_memory or network.models_leakage)


def _estimated_today(
    snapshot: Snapshot, night: Night | None, demand: np.ndarray, power: np.ndarray
) -> tuple[float, str]:
    """Today's leakage in m³ a day, and what it rests on.

    By junction, `demand` is in m³ a day, and `power` is the mean of pressure to the exponent.
    """
    config = snapshot.config
    law = f"to follow pressure to the power {config['leakage_exponent']:g}"
    if night is None:
        share = config["leakage_share"]
        return share * float(demand @ snapshot["zone"]), (
            f"an estimate: leakage is taken to be {100 * share:g}% of demand today "
            f"(leakage_share), and {law}"
        )
    ratio = float(power @ snapshot["junction_weight"]) / night.pressure_power
    return M3_A_DAY * night.leakage * ratio, (
        f"an estimate: leakage is taken to be {snapshot.units.flow.text(night.leakage, 2)} "
        f"(night_flow less night_use) {night.when}, and {law}. The model's pressures give a "
        f"night-day factor of {24 * ratio:.1f} h{night.doubt}"
    )


@lru_cache(maxsize=2)
def _daily_demand(run: ProvenRun) -> np.ndarray:
    """By junction, in m³ a day."""
    demand = sampled(run.network, run.horizon, run.horizon.times).demand.clip(0)
    return np.asarray(M3_A_DAY * demand.mean(axis=0))
