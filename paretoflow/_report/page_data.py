"""The numbers that the report's script draws."""

from typing import NotRequired, TypedDict

import numpy as np

from paretoflow._network.controls import CONTROLS
from paretoflow._network.model import halfway
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._report import choice, feedback, leakage, money, tables
from paretoflow._report.gains import work_items, works_summary
from paretoflow._report.maps import (
    CHANGE_COLOURS,
    SERIES_COLOURS,
    change_classes,
    clock_hours,
    clock_ticks,
    link_courses,
    link_drop,
    positions,
    usual_most,
)
from paretoflow._report.scheme import Advice, AppraisedScheme
from paretoflow._report.tables import mean_drop, pressure_margin, zone_pressure
from paretoflow._report.wording import shown_objectives
from paretoflow._store.paths import shareable
from paretoflow._store.snapshot import Snapshot
from paretoflow._text import command_line

METHODS = {
    "ws": "weighted sum",
    "nbi": "normal boundary intersection",
    "nnc": "normal constraint",
    "nnc-first": "normal constraint on the first objective",
}
_UNSTORED = "scheme"  # the key of the report's own scheme, if that is no design of the store
# How many designs beyond those on a front can be opened. Each adds to the size of the page.
_MOST_DETAILED = 600
_CRITICAL = 3  # the junctions shown for each design
_CHANGED = 0.01  # m: a design that moves a junction's pressure less leaves it as it was
_MAP_SIZE = 1000  # the map's longer side, in units that need only two decimals


class _Point(TypedDict):
    count: int
    values: list[float]
    pipes: str
    method: str
    dominated: bool
    onMethodFront: bool


class _Front(TypedDict):
    count: int
    label: str
    points: list[int]
    knee: int


class _Design(TypedDict):
    title: str
    listed: str  # its line in the list of designs
    values: list[float]
    lines: list[str]
    works: list[str]
    commands: list[str]
    valves: list[dict[str, object]]
    closures: list[dict[str, object]]
    profile: list[object]
    critical: list[dict[str, object]]
    curves: list[dict[str, object]]
    curveLines: list[str]
    saving: float
    classes: NotRequired[str]  # a digit for each link, which picks its colour
    feedback: NotRequired[list[str]]


class PageData(TypedDict):
    """The numbers for the script. The keys are those that page.js reads."""

    opening: str | None  # the key of the report's own scheme
    currency: str
    units: dict[str, str]  # every number below is in these already
    rulesHeading: str
    values: list[dict[str, float]]
    bestValues: list[int]
    objectives: list[dict[str, object]]
    baseline: list[float]
    baselineProfile: list[object]
    hours: list[object]
    clock: dict[str, object]
    points: dict[int, _Point]
    methods: dict[str, str]
    fronts: list[_Front]
    designs: dict[str, _Design]
    map: dict[str, object]
    colours: tuple[str, ...]


def _rounded(values: np.ndarray, decimals: int = 2) -> list[object]:
    """As nested lists, with None in place of the numbers that JSON cannot hold."""
    values = np.round(values.astype(float), decimals)
    return list(np.where(np.isfinite(values), values, None).tolist())  # type: ignore[call-overload]


def page_data(advice: Advice) -> PageData:
    snapshot = advice.store
    network = snapshot.network
    units = snapshot.units
    objectives = shown_objectives(snapshot)
    sizes = np.array([shown.unit.size for shown in objectives])
    verified = snapshot.points.query("status == 'verified'")
    fronts = [_front(snapshot, count) for count in snapshot.front["n_valves"].unique().tolist()]
    on_front = set(snapshot.front["point"].tolist())
    detailed = on_front | set(verified["point"][:_MOST_DETAILED].tolist())
    schemes = {str(point): AppraisedScheme(snapshot, point) for point in sorted(detailed)}
    opening = None
    if own := advice.scheme:
        opening = str(own.point) if own.snapshot is snapshot else _UNSTORED
        schemes[opening] = own
    # Money and feedback rules take runs of their own, which only some designs are worth.
    valued = {opening, *map(str, on_front)}
    fitted = {opening, *(str(front["knee"]) for front in fronts)}
    designs = {}
    drops = {}
    for key, scheme in schemes.items():
        designs[key] = _design(scheme, key != _UNSTORED, key in valued)
        if not feedback.is_worth_fitting(scheme.snapshot, scheme.point):
            designs[key]["feedback"] = []
        elif key in fitted:
            designs[key]["feedback"] = _feedback(scheme.snapshot, scheme.point)
        drop = mean_drop(scheme.snapshot, scheme.snapshot.pressure(scheme.point))
        drops[key] = link_drop(network, drop).astype(np.float32)
    edges, labels = change_classes(usual_most(list(drops.values())), units.pressure)
    for key, drop in drops.items():
        digits = np.digitize(drop, edges) + ord("0")
        designs[key]["classes"] = digits.astype("u1").tobytes().decode()
    places, from_file = positions(network)
    courses = link_courses(network, places, from_file)
    drawn = np.vstack([places, *courses])
    corner = drawn.min(axis=0)
    scale = _MAP_SIZE / max(np.ptp(drawn, axis=0).max(), 1e-9)
    places = (places - corner) * scale
    courses = [(line - corner) * scale for line in courses]
    for design in designs.values():
        for marker in design["valves"] + design["closures"]:
            link = network.link_index[str(marker["pipe"])]
            marker["place"] = _rounded(halfway(courses[link]))
    hours = clock_hours(network, snapshot.horizon)
    values = money.front_value(snapshot) if snapshot.config["costs"] else None
    if values is not None:
        values = values[values["no_value_because"] == ""]
    return {
        "opening": opening,
        "currency": snapshot.config["costs"].get("currency", ""),
        "units": {name: getattr(units, name).name for name in ("pressure", "flow")},
        "rulesHeading": feedback.rules_heading(units),
        "values": [] if values is None else values[["point", "n_prvs", "npv"]].to_dict("records"),
        "bestValues": []
        if values is None
        else values["point"][values.groupby("n_prvs")["npv"].idxmax()].tolist(),
        "objectives": [
            {"title": o.axis_title, "short": o.heading, "log": o.needs_log_axis(snapshot)}
            for o in objectives
        ],
        "baseline": (np.array(list(snapshot.baseline.values())) / sizes).tolist(),
        "baselineProfile": _profile(snapshot, snapshot["baseline_pressure"]),
        "hours": _rounded(hours, 3),
        "clock": dict(zip(("tickvals", "ticktext"), clock_ticks(hours), strict=True)),
        "points": {
            row.point: {
                "count": row.n_valves,
                "values": (snapshot["value"][row.point] / sizes).tolist(),
                "pipes": _pipes(snapshot, row.point),
                "method": row.method,
                "dominated": not row.on_front,
                "onMethodFront": row.on_method_front,
            }
            for row in verified.itertuples()
        },
        "methods": {name: METHODS[name] for name in snapshot.config["methods"]},
        "fronts": fronts,
        "designs": designs,
        "map": {
            "x": _rounded(places[:, 0]),
            "y": _rounded(places[:, 1]),
            "start": network.start.tolist(),
            "end": network.end.tolist(),
            "bends": {k: _rounded(line[1:-1].T) for k, line in enumerate(courses) if len(line) > 2},
            "firstSource": network.n_junctions,
            "sourceIds": network.node_ids[network.n_junctions :],
            "fromFile": from_file,
            "labels": labels,
            "colours": CHANGE_COLOURS,
        },
        "colours": SERIES_COLOURS,
    }


def _pipes(snapshot: Snapshot, point: int) -> str:
    """Those with a valve, and then those that are closed."""
    links = snapshot["link"]
    valves, closed = (
        ", ".join(links[own[own >= 0]])
        for own in (snapshot["valve_link"][point], snapshot["closed_link"][point])
    )
    return "; ".join(filter(None, [valves, closed and f"closed: {closed}"]))


def _feedback(snapshot: Snapshot, point: int) -> list[str]:
    found = feedback.fitted_rules(snapshot, point)
    rules = (
        f"Valve on {rule['pipe']}: {feedback.rule_text(rule, snapshot.units)}"
        for rule in found["rules"]
    )
    return [*rules, feedback.cost_text(found, snapshot)]


def _profile(snapshot: Snapshot, pressure: np.ndarray) -> list[object]:
    return _pressures(snapshot, zone_pressure(snapshot, pressure))


def _pressures(snapshot: Snapshot, metres: np.ndarray) -> list[object]:
    return _rounded(snapshot.units.pressure.of(metres), 3)


def _flows(snapshot: Snapshot, litres_a_second: np.ndarray) -> list[object]:
    return _rounded(snapshot.units.flow.of(litres_a_second), 4)


def _front(snapshot: Snapshot, count: int) -> _Front:
    front = snapshot.front.query("n_valves == @count")
    return {
        "count": count,
        "label": tables.valve_count(count),
        "points": front["point"].tolist(),
        "knee": choice.pick(snapshot, count, {}),
    }


def _commands(scheme: AppraisedScheme) -> list[str]:
    """Those that export a design of the store, and write its own report."""
    chosen = shareable(scheme.snapshot.location.name), "--point", scheme.point
    folder = f"design_{scheme.point}"
    return [
        command_line("pick", *chosen, "--out", folder),
        command_line("report", *chosen, "--out", f"{folder}/report.html"),
    ]


def _design(scheme: AppraisedScheme, is_stored: bool, is_valued: bool) -> _Design:
    snapshot = scheme.snapshot
    point = scheme.point
    network = snapshot.network
    pressure = snapshot.pressure(point)
    margin = pressure_margin(snapshot, pressure)
    margin[(margin >= -TOLERANCE) & (margin < 0)] = 0  # the proof takes these as at the limit
    # Junctions that were at their floor already, and stay there, say nothing about this design.
    changed = np.abs(pressure - snapshot["baseline_pressure"]).max(axis=0) > _CHANGED
    critical = np.lexsort((margin.min(axis=0), ~changed))[:_CRITICAL].tolist()
    shown = shown_objectives(snapshot)
    values = [
        own.unit.of(value) for own, value in zip(shown, snapshot["value"][point], strict=True)
    ]
    figures = (f"{own.heading} {tables.number(v, 3)}" for own, v in zip(shown, values, strict=True))
    title = tables.capitalised(scheme.title)
    control = CONTROLS[scheme.design.control(snapshot.horizon)].label
    lines = [scheme.changes_text(), tables.unseen_text(snapshot, point)]
    lines += [scheme.money_text()] if is_valued else []
    return {
        "title": title,
        "listed": f"{title}: {works_summary(scheme)}, {control}; {', '.join(figures)}",
        "values": list(map(float, values)),
        "lines": [*filter(None, lines), tables.proof_text(snapshot, point)],
        "works": [item.what for item in work_items(scheme, with_duty=scheme.is_buildable)],
        "commands": _commands(scheme) if is_stored else [],
        "valves": [
            {
                "pipe": valve["pipe"],
                "setting": _pressures(snapshot, snapshot.settings(point)[:, k]),
                "flow": _flows(snapshot, snapshot["valve_flow"][point, :, k]),
            }
            for k, valve in enumerate(scheme.valves)
        ],
        "closures": [{"pipe": closure["pipe"]} for closure in scheme.closures],
        "profile": _profile(snapshot, pressure),
        "critical": [
            {"id": network.node_ids[i], "node": i, "margin": _pressures(snapshot, margin[:, i])}
            for i in critical
        ],
        "curves": [
            {
                "pipe": knots["pipe"].iloc[0],
                "flow": _flows(snapshot, knots["flow_lps"].to_numpy()),
                "setting": _pressures(snapshot, knots["setting_m"].to_numpy()),
            }
            for _, knots in tables.curves(snapshot, point).groupby("valve", sort=False)
        ],
        "curveLines": tables.curve_lines(snapshot, point),
        "saving": leakage.estimated_share(snapshot, pressure),
    }
