"""The report: one HTML file that holds its data, its script and Plotly."""

import json
from pathlib import Path

from plotly.offline import get_plotlyjs

from paretoflow._appraisal import money
from paretoflow._report import markup, printing
from paretoflow._report.details import details
from paretoflow._report.first_page import FirstPage, without_scheme
from paretoflow._report.page_data import PageData, page_data, shown_values
from paretoflow._results import earlier_files, tables
from paretoflow._results.advice import Advice
from paretoflow._results.amounts import rounded
from paretoflow._results.notes import notes, search_claim
from paretoflow._store.snapshot import Snapshot

_MOST_LISTED = 50  # failed points


def write_report(advice: Advice, path: Path) -> Path:
    printing.check_report_path(path)
    snapshot = advice.store
    first = FirstPage(advice, advice.scheme) if advice.scheme else None
    data = page_data(snapshot, advice.chosen.point if advice.chosen else None)
    if plain := advice.simplified:
        data["simplified"] = shown_values(plain.snapshot, plain.point)
    network = snapshot.network
    config = snapshot.config
    pressure = snapshot.units.pressure
    gaps = snapshot.points.query("status == 'verified'")["disagreement_m"]
    agreement = "No design has been proven yet."
    if len(gaps):
        agreement = (
            f"All {len(gaps)} designs shown ran in EPANET 2.3 and met the limits "
            f"{snapshot.proof}.{tables.untried_text(snapshot)} The values are EPANET's."
        )
    if gaps.notna().any():
        agreement += (
            " At the steps, the optimiser's heads differed from them by at most "
            f"{pressure.text(gaps.median(), 4)} in the median design, and "
            f"{pressure.text(gaps.max(), 4)} in the worst."
        )
    text = {
        "name": network.inp.name,
        "title": network.title,
        "problem": f"{network.n_junctions:,} junctions, {config['steps']} steps, minimum pressure "
        f"{pressure.text(config['min_pressure'])}, "
        f"{config['control'].replace(',', ' or ')} control.",
        "search": search_claim(snapshot),
        "exponent": f"{config['leakage_exponent']:g}",
        "agreement": agreement,
        "versions": ", ".join(f"{name} {v}" for name, v in snapshot.attributes["versions"].items()),
    }
    page = markup.filled(
        "page.html",
        text,
        decision=first.html() if first else without_scheme(advice),
        scheme=details(first) if first else "",
        values=_values(snapshot, data),
        notes="".join(map(markup.note, notes(snapshot))),
        gains=_gains(snapshot, data),
        methods=_methods(snapshot),
        failures=_failures(snapshot),
        style=markup.asset("page.css") + markup.asset("decision.css"),
        fitting=markup.asset("decision.js"),
        script=markup.asset("page.js"),
        plotly=get_plotlyjs(),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )
    paper = "Letter" if snapshot.units.is_us else "A4"
    content = printing.as_pdf(page, path, paper) if printing.is_pdf(path) else page.encode()
    return earlier_files.write_file(path, content, earlier_files.REPORT)


def _values(snapshot: Snapshot, data: PageData) -> str:
    volume = snapshot.units.volume
    header = ["New PRVs", "Best design", "Pipes", f"Water saved ({volume.name} a year)", "Capital"]
    rows: list[list[object]] = [[*header, "Saving a year", "Payback (years)", "Net present value"]]
    for found in (money.value(snapshot, point) for point in data["bestValues"]):
        water = volume.of(found["water_saved_m3_per_year"])
        amounts = map(rounded, (water, found["capital"], found["saving_per_year"]))
        design = found["n_prvs"], found["point"], data["points"][found["point"]]["placement"]
        payback = f"{found['payback_years']:.1f}".replace("inf", "never")
        rows.append([*design, *amounts, payback, rounded(found["npv"])])
    return markup.table(rows)


def _gains(snapshot: Snapshot, data: PageData) -> str:
    unit = snapshot.units.pressure
    value = snapshot["value"][:, :2] / (unit.size, unit.squared.size)
    azp, pv = data["baseline"][:2]
    rows: list[list[object]] = [["none", f"{azp:.2f}", "", "", tables.number(pv), "", "", "", ""]]
    for front in data["fronts"]:
        least = front["leastAzp"]
        knee = front["knee"]
        savings = [f"{data['designs'][point]['saving']:.1%}" for point in (least, knee)]
        ends = f"{value[least, 0]:.2f}", f"{azp - value[least, 0]:.2f}", savings[0]
        at_knee = (
            data["points"][knee]["placement"],
            f"{value[knee, 0]:.2f}",
            tables.number(value[knee, 1]),
        )
        rows.append(
            [front["count"], *ends, tables.number(value[front["leastPv"], 1]), *at_knee, savings[1]]
        )
        azp = value[least, 0]
    header = [
        "New valves",
        f"Least AZP ({unit.name})",
        f"Gain over the row above ({unit.name})",
        "Leakage saved",
        f"Least PV ({unit.name}²)",
    ]
    header += ["Knee: pipes", f"Knee: AZP ({unit.name})", f"Knee: PV ({unit.name}²)"]
    return markup.table([[*header, "Knee: leakage saved"], *rows])


def _methods(snapshot: Snapshot) -> str:
    rows = []
    for method, own in snapshot.points.query("status != 'pending'").groupby("method", sort=False):
        outcomes = [
            (own["status"] == name).sum()
            for name in ("verified", "infeasible", "rejected", "failed")
        ]
        effort = f"{own['iterations'].mean():.0f}", f"{own['cpu_time_s'].fillna(0).mean():.2f}"
        rows.append([method, *outcomes, own["on_front"].sum(), *effort])
    header = ["Method", "Proven", "Infeasible", "Lost in EPANET", "Failed", "On a front"]
    return markup.table([[*header, "IPOPT iterations a point", "CPU a point (s)"], *rows])


def _failures(snapshot: Snapshot) -> str:
    failed = snapshot.points.query("status in ('rejected', 'failed')")
    if failed.empty:
        return "<p>No point failed.</p>"
    rows = failed[["point", "n_valves", "method", "message"]].head(_MOST_LISTED).to_numpy().tolist()
    return f"<h3>Failed points ({len(failed)})</h3>" + markup.table(
        [["Point", "Valves", "Method", "Reason"], *rows]
    )
