"""The water that a design saves."""

from functools import lru_cache

import numpy as np

from paretoflow._appraisal.effects import operation
from paretoflow._network.operation import M3_A_DAY
from paretoflow._network.replay import sampled
from paretoflow._store.snapshot import Snapshot


def is_modelled(snapshot: Snapshot) -> bool:
    return bool(snapshot.network.emitter.any() or snapshot.network.leak.any())


def estimated_share(snapshot: Snapshot, pressure: np.ndarray) -> float:
    """The share of leakage saved, if leakage is pipe length times a power of pressure."""
    exponent = snapshot.config["leakage_exponent"]
    before, after = (
        (np.maximum(p, 0) ** exponent @ snapshot["junction_weight"]).sum()
        for p in (snapshot["baseline_pressure"], pressure)
    )
    return float(1 - after / before) if before > 0 else 0.0


@lru_cache(maxsize=2)
def leakage_today(snapshot: Snapshot) -> float:
    """In m³ a day."""
    if is_modelled(snapshot):
        return operation(snapshot, None).leakage
    demand = sampled(snapshot.network, snapshot.horizon, snapshot.horizon.times).demand.clip(0)
    return float(snapshot.config["leakage_share"] * M3_A_DAY * (demand @ snapshot["zone"]).mean())


def water_saved(snapshot: Snapshot, point: int) -> float:
    """In m³ a year."""
    today = leakage_today(snapshot)
    if is_modelled(snapshot):
        return 365 * (today - operation(snapshot, point).leakage)
    return 365 * today * estimated_share(snapshot, snapshot.pressure(point))


def basis(snapshot: Snapshot) -> str:
    """Where `water_saved` comes from, in words."""
    if is_modelled(snapshot):
        return "EPANET's own figure, from the file's emitters and leaking pipes"
    config = snapshot.config
    return (
        f"an estimate: leakage is taken to be {100 * config['leakage_share']:g}% of demand today "
        f"(leakage_share), and to follow pressure to the power {config['leakage_exponent']:g}"
    )
