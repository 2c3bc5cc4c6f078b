"""Schemes that were tried after the run, beside the front or the chosen one, as tables and text."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from paretoflow._errors import InputError, counted
from paretoflow._report import export, tables
from paretoflow._report.scheme import AppraisedScheme, RunnerUp
from paretoflow._report.tables import money_text, volume_text
from paretoflow._report.terminal import describe_scheme, wrapped
from paretoflow._report.wording import control_texts
from paretoflow._store.layout import JsonObject
from paretoflow._store.snapshot import Snapshot

# Differences below these are within the proof's own error.
SAME_AZP = 0.01  # m
_SAME_PV = 1e-3  # as a share


class FrontRival(TypedDict):
    """The design of the front that has the least AZP without more PV."""

    point: int
    n_valves: int
    azp_m: float
    pv_m2: float
    azp_gap_m: float  # by how much its AZP is lower. It is negative if the scheme is better.


@dataclass(frozen=True, eq=False)
class Evaluation:
    store: Snapshot
    scheme: AppraisedScheme | None  # None if it does not hold
    fault: str
    values: np.ndarray | None  # AZP and PV first; None if EPANET's run did not get that far
    notes: tuple[str, ...] = ()

    def as_json(self) -> JsonObject:
        azp, pv = (None, None) if self.values is None else self.values[:2].tolist()
        found = {"holds": self.scheme is not None, "fault": self.fault, "azp_m": azp, "pv_m2": pv}
        if scheme := self.scheme:
            row = scheme.snapshot.points.loc[scheme.point]
            found |= {"valves": row["valves"], "closed": row["closed"]}
            found |= {"margin_m": row["margin_m"], "water_saved_m3_per_year": scheme.water.saved}
            found |= {"value": scheme.value, "front": self.rival(), "warnings": scheme.warnings}
        return _finite(found | {"notes": list(self.notes)})

    def rival(self) -> FrontRival | None:
        """From the front that has as many new valves, or else the nearest that has more."""
        front = self.store.front
        if self.scheme is None or self.values is None or front.empty:
            return None
        own = self.scheme.snapshot["n_valves"][self.scheme.point]
        counts = front["n_valves"]
        count = int(counts[counts >= own].min() if (counts >= own).any() else counts.max())
        front = front[(counts == count) & (front["pv_m2"] <= self.values[1] * (1 + _SAME_PV))]
        if front.empty:
            return None
        row = front.loc[front["azp_m"].idxmin()]
        gap = float(self.values[0] - row["azp_m"])
        return FrontRival(
            point=int(row["point"]),
            n_valves=count,
            azp_m=float(row["azp_m"]),
            pv_m2=float(row["pv_m2"]),
            azp_gap_m=gap,
        )

    def describe(self) -> str:
        notes = [f"Note: {note}" for note in self.notes]
        if self.scheme:
            return describe_scheme(self.scheme, ["It holds.", self._distance(), *notes])
        lines = [f"It does not hold: {self.fault}."]
        if self.values is not None:
            pressure = self.store.units.pressure
            today = self.store.baseline
            lines.append(
                f"AZP would be {pressure.text(self.values[0], 2)} and PV "
                f"{pressure.squared.text(self.values[1])}, where today's are "
                f"{pressure.text(today['azp_m'], 2)} and {pressure.squared.text(today['pv_m2'])}. "
                "A scheme that fails has no value. Leave its settings out to have them found."
            )
        return "\n".join(["Your scheme", *map(wrapped, [*lines, *notes])])

    def _distance(self) -> str:
        if self.store.front.empty:
            return "Front: the store has no design to compare it with."
        if (rival := self.rival()) is None:
            return "Front: no design of the front has as little PV."
        pressure = self.store.units.pressure
        gap = rival["azp_gap_m"]
        front = f"the front for {counted(rival['n_valves'], 'valve')}"
        if abs(gap) < SAME_AZP:
            return f"Front: it lies on {front}, at design {rival['point']}."
        return (
            f"Front: with no more PV, the best of {front} is design {rival['point']}, whose AZP is "
            f"{pressure.text(abs(gap), 2)} {'lower' if gap > 0 else 'higher'}."
        )


def _finite(table: JsonObject) -> JsonObject:
    """JSON has no NaN or infinity, so null stands for them."""

    def cell(value: object) -> object:
        if isinstance(value, dict):
            return _finite(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {key: cell(value) for key, value in table.items()}


# A scheme's stages and runners-up, as tables for programs and as text for people.

_SAVED = "water_saved_m3_per_year"
_FIGURES = ["point", "valves", "closed", "azp_m", "pv_m2", _SAVED, "npv"]


class Alternatives(ABC):
    """Some schemes that were proven beside one, with a row of `table` for each."""

    def __init__(self, scheme: AppraisedScheme, others: Sequence[AppraisedScheme]) -> None:
        self._scheme = scheme
        self._others = others
        self._store = scheme.snapshot
        self._pressure = self._store.units.pressure
        self.table = _figures(others)

    @abstractmethod
    def _heading(self) -> str: ...

    @abstractmethod
    def _rows(self) -> list[list[str]]: ...

    def describe(self) -> str:
        parts = [wrapped(self._heading(), "")]
        if self._others:
            proven = self._others[0].snapshot
            proof = f"Each is proven in EPANET {proven.proof}.{tables.untried_text(proven)}"
            parts.append(tables.aligned(self._rows()))
            parts.append("\n".join(map(_settings, self._others)))
            parts.append(wrapped(f"{proof} {tables.unfinished_text(proven)}", ""))
        return "\n\n".join(parts)

    def write(self, folder: Path, crs: str | int | None) -> Path:
        """As an export, whose front.csv also has the table's own columns."""
        if not self._others:
            raise InputError(f"Nothing is written to {folder}, since nothing was found that holds.")
        columns = {name: self.table[name].tolist() for name in self.table if name not in _FIGURES}
        points = [other.point for other in self._others]
        return export.export(self._others[0].snapshot, folder, crs, points=points, columns=columns)

    def _headings(self) -> list[str]:
        unit = self._pressure
        headings = [f"AZP ({unit.name})", f"PV ({unit.squared.name})", "Saves a year"]
        return headings + ["NPV"] * bool(self._store.config["costs"])

    def _cells(self, row: dict[str, float]) -> list[str]:
        unit = self._pressure
        cells = [unit.figure(row["azp_m"], 2), unit.squared.figure(row["pv_m2"])]
        cells.append(volume_text(self._store, row[_SAVED]))
        return cells + [money_text(self._store, row["npv"])] * bool(self._store.config["costs"])


class BuildOrder(Alternatives):
    def __init__(self, scheme: AppraisedScheme, stages: Sequence[AppraisedScheme]) -> None:
        super().__init__(scheme, stages)
        table = self.table
        name = self._store.network.site_name
        built = [(), *(stage.snapshot.design(stage.point).sites for stage in stages)]
        added = (sorted(set(now) - set(before)) for before, now in itertools.pairwise(built))
        table.insert(0, "stage", range(1, len(stages) + 1))
        table.insert(1, "adds", [" ".join(map(name, sites)) or "closures" for sites in added])
        table["azp_gain_m"] = -np.diff(table["azp_m"], prepend=self._store.baseline["azp_m"])
        table["water_added_m3_per_year"] = np.diff(table[_SAVED], prepend=0.0)

    def _heading(self) -> str:
        if not self._others:
            return f"No stage of {self._scheme.title} holds in EPANET."
        today = self._pressure.text(self._store.baseline["azp_m"], 2)
        text = f"The build order of {self._scheme.title}. Today's AZP is {today}."
        if (self.table["azp_gain_m"] < 0).any():
            text += " Its last stage gives up some AZP, for the sake of PV or of the valves' duty."
        return text

    def _rows(self) -> list[list[str]]:
        rows = [
            [
                *(str(row["stage"]), row["adds"], *self._cells(row)),
                volume_text(self._store, row["water_added_m3_per_year"]),
            ]
            for row in self.table.to_dict("records")
        ]
        return [["Stage", "Adds", *self._headings(), "This stage adds"], *rows]


class RunnersUp(Alternatives):
    def __init__(self, scheme: AppraisedScheme, found: Sequence[RunnerUp]) -> None:
        super().__init__(scheme, [own.scheme for own in found])
        table = self.table
        name = self._store.network.site_name
        [self._own] = _figures([scheme]).to_dict("records")
        table.insert(0, "replaces", [name(own.replaces) for own in found])
        table.insert(1, "site", [name(own.site) for own in found])
        table.insert(2, "is_neighbour", [own.is_neighbour for own in found])
        followers = [" to ".join(map(name, own.follower or ())) for own in found]
        table.insert(3, "also_moves", followers)
        table["azp_lost_m"] = table["azp_m"] - self._own["azp_m"]
        table["water_lost_m3_per_year"] = self._own[_SAVED] - table[_SAVED]

    def _heading(self) -> str:
        network = self._store.network
        design = self._store.design(self._scheme.point)
        if not (new := [valve.site for valve in design.new_prvs(network)]):
            return f"There are no runners-up, since {self._scheme.title} has no new PRV to move."
        text = f"The runners-up of {self._scheme.title}. In each, all valves are set anew."
        if alone := sorted(set(map(network.site_name, new)) - set(self.table["replaces"])):
            text += f" No site was found that holds and helps in place of {', '.join(alone)}."
        return text

    def _rows(self) -> list[list[str]]:
        rows = [
            [
                *(
                    row["replaces"],
                    row["site"],
                    "neighbour" if row["is_neighbour"] else "elsewhere",
                    row["also_moves"],
                ),
                *self._cells(row),
                self._pressure.figure(row["azp_lost_m"], 2),
            ]
            for row in self.table.to_dict("records")
        ]
        lost = f"AZP lost ({self._pressure.name})"
        header = ["Valve", "Moved to", "Where", "Also moves", *self._headings(), lost]
        return [header, ["", "", "as it is", "", *self._cells(self._own), ""], *rows]


def _figures(schemes: Sequence[AppraisedScheme]) -> pd.DataFrame:
    rows = [
        own.snapshot.points.loc[own.point].to_dict()
        | {_SAVED: own.water.saved, "npv": own.value["npv"] if own.value else np.nan}
        for own in schemes
    ]
    return pd.DataFrame(rows, columns=_FIGURES)


def _settings(scheme: AppraisedScheme) -> str:
    texts = control_texts(scheme.snapshot, scheme.point)
    parts = [f"{own['pipe']}: {text}" for own, text in zip(scheme.valves, texts, strict=True)]
    parts += [f"{own['pipe']}: closed" for own in scheme.closures]
    return "\n".join([tables.capitalised(scheme.title), *map(wrapped, parts)])
