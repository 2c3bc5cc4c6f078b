"""What each design costs, and what it brings."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from paretoflow._appraisal import leakage
from paretoflow._appraisal.effects import operation
from paretoflow._config.options import check_costs
from paretoflow._network.model import LinkKind, site_link
from paretoflow._store.snapshot import Snapshot

COLUMNS = [
    *("point", "n_prvs", "water_saved_m3_per_year", "water_saved_by"),
    *("extra_energy_kwh_per_year", "capital", "saving_per_year", "payback_years", "npv"),
]


def front_value(snapshot: Snapshot) -> pd.DataFrame:
    """One row for each design of any front."""
    check_costs(snapshot.config["costs"], {})
    points = dict.fromkeys(snapshot.front["point"].tolist())
    return pd.DataFrame([value(snapshot, point) for point in points], columns=COLUMNS)


def purchases(snapshot: Snapshot, point: int) -> tuple[int, int]:
    """The new PRVs, and the closures. A new valve that stays shut is only a closure."""
    design = snapshot.design(point)
    is_new = snapshot.network.is_pipe[[site_link(site) for site in design.sites]]
    shut = np.isnan(design.setting).all(axis=0)
    return int((is_new & ~shut).sum()), int((is_new & shut).sum()) + len(design.closed)


@lru_cache(maxsize=4096)
def value(snapshot: Snapshot, point: int) -> dict[str, Any]:
    """Capital is spent now. Savings and upkeep fall at the end of each year."""
    costs, (prvs, closures) = snapshot.config["costs"], purchases(snapshot, point)
    has_pumps = bool((snapshot.network.link_kind == LinkKind.PUMP).any())
    check_costs(costs, {"closure": bool(closures), "energy": has_pumps})
    water, energy = leakage.water_saved(snapshot, point), 0.0
    if has_pumps:
        energy = 365 * (operation(snapshot, point).energy - operation(snapshot, None).energy)
    capital = prvs * costs["prv"] + closures * costs.get("closure", 0.0)
    saving = water * costs["water"] - energy * costs.get("energy", 0.0) - prvs * costs["upkeep"]
    discounted = sum((1 + costs["discount_rate"]) ** -(k + 1) for k in range(costs["years"]))
    by = "EPANET" if leakage.is_modelled(snapshot) else "estimate"
    payback = capital / saving if saving > 0 else np.inf
    figures = (
        point,
        prvs,
        water,
        by,
        energy,
        capital,
        saving,
        payback,
        saving * discounted - capital,
    )
    return dict(zip(COLUMNS, figures, strict=True))
