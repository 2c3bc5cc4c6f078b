"""What a run found."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from paretoflow._network.controls import Sensor
from paretoflow._network.wntr_models import to_wntr
from paretoflow._problem.options import appraisal_options
from paretoflow._report import (
    choice,
    duty,
    effects,
    export,
    feedback,
    money,
    notes,
    tables,
    zone_tables,
)
from paretoflow._report.tables import before_and_after
from paretoflow._store.layout import JsonObject
from paretoflow._store.paths import local_output
from paretoflow._store.snapshot import Snapshot

if TYPE_CHECKING:
    import xarray
    from distributed import Client
    from wntr.network import WaterNetworkModel

    from paretoflow._interface.scheme import Scheme


class Result:
    """A store as it was when opened. `run` and `load` return one."""

    def __init__(self, store: str | Path, **options: object) -> None:
        self._snapshot = Snapshot(store).with_options(appraisal_options(options))

    def __repr__(self) -> str:
        shown = [tables.summary(self._snapshot)]
        if self._snapshot.is_buildable and not self._snapshot.front.empty:
            shown.append(tables.by_control(self._snapshot))
        return "\n\n".join(map(tables.aligned, shown))

    @property
    def front(self) -> pd.DataFrame:
        """One row for each non-dominated design of each number of valves."""
        return self._snapshot.front.copy()

    @property
    def points(self) -> pd.DataFrame:
        """One row for each subproblem, dominated and failed ones too."""
        return self._snapshot.points.reset_index(drop=True)

    @property
    def baseline(self) -> dict[str, float]:
        """The objectives without new valves."""
        return self._snapshot.baseline

    @property
    def status(self) -> dict[str, int]:
        """How many points are done, failed and pending. It raises if the store is damaged."""
        return self._snapshot.checked_counts.copy()

    @property
    def notes(self) -> list[str]:
        return notes.notes(self._snapshot)

    def dataset(self) -> "xarray.Dataset":
        """The whole store, read lazily."""
        return self._snapshot.dataset()

    def schedule(self, point: int) -> pd.DataFrame:
        """A design's valves, with setting and flow at every step."""
        return tables.schedule(self._snapshot, point)

    def curves(self, point: int) -> pd.DataFrame:
        """The knots of a design's curves. It has no rows unless a valve follows its flow."""
        return tables.curves(self._snapshot, point)

    def sensors(self, point: int) -> pd.DataFrame:
        """One row for each valve of a design that follows a sensor."""
        return tables.control_table(self._snapshot, point, Sensor)

    def design(self, point: int) -> "WaterNetworkModel":
        """A design as a wntr WaterNetworkModel."""
        return to_wntr(self._snapshot.network, self._snapshot.design_file(point))

    def pick(
        self,
        valves: int | None = None,
        limits: Mapping[str, float | str] | None = None,
        *,
        best_value: bool = False,
    ) -> int:
        """The knee, or the best design within `limits`, such as {"pv": 100}.

        `valves` chooses the front; the default is the one with the most valves. With `best_value`,
        the design of greatest net present value is returned, by default from all fronts. In a
        buildable study with prices, that is also the choice when nothing else is asked for.
        """
        return choice.choose(self._snapshot, None, valves, limits or {}, by_value=best_value).point

    def value(self) -> pd.DataFrame:
        """One row for each design of any front: water saved, payback and net present value."""
        return money.front_value(self._snapshot)

    def duty(self, point: int) -> pd.DataFrame:
        """One row for each valve: its flows and pressures, Kv, size and warnings."""
        return duty.duty(self._snapshot, point)

    def side_effects(self, point: int) -> JsonObject:
        """Water age, pump energy, sources and greatest pressure, before and after."""
        return dict(effects.compared_with_today(self._snapshot, point))

    def zones(self, point: int) -> pd.DataFrame:
        """One row for each valve: its customers, their pressures and their fire flow."""
        return zone_tables.zones(self._snapshot, point)

    def failures(self, point: int) -> pd.DataFrame:
        """One row for each way in which each valve can fail."""
        return zone_tables.failure_table(self._snapshot, point)

    def pressures(self, point: int) -> pd.DataFrame:
        """One row for each junction: its lowest, mean and highest pressure, before and after."""
        return before_and_after(self._snapshot, point)

    def feedback(self, point: int) -> JsonObject:
        """Outlet pressure as a function of flow for each valve, and what following that costs."""
        return dict(feedback.fitted_rules(self._snapshot, point))

    def stress(self, *, client: "Client | None" = None, **options: object) -> pd.DataFrame:
        """One row for each design: the demand that it bears, and fire flow before and after.

        `options` give further loads under which to try each design, and say where to run.
        """
        from paretoflow._interface.asking import stress  # imports Dask

        return stress(self._snapshot, client, options)

    def simplify(
        self,
        point: int | None = None,
        limits: Mapping[str, float | str] | None = None,
        *,
        best_value: bool = False,
        client: "Client | None" = None,
        **cluster: object,
    ) -> "Scheme":
        """The plainest scheme near a design, by default the one that `pick` takes.

        It keeps `limits` too. With `best_value`, the prices of controllers decide its controls.
        """
        from paretoflow._interface import asking  # imports the solvers

        chosen = choice.choose(self._snapshot, point, None, limits or {}, by_value=best_value)
        return asking.simplified(self._snapshot, chosen, client, cluster)

    def evaluate(
        self,
        valves: Mapping[str, object] | Iterable[str] = (),
        close: Iterable[str] = (),
        *,
        settings: str | Path | None = None,
        point: int | None = None,
        client: "Client | None" = None,
        **cluster: object,
    ) -> "Scheme":
        """Try your own scheme, such as {"11-": "50 psi", "5+": None}. None has settings found.

        `settings` is a settings.csv whose valves are taken too, and `point` its design.
        """
        from paretoflow._interface import asking

        return asking.evaluated(self._snapshot, valves, close, settings, point, client, cluster)

    def runners_up(
        self,
        point: int | None = None,
        *,
        simplify: bool = False,
        out: str | Path | None = None,
        client: "Client | None" = None,
        **cluster: object,
    ) -> pd.DataFrame:
        """One row for each next best site of each valve. `out` is a folder for their designs."""
        from paretoflow._interface import asking

        ask = asking.runners_up_of
        return asking.table(ask, self._snapshot, point, simplify, out, client, cluster)

    def build_order(
        self,
        point: int | None = None,
        *,
        simplify: bool = False,
        out: str | Path | None = None,
        client: "Client | None" = None,
        **cluster: object,
    ) -> pd.DataFrame:
        """One row for each stage of a scheme. `out` is a folder for their designs."""
        from paretoflow._interface import asking

        ask = asking.build_order_of
        return asking.table(ask, self._snapshot, point, simplify, out, client, cluster)

    def report(
        self,
        path: str | Path,
        *,
        leakage_exponent: float | None = None,
        point: int | None = None,
        simplify: bool | None = None,
        alternatives: bool | None = None,
        client: "Client | None" = None,
        **cluster: object,
    ) -> Path:
        """Write the report, as one HTML file or as a PDF. It is about `point`, if that is given.

        Otherwise it recommends a simplified scheme. `alternatives` are its stages and runners-up.
        """
        from paretoflow._interface import asking
        from paretoflow._report.page import write_report  # imports Plotly
        from paretoflow._report.printing import check_report_path

        check_report_path(path := local_output(path))
        options = appraisal_options({"leakage_exponent": leakage_exponent})
        snapshot = self._snapshot.with_options(options)
        advice = asking.advice(snapshot, point, simplify, alternatives, client, cluster)
        return write_report(advice, path)

    def plot(self, path: str | Path, point: int | None = None) -> Path:
        """Draw the fronts, or one design, as PNG, SVG or PDF."""
        from paretoflow._report.figures import plot  # imports Matplotlib

        return plot(self._snapshot, local_output(path), point)

    def export(self, folder: str | Path, *, crs: str | int | None = None) -> Path:
        """Write the designs and their tables; return the path of front.csv."""
        return export.export(self._snapshot, local_output(folder), crs)


def load(store: str | Path, **options: object) -> Result:
    """Open a store, finished or not. `options` replace the run's prices and valve rules."""
    return Result(store, **options)
