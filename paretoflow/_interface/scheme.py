"""A scheme that was tried after the run."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from paretoflow._errors import InputError
from paretoflow._network.controls import Sensor
from paretoflow._network.wntr_models import to_wntr
from paretoflow._report import duty, export, money, tables, zone_tables
from paretoflow._report.comparisons import Evaluation
from paretoflow._report.outputs import REPORT_FILE, is_folder_report
from paretoflow._report.scheme import Advice, AppraisedScheme
from paretoflow._report.tables import before_and_after
from paretoflow._store.paths import local_output

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel


class Scheme:
    """What `Result.simplify` and `Result.evaluate` return. It is not written to the store."""

    def __init__(self, evaluation: Evaluation, inputs: Iterable[Path] = ()) -> None:
        self._inputs = list(inputs)
        self._evaluation = evaluation
        values = evaluation.values
        self.holds = evaluation.scheme is not None
        self.fault = evaluation.fault
        self.azp_m = float("nan" if values is None else values[0])
        self.pv_m2 = float("nan" if values is None else values[1])
        self.notes = list(evaluation.notes)

    def __repr__(self) -> str:
        return self._evaluation.describe()

    @property
    def _proven(self) -> AppraisedScheme:
        if (scheme := self._evaluation.scheme) is None:
            raise InputError(f"This scheme does not hold: {self.fault}. Change it, and try again.")
        return scheme

    def schedule(self) -> pd.DataFrame:
        """Its valves, with setting and flow at every step."""
        return tables.schedule(self._proven.snapshot, self._proven.point)

    def curves(self) -> pd.DataFrame:
        """The knots of its curves, if its valves follow their flow."""
        return tables.curves(self._proven.snapshot, self._proven.point)

    def sensors(self) -> pd.DataFrame:
        """One row for each valve that follows a sensor."""
        return tables.control_table(self._proven.snapshot, self._proven.point, Sensor)

    def design(self) -> "WaterNetworkModel":
        """As a wntr WaterNetworkModel."""
        snapshot = self._proven.snapshot
        return to_wntr(snapshot.network, snapshot.design_file(self._proven.point))

    def duty(self) -> pd.DataFrame:
        """One row for each valve: its flows and pressures, Kv, size and warnings."""
        return duty.duty(self._proven.snapshot, self._proven.point)

    def zones(self) -> pd.DataFrame:
        """One row for each valve: its customers, their pressures and their fire flow."""
        return zone_tables.zones(self._proven.snapshot, self._proven.point)

    def failures(self) -> pd.DataFrame:
        """One row for each way in which each valve can fail."""
        return zone_tables.failure_table(self._proven.snapshot, self._proven.point)

    def pressures(self) -> pd.DataFrame:
        """One row for each junction: its lowest, mean and highest pressure, before and after."""
        return before_and_after(self._proven.snapshot, self._proven.point)

    def value(self) -> pd.Series:
        """Water saved, payback and net present value. It needs prices."""
        return money.values(self._proven.snapshot, [self._proven.point]).iloc[0]

    def export(self, folder: str | Path, *, crs: str | int | None = None) -> Path:
        """Write what `pick --out` writes; return the path of front.csv."""
        return write_scheme(self._advice, local_output(folder), crs, self._inputs)

    def report(self, path: str | Path) -> Path:
        """Write its report, as one HTML file or as a PDF."""
        from paretoflow._report.page import write_report  # imports Plotly

        return write_report(self._advice, local_output(path))

    @property
    def _advice(self) -> Advice:
        return Advice(self._evaluation.store, self._proven, True, changes=self._evaluation.notes)


def write_scheme(
    advice: Advice,
    folder: Path,
    crs: str | int | None,
    inputs: Iterable[Path] = (),
    *,
    with_report: bool = False,
) -> Path:
    """Returns the path of front.csv. A report of the folder's earlier design is written anew."""
    from paretoflow._report.sheets import sheets  # imports Matplotlib

    assert advice.scheme
    front = export.export_one(advice.scheme, folder, crs, sheets(advice.scheme), inputs)
    if with_report or is_folder_report(folder / REPORT_FILE):
        from paretoflow._report.page import write_report  # imports Plotly

        write_report(advice, folder / REPORT_FILE, of_its_folder=True)
    return front
