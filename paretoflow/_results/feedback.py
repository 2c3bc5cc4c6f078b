"""Outlet pressure as a function of flow: fitted to a schedule, and simulated in EPANET."""

from typing import TypedDict

import numpy as np
from numpy.polynomial import polynomial

from paretoflow._config.units import ShownUnits
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._network.model import site_link
from paretoflow._network.replay import NotConverged, replay
from paretoflow._results import pressures, tables
from paretoflow._results.controls import needs_table
from paretoflow._store.snapshot import Snapshot

_SETTLED = 0.005  # m: the rules have settled once no setting is further than this from its own
_MOST_REPLAYS = 80  # bounds the time spent on valves that never settle
# Each setting moves by its error times a gain, which is halved after an overshoot and grows
# otherwise. Faster growth saves replays, but overshoots more often.
_GAIN_GROWTH = 1.3
_MOST_GAIN = 8.0


class Rule(TypedDict):
    """A valve's outlet pressure as a + b q + c q² of its flow q, within two bounds."""

    valve: str
    pipe: str
    coefficients: list[float] | None  # None, like the bounds, for a valve that stays shut
    least_m: float | None
    most_m: float | None


class Feedback(TypedDict):
    rules: list[Rule]
    schedule: dict[str, float]
    rule: dict[str, float] | None


def feedback(snapshot: Snapshot, point: int) -> dict[str, object]:
    """`fitted_rules` as the plain dictionary that the public API returns."""
    return dict(fitted_rules(snapshot, point))


def fitted_rules(snapshot: Snapshot, point: int) -> Feedback:
    """Each valve's rule, and AZP, PV and margin under the schedule and under the rules.

    `rule` is None where the valves, each following its own rule, do not settle.
    """
    design = snapshot.design(point)
    flows = snapshot["valve_flow"][point].T.astype(float)
    rules = [
        _fit(valve, flow, setting)
        for valve, flow, setting in zip(
            tables.valves(snapshot, point), flows, design.setting.T, strict=False
        )
    ]
    scheduled = snapshot.pressure(point).astype(float)
    pressure = _simulate(snapshot, point, rules) if rules else scheduled
    return {
        "rules": rules,
        "schedule": _figures(snapshot, scheduled),
        "rule": None if pressure is None else _figures(snapshot, pressure),
    }


def _fit(valve: tables.Valve, flow: np.ndarray, setting: np.ndarray) -> Rule:
    """A least-squares a + b q + c q², kept within the settings of the schedule."""
    flow = flow[np.isfinite(setting)]
    setting = setting[np.isfinite(setting)]
    rule = Rule(
        valve=valve["valve"], pipe=valve["pipe"], coefficients=None, least_m=None, most_m=None
    )
    if not len(setting):
        return rule
    # Each degree needs two distinct flows, and a setting that hardly varies needs none.
    degree = min(len(np.unique(flow.round(1))) // 2, 2) if np.ptp(setting) > _SETTLED else 0
    coefficients = np.pad(polynomial.polyfit(flow, setting, degree), (0, 2 - degree))
    rule["coefficients"] = coefficients.tolist()
    rule["least_m"] = float(setting.min())
    rule["most_m"] = float(setting.max())
    return rule


def _follow(rule: Rule, flow: np.ndarray) -> np.ndarray:
    if rule["coefficients"] is None:
        return np.full(len(flow), np.nan)
    return np.clip(polynomial.polyval(flow, rule["coefficients"]), rule["least_m"], rule["most_m"])


def _simulate(snapshot: Snapshot, point: int, rules: list[Rule]) -> np.ndarray | None:
    """Move each setting towards its rule, as a controller would, until none needs to move."""
    network = snapshot.network
    design = snapshot.design(point)
    links = [site_link(site) for site in design.sites]
    way = np.sign(design.sites)

    def wanted(flow: np.ndarray) -> np.ndarray:
        return np.column_stack([_follow(rule, flow[:, k]) for k, rule in enumerate(rules)])

    setting = wanted(snapshot["valve_flow"][point].astype(float))
    gain = np.ones_like(setting)
    last = np.zeros_like(setting)
    for _ in range(_MOST_REPLAYS):
        try:
            run = replay(network, snapshot.horizon, design.with_setting(setting))
        except NotConverged:
            return None
        error = np.nan_to_num(wanted(run.flow[:, links] * way) - setting)
        if np.abs(error).max() < _SETTLED:
            return run.pressure(network)
        gain = np.where(error * last < 0, gain / 2, np.minimum(_GAIN_GROWTH * gain, _MOST_GAIN))
        setting = setting + gain * error
        last = error
    return None


def _figures(snapshot: Snapshot, pressure: np.ndarray) -> dict[str, float]:
    counted = pressure[:, snapshot["zone"]]
    return {
        "azp_m": float(pressures.zone_pressure(snapshot, pressure).mean()),
        "pv_m2": float(((counted - np.roll(counted, 1, axis=0)) ** 2).sum()),
        "margin_m": float(pressures.margin(snapshot, pressure).min()),
    }


def is_worth_fitting(snapshot: Snapshot, point: int) -> bool:
    """A rule can stand in only for a schedule that takes more than a sentence to state."""
    return not snapshot.design(point).answers and any(needs_table(snapshot, point))


def rules_heading(units: ShownUnits) -> str:
    return (
        f"Feedback rules: outlet pressure in {units.pressure.name} from the valve's flow q in "
        f"{units.flow.name}"
    )


def rule_text(rule: Rule, units: ShownUnits) -> str:
    least = rule["least_m"]
    most = rule["most_m"]
    if rule["coefficients"] is None or least is None or most is None:
        return "stays shut"
    unit = units.pressure
    a, b, c = (unit.of(k * units.flow.size**power) for power, k in enumerate(rule["coefficients"]))
    if not (b or c):
        return unit.text(rule["coefficients"][0], 2)
    terms = (f" {'-' if k < 0 else '+'} {abs(k):.4g} {q}" for k, q in ((b, "q"), (c, "q²")) if k)
    return f"{a:.3f}{''.join(terms)}, kept from {unit.figure(least, 2)} to {unit.text(most, 2)}"


def cost_text(found: Feedback, snapshot: Snapshot) -> str:
    if found["rule"] is None:
        return "Under these rules the valves do not settle in EPANET. Use the schedule."
    before = found["schedule"]
    after = found["rule"]
    unit = snapshot.units.pressure
    squared = unit.squared
    text = (
        f"Under these rules AZP is {unit.text(after['azp_m'], 2)} "
        f"({unit.of(after['azp_m'] - before['azp_m']):+z.2f}), and PV is "
        f"{tables.number(squared.of(after['pv_m2']))} {squared.name} "
        f"({squared.of(after['pv_m2'] - before['pv_m2']):+z,.1f}). "
        f"{tables.margin_text(snapshot, after['margin_m'])}, at the steps."
    )
    if after["margin_m"] < -TOLERANCE:
        text += " Raise the rules before using them."
    return text
