"""One design as a scheme to approve: the decision in a few lines, and the figures behind it."""

from functools import cached_property

import numpy as np

from paretoflow._appraisal import duty, effects, failures, leakage, money, period
from paretoflow._appraisal.assumptions import price_text
from paretoflow._appraisal.duty import DutyRow
from paretoflow._appraisal.effects import Effects
from paretoflow._config.units import Unit
from paretoflow._formulation import sizes
from paretoflow._network.design import Design
from paretoflow._results import cautions, risks, tables, zone_tables
from paretoflow._results.amounts import money_text, rounded, volume_text, years_text
from paretoflow._results.doubts import doubts
from paretoflow._results.objectives import shown_objectives
from paretoflow._store.snapshot import Snapshot

_OTHER_GAIN = 0.2  # m of AZP
_CV_PER_KV = 1.156  # Cv is in gpm at a drop of 1 psi, and Kv in m³/h at 1 bar


class Scheme:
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
    def failures(self) -> list[failures.Failure]:
        return failures.failures_of(self.snapshot, self.point)

    @cached_property
    def effects(self) -> Effects:
        return effects.compared_with_today(self.snapshot, self.point)

    @cached_property
    def water(self) -> leakage.Saving:
        return leakage.water_saved(self.snapshot, self.point)

    @property
    def value(self) -> money.Value | None:
        """None without prices."""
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
            parts.append(f"{tables.counted(len(ids), kind)} {where}")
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
        """Nothing, without prices."""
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
            *risks.of_failures(self.snapshot, self.point),
            *risks.of_closures(self.snapshot, self.point),
            *risks.of_fires(self.snapshot, self.point),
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
