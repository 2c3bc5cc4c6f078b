"""The report: one HTML file that holds its data, its script and Plotly."""

import html
import json
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from paretoflow._report.page_data import page_data
from paretoflow._results import tables
from paretoflow._results.export import output
from paretoflow._results.notes import notes as store_notes
from paretoflow._store.snapshot import Snapshot

_MOST_LISTED = 50


def write_report(snapshot: Snapshot, path: Path, exponent: float) -> Path:
    data, network, assets = (
        page_data(snapshot, exponent),
        snapshot.network,
        resources.files(__package__),
    )
    counts, config = snapshot.counts, snapshot.config
    notes = store_notes(snapshot)
    if counts["pending"]:
        notes.insert(0, f"The run is unfinished: {counts['pending']} points are still to come.")
    gaps = snapshot.points.query("status == 'verified'")["disagreement_m"]
    agreement = "No design has been proven yet."
    if len(gaps):
        agreement = (
            f"All {len(gaps)} designs shown ran in EPANET 2.3 and met the limits "
            f"{snapshot.proof}. The values are EPANET's. At the steps, the optimiser's heads "
            "differed from them by at most "
            f"{gaps.median():.4f} m in the median design, and {gaps.max():.4f} m in the worst."
        )
    text = {
        "name": network.inp.name,
        "title": network.title,
        "problem": f"{network.n_junctions:,} junctions, {config['steps']} steps, minimum pressure "
        f"{config['min_pressure']:g} m, {config['control']} control.",
        "exponent": f"{exponent:g}",
        "agreement": agreement,
        "versions": ", ".join(f"{name} {v}" for name, v in snapshot.attributes["versions"].items()),
    }
    page = Template((assets / "page.html").read_text("utf-8")).substitute(
        {key: html.escape(value) for key, value in text.items()},
        notes="".join(f'<p class="note">{html.escape(note)}</p>' for note in notes),
        gains=_gains(snapshot, data),
        methods=_methods(snapshot),
        failures=_failures(snapshot),
        style=(assets / "page.css").read_text("utf-8"),
        script=(assets / "page.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )
    with output(path) as file:
        file.write_text(page, "utf-8")
    return file


def _table(header: list[str], rows: list[list[Any]]) -> str:
    def line(tag: str, cells: list[Any]) -> str:
        return (
            "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
        )

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def _gains(snapshot: Snapshot, data: dict[str, Any]) -> str:
    value, (azp, pv) = snapshot["value"], data["baseline"][:2]
    rows = [["none", f"{azp:.2f}", "", "", tables.number(pv), "", "", "", ""]]
    for front in data["fronts"]:
        least, knee = front["leastAzp"], front["knee"]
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
        "Least AZP (m)",
        "Gain over the row above (m)",
        "Leakage saved",
        "Least PV (m²)",
    ]
    return _table(
        [*header, "Knee: pipes", "Knee: AZP (m)", "Knee: PV (m²)", "Knee: leakage saved"], rows
    )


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
    return _table([*header, "IPOPT iterations a point", "CPU a point (s)"], rows)


def _failures(snapshot: Snapshot) -> str:
    failed = snapshot.points.query("status in ('rejected', 'failed')")
    if failed.empty:
        return "<p>No point failed.</p>"
    rows = failed[["point", "n_valves", "method", "message"]].head(_MOST_LISTED).to_numpy().tolist()
    return f"<h3>Failed points ({len(failed)})</h3>" + _table(
        ["Point", "Valves", "Method", "Reason"], rows
    )
