"""A scheme's stages and runners-up, as tables for programs and as text for people."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from paretoflow._errors import InputError
from paretoflow._results import controls, export, picked, tables
from paretoflow._results.advice import RunnerUp
from paretoflow._results.amounts import money_text, volume_text
from paretoflow._results.scheme import Scheme

_SAVED = "water_saved_m3_per_year"
_FIGURES = ["point", "valves", "closed", "azp_m", "pv_m2", _SAVED, "npv"]


class Alternatives(ABC):
    """Some schemes that were proven beside one, with a row of `table` for each."""

    def __init__(self, scheme: Scheme, others: Sequence[Scheme]) -> None:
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
        parts = [picked.wrapped(self._heading(), "")]
        if self._others:
            proven = self._others[0].snapshot
            proof = f"Each is proven in EPANET {proven.proof}.{tables.untried_text(proven)}"
            parts.append(tables.aligned(self._rows()))
            parts.append("\n".join(map(_settings, self._others)))
            parts.append(picked.wrapped(f"{proof} {tables.unfinished_text(proven)}", ""))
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
    def __init__(self, scheme: Scheme, stages: Sequence[Scheme]) -> None:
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
    def __init__(self, scheme: Scheme, found: Sequence[RunnerUp]) -> None:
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


def _figures(schemes: Sequence[Scheme]) -> pd.DataFrame:
    rows = [
        own.snapshot.points.loc[own.point].to_dict()
        | {_SAVED: own.water.saved, "npv": own.value["npv"] if own.value else np.nan}
        for own in schemes
    ]
    return pd.DataFrame(rows, columns=_FIGURES)


def _settings(scheme: Scheme) -> str:
    texts = controls.control_texts(scheme.snapshot, scheme.point)
    parts = [f"{own['pipe']}: {text}" for own, text in zip(scheme.valves, texts, strict=True)]
    parts += [f"{own['pipe']}: closed" for own in scheme.closures]
    return "\n".join([tables.capitalised(scheme.title), *map(picked.wrapped, parts)])
