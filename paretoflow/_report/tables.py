"""A store's results as tables."""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np
import pandas as pd

from paretoflow._errors import counted
from paretoflow._network.control import Control
from paretoflow._network.controls import CONTROLS, Flow
from paretoflow._network.inp import clock
from paretoflow._network.model import site_link
from paretoflow._network.units import DAY
from paretoflow._network.writer import valve_ids
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._report.effects import run_extremes
from paretoflow._report.wording import short_clock, shown_objectives
from paretoflow._store.snapshot import Snapshot


class ValveRow(TypedDict):
    valve: str  # its ID in the exported file
    type: str
    pipe: str
    direction: str
    from_node: str
    to_node: str
    elevation_m: float


_SCHEDULE_COLUMNS = [
    *("point", *ValveRow.__annotations__, "time", "setting_m", "setting_file_units", "file_units"),
    *("flow_lps", "clock_time", "controller"),
]


class Closure(TypedDict):
    pipe: str
    from_node: str
    to_node: str
    diameter_mm: float
    link_type: str  # "pipe", or "valve" for an isolation valve that the file has as a TCV


def valves(snapshot: Snapshot, point: int) -> list[ValveRow]:
    """One record for each valve of a design."""
    network = snapshot.network
    design = snapshot.design(point)
    records: list[ValveRow] = []
    for valve, name in zip(design.valves, valve_ids(network, design), strict=True):
        site = valve.site
        upstream, downstream = (network.node_ids[node] for node in network.valve_ends(site))
        kind = "closed boundary valve" if valve.is_closed else "PRV"
        records.append(
            {
                "valve": name,
                "type": kind if network.is_pipe[site_link(site)] else f"existing {kind}",
                "pipe": network.link_ids[site_link(site)],
                "direction": "forward" if site > 0 else "reverse",
                "from_node": upstream,
                "to_node": downstream,
                "elevation_m": network.valve_elevation(site),
            }
        )
    return records


def closures(snapshot: Snapshot, point: int) -> list[Closure]:
    """One record for each pipe that a design closes."""
    network = snapshot.network
    return [
        {
            "pipe": network.link_ids[link],
            "from_node": network.node_ids[network.start[link]],
            "to_node": network.node_ids[network.end[link]],
            "diameter_mm": round(1e3 * network.diameter[link], 3),
            "link_type": "valve" if network.is_tcv[link] else "pipe",
        }
        for link in snapshot.design(point).closed
    ]


def schedule(snapshot: Snapshot, point: int) -> pd.DataFrame:
    """One row for each valve and step. A valve that is shut has no setting."""
    network = snapshot.network
    design = snapshot.design(point)
    horizon = snapshot.horizon
    units = network.units
    kinds = [own.name for own in design.equipment(horizon)]
    settings = snapshot.settings(point)
    on_the_clock = network.when if horizon.end - horizon.start > DAY else network.time_of_day
    rows = [
        {"point": point, **valve, "time": clock(time)}
        | {"setting_m": setting, "setting_file_units": setting / units.pressure}
        | {"file_units": units.pressure_name, "flow_lps": float(flow)}
        | {"clock_time": on_the_clock(time), "controller": kinds[k]}
        for k, valve in enumerate(valves(snapshot, point))
        for time, setting, flow in zip(
            horizon.times.tolist(),
            settings[:, k],
            snapshot["valve_flow"][point, :, k],
            strict=True,
        )
    ]
    return pd.DataFrame(rows, columns=_SCHEDULE_COLUMNS)


def control_table(snapshot: Snapshot, point: int, kind: type[Control]) -> pd.DataFrame:
    """The rows of the valves with this kind of control. Pressures are in the file's units too."""
    units = snapshot.network.units
    pairs = zip(valves(snapshot, point), snapshot.design(point).loops.controls, strict=True)
    rows = [
        (point, valve["valve"], valve["pipe"], *row)
        for valve, control in pairs
        if isinstance(control, kind)
        for row in control.rows(snapshot.network.junction_ids)
    ]
    table = pd.DataFrame(rows, columns=["point", "valve", "pipe", *kind.columns])
    for name in (column.removesuffix("_m") for column in kind.columns if column.endswith("_m")):
        table[f"{name}_file_units"] = table[f"{name}_m"] / units.pressure
    return table.assign(file_units=units.pressure_name)


def curves(snapshot: Snapshot, point: int) -> pd.DataFrame:
    """One row for each knot of each valve that follows its flow."""
    return control_table(snapshot, point, Flow)


def curve_lines(snapshot: Snapshot, point: int) -> list[str]:
    units = snapshot.units
    return [
        f"{name} on {knots['pipe'].iloc[0]}: "
        + ", ".join(
            f"{units.pressure.text(knot.setting_m, 2)} at {units.flow.text(knot.flow_lps)}"
            for knot in knots.itertuples()
        )
        for name, knots in curves(snapshot, point).groupby("valve", sort=False)
    ]


def margin_clock_time(snapshot: Snapshot, point: int) -> str:
    time = int(snapshot["margin_time"][point])
    return snapshot.network.when(time) if time >= 0 else ""


def proof_text(snapshot: Snapshot, point: int) -> str:
    """How far a design was checked, and where and when it comes nearest to a pressure limit."""
    nearest = nearest_limit_text(snapshot, point)
    return f"Proven in EPANET {snapshot.proof}.{nearest}{untried_text(snapshot)}"


def nearest_limit_text(snapshot: Snapshot, point: int) -> str:
    """A sentence to follow the statement of the proof, or nothing if the store does not know."""
    row = snapshot.points.loc[point]
    if not row["margin_junction"]:
        return ""
    return (
        f" {margin_text(snapshot, row['margin_m'])}, at junction {row['margin_junction']} at "
        f"{short_clock(margin_clock_time(snapshot, point))}, under {row['margin_load']}."
    )


def margin_text(snapshot: Snapshot, margin: float) -> str:
    """The start of a sentence. A margin within the tolerance has no sign worth showing."""
    unit = snapshot.units.pressure
    if margin > TOLERANCE:
        return f"The least pressure margin is {unit.text(margin, 2)}"
    if margin >= -TOLERANCE:
        return f"Pressure just meets its limit, to within {unit.text(TOLERANCE, 2)}"
    return f"Pressure falls {unit.text(-margin, 2)} below its limit"


def unseen_text(snapshot: Snapshot, point: int) -> str:
    """How a scheme does on days that the model does not show. Nothing, if none was tried."""
    if np.isnan(share := snapshot["unseen_share"][point]):
        return ""
    unit = snapshot.units.pressure
    azp, pv = snapshot["unseen_value"][point, :2]
    means = (
        f"On those, its mean AZP is {unit.text(azp, 2)} and its mean PV "
        f"{number(unit.squared.of(pv), 3)} {unit.squared.name}."
    )
    if np.isnan(azp):
        means = "They give no AZP or PV, since on each a junction is cut off even today."
    return (
        f"It holds on {share:.0%} of fresh unseen days, with other demands and friction, which "
        f"shaped none of its settings. {means}"
    )


def unfinished_text(snapshot: Snapshot) -> str:
    """A sentence on an unfinished run, or nothing."""
    if not (pending := snapshot.counts["pending"]):
        return ""
    return (
        f"The run is unfinished, with {counted(pending, 'point')} still to come, so nothing here "
        "is final. The command that began it resumes it."
    )


def untried_text(snapshot: Snapshot) -> str:
    """A sentence to follow the statement of the proof, or nothing."""
    if not snapshot.untried:
        return ""
    return f" No {' and no '.join(snapshot.untried)} was tried."


def number(value: float, digits: int = 5) -> str:
    """Formats a number with at least so many significant digits, and no exponent."""
    if not np.isfinite(value):
        return "-"
    decimals = digits - 1 - int(np.floor(np.log10(max(abs(value), 1.0))))
    return f"{value:,.{max(decimals, 0)}f}"


def capitalised(text: str) -> str:
    """Capitalises the first letter. Unlike `str.capitalize`, it leaves IDs as they are."""
    return text[:1].upper() + text[1:]


def valve_count(count: int) -> str:
    return "no new valve" if count == 0 else counted(count, "valve")


def summary(snapshot: Snapshot) -> list[list[str]]:
    """A header, the network as it is, and each front's range."""
    objectives = shown_objectives(snapshot)
    today = (number(shown.unit.of(snapshot.baseline[shown.column])) for shown in objectives)
    rows = [["valves", "designs", "placements", *(shown.heading for shown in objectives)]]
    rows.append(["none", "", "", *today])
    for count, front in snapshot.front.groupby("n_valves"):
        values = (shown.unit.of(front[shown.column].to_numpy()) for shown in objectives)
        spans = ((number(own.min()), number(own.max())) for own in values)
        ranges = [" to ".join(dict.fromkeys(span)) for span in spans]
        rows.append(
            [
                str(count),
                str(len(front)),
                str(len(front[["valves", "closed"]].drop_duplicates())),
                *ranges,
            ]
        )
    return rows


def by_control(snapshot: Snapshot) -> list[list[str]]:
    """A header, and each objective's least on each control's own front with the most valves."""
    objectives = shown_objectives(snapshot)
    rows = [["control", "schemes", *(f"least {shown.heading}" for shown in objectives[:2])]]
    for name in CONTROLS:
        if len(points := snapshot.fronts.of_control(max(snapshot.config["valves"]), name)):
            least = snapshot["value"][points].min(axis=0)
            figures = (
                number(shown.unit.of(own))
                for shown, own in zip(objectives[:2], least, strict=False)
            )
            rows.append([name, str(len(points)), *figures])
    return rows


def aligned(rows: Iterable[list[str]], *, labelled: bool = False) -> str:
    """Sets a table as text. With `labelled`, the first column is set to the left."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if labelled:
        rows = [[row[0].ljust(widths[0]), *row[1:]] for row in rows]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


# Sums of water and of money, as people are shown them.


def figure(value: float, form: str) -> str:
    return "-" if np.isnan(value) else format(value, form)


def rounded(amount: float) -> str:
    """Three significant digits, since no saving is known more exactly."""
    return figure(float(f"{amount:.3g}"), "z,.0f")


def price_figure(price: float) -> str:
    """Formats a price in full, so that a column of prices adds up."""
    return f"{price:,.0f}"


def with_currency(snapshot: Snapshot, heading: str) -> str:
    currency = snapshot.config["costs"].get("currency")
    return f"{heading} ({currency})" if currency else heading


def money_text(snapshot: Snapshot, amount: float) -> str:
    return f"{rounded(amount)} {snapshot.config['costs'].get('currency', '')}".strip()


def years_text(years: float) -> str:
    if years >= 1:
        return f"{years:.1f} years"
    return counted(round(12 * years), "month") if 12 * years >= 1 else "under a month"


def volume_text(snapshot: Snapshot, cubic_metres: float) -> str:
    unit = snapshot.units.volume
    return f"{rounded(unit.of(cubic_metres))} {unit.name}"


# What the pressures of one run say about a design.


def pressure_margin(snapshot: Snapshot, pressure: np.ndarray) -> np.ndarray:
    """By step and junction: the pressure above the floor."""
    return pressure - snapshot["floor"]


def mean_drop(snapshot: Snapshot, pressure: np.ndarray) -> np.ndarray:
    """By junction: the mean fall in pressure. It counts as zero while a junction is cut off."""
    drop = np.where(np.isfinite(snapshot["floor"]), snapshot["baseline_pressure"] - pressure, 0.0)
    return np.asarray(drop.mean(axis=0))


def zone_pressure(snapshot: Snapshot, pressure: np.ndarray) -> np.ndarray:
    """AZP at each step."""
    return pressure @ snapshot["junction_weight"] / snapshot["junction_weight"].sum()


def before_and_after(snapshot: Snapshot, point: int) -> pd.DataFrame:
    """One row for each junction, over every instant of the proven run under the file's own demand.

    The mean is by time. Instants at which a junction is cut off do not count, so one that always
    is has NaN.
    """
    network = snapshot.network
    before, after = run_extremes(snapshot, point)
    table = {
        "junction": network.junction_ids,
        "has_demand": before.has_demand,
        "elevation_m": network.elevation[: network.n_junctions],
    }
    for name, today, then in (
        ("lowest", before.lowest, after.lowest),
        ("mean", before.mean_pressure, after.mean_pressure),
        ("highest", before.highest, after.highest),
    ):
        table[f"{name}_before_m"] = today
        table[f"{name}_after_m"] = then
        table[f"{name}_change_m"] = then - today
    return pd.DataFrame(table)
