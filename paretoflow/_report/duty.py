"""What each valve of a design must do, over the whole run and under every load."""

from collections.abc import Iterator
from functools import lru_cache
from typing import TypedDict, cast

import numpy as np
import pandas as pd

from paretoflow._network import toolkit as en
from paretoflow._network.replay import sampled
from paretoflow._network.writer import valve_ids
from paretoflow._problem import sizes
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._problem.valve_rules import BRIEFLY, Rules
from paretoflow._proof.evidence import Evidence, ValveDuty
from paretoflow._store.snapshot import Snapshot

_BAR = 0.0980665  # for each metre of water
_STANDBY = 0.2  # a valve that passes water for under this share of the file's own run stands by
_WIDE_OPEN = 0.05  # m: a smaller drop is within the proof's own error


class DutyRow(TypedDict):
    """A row of the duty table."""

    point: int
    valve: str
    pipe: str
    least_flow_lps: float
    most_flow_lps: float
    least_inlet_m: float
    most_inlet_m: float
    least_outlet_m: float
    most_outlet_m: float
    least_drop_m: float
    most_drop_m: float
    kv_m3h: float
    size_mm: int
    cavitation_index: float
    warnings: list[str]
    least_drop_without_fire_m: float  # NaN if it opens only in fires
    setting_could_avoid: bool  # whether another setting could avoid any of its warnings
    bypass_mm: int  # the size of a small valve beside it, or zero
    is_standby: bool  # whether it opens only at a peak or in a fire


COLUMNS = list(DutyRow.__annotations__)


def rules_of(snapshot: Snapshot) -> Rules:
    return Rules(**snapshot.config["valve_rules"], units=snapshot.units)


@lru_cache(maxsize=4)
def evidence(snapshot: Snapshot, point: int) -> Evidence:
    """The store's, kept for a while, since an ideal design must be run for it."""
    return snapshot.evidence(point)


def duty(snapshot: Snapshot, point: int) -> pd.DataFrame:
    """One row for each real valve, and for each ideal one that ever passes water."""
    rows = [row | {"warnings": list(row["warnings"])} for row in duty_rows(snapshot, point)]
    return pd.DataFrame(rows, columns=COLUMNS)


@lru_cache(maxsize=256)
def duty_rows(snapshot: Snapshot, point: int) -> list[DutyRow]:
    """The rows of `duty`. They are shared, so do not change them."""
    network = snapshot.network
    design = snapshot.design(point)
    rules = rules_of(snapshot)
    rows: list[DutyRow] = []
    worked = evidence(snapshot, point).valves if design.valves else []
    for valve, name, work in zip(design.valves, valve_ids(network, design), worked, strict=True):
        if not len(work.flow):
            if valve.size:
                rows.append(_never_open(point, name, network.link_ids[valve.link], valve.size))
            continue
        link = valve.link
        is_new = bool(network.is_pipe[link])
        size = valve.size or rules.size(network, link, work.flow.max())
        bypass = rules.bypass(size, work.flow[work.load == 0]) if valve.size else 0
        drop = work.drop
        with np.errstate(divide="ignore"):
            kv = 3.6 * work.flow / np.sqrt(_BAR * drop * (drop > _WIDE_OPEN))  # m³/h at 1 bar
        warnings = list(_cavitation(work, rules, is_new))
        if not valve.size:  # a real valve's drop and size were limits of its proof
            warnings += _too_little_drop(work, rules, is_new)
        if not bypass:
            warnings += _hunting(work, rules, size)
        if not valve.size:
            warnings += _too_small(work, rules, size)
        rows.append(
            {
                "point": point,
                "valve": name,
                "pipe": network.link_ids[link],
                "least_flow_lps": work.flow.min(),
                "most_flow_lps": work.flow.max(),
                "least_inlet_m": work.inlet.min(),
                "most_inlet_m": work.inlet.max(),
                "least_outlet_m": work.outlet.min(),
                "most_outlet_m": work.outlet.max(),
                "least_drop_m": drop.min(),
                "most_drop_m": drop.max(),
                "kv_m3h": kv.max(),
                "size_mm": size,
                "cavitation_index": _cavitation_index(work, rules).min(),
                "warnings": [text for text, _ in warnings],
                "least_drop_without_fire_m": min(drop[~work.in_fire], default=np.nan),
                "setting_could_avoid": any(avoidable for _, avoidable in warnings),
                "bypass_mm": bypass,
                "is_standby": bool(work.time_share[work.load == 0].sum() < _STANDBY),
            }
        )
    return rows


def _never_open(point: int, name: str, pipe: str, size: int) -> DutyRow:
    """A real valve that only unseen days need. It must be ordered all the same."""
    row: dict[str, object] = dict.fromkeys(COLUMNS, np.nan)
    row |= {"point": point, "valve": name, "pipe": pipe, "size_mm": size, "bypass_mm": 0}
    row |= {"least_flow_lps": 0.0, "most_flow_lps": 0.0, "is_standby": True}
    return cast(DutyRow, row | {"warnings": [], "setting_could_avoid": False})


# Each rule yields its warning, if it is broken, with whether another setting could avoid that.
_Warning = Iterator[tuple[str, bool]]


def _cavitation_index(work: ValveDuty, rules: Rules) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray((work.outlet + rules.air_above_vapour) / work.drop)


def _cavitation(work: ValveDuty, rules: Rules, is_new: bool) -> _Warning:
    index = _cavitation_index(work, rules)
    least = rules.least_cavitation_index
    if index[k := index.argmin()] < least:
        pressure = rules.units.pressure.text
        enough = rules.least_outlet(work.inlet)[k]
        remedy = "order an anti-cavitation trim, or set max_pressure_ratio"
        text = (
            f"Cavitation is likely: it takes {pressure(work.inlet[k])} down to "
            f"{pressure(work.outlet[k])} {work.when[k]}, an index of {index[k]:.2f}. A setting "
            f"above {pressure(enough)} would avoid it then, and save less. Otherwise "
            f"{remedy if is_new else 'check that it has an anti-cavitation trim'}."
        )
        yield text, True


def _too_little_drop(work: ValveDuty, rules: Rules, is_new: bool) -> _Warning:
    drop = np.where(work.in_fire, np.inf, work.drop)  # in a fire a valve should stand wide open
    if drop.min() < rules.least_drop - TOLERANCE:
        pressure = rules.units.pressure.text
        k = drop.argmin()
        found = f"only {pressure(drop[k], 2)}" if drop[k] > _WIDE_OPEN else "nil"
        remedy = " Use pick --simplify, or run with --buildable." if is_new else ""
        text = (
            f"Its drop is {found} {work.when[k]}, too little for a pilot valve, which needs "
            f"{pressure(rules.least_drop)} to regulate. A real one may leave less pressure than "
            f"is shown.{remedy}"
        )
        yield text, True


def _hunting(work: ValveDuty, rules: Rules, size: int) -> _Warning:
    least = rules.least_flow(size)
    slow_share = np.bincount(work.load.clip(0).astype(int), work.time_share * (work.flow < least))
    if slow_share[load := slow_share.argmax()] > BRIEFLY:
        units = rules.units
        k = np.where(work.load == load, work.flow, np.inf).argmin()
        remedy = "a low-flow trim" + (
            " or a small valve in parallel" if size > sizes.SMALLEST else ""
        )
        text = (
            f"It may hunt: for {slow_share[load]:.0%} of the time it passes under "
            f"{units.flow.text(least, 2)}, which is {units.velocity.text(rules.least_velocity, 2)} "
            f"in {sizes.size_text(size, units)}, and only {units.flow.text(work.flow[k], 2)} "
            f"{work.when[k]}. {_flow_remedy(work)} {remedy}."
        )
        yield text, not work.is_only_feed


def _too_small(work: ValveDuty, rules: Rules, size: int) -> _Warning:
    """Only an existing valve can be. A fire is too brief to wear it."""
    flow = np.where(work.in_fire, 0.0, work.flow)
    k = flow.argmax()
    if (fastest := sizes.velocity(flow[k], size)) > rules.sizing_velocity:
        units = rules.units
        needed = sizes.size_for(work.flow[k], rules.sizing_velocity)
        text = (
            f"It may be too small: {units.flow.text(work.flow[k])} {work.when[k]} is "
            f"{units.velocity.text(fastest)} in {sizes.size_text(size, units)}. "
            f"{_flow_remedy(work)} a valve of {sizes.size_text(needed, units)}."
        )
        yield text, not work.is_only_feed


def _flow_remedy(work: ValveDuty) -> str:
    if work.is_only_feed:
        return "It alone feeds its customers, so no setting can avoid that. The remedy is"
    return "Its flow depends on its setting, so another one might avoid that. Otherwise it needs"


# How the network's own PRVs are set today.


@lru_cache(maxsize=64)
def setting_today(snapshot: Snapshot, link: int) -> float:
    """An existing PRV's setting.

    In m, or infinite if the file holds it open. No control moves a PRV that may be retuned.
    """
    network = snapshot.network
    run = sampled(network, snapshot.horizon, snapshot.horizon.times[:1])
    setting = float(run.link_setting[0, link])
    is_held_open = not setting and run.link_state[0, link] == en.OPEN
    return np.inf if is_held_open else setting * network.units.pressure
