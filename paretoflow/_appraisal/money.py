"""What each design costs, and what it brings."""

from collections.abc import Iterable
from functools import lru_cache
from typing import TypedDict

import numpy as np
import pandas as pd

from paretoflow._appraisal import leakage
from paretoflow._appraisal.bursts import bursts_avoided
from paretoflow._appraisal.period import periods
from paretoflow._appraisal.purchases import bill
from paretoflow._config.prices import ASSUMED, check_costs
from paretoflow._store.snapshot import Snapshot


class Value(TypedDict):
    point: int
    n_prvs: int
    water_saved_m3_per_year: float
    water_saved_by: str
    extra_energy_kwh_per_year: float
    capital: float
    saving_per_year: float
    payback_years: float
    npv: float
    no_value_because: str  # empty if the design has a yearly value
    npv_low: float
    npv_high: float
    bursts_avoided_per_year: float
    burst_saving_per_year: float
    n_controllers: int


COLUMNS = list(Value.__annotations__)


def front_value(snapshot: Snapshot) -> pd.DataFrame:
    """One row for each design of any front."""
    return values(snapshot, dict.fromkeys(snapshot.front["point"].tolist()))


def values(snapshot: Snapshot, points: Iterable[int]) -> pd.DataFrame:
    check_costs(snapshot.config["costs"], {})
    return pd.DataFrame([value(snapshot, point) for point in points], columns=COLUMNS)


@lru_cache(maxsize=4096)
def value(snapshot: Snapshot, point: int) -> Value:
    """Capital is spent now. Savings and upkeep fall at the end of each year."""
    costs = ASSUMED | snapshot.config["costs"]
    design = snapshot.design(point)
    prvs = len(design.new_prvs(snapshot.network))
    has_pumps = bool(len(snapshot.network.pumps))
    check_costs(snapshot.config["costs"], {"energy": has_pumps})
    water = leakage.water_saved(snapshot, point)
    energy, trouble = _extra_energy(snapshot, point) if has_pumps else (0.0, "")
    capital = float(sum(row["price"] for row in bill(snapshot, point)))
    bursts = bursts_avoided(snapshot, point).avoided
    from_bursts = bursts * costs.get("burst", 0.0)
    from_water = water.saved * costs["water"]
    saving = from_water + from_bursts - energy * costs.get("energy", 0.0) - prvs * costs["upkeep"]
    discounted = sum((1 + costs["discount_rate"]) ** -(k + 1) for k in range(costs["years"]))
    npv = saving * discounted - capital
    # The water's worth is the product of its price and the leakage, and both may be off.
    errors = ((1 + sign * costs["uncertainty"]) ** 2 - 1 for sign in (-1, 1))
    low, high = sorted(npv + error * from_water * discounted for error in errors)
    return {
        "point": point,
        "n_prvs": prvs,
        "water_saved_m3_per_year": water.saved,
        "water_saved_by": "EPANET" if snapshot.network.models_leakage else "estimate",
        "extra_energy_kwh_per_year": energy,
        "capital": capital,
        "saving_per_year": saving,
        "payback_years": np.inf if saving <= 0 else capital / saving,
        "npv": npv,
        "no_value_because": water.basis if np.isnan(water.saved) else trouble,
        "npv_low": low,
        "npv_high": high,
        "bursts_avoided_per_year": bursts,
        "burst_saving_per_year": from_bursts,
        "n_controllers": sum(bool(own.price_keys) for own in design.equipment(snapshot.horizon)),
    }


def _extra_energy(snapshot: Snapshot, point: int) -> tuple[float, str]:
    """The pump energy that a design adds, in kWh a year. If it is NaN, the text says why."""
    today, scheme = periods(snapshot, point)
    if today.daily is None or scheme.daily is None or not scheme.repeats:
        return np.nan, scheme.trouble
    return 365 * (scheme.daily.energy - today.daily.energy), ""
