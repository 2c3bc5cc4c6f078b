"""What the report's last pages say of the study as a whole."""

from paretoflow._appraisal import money
from paretoflow._controls import CONTROLS
from paretoflow._report.page_data import METHODS, PageData
from paretoflow._results import tables
from paretoflow._results.amounts import rounded, with_currency
from paretoflow._results.notes import notes, search_claim
from paretoflow._store.snapshot import Snapshot

_MOST_LISTED = 50  # failed points


class StudyTables:
    """Each table is a list of rows, of which the first is the header."""

    def __init__(self, store: Snapshot, data: PageData) -> None:
        self.store = store
        self._data = data
        self.controls = [CONTROLS[name].label for name in store.config["control"].split(",")]
        self.notes = notes(store)
        self.search = search_claim(store)
        self.untried = tables.untried_text(store)
        self.gaps = store.points.query("status == 'verified'")["disagreement_m"]
        self.failed = store.points.query("status in ('rejected', 'failed')")

    def values(self) -> list[list[object]]:
        store = self.store
        volume = store.units.volume
        header = ["New PRVs", "Best design", "Pipes", f"Water saved ({volume.name} a year)"]
        header += [with_currency(store, name) for name in ("Cost", "Saving a year")]
        rows: list[list[object]] = [[*header, "Payback (years)", with_currency(store, "Net value")]]
        for found in (money.value(store, point) for point in self._data["bestValues"]):
            water = volume.of(found["water_saved_m3_per_year"])
            amounts = map(rounded, (water, found["capital"], found["saving_per_year"]))
            design = found["n_prvs"], found["point"], self._pipes(found["point"])
            payback = f"{found['payback_years']:.1f}".replace("inf", "never")
            rows.append([*design, *amounts, payback, rounded(found["npv"])])
        return rows

    def _pipes(self, point: int) -> str:
        return self._data["points"][point]["pipes"]

    def ranges(self) -> list[list[object]]:
        """Each front's ends and knee."""
        unit = self.store.units.pressure
        value = self.store["value"][:, :2] / (unit.size, unit.squared.size)
        azp, pv = self._data["baseline"][:2]
        header: list[object] = ["New valves", f"Least AZP ({unit.name})", "Leakage saved"]
        header += [f"Least PV ({unit.name}²)", "Knee: pipes", f"Knee: AZP ({unit.name})"]
        header += [f"Knee: PV ({unit.name}²)", "Knee: leakage saved"]
        rows: list[list[object]] = [
            header,
            ["today", f"{azp:.2f}", "", tables.number(pv), "", "", "", ""],
        ]
        for front in self._data["fronts"]:
            least = min(front["points"], key=lambda point: value[point, 0])
            knee = front["knee"]
            saved = [
                f"{self._data['designs'][str(point)]['saving']:.1%}" for point in (least, knee)
            ]
            ends = (
                f"{value[least, 0]:.2f}",
                saved[0],
                tables.number(value[front["points"], 1].min()),
            )
            at_knee = self._pipes(knee), f"{value[knee, 0]:.2f}", tables.number(value[knee, 1])
            rows.append([front["count"], *ends, *at_knee, saved[1]])
        return rows

    def methods(self) -> list[list[object]]:
        header: list[object] = ["Method", "Proven", "Infeasible", "Lost in EPANET", "Failed"]
        rows = [[*header, "On a front", "IPOPT iterations a point", "CPU a point (s)"]]
        tried = self.store.points.query("status != 'pending'")
        for method, own in tried.groupby("method", sort=False):
            outcomes = [
                (own["status"] == name).sum()
                for name in ("verified", "infeasible", "rejected", "failed")
            ]
            effort = f"{own['iterations'].mean():.0f}", f"{own['cpu_time_s'].fillna(0).mean():.2f}"
            rows.append([METHODS.get(method, method), *outcomes, own["on_front"].sum(), *effort])
        return rows

    def failures(self) -> list[list[object]]:
        rows = [
            [row.point, row.n_valves, METHODS.get(row.method, row.method), row.message]
            for row in self.failed.head(_MOST_LISTED).itertuples()
        ]
        return [["Point", "Valves", "Method", "Reason"], *rows]
