"""What a scheme was proven for: each load, with its own floor and its lowest pressure."""

import numpy as np

from paretoflow._appraisal.duty import evidence
from paretoflow._appraisal.effects import run_extremes
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._proof.evidence import UnderLoad
from paretoflow._results.scheme import Scheme
from paretoflow._store.snapshot import Snapshot


def table(scheme: Scheme) -> list[list[str]]:
    """A header, and a row for each load but the fires."""
    snapshot = scheme.snapshot
    unit = snapshot.units.pressure
    rows = [["Load", "Run (h)", f"Minimum ({unit.name})", f"Lowest customer ({unit.name})"]]
    for load in evidence(snapshot, scheme.point).loads:
        minimum = _minimum(snapshot, load.name)
        pressure = _at_customers(scheme, load)
        k = pressure.argmin()
        lowest = "-"
        if np.isfinite(pressure[k]):
            lowest = f"{unit.figure(pressure[k])} at {snapshot.network.node_ids[k]}"
            if load.floor is not None and abs(load.floor[k] - minimum) > TOLERANCE:
                lowest += f", whose floor is {unit.figure(load.floor[k])}"
        name = load.name or "The file's own demand"
        rows.append([name, f"{load.until / 3600:g}", unit.figure(minimum), lowest])
    return rows


def floors_text(scheme: Scheme) -> str:
    snapshot = scheme.snapshot
    config = snapshot.config
    who = "Junctions" if config["min_pressure_no_demand"] is None else "Customers"
    text = f"{who} keep each load's minimum"
    if config["junction_min_pressure"]:
        text += ", or their own"
    is_low = (snapshot["baseline_pressure"] < snapshot["min_pressure"]).any() or any(
        _at_customers(scheme, load).min() < _minimum(snapshot, load.name) - TOLERANCE
        for load in evidence(snapshot, scheme.point).loads
    )
    if is_low:
        text += "; those with less today keep about what they have"
    if "fire" not in snapshot.untried:
        text += (
            f". In a fire the minimum is {snapshot.units.pressure.text(config['fire_pressure'], 0)}"
        )
    return f"{text}."


def _at_customers(scheme: Scheme, load: UnderLoad) -> np.ndarray:
    """By junction: its lowest pressure if it has customers, or else infinity."""
    has_demand = run_extremes(scheme.snapshot, scheme.point)[0].has_demand
    return np.where(has_demand, load.lowest, np.inf)


def _minimum(snapshot: Snapshot, name: str) -> float:
    """A load that is run again with a finer step has that added to its name."""
    for load in snapshot.config["loads"]:
        is_it = name == load["name"] or name.startswith(f"{load['name']} with a step of ")
        if is_it and load.get("min_pressure") is not None:
            return float(load["min_pressure"])
    return float(snapshot.config["min_pressure"])
