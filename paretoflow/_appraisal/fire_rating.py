"""What hydrants can give, each by itself, today and with a design."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paretoflow._appraisal import duty
from paretoflow._appraisal.zones import zones_of
from paretoflow._network.design import Design
from paretoflow._network.replay import NotConverged, Simulation, replay, sampled
from paretoflow._proof.stress import FlowTests
from paretoflow._store.snapshot import Snapshot

# The time taken grows with hydrants times junctions. These bounds keep it to seconds.
_RATED_TIMES_JUNCTIONS = 40_000
_SEARCHED_TIMES_JUNCTIONS = 2_000_000  # in each zone, where most hydrants take a single fire
_FEWEST_HYDRANTS = 9
_PRECISION = 0.01  # as a share of a hydrant's flow


@dataclass(frozen=True, eq=False)
class FireRating:
    hydrants: np.ndarray  # the junctions that were rated
    out_of: int  # how many they were taken from
    times: np.ndarray  # the steps at which they were rated
    before: np.ndarray  # L/s by hydrant, up to `MOST_FLOW`
    after: np.ndarray
    limited_by: np.ndarray  # by hydrant: the junction that runs short first with the design, or -1
    is_search_complete: bool  # whether every hydrant of every zone was tried

    @property
    def share_lost(self) -> np.ndarray:
        return np.asarray((self.before - self.after) / np.maximum(self.before, 1e-9))

    def weakest(self, junctions: np.ndarray) -> int | None:
        """The place in `hydrants` of the weakest of these junctions. Of equals, the hardest hit."""
        order = np.lexsort((-self.before, self.after))
        return next((int(k) for k in order if junctions[self.hydrants[k]]), None)


@lru_cache(maxsize=8)
def rate_hydrants(snapshot: Snapshot, point: int) -> FireRating | None:
    """A sample of hydrants, and the weakest of each valve's zone.

    Hydrants are the run's own, and the junctions with demand. As in `stress`, a fire must leave the
    residual pressure at its hydrant, and at each junction with demand that has it today without a
    fire. None if there is no such junction, or if EPANET finds no balance.
    """
    try:
        return _rating(snapshot, point)
    except NotConverged:
        return None


def _rating(snapshot: Snapshot, point: int) -> FireRating | None:
    network = snapshot.network
    horizon = snapshot.horizon
    design = _with_sizes(snapshot, point)
    today = sampled(network, horizon, horizon.times)
    customers = (today.demand > 0).any(axis=0)
    steps = _hard_steps(snapshot, point, today)
    today, then = today[steps], replay(network, horizon, design)[steps]
    keeps = today.supplied & (today.pressure(network) >= snapshot.config["fire_pressure"])
    offered = (customers | (snapshot["fire_flow"] > 0)) & keeps.all(axis=0)
    if not offered.any():
        return None
    pressures = today.pressure(network), then.pressure(network)
    residual = snapshot.config["fire_pressure"]
    with_design = FlowTests(network, horizon, design, then, residual, keeps, customers, _PRECISION)
    rated = with_design.rated(_sample(offered, *pressures, _RATED_TIMES_JUNCTIONS))
    is_complete = True
    for zone in zones_of(snapshot, point):
        searched = _sample(offered & zone.fed, *pressures, _SEARCHED_TIMES_JUNCTIONS)
        is_complete &= len(searched) == (offered & zone.fed).sum()
        with_design.add_weakest(searched, rated)
    hydrants = np.array(sorted(rated))
    before = replace(with_design, design=None, calm=today).rated(hydrants)
    return FireRating(
        hydrants=hydrants,
        out_of=int(offered.sum()),
        times=today.time,
        before=np.array([before[k][0] for k in hydrants]),
        after=np.array([rated[k][0] for k in hydrants]),
        limited_by=np.array([rated[k][1] for k in hydrants]),
        is_search_complete=bool(is_complete),
    )


def _with_sizes(snapshot: Snapshot, point: int) -> Design:
    """An ideal valve gets the size on its sheet, since that is what a fire must pass."""
    design = snapshot.design(point)
    network = snapshot.network
    sizes = {row["pipe"]: row["size_mm"] for row in duty.duty_rows(snapshot, point)}
    loss = duty.rules_of(snapshot).open_loss_coefficient
    valves = (
        replace(valve, size=sizes.get(network.link_ids[valve.link]), loss_coefficient=loss)
        if valve in design.new_prvs(network) and not valve.size
        else valve
        for valve in design.valves
    )
    return replace(design, valves=tuple(valves))


def _hard_steps(snapshot: Snapshot, point: int, today: Simulation) -> np.ndarray:
    """The step of greatest demand, and the one at which the design's AZP is least."""
    busiest = today.demand.clip(0).sum(axis=1).argmax()
    lowest = (snapshot.pressure(point) @ snapshot["junction_weight"]).argmin()
    return np.unique([busiest, lowest])


def _sample(among: np.ndarray, before: np.ndarray, after: np.ndarray, work: int) -> np.ndarray:
    """In turn, a junction that loses most, one that is left lowest, and one from anywhere."""
    offered = np.flatnonzero(among)
    orders = (
        np.argsort((after - before).min(axis=0)[offered], kind="stable"),
        np.argsort(after.min(axis=0)[offered], kind="stable"),
        np.random.default_rng(0).permutation(len(offered)),
    )
    in_turn = dict.fromkeys(np.column_stack(orders).ravel().tolist())
    return offered[list(in_turn)[: max(work // len(among), _FEWEST_HYDRANTS)]]
