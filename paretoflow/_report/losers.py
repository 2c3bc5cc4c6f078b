"""Who loses by a scheme: the customers whose pressure falls, and the fire service."""

import string

import numpy as np
import pandas as pd

from paretoflow._appraisal.fire_rating import FireRating
from paretoflow._config.units import Unit
from paretoflow._proof.stress import MOST_FLOW
from paretoflow._results import pressures, tables
from paretoflow._results.controls import short_clock
from paretoflow._results.scheme import Scheme
from paretoflow._store.snapshot import Snapshot

_NOTICED = 1.0  # m: a smaller fall is not counted as a loss, or every junction would lose
_LESS_FIRE_FLOW = 0.1  # the share by which a hydrant's flow must fall to count as a loss


class Customers:
    """The junctions with demand, by how far their mean pressure falls."""

    def __init__(self, scheme: Scheme) -> None:
        self._unit = scheme.snapshot.units.pressure
        every = pressures.before_and_after(scheme.snapshot, scheme.point).query("has_demand")
        self._count = len(every)
        falls = every[["mean_change_m", "lowest_change_m"]].min(axis=1) < -_NOTICED
        self._losing = every[falls].sort_values("mean_change_m", kind="stable")

    def named(self, most: int) -> pd.DataFrame:
        """Those that lose most, and then the loser that is left lowest. The index is the node."""
        lowest = self._losing["lowest_after_m"].nsmallest(1).index
        rows = self._losing.loc[self._losing.index[:most].union(lowest, sort=False)]
        return rows.assign(label=list(string.ascii_uppercase[: len(rows)]))

    def text(self, most: int) -> str:
        noticed = self._unit.text(_NOTICED)
        if self._losing.empty:
            return f"No junction with customers loses over {noticed} of mean or lowest pressure."
        named = self.named(most)
        *first, last = named["label"][:most]
        worst = f"{first[0]} to {last} lose" if first else f"{last} loses"
        return (
            f"Pressure falls by over {noticed} at {len(self._losing):,} of the "
            f"{tables.counted(self._count, 'junction')} with customers. Of those, {worst} most, "
            f"and {named['label'][named['lowest_after_m'].idxmin()]} is left lowest."
        )

    def table(self, most: int) -> list[list[str]]:
        unit = self._unit
        rows = [
            [
                row.label,
                row.junction,
                _change(unit.figure(row.mean_before_m), unit.figure(row.mean_after_m)),
                _change(unit.figure(row.lowest_before_m), unit.figure(row.lowest_after_m)),
            ]
            for row in self.named(most).itertuples()
        ]
        header = ["", "Junction", f"Mean ({unit.name})", f"Lowest ({unit.name})"]
        return [header, *rows] if rows else []


def _change(before: str, after: str) -> str:
    return f"{before} → {after}"


def fire_text(snapshot: Snapshot, rating: FireRating | None) -> str:
    """What was tried, and how many hydrants lose."""
    residual = snapshot.units.pressure.text(snapshot.config["fire_pressure"], 0)
    if rating is None:
        return (
            f"Fire flow could not be rated: no junction with customers keeps {residual} today, or "
            "EPANET found no balance."
        )
    tried = len(rating.hydrants)
    among = tables.counted(rating.out_of, "hydrant" if False else "junction")
    among += " with customers" * (not False)
    where = f"each of the {among}" if tried > 1 else among
    if tried < rating.out_of:
        where = f"{tried} of the {among}, some of them chosen for their low or fallen pressure"
    times = " and ".join(short_clock(snapshot.network.when(int(time))) for time in rating.times)
    return (
        f"The fire flow that leaves customers {residual} was found for {times}, at {where}. It "
        f"falls by over {_LESS_FIRE_FLOW:.0%} at {_losing_hydrants(rating) or 'none'} of them."
        f"{_common_limit(snapshot, rating)}"
    )


def _common_limit(snapshot: Snapshot, rating: FireRating) -> str:
    """One weak junction can set most ratings, which then say little about the rest."""
    junctions, counts = np.unique(rating.limited_by, return_counts=True)
    junction = junctions[counts.argmax()]
    if junction < 0 or counts.max() <= max(len(rating.hydrants) / 2, 1):
        return ""
    return f" Pressure at {snapshot.network.node_ids[junction]} limits most of them."


def _share_lost(rating: FireRating) -> np.ndarray:
    return (rating.before - rating.after) / np.maximum(rating.before, 1e-9)


def _losing_hydrants(rating: FireRating) -> int:
    return int((_share_lost(rating) > _LESS_FIRE_FLOW).sum())


def fire_table(snapshot: Snapshot, rating: FireRating) -> list[list[str]]:
    unit = snapshot.units.flow
    ids = snapshot.network.node_ids

    def change(before: float, after: float) -> str:
        return _change(_fire_flow(unit, before), _fire_flow(unit, after))

    def row(name: str, k: np.intp) -> list[str]:
        flows = change(float(rating.before[k]), float(rating.after[k]))
        return [f"{name}, at {ids[rating.hydrants[k]]}", flows]

    rows = [
        ["Of those tried", f"Fire flow ({unit.name})"],
        ["Median", change(float(np.median(rating.before)), float(np.median(rating.after)))],
        row("Weakest", rating.after.argmin()),
    ]
    if _losing_hydrants(rating):
        rows.append(row("Hardest hit", _share_lost(rating).argmax()))
    return rows


def _fire_flow(unit: Unit, flow: float) -> str:
    """A rating is known to 1%, so it has three digits at most."""
    return "over " * (flow >= MOST_FLOW) + format(float(f"{unit.of(flow):.3g}"), ",g")


def fire_warning(snapshot: Snapshot, rating: FireRating | None) -> str:
    """Nothing, unless fire flow falls where no fire was among the limits."""
    if rating is None or "fire" not in snapshot.untried or not _losing_hydrants(rating):
        return ""
    return (
        f"Fire flow falls by up to {_share_lost(rating).max():.0%}, and no fire was among the "
        "limits: agree it with the fire service, or run again with --hydrants and "
        "--fire-flow."
    )
