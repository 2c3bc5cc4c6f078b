"""The water that a design saves."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from paretoflow._appraisal.night_flow import Night, measured_night
from paretoflow._appraisal.period import periods
from paretoflow._appraisal.proven_run import ProvenRun
from paretoflow._network.horizon import DAY
from paretoflow._network.operation import M3_A_DAY
from paretoflow._network.replay import sampled
from paretoflow._store.snapshot import Snapshot


@dataclass(frozen=True)
class Saving:
    """In m³ a year. Both are NaN where no figure can be trusted."""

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
