"""Each valve's zone and failures, as the rows of their CSV files."""

from typing import TypedDict

import numpy as np
import pandas as pd

from paretoflow._appraisal import failures
from paretoflow._appraisal.effects import run_extremes
from paretoflow._appraisal.fire_rating import rate_hydrants
from paretoflow._appraisal.zones import Zone, zones_of
from paretoflow._results import tables
from paretoflow._store.snapshot import Snapshot


class ZoneRow(TypedDict):
    """A row of zones.csv. Where a zone has no customer or no hydrant, its figures are NaN."""

    point: int
    valve: str
    pipe: str
    customers: int  # junctions with demand
    critical_junction: str  # the customer that is left lowest, short of any further valve
    lowest_before_m: float  # at that junction
    lowest_after_m: float
    highest_before_m: float  # at any customer
    highest_after_m: float
    range_before_m: float  # the widest that any customer has within one day
    range_after_m: float
    hydrant: str  # the weakest with the design
    fire_flow_before_lps: float
    fire_flow_after_lps: float


def zone_rows(snapshot: Snapshot, point: int) -> list[ZoneRow]:
    return [_row(snapshot, point, zone) for zone in zones_of(snapshot, point)]


def zones(snapshot: Snapshot, point: int) -> pd.DataFrame:
    return pd.DataFrame(zone_rows(snapshot, point), columns=list(ZoneRow.__annotations__))


def failure_table(snapshot: Snapshot, point: int) -> pd.DataFrame:
    return pd.DataFrame(failures.failures_of(snapshot, point), columns=failures.COLUMNS)


def _row(snapshot: Snapshot, point: int, zone: Zone) -> ZoneRow:
    ids = snapshot.network.node_ids
    before, after = run_extremes(snapshot, point)
    valve = tables.valves(snapshot, point)[zone.valve]
    served = before.has_demand & ~np.isnan(after.lowest)
    customers = served & zone.fed
    nearest = np.flatnonzero(served & zone.own if (served & zone.own).any() else customers)
    critical = min(nearest, key=lambda k: after.lowest[k], default=None)
    rating = rate_hydrants(snapshot, point)
    weakest = rating.weakest(zone.fed) if rating else None
    hydrant, flows = "", (np.nan, np.nan)
    if rating and weakest is not None:
        hydrant = ids[rating.hydrants[weakest]]
        flows = rating.before[weakest], rating.after[weakest]

    def greatest(by_junction: np.ndarray) -> float:
        return float(np.fmax.reduce(by_junction[customers], initial=np.nan))

    return ZoneRow(
        point=point,
        valve=valve["valve"],
        pipe=valve["pipe"],
        customers=int(customers.sum()),
        critical_junction="" if critical is None else ids[critical],
        lowest_before_m=np.nan if critical is None else float(before.lowest[critical]),
        lowest_after_m=np.nan if critical is None else float(after.lowest[critical]),
        highest_before_m=greatest(before.highest),
        highest_after_m=greatest(after.highest),
        range_before_m=greatest(before.daily_range),
        range_after_m=greatest(after.daily_range),
        hydrant=hydrant,
        fire_flow_before_lps=float(flows[0]),
        fire_flow_after_lps=float(flows[1]),
    )
