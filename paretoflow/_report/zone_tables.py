"""A design's zones, failures and side effects, as tables and sentences."""

from typing import TypedDict

import numpy as np
import pandas as pd

from paretoflow._network.units import ShownUnits
from paretoflow._report import tables
from paretoflow._report.cautions import customers_text, fire_figure
from paretoflow._report.effects import Effects, RunFigures, run_extremes
from paretoflow._report.tables import figure
from paretoflow._report.zones import (
    FAILURE_COLUMNS,
    LOST_SIGNAL,
    Failure,
    Zone,
    failures_of,
    rate_hydrants,
    zones_of,
)
from paretoflow._store.snapshot import Snapshot


class ZoneRow(TypedDict):
    """A row of zones.csv. Where a zone has no customer or no hydrant, its figures are NaN."""

    point: int
    valve: str
    pipe: str
    customers: int  # junctions with demand
    critical_junction: str  # the customer that is left lowest, short of any further valve
    lowest_before_m: float  # at that junction
    lowest_after_m: float
    highest_before_m: float  # at any customer
    highest_after_m: float
    range_before_m: float  # the widest that any customer has within one day
    range_after_m: float
    hydrant: str  # the weakest with the design
    fire_flow_before_lps: float
    fire_flow_after_lps: float


def zone_rows(snapshot: Snapshot, point: int) -> list[ZoneRow]:
    return [_row(snapshot, point, zone) for zone in zones_of(snapshot, point)]


def zones(snapshot: Snapshot, point: int) -> pd.DataFrame:
    return pd.DataFrame(zone_rows(snapshot, point), columns=list(ZoneRow.__annotations__))


def failure_table(snapshot: Snapshot, point: int) -> pd.DataFrame:
    return pd.DataFrame(failures_of(snapshot, point), columns=FAILURE_COLUMNS)


def _row(snapshot: Snapshot, point: int, zone: Zone) -> ZoneRow:
    ids = snapshot.network.node_ids
    before, after = run_extremes(snapshot, point)
    valve = tables.valves(snapshot, point)[zone.valve]
    served = before.has_demand & ~np.isnan(after.lowest)
    customers = served & zone.fed
    nearest = np.flatnonzero(served & zone.own if (served & zone.own).any() else customers)
    critical = min(nearest, key=lambda k: after.lowest[k], default=None)
    rating = rate_hydrants(snapshot, point)
    weakest = rating.weakest(zone.fed) if rating else None
    hydrant, flows = "", (np.nan, np.nan)
    if rating and weakest is not None:
        hydrant = ids[rating.hydrants[weakest]]
        flows = rating.before[weakest], rating.after[weakest]

    def greatest(by_junction: np.ndarray) -> float:
        return float(np.fmax.reduce(by_junction[customers], initial=np.nan))

    return ZoneRow(
        point=point,
        valve=valve["valve"],
        pipe=valve["pipe"],
        customers=int(customers.sum()),
        critical_junction="" if critical is None else ids[critical],
        lowest_before_m=np.nan if critical is None else float(before.lowest[critical]),
        lowest_after_m=np.nan if critical is None else float(after.lowest[critical]),
        highest_before_m=greatest(before.highest),
        highest_after_m=greatest(after.highest),
        range_before_m=greatest(before.daily_range),
        range_after_m=greatest(after.daily_range),
        hydrant=hydrant,
        fire_flow_before_lps=float(flows[0]),
        fire_flow_after_lps=float(flows[1]),
    )


# A valve's zone and its failures in sentences, for the terminal and for its sheet.


def zone_text(units: ShownUnits, zone: ZoneRow) -> str:
    if not zone["customers"]:
        return "On the model's day, its water goes straight to no customer."
    pressure = units.pressure
    text = (
        f"It feeds {customers_text(zone['customers'])}. The critical one is "
        f"{zone['critical_junction']}, whose lowest pressure goes from "
        f"{pressure.figure(zone['lowest_before_m'])} to {pressure.text(zone['lowest_after_m'])}."
    )
    if zone["hydrant"]:
        text += (
            f" Fire flow at the weakest hydrant, {zone['hydrant']}, goes from "
            f"{fire_figure(units.flow, zone['fire_flow_before_lps'])} to "
            f"{fire_figure(units.flow, zone['fire_flow_after_lps'])} {units.flow.name}."
        )
    return text


def failure_text(units: ShownUnits, row: Failure) -> str:
    how = "loses its signal" if row["failure"] == LOST_SIGNAL else f"fails {row['failure']}"
    pressure = units.pressure
    outcomes = []
    if count := row["customers_cut_off"]:
        hours = row["hours_to_cut_off"]
        when = f", first after {hours:.1f} h" if hours else ""
        outcomes.append(f"supply is lost at {customers_text(count)}{when}")
    if count := row["customers_below_floor"]:
        outcomes.append(f"pressure falls below the floor at {customers_text(count)}")
    if row["highest_m"] > 0 and not row["customers_cut_off"]:
        lowest = pressure.figure(max(row["lowest_m"], 0.0))
        outcomes.append(f"those affected have {lowest} to {pressure.text(row['highest_m'])}")
    unsolved = " EPANET could not balance all of that run." if not row["is_solved"] else ""
    return f"If it {how}, {', and '.join(outcomes) or 'no customer is affected'}.{unsolved}"


# What else a design changes, as a table with its caption.


def effects_table(snapshot: Snapshot, effects: Effects) -> list[list[str]]:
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


def effects_caption(effects: Effects) -> str:
    age = f"Age is that of the water drawn on the last day of a run of {effects['age_run_h']:g} h."
    if np.isnan(effects["after"]["mean_age_h"]):
        age = "No age is given, because the model does not run on with its customers supplied."
    daily = "Daily figures are from days that can repeat."
    if reason := effects["no_repeat_because"]:
        daily = f"No days were found that can repeat, because {reason}."
    return f"By EPANET, under the file's own demand. {age} {daily}"
