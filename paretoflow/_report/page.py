"""The report: one HTML file that holds its data, its script and Plotly."""

import itertools
from pathlib import Path

from plotly.offline import get_plotlyjs

from paretoflow._network.controls import CONTROLS
from paretoflow._report import gains, losers, money, printing, tables
from paretoflow._report.duty import rules_of
from paretoflow._report.first_page import FirstPage, why_no_scheme
from paretoflow._report.notes import notes, search_claim
from paretoflow._report.outputs import FOLDER_REPORT, REPORT, write_file
from paretoflow._report.page_data import METHODS, PageData, page_data
from paretoflow._report.rendering import rendered
from paretoflow._report.scheme import Advice, AppraisedScheme
from paretoflow._report.tables import rounded, with_currency
from paretoflow._report.wording import needs_table, setting_text, short_clock
from paretoflow._report.zone_tables import effects_caption, effects_table
from paretoflow._report.zones import rate_hydrants
from paretoflow._store.snapshot import Snapshot


def write_report(advice: Advice, path: Path, *, of_its_folder: bool = False) -> Path:
    """Writes the report as HTML or as PDF.

    With `of_its_folder`, it is marked as the report of the design.inp beside it.
    """
    printing.check_report_path(path)
    store = advice.store
    first = FirstPage(advice, advice.scheme) if advice.scheme else None
    data = page_data(advice)
    page = rendered(
        "page.html",
        name=store.network.inp.name,
        generator=FOLDER_REPORT if of_its_folder else "paretoflow report",
        first=first,
        details=first and Details(first),
        no_scheme=None if first else why_no_scheme(store),
        study=StudyTables(store, data),
        data=data,
        plotly=get_plotlyjs(),
    )
    paper = "Letter" if store.units.is_us else "A4"
    content = printing.as_pdf(page, path, paper) if printing.is_pdf(path) else page.encode()
    return write_file(path, content, REPORT)


# The pages behind the first: what an engineer checks before ordering.


class Details:
    """The tables and texts that details.html lays out."""

    def __init__(self, first: FirstPage) -> None:
        scheme = first.scheme
        snapshot = scheme.snapshot
        rating = rate_hydrants(snapshot, scheme.point)
        self.failures = losers.failure_table(scheme)
        self.fire_text = losers.fire_text(snapshot, rating) if rating else ""
        self.fires = losers.fire_table(snapshot, rating) if rating else []
        self.further, self.further_caption = gains.further_valves(first.advice, first.items)
        self.runners = gains.runners_table(scheme, first.runners) if first.runners else []
        self.nearest_limit = tables.nearest_limit_text(snapshot, scheme.point)
        self.rules = str(rules_of(snapshot))
        self.effects = effects_table(snapshot, scheme.effects)
        self.effects_caption = effects_caption(scheme.effects)
        self.settings = tables.curve_lines(snapshot, scheme.point) or _schedules(scheme)


def _schedules(scheme: AppraisedScheme) -> list[str]:
    """A line for each valve that the first page cannot state in full, with each change."""
    snapshot = scheme.snapshot
    by_valve = tables.schedule(snapshot, scheme.point).groupby("valve", sort=False)
    is_listed = (
        needs_table and not valve.control.answers
        for needs_table, valve in zip(
            needs_table(snapshot, scheme.point), scheme.design.valves, strict=True
        )
    )
    lines = []
    for name, rows in itertools.compress(by_valve, is_listed):
        settings = [setting_text(snapshot.units.pressure, s) for s in rows["setting_m"]]
        changes = (
            f"{setting} from {short_clock(time)}"
            for k, (setting, time) in enumerate(zip(settings, rows["clock_time"], strict=True))
            if k == 0 or setting != settings[k - 1]
        )
        lines.append(f"{name} on {rows['pipe'].iloc[0]}: {', '.join(changes)}")
    return lines


# What the report's last pages say of the study as a whole.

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
