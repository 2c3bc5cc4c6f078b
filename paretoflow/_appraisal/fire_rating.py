"""What some hydrants can give, each by itself, today and with a design."""

from dataclasses import dataclass, replace

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.fires import FireRuns, concerned
from paretoflow._network.replay import NotConverged, Simulation, sampled
from paretoflow._proof.stress import MOST_FLOW
from paretoflow._store.snapshot import Snapshot

# A rating's time grows with hydrants times junctions. More hydrants would find more of the weak
# ones; these bounds keep it to seconds.
_HYDRANTS_TIMES_JUNCTIONS = 80_000
_FEWEST_HYDRANTS = 9
_LEAST_FLOW = 0.125  # L/s; a hydrant that cannot give this is rated at nothing
_ROUNDS = 10  # of bisection on a logarithmic scale, which then is within 1%


@dataclass(frozen=True, eq=False)
class FireRating:
    hydrants: np.ndarray  # the junctions that were rated
    out_of: int  # how many they were taken from
    are_the_runs: bool  # whether those are the run's own hydrants, or the junctions with demand
    times: np.ndarray  # the steps at which they were rated
    before: np.ndarray  # L/s by hydrant, up to `MOST_FLOW`
    after: np.ndarray
    limited_by: np.ndarray  # by hydrant: the junction that runs short first with the design, or -1


def rate_hydrants(snapshot: Snapshot, point: int) -> FireRating | None:
    """None if no junction keeps the residual pressure today, or if EPANET finds no balance.

    As in `stress`, a fire must leave the residual pressure at its hydrant, and at each junction
    with demand that has it today without a fire.
    """
    network = snapshot.network
    horizon = snapshot.horizon
    design = snapshot.design(point)
    try:
        today = sampled(network, horizon, horizon.times)
        then = sampled(network, horizon, horizon.times, design)
        customers = (today.demand > 0).any(axis=0)
        steps = _hard_steps(snapshot, point, today)
        today = today[steps]
        then = then[steps]
        keeps = today.supplied & (today.pressure(network) >= snapshot.config["fire_pressure"])
        named = snapshot["fire_flow"] > 0
        offered = np.flatnonzero(named if named.any() else customers & keeps.all(axis=0))
        if not len(offered):
            return None
        hydrants = _sample(offered, today.pressure(network), then.pressure(network))
        (before, _), (after, limited_by) = (
            _ratings(snapshot, own, calm, hydrants, keeps & customers)
            for own, calm in ((None, today), (design, then))
        )
    except NotConverged:
        return None
    out_of = int((named if named.any() else customers).sum())
    return FireRating(hydrants, out_of, bool(named.any()), today.time, before, after, limited_by)


def _hard_steps(snapshot: Snapshot, point: int, today: Simulation) -> np.ndarray:
    """The step of greatest demand, and the one at which the design's AZP is least."""
    busiest = today.demand.clip(0).sum(axis=1).argmax()
    lowest = (snapshot.pressure(point) @ snapshot["junction_weight"]).argmin()
    return np.unique([busiest, lowest])


def _sample(offered: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """In turn, a junction that loses most, one that is left lowest, and one from anywhere."""
    count = max(_HYDRANTS_TIMES_JUNCTIONS // before.shape[1], _FEWEST_HYDRANTS)
    orders = (
        np.argsort((after - before).min(axis=0)[offered], kind="stable"),
        np.argsort(after.min(axis=0)[offered], kind="stable"),
        np.random.default_rng(0).permutation(len(offered)),
    )
    in_turn = dict.fromkeys(np.column_stack(orders).ravel().tolist())
    return np.sort(offered[list(in_turn)[:count]])


def _ratings(
    snapshot: Snapshot,
    design: Design | None,
    calm: Simulation,
    hydrants: np.ndarray,
    protected: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """By hydrant: the most that it gives at every instant of `calm`, and what limits that.

    All hydrants are bisected together.
    """
    runs = FireRuns(snapshot.network, snapshot.horizon, design, calm, hydrants, np.zeros(0))
    everywhere = dict.fromkeys(range(len(calm)), range(len(hydrants)))
    low = np.full(len(hydrants), _LEAST_FLOW)
    high = np.full(len(hydrants), MOST_FLOW)
    limited_by = np.full(len(hydrants), -1)
    for _ in range(_ROUNDS):
        flows = np.sqrt(low * high)
        gives = np.ones(len(hydrants), dtype=bool)
        for burn in replace(runs, flows=flows).solved(everywhere):
            counts = concerned(protected[burn.instant], hydrants[burn.hydrant])
            pressure = np.where(counts, burn.pressure, np.inf)
            if pressure.min() < snapshot.config["fire_pressure"] or not burn.solution.balanced:
                gives[burn.hydrant] = False
                limited_by[burn.hydrant] = pressure.argmin()
        low = np.where(gives, flows, low)
        high = np.where(gives, high, flows)
    return np.select([high == MOST_FLOW, low == _LEAST_FLOW], [MOST_FLOW, 0.0], low), limited_by
