"""The warnings that a design earns: in a fire, when a valve fails, and by what else it changes.

The first sentence of each must stand by itself, since the report's first page has no more.
"""

from collections.abc import Iterator
from decimal import ROUND_FLOOR, localcontext
from typing import Literal

import numpy as np

from paretoflow._errors import counted, some
from paretoflow._network import graph
from paretoflow._network import toolkit as en
from paretoflow._network.model import LinkKind
from paretoflow._network.replay import sampled
from paretoflow._network.units import Unit
from paretoflow._proof.capacity import MOST_FLOW
from paretoflow._report.effects import Effects, run_extremes
from paretoflow._report.money import HIGHER, pv_rises
from paretoflow._report.period import periods
from paretoflow._report.zones import (
    LOST_SIGNAL,
    SHUT,
    Failure,
    failures_of,
    rate_hydrants,
    zones_of,
)
from paretoflow._store.snapshot import Snapshot

LESS_FIRE_FLOW = 0.1  # the share by which a hydrant's flow must fall to count as a loss


def fire_figure(unit: Unit, flow: float) -> str:
    """Formats a fire flow. A rating is known to 1%, so it has three digits at most."""
    if np.isnan(flow):
        return "-"
    if unit.of(flow) < 10:
        return unit.figure(flow)
    return ("over " if flow >= MOST_FLOW else "") + format(float(f"{unit.of(flow):.3g}"), ",g")


def of_fires(snapshot: Snapshot, point: int) -> Iterator[str]:
    """Warns of lost fire flow.

    A hydrant that still gives the flow which the run asked for has lost nothing that counts.
    """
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
    below = ", to less than the run's fire flow," if snapshot["fire_flow"].any() else ""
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
        second = f" Today {who} have a second feed." if count > today else ""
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


# The warnings that a design earns by what else it changes.

# The changes from today that earn a warning. Smaller ones would bury the warnings that matter.
_MORE_ENERGY = 0.02  # these four are shares
_OLDER = 0.1
_SHARE_MOVED = 0.1
_LESS_WATER = 0.002
_MORE_STARTS = 1.0  # of one pump, in a day
# A rise must also exceed this, so that a figure near zero earns no warning.
_LEAST_RISE = 0.05  # kWh a day or hours, which is half of the last digit shown
# Each figure whose rise earns a warning: its name, key and unit, and the share that it may rise by.
_Rising = Literal["pump_energy_kwh_per_day", "mean_age_h", "greatest_age_h"]
_RISES: tuple[tuple[str, _Rising, str, float], ...] = (
    ("Pump energy", "pump_energy_kwh_per_day", "kWh a day", _MORE_ENERGY),
    ("Mean water age", "mean_age_h", "h", _OLDER),
    ("The greatest water age", "greatest_age_h", "h", _OLDER),
)
# By the state of a link: what EPANET's warning 4 or 5 says of it.
_WARNED = {
    en.PUMP_STALLED: "pump {} cannot deliver its head, and so runs with no flow",
    en.PUMP_BEYOND_CURVE: "pump {} runs beyond the end of its curve",
    en.FLOW_NOT_HELD: "valve {} cannot deliver its set flow",
    en.PRESSURE_NOT_HELD: "valve {} cannot deliver its set pressure",
}
_BOUND_DIGITS = 3  # of a bound that is offered for typing


def of_variability(snapshot: Snapshot, point: int) -> Iterator[str]:
    before = snapshot.baseline["pv_m2"]
    after = snapshot["value"][point, 1]
    if not pv_rises(snapshot, point):
        return
    text = f"PV is {after / max(before, 1e-9):.1f} times today's, so pressure is less steady."
    unit = snapshot.units.pressure
    with localcontext(prec=_BOUND_DIGITS, rounding=ROUND_FLOOR) as rounded_down:
        bound = rounded_down.create_decimal(unit.squared.of(before))
    if (snapshot.front["pv_m2"] <= float(bound) * unit.squared.size).any():
        limit = f"{bound:f}" if unit.name == "m" else f'"{bound:f} {unit.name}2"'
        text += f" To keep it at today's or less, pick with --max-pv {limit}."
    yield text


def of_existing_valves(snapshot: Snapshot, point: int) -> Iterator[str]:
    """Where a design takes over the work of a PRV that is there already."""
    network = snapshot.network
    design = snapshot.design(point)
    if not design.new_prvs(network) or LinkKind.PRV not in network.link_kind:
        return
    runs = (
        sampled(network, snapshot.horizon, snapshot.horizon.times, own) for own in (None, design)
    )
    before, after = ((run.link_state > en.OPEN).any(axis=0) for run in runs)
    if idle := np.flatnonzero((network.link_kind == LinkKind.PRV) & before & ~after).tolist():
        yield (
            f"The existing PRV {some(network.link_ids[link] for link in idle)} no longer "
            "regulates. Setting it anew may do much of this scheme's work."
        )


def of_side_effects(snapshot: Snapshot, point: int, effects: Effects) -> Iterator[str]:
    units = snapshot.units
    before = effects["before"]
    after = effects["after"]
    for name, key, unit, most in _RISES:
        if after[key] > (1 + most) * before[key] + _LEAST_RISE:
            yield f"{name} rises from {before[key]:,.1f} to {after[key]:,.1f} {unit}."
    for pump, starts in after["pump_starts_per_day"].items():
        if starts >= (usual := before["pump_starts_per_day"][pump]) + _MORE_STARTS:
            yield f"Pump {pump} starts {starts:.1f} times a day in place of {usual:.1f}."
    if after["delivered_m3_per_day"] < (1 - _LESS_WATER) * before["delivered_m3_per_day"]:
        yield (
            f"Customers get {units.volume.text(after['delivered_m3_per_day'])} a day in place of "
            f"{units.volume.figure(before['delivered_m3_per_day'])}."
        )
    today, scheme = periods(snapshot, point)
    if today.repeats and not scheme.repeats:
        yield f"This scheme cannot run day after day, because {scheme.trouble}."
    if after["greatest_pressure_m"] > before["greatest_pressure_m"] + HIGHER:
        yield (
            "The greatest pressure rises from "
            f"{units.pressure.figure(before['greatest_pressure_m'])}"
            f" to {units.pressure.text(after['greatest_pressure_m'])}, at "
            f"{after['greatest_pressure_junction']}."
        )
    for name, share in before["source_shares"].items():
        if after["source_shares"][name] > share + _SHARE_MOVED:
            yield (
                f"Source {name} gives {after['source_shares'][name]:.0%} of the supply in place of "
                f"{share:.0%}. Check that it can."
            )
    yield from _of_epanet(snapshot, point)
    if turned := effects["reversed_pipes"]:
        yield (
            f"Flow reverses in {counted(len(turned), 'pipe')}, which can stir up "
            f"sediment: {some(turned)}."
        )


def _of_epanet(snapshot: Snapshot, point: int) -> Iterator[str]:
    """These leave the pressures true, and so fail no proof, but an operator must know of them."""
    today, scheme = run_extremes(snapshot, point)
    new = sorted(scheme.warned - today.warned)
    for state, trouble in _WARNED.items():
        if names := [snapshot.network.link_ids[link] for link, own in new if own == state]:
            yield f"EPANET warns that at times {trouble.format(some(names))}, unlike today."
