"""Who loses by a scheme: its zones' customers, the fire service, and anyone when a valve fails."""

import numpy as np

from paretoflow._errors import counted
from paretoflow._network.units import Unit
from paretoflow._report.cautions import LESS_FIRE_FLOW, fire_figure
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._report.tables import before_and_after
from paretoflow._report.wording import short_clock
from paretoflow._report.zones import LOST_SIGNAL, SHUT, Failure, FireRating, zones_of
from paretoflow._store.snapshot import Snapshot

_NOTICED = 1.0  # m: a smaller fall is not counted as a loss, or every junction would lose
_MOST_CUSTOMERS = 5


class Customers:
    """The junctions with demand, by how far their mean pressure falls."""

    def __init__(self, scheme: AppraisedScheme) -> None:
        self._unit = scheme.snapshot.units.pressure
        every = before_and_after(scheme.snapshot, scheme.point).query("has_demand")
        self._count = len(every)
        falls = every[["mean_change_m", "lowest_change_m"]].min(axis=1) < -_NOTICED
        self._losing = every[falls].sort_values("mean_change_m", kind="stable")

    def text(self) -> str:
        noticed = self._unit.text(_NOTICED)
        if self._losing.empty:
            return f"No junction with customers loses over {noticed} of mean or lowest pressure."
        return (
            f"Pressure falls by over {noticed} at {len(self._losing):,} of the "
            f"{counted(self._count, 'junction')} with customers."
        )

    def table(self) -> list[list[str]]:
        """Those that lose most, and then the loser that is left lowest."""
        unit = self._unit
        lowest = self._losing["lowest_after_m"].nsmallest(1).index
        named = self._losing.loc[self._losing.index[:_MOST_CUSTOMERS].union(lowest, sort=False)]
        rows = [
            [
                row.junction,
                _change(unit, row.mean_before_m, row.mean_after_m),
                _change(unit, row.lowest_before_m, row.lowest_after_m),
            ]
            for row in named.itertuples()
        ]
        return [["Junction", f"Mean ({unit.name})", f"Lowest ({unit.name})"], *rows] if rows else []


def _change(unit: Unit, before: float, after: float) -> str:
    return "-" if np.isnan(after) else f"{unit.figure(before)} → {unit.figure(after)}"


def _fire_change(unit: Unit, before: float, after: float) -> str:
    return "-" if np.isnan(after) else f"{fire_figure(unit, before)} → {fire_figure(unit, after)}"


def zone_table(scheme: AppraisedScheme) -> list[list[str]]:
    """One row for each valve's zone. Valves have the labels of the map."""
    units = scheme.snapshot.units
    unit = units.pressure
    shut = {row["valve"]: row for row in scheme.failures if row["failure"] == SHUT}
    rows = [
        [
            str(zone.valve + 1),
            f"{row['customers']:,}",
            row["critical_junction"] or "-",
            _change(unit, row["lowest_before_m"], row["lowest_after_m"]),
            _change(unit, row["highest_before_m"], row["highest_after_m"]),
            _change(unit, row["range_before_m"], row["range_after_m"]),
            row["hydrant"] or "-",
            _fire_change(units.flow, row["fire_flow_before_lps"], row["fire_flow_after_lps"]),
            _harm(shut[row["valve"]]),
        ]
        for zone, row in zip(zones_of(scheme.snapshot, scheme.point), scheme.zones, strict=True)
    ]
    header = ["Valve", "Customers", "Critical junction"]
    header += [f"{name} ({unit.name})" for name in ("Its lowest", "Highest", "Daily range")]
    header += ["Weakest hydrant", f"Its fire flow ({units.flow.name})", "If it fails shut"]
    return [header, *rows] if rows else []


def _harm(row: Failure) -> str:
    counts = {"cut off": row["customers_cut_off"], "below floor": row["customers_below_floor"]}
    harms = [f"{count:,} {name}" for name, count in counts.items() if count]
    return ", ".join(harms) or ("all keep floor" if row["is_solved"] else "not solved")


def failure_table(scheme: AppraisedScheme) -> list[list[str]]:
    unit = scheme.snapshot.units.pressure

    def at(pressure: float, junction: str) -> str:
        return f"{unit.figure(max(pressure, 0.0))} at {junction}" if junction else "-"

    rows = [
        [
            " on ".join(dict.fromkeys((row["valve"], row["pipe"]))),  # an existing PRV is both
            ("Loses its signal" if row["failure"] == LOST_SIGNAL else f"Fails {row['failure']}")
            + (" (solved in part)" if not row["is_solved"] else ""),
            f"{row['customers_cut_off']:,}"
            + (f", from {row['hours_to_cut_off']:.1f} h on" if row["hours_to_cut_off"] > 0 else ""),
            f"{row['customers_below_floor']:,}",
            at(row["lowest_m"], row["lowest_junction"]),
            at(row["highest_m"], row["highest_junction"]),
        ]
        for row in scheme.failures
    ]
    header = ["Valve", "Failure", "Customers cut off", "Others below their floor"]
    return [[*header, f"Lowest ({unit.name})", f"Highest ({unit.name})"], *rows] if rows else []


def fire_text(snapshot: Snapshot, rating: FireRating) -> str:
    """What was tried, and how many hydrants lose."""
    residual = snapshot.units.pressure.text(snapshot.config["fire_pressure"], 0)
    tried = len(rating.hydrants)
    among = counted(rating.out_of, "hydrant")
    where = f"each of the {among}" if tried > 1 else among
    if tried < rating.out_of:
        weakest = "the weakest" if rating.is_search_complete else "the weakest of a sample"
        where = f"{tried} of the {among}, with {weakest} in each zone"
    times = " and ".join(short_clock(snapshot.network.when(int(time))) for time in rating.times)
    losing = (rating.share_lost > LESS_FIRE_FLOW).sum()
    return (
        f"The fire flow that leaves customers {residual} was found for {times}, at {where}. It "
        f"falls by over {LESS_FIRE_FLOW:.0%} at {losing or 'none'} of them."
        f"{_common_limit(snapshot, rating)}"
    )


def _common_limit(snapshot: Snapshot, rating: FireRating) -> str:
    """One weak junction can set most ratings, which then say little about the rest."""
    junctions, counts = np.unique(rating.limited_by, return_counts=True)
    junction = junctions[counts.argmax()]
    if junction < 0 or counts.max() <= max(len(rating.hydrants) / 2, 1):
        return ""
    return f" Pressure at {snapshot.network.node_ids[junction]} limits most of them."


def fire_table(snapshot: Snapshot, rating: FireRating) -> list[list[str]]:
    unit = snapshot.units.flow

    def row(name: str, k: np.intp) -> list[str]:
        flows = _fire_change(unit, float(rating.before[k]), float(rating.after[k]))
        return [f"{name}, at {snapshot.network.node_ids[rating.hydrants[k]]}", flows]

    medians = (float(np.median(flows)) for flows in (rating.before, rating.after))
    rows = [
        ["Of those tried", f"Fire flow ({unit.name})"],
        ["Median", _fire_change(unit, *medians)],
        row("Weakest", rating.after.argmin()),
    ]
    if rating.share_lost.max() > LESS_FIRE_FLOW:
        rows.append(row("Hardest hit", rating.share_lost.argmax()))
    return rows
