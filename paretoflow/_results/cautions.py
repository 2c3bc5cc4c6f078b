"""The warnings that a design earns by what else it changes."""

from collections.abc import Iterator
from decimal import ROUND_FLOOR, localcontext
from typing import Literal

import numpy as np

from paretoflow._appraisal.bursts import HIGHER, pv_rises
from paretoflow._appraisal.effects import Effects, run_extremes
from paretoflow._appraisal.period import periods
from paretoflow._errors import some
from paretoflow._network import toolkit as en
from paretoflow._network.model import LinkKind
from paretoflow._network.replay import sampled
from paretoflow._results import tables
from paretoflow._store.snapshot import Snapshot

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
            f"Flow reverses in {tables.counted(len(turned), 'pipe')}, which can stir up "
            f"sediment: {some(turned)}."
        )


def _of_epanet(snapshot: Snapshot, point: int) -> Iterator[str]:
    """These leave the pressures true, and so fail no proof, but an operator must know of them."""
    today, scheme = run_extremes(snapshot, point)
    new = sorted(scheme.warned - today.warned)
    for state, trouble in _WARNED.items():
        if names := [snapshot.network.link_ids[link] for link, own in new if own == state]:
            yield f"EPANET warns that at times {trouble.format(some(names))}, unlike today."
