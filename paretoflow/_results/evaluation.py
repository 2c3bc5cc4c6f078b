"""The outcome of trying an engineer's own scheme, as text and as JSON."""

import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from paretoflow._results import picked, tables
from paretoflow._results.scheme import Scheme
from paretoflow._store.layout import JsonObject
from paretoflow._store.snapshot import Snapshot

# Differences below these are within the proof's own error.
_SAME_AZP = 0.01  # m
_SAME_PV = 1e-3  # as a share


class Rival(TypedDict):
    """The design of the front that has the least AZP without more PV."""

    point: int
    n_valves: int
    azp_m: float
    pv_m2: float
    azp_gap_m: float  # by how much its AZP is lower. It is negative if the scheme is better.


@dataclass(frozen=True, eq=False)
class Evaluation:
    store: Snapshot
    scheme: Scheme | None  # None if it does not hold
    fault: str
    values: np.ndarray | None  # AZP and PV first; None if EPANET's run did not get that far
    notes: tuple[str, ...] = ()

    def as_json(self) -> JsonObject:
        azp, pv = (None, None) if self.values is None else self.values[:2].tolist()
        found = {"holds": self.scheme is not None, "fault": self.fault, "azp_m": azp, "pv_m2": pv}
        if scheme := self.scheme:
            row = scheme.snapshot.points.loc[scheme.point]
            found |= {"valves": row["valves"], "closed": row["closed"]}
            found |= {"margin_m": row["margin_m"], "water_saved_m3_per_year": scheme.water.saved}
            found |= {"value": scheme.value, "front": self.rival(), "warnings": scheme.warnings}
        return _finite(found | {"notes": list(self.notes)})

    def rival(self) -> Rival | None:
        """From the front that has as many new valves, or else the nearest that has more."""
        front = self.store.front
        if self.scheme is None or self.values is None or front.empty:
            return None
        own = self.scheme.snapshot["n_valves"][self.scheme.point]
        counts = front["n_valves"]
        count = int(counts[counts >= own].min() if (counts >= own).any() else counts.max())
        front = front[(counts == count) & (front["pv_m2"] <= self.values[1] * (1 + _SAME_PV))]
        if front.empty:
            return None
        row = front.loc[front["azp_m"].idxmin()]
        gap = float(self.values[0] - row["azp_m"])
        return Rival(
            point=int(row["point"]),
            n_valves=count,
            azp_m=float(row["azp_m"]),
            pv_m2=float(row["pv_m2"]),
            azp_gap_m=gap,
        )

    def describe(self) -> str:
        notes = [f"Note: {note}" for note in self.notes]
        if self.scheme:
            return picked.describe(self.scheme, ["It holds.", self._distance(), *notes])
        lines = [f"It does not hold: {self.fault}."]
        if self.values is not None:
            pressure = self.store.units.pressure
            today = self.store.baseline
            lines.append(
                f"AZP would be {pressure.text(self.values[0], 2)} and PV "
                f"{pressure.squared.text(self.values[1])}, where today's are "
                f"{pressure.text(today['azp_m'], 2)} and {pressure.squared.text(today['pv_m2'])}. "
                "A scheme that fails has no value. Leave its settings out to have them found."
            )
        return "\n".join(["Your scheme", *map(picked.wrapped, [*lines, *notes])])

    def _distance(self) -> str:
        if self.store.front.empty:
            return "Front: the store has no design to compare it with."
        if (rival := self.rival()) is None:
            return "Front: no design of the front has as little PV."
        pressure = self.store.units.pressure
        gap = rival["azp_gap_m"]
        front = f"the front for {tables.counted(rival['n_valves'], 'valve')}"
        if abs(gap) < _SAME_AZP:
            return f"Front: it lies on {front}, at design {rival['point']}."
        return (
            f"Front: with no more PV, the best of {front} is design {rival['point']}, whose AZP is "
            f"{pressure.text(abs(gap), 2)} {'lower' if gap > 0 else 'higher'}."
        )


def _finite(table: JsonObject) -> JsonObject:
    """JSON has no NaN or infinity, so null stands for them."""

    def cell(value: object) -> object:
        if isinstance(value, dict):
            return _finite(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {key: cell(value) for key, value in table.items()}
