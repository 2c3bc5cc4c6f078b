"""What else a design changes, as a table with its caption."""

import numpy as np

from paretoflow._appraisal.effects import Effects, RunFigures
from paretoflow._results.amounts import figure
from paretoflow._store.snapshot import Snapshot


def table(snapshot: Snapshot, effects: Effects) -> list[list[str]]:
    units = snapshot.units
    runs = (effects["before"], effects["after"])
    hours = effects["age_run_h"]

    def age(age_h: float) -> str:
        # Water that is as old as the run has been there from its start.
        return f"over {hours:g}" if age_h > 0.99 * hours else figure(age_h, ".1f")

    def oldest(run: RunFigures) -> str:
        place = run["oldest_junction"]
        text = age(run["greatest_age_h"])
        return f"{text} at {place}" if place else text

    def highest(run: RunFigures) -> str:
        pressure = units.pressure.figure(run["greatest_pressure_m"])
        return f"{pressure} at {run['greatest_pressure_junction']}"

    def widest(run: RunFigures) -> str:
        span = units.pressure.figure(run["greatest_range_m"])
        return f"{span} at {run['greatest_range_junction']}"

    rows = [
        ["Mean water age (h)", *(age(run["mean_age_h"]) for run in runs)],
        ["Greatest water age (h)", *map(oldest, runs)],
        [f"Greatest pressure ({units.pressure.name})", *map(highest, runs)],
        [f"Widest daily range of pressure ({units.pressure.name})", *map(widest, runs)],
    ]
    if snapshot.network.required_pressure is not None:
        delivered = (figure(units.volume.of(run["delivered_m3_per_day"]), ",.1f") for run in runs)
        rows.append([f"Water delivered ({units.volume.name} a day)", *delivered])
    if len(snapshot.network.pumps):
        per, size = ("1,000 gal", 1000 * units.volume.size) if units.is_us else ("m³", 1.0)
        energy = [(run["pump_energy_kwh_per_day"], run["pumped_m3_per_day"]) for run in runs]
        specific = (figure(kwh * size / m3 if m3 > 0 else np.nan, ".3f") for kwh, m3 in energy)
        rows.append(["Pump energy (kWh a day)", *(figure(kwh, ",.1f") for kwh, _ in energy)])
        rows.append([f"Pump energy (kWh per {per})", *specific])
        starts = (sum(run["pump_starts_per_day"].values()) for run in runs)
        rows.append(["Pump starts a day", *(figure(count, ".1f") for count in starts)])
    for name in runs[0]["source_shares"]:
        shares = (figure(run["source_shares"][name], ".1%") for run in runs)
        rows.append([f"Share of supply from {name}", *shares])
    rows.append(["Pipes whose flow reverses", "", str(len(effects["reversed_pipes"]))])
    return [["", "Today", "With the scheme"], *rows]


def caption(effects: Effects) -> str:
    age = f"Age is that of the water drawn on the last day of a run of {effects['age_run_h']:g} h."
    if np.isnan(effects["after"]["mean_age_h"]):
        age = "No age is given, because the model does not run on with its customers supplied."
    daily = "Daily figures are from days that can repeat."
    if reason := effects["no_repeat_because"]:
        daily = f"No days were found that can repeat, because {reason}."
    return f"By EPANET, under the file's own demand. {age} {daily}"
