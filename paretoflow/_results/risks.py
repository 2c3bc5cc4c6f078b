"""The warnings that a design earns in a fire, and when a valve or a pipe fails.

The first sentence of each must stand by itself, since the report's first page has no more.
"""

from collections.abc import Iterator

import numpy as np

from paretoflow._appraisal.effects import run_extremes
from paretoflow._appraisal.failures import LOST_SIGNAL, SHUT, Failure, failures_of
from paretoflow._appraisal.fire_rating import rate_hydrants
from paretoflow._appraisal.zones import zones_of
from paretoflow._config.units import Unit
from paretoflow._network import graph
from paretoflow._network.replay import sampled
from paretoflow._proof.stress import MOST_FLOW
from paretoflow._results.tables import counted
from paretoflow._store.snapshot import Snapshot

LESS_FIRE_FLOW = 0.1  # the share by which a hydrant's flow must fall to count as a loss


def fire_figure(unit: Unit, flow: float) -> str:
    """A rating is known to 1%, so it has three digits at most."""
    if np.isnan(flow):
        return "-"
    if unit.of(flow) < 10:
        return unit.figure(flow)
    return "over " * int(flow >= MOST_FLOW) + format(float(f"{unit.of(flow):.3g}"), ",g")


def of_fires(snapshot: Snapshot, point: int) -> Iterator[str]:
    """A hydrant that still gives the flow which the run asked for has lost nothing that counts."""
    rating = rate_hydrants(snapshot, point)
    if rating is None:
        yield (
            "Fire flow could not be rated. No junction with customers keeps the residual pressure "
            "today, or EPANET found no balance."
        )
        return
    asked = snapshot["fire_flow"][rating.hydrants]
    enough = np.where(asked > 0, asked, snapshot["fire_flow"].max() or np.inf)
    # A rating is up to 1% low, so a hydrant that was proven may seem to fall just short.
    losing = (rating.share_lost > LESS_FIRE_FLOW) & (1.02 * rating.after < enough)
    if not losing.any():
        return
    k = int(np.where(losing, rating.share_lost, 0).argmax())
    unit = snapshot.units.flow
    before, after = (fire_figure(unit, flows[k]) for flows in (rating.before, rating.after))
    below = ", to less than the run's fire flow," * bool(snapshot["fire_flow"].any())
    remedy = "run again with --hydrants and --fire-flow for those that matter"
    if asked[k]:  # one that falls short today is not held to the flow that was asked
        remedy = "ask of each no more than it gives today, in [hydrant_flows]"
    yield (
        f"Fire flow at junction {snapshot.network.node_ids[rating.hydrants[k]]} falls from "
        f"{before} to {after} {unit.name}. It falls by over {LESS_FIRE_FLOW:.0%}{below} at "
        f"{losing.sum():,} of the {counted(len(losing), 'hydrant')} rated, which no limit "
        f"protects. Agree that with the fire service, or {remedy}."
    )


def of_failures(snapshot: Snapshot, point: int) -> Iterator[str]:
    for row in failures_of(snapshot, point):
        if text := _of_failure(snapshot, point, row):
            yield f"Valve on {row['pipe']}: {text}"


def _of_failure(snapshot: Snapshot, point: int, row: Failure) -> str:
    pressure = snapshot.units.pressure
    lowest = f"{pressure.text(row['lowest_m'])} at {row['lowest_junction']}"
    if row["failure"] == LOST_SIGNAL and row["customers_below_floor"]:
        return (
            f"Without its signal, it leaves {customers_text(row['customers_below_floor'])} below "
            f"the floor. The lowest pressure is then {lowest}."
        )
    if row["failure"] != SHUT:
        return ""
    if count := row["customers_cut_off"]:
        network = snapshot.network
        link = network.link_index[row["pipe"]]
        today = _hanging_on(snapshot, point, link, _open_today(snapshot))
        if not network.is_pipe[link] and count <= today:
            return ""  # an existing PRV that they hang on already
        if hours := row["hours_to_cut_off"]:
            return (
                f"If it fails shut, supply is lost at {customers_text(count)}, first after "
                f"{hours:.1f} h. It is their single feed once a tank is empty or a pump rests."
            )
        who = f"{count - today:,} of them" if today else "they"
        second = f" Today {who} have a second feed." * (count > today)
        return (
            f"It is the single feed of {customers_text(count)}. If it fails shut, they are cut off."
            f"{second}"
        )
    if row["lowest_m"] < 0:
        return (
            "If it fails shut, the other feeds cannot meet the demand. Pressure at junction "
            f"{row['lowest_junction']} then falls to nothing."
        )
    return ""


def of_closures(snapshot: Snapshot, point: int) -> Iterator[str]:
    """Where closures leave customers on one pipe who have two ways to a source today."""
    network = snapshot.network
    design = snapshot.design(point)
    if not (shut := design.shut_links):
        return
    is_open = _open_today(snapshot)
    left = is_open & ~np.isin(np.arange(len(is_open)), shut)
    alone = (
        left & (graph.cut_labels(network, left) == 0) & (graph.cut_labels(network, is_open) != 0)
    )
    links = np.flatnonzero(alone).tolist()
    cut_off = {link: _hanging_on(snapshot, point, link, left) for link in links}
    most = max(cut_off.values(), default=0)
    valves = (design.valves[zone.valve].link for zone in zones_of(snapshot, point))
    if most and most not in (cut_off.get(link) for link in valves):  # a valve has its own warning
        pipe = network.link_ids[max(cut_off, key=cut_off.__getitem__)]
        yield (
            f"It leaves {customers_text(most)} on a single feed, {pipe}. Today they have a second."
        )


def _open_today(snapshot: Snapshot) -> np.ndarray:
    return sampled(snapshot.network, snapshot.horizon, snapshot.horizon.times).ever_open


def _hanging_on(snapshot: Snapshot, point: int, link: int, is_open: np.ndarray) -> int:
    """How many customers have no way to a source but through this link."""
    network = snapshot.network
    customers = run_extremes(snapshot, point)[0].has_demand & graph.supplied(network, is_open)
    others = is_open & (np.arange(len(is_open)) != link)
    return int((customers & ~graph.supplied(network, others)).sum())


def customers_text(count: int) -> str:
    return f"{counted(count, 'junction')} with customers"
