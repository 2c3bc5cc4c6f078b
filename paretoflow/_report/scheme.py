"""One design as a scheme to approve: the decision in a few lines, and the figures behind it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paretoflow._errors import counted
from paretoflow._network.design import Design
from paretoflow._network.units import Unit
from paretoflow._problem import sizes
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._proof.evidence import UnderLoad
from paretoflow._report import cautions, duty, effects, leakage, money, period, tables, zone_tables
from paretoflow._report.cautions import of_closures, of_failures, of_fires
from paretoflow._report.duty import DutyRow, evidence
from paretoflow._report.effects import Effects, run_extremes
from paretoflow._report.money import price_text
from paretoflow._report.notes import doubts
from paretoflow._report.tables import money_text, rounded, volume_text, years_text
from paretoflow._report.wording import shown_objectives
from paretoflow._report.zones import Failure, failures_of
from paretoflow._store.snapshot import Snapshot

_OTHER_GAIN = 0.2  # m of AZP
_CV_PER_KV = 1.156  # Cv is in gpm at a drop of 1 psi, and Kv in m³/h at 1 bar


class AppraisedScheme:
    def __init__(self, snapshot: Snapshot, point: int) -> None:
        self.snapshot = snapshot
        self.point = point
        self.valves = tables.valves(snapshot, point)
        self.closures = tables.closures(snapshot, point)

    @property
    def title(self) -> str:
        return self.snapshot.title(self.point)

    @cached_property
    def design(self) -> Design:
        return self.snapshot.design(self.point)

    @property
    def is_buildable(self) -> bool:
        return self.snapshot.is_buildable

    @property
    def compared(self) -> np.ndarray:
        """The objectives by which it is compared with other schemes."""
        name = "expected_value" if self.is_buildable else "value"
        return np.asarray(self.snapshot[name][self.point])

    @property
    def duty(self) -> list[DutyRow]:
        return duty.duty_rows(self.snapshot, self.point)

    @cached_property
    def zones(self) -> list[zone_tables.ZoneRow]:
        return zone_tables.zone_rows(self.snapshot, self.point)

    @property
    def failures(self) -> list[Failure]:
        return failures_of(self.snapshot, self.point)

    @cached_property
    def effects(self) -> Effects:
        return effects.compared_with_today(self.snapshot, self.point)

    @cached_property
    def water(self) -> leakage.Saving:
        return leakage.water_saved(self.snapshot, self.point)

    @property
    def value(self) -> money.Value | None:
        """Its cost and its return, or None without prices."""
        return money.value(self.snapshot, self.point) if self.snapshot.config["costs"] else None

    def decision(self) -> dict[str, str]:
        """The lines of the decision, by heading."""
        lines = {
            "Scheme": f"{self.works()}.",
            "Pressure": self.changes_text() + self.lasting_gain(),
            "Water saved": self._water(),
        }
        if self.value:
            lines["Money"] = self.money_text()
        if days := tables.unseen_text(self.snapshot, self.point):
            lines["Other days"] = days
        return lines | {"Margin": tables.proof_text(self.snapshot, self.point)}

    def changes_text(self) -> str:
        changes = [
            f"{shown.heading} from {tables.number(shown.unit.of(before))} to "
            f"{tables.number(shown.unit.of(after))}"
            for shown, before, after in zip(
                shown_objectives(self.snapshot),
                self.snapshot.baseline.values(),
                self.snapshot["value"][self.point],
                strict=True,
            )
        ]
        return f"{'; '.join(changes)}."

    def lasting_gain(self) -> str:
        """A sentence to follow the first day's AZP, if tanks make that of later days another."""
        if not len(self.snapshot.network.tanks):
            return ""
        first = self.snapshot.baseline["azp_m"] - self.snapshot["value"][self.point, 0]
        if not abs((later := period.azp_gain(self.snapshot, self.point)) - first) > _OTHER_GAIN:
            return ""
        amount = self.snapshot.units.pressure.text(abs(later))
        change = f"falls by {amount}" if later > 0 else f"rises by {amount}"
        return f" That is the first day. Over days that can repeat, AZP {change}."

    def works(self) -> str:
        """Such as "2 PRVs on pipes 8, 11; 1 closure on pipe 5"."""
        by_type: dict[str, list[str]] = {}
        for valve in self.valves:
            by_type.setdefault(valve["type"], []).append(valve["pipe"])
        for closure in self.closures:
            kind = "closure" if closure["link_type"] == "pipe" else "isolation valve"
            by_type.setdefault(kind, []).append(closure["pipe"])
        parts = []
        for kind, ids in by_type.items():
            listed = ", ".join(ids)
            if kind.startswith("existing"):
                where = f"retuned ({listed})"
            elif kind == "isolation valve":
                where = f"closed ({listed})"
            else:
                where = f"on pipes {listed}" if len(ids) > 1 else f"on pipe {listed}"
            parts.append(f"{counted(len(ids), kind)} {where}")
        return "; ".join(parts)

    def _water(self) -> str:
        water = self.water
        if np.isnan(water.saved):
            return f"No yearly figure can be given, because {water.basis}."
        return (
            f"{volume_text(self.snapshot, water.saved)} a year, "
            f"{water.saved / max(water.today, 1e-9):.1%} of leakage. This is {water.basis}."
        )

    def money_text(self) -> str:
        """Its cost and its return in words, or nothing without prices."""
        if not (value := self.value):
            return ""
        costs = self.snapshot.config["costs"]
        capital = price_text(self.snapshot, value["capital"])
        saving, npv, high = (
            money_text(self.snapshot, amount)
            for amount in (value["saving_per_year"], value["npv"], value["npv_high"])
        )
        if reason := value["no_value_because"]:
            return f"It costs {capital}. No yearly saving can be given, because {reason}."
        payback = value["payback_years"]
        pays = f"pays back in {years_text(payback)}" if np.isfinite(payback) else "never pays back"
        verdict = " At these prices, doing nothing is better." if value["npv"] < 0 else ""
        bursts = ""
        if avoided := value["bursts_avoided_per_year"]:
            worth = money_text(self.snapshot, value["burst_saving_per_year"])
            bursts = (
                f" The saving counts {worth} for an estimated {avoided:.1f} fewer bursts a year."
            )
        return (
            f"It costs {capital}, saves {saving} a year after upkeep and energy, and {pays}. Its "
            f"net present value is {npv} over {costs['years']} years at "
            f"{100 * costs['discount_rate']:g}%, in a range of {rounded(value['npv_low'])} to "
            f"{high}.{bursts}{verdict}"
        )

    @cached_property
    def warnings(self) -> list[str]:
        """The terminal, the report and the sheets all show these."""
        return [
            *doubts(self.snapshot),
            *of_failures(self.snapshot, self.point),
            *of_closures(self.snapshot, self.point),
            *of_fires(self.snapshot, self.point),
            *cautions.of_variability(self.snapshot, self.point),
            *(f"Valve on {row['pipe']}: {text}" for row in self.duty for text in row["warnings"]),
            *cautions.of_existing_valves(self.snapshot, self.point),
            *cautions.of_side_effects(self.snapshot, self.point, self.effects),
        ]

    def duty_table(self) -> list[list[str]]:
        units = self.snapshot.units
        pressure = units.pressure
        coefficient, factor = ("Cv needed", _CV_PER_KV) if units.is_us else ("Kv needed (m³/h)", 1)
        header = ["Valve", "Pipe", f"Flow ({units.flow.name})"]
        header += [f"{name} ({pressure.name})" for name in ("Inlet", "Outlet", "Drop")]
        rows = [
            [
                *(row["valve"], row["pipe"]),
                _span(units.flow, row["least_flow_lps"], row["most_flow_lps"]),
                _span(pressure, row["least_inlet_m"], row["most_inlet_m"]),
                _span(pressure, row["least_outlet_m"], row["most_outlet_m"]),
                _span(pressure, row["least_drop_m"], row["most_drop_m"]),
                f"{factor * row['kv_m3h']:.1f}".replace("inf", "no drop left").replace("nan", "-"),
                sizes.size_text(row["size_mm"], units),
                f"{row['cavitation_index']:.2f}" if row["cavitation_index"] < 100 else "-",
            ]
            for row in self.duty
        ]
        return [[*header, coefficient, "Size", "Cavitation index"], *rows]


def _span(unit: Unit, least: float, most: float) -> str:
    return " to ".join(dict.fromkeys(map(unit.figure, (least, most)))).replace("nan", "-")


# All that a report says about what to build.


@dataclass(frozen=True, eq=False)
class RunnerUp:
    """The scheme with one valve moved to another site, and all settings found anew."""

    replaces: int  # the site of the valve that moves
    site: int  # where it goes
    is_neighbour: bool  # whether that pipe is next to the old one, or in series with it
    scheme: AppraisedScheme
    follower: tuple[int, int] | None = None  # if a second valve moves too: from where, and to where


@dataclass(frozen=True, eq=False)
class Advice:
    store: Snapshot
    chosen: AppraisedScheme | None = None  # a design of the store; None if it has none
    is_given: bool = False  # whether the engineer named it, or else it is our recommendation
    simplified: AppraisedScheme | None = None  # the plainest scheme near it, which is what to build
    why_not_simplified: str = ""  # a sentence, if a plain scheme was sought and none helps
    changes: tuple[str, ...] = ()  # a sentence for each thing that simplifying did to a valve
    stages: tuple[
        AppraisedScheme, ...
    ] = ()  # the build order; each has one valve more, up to the scheme
    runners_up: tuple[RunnerUp, ...] = ()  # for each valve in turn, the best first

    @property
    def scheme(self) -> AppraisedScheme | None:
        """The one that the report is about."""
        return self.simplified or self.chosen


# What a scheme was proven for: each load, with its own floor and its lowest pressure.


def loads_table(scheme: AppraisedScheme) -> list[list[str]]:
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


def floors_text(scheme: AppraisedScheme) -> str:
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


def _at_customers(scheme: AppraisedScheme, load: UnderLoad) -> np.ndarray:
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
