"""Outlet pressure as a function of flow: fitted to a schedule, and simulated in EPANET."""

from typing import ClassVar, TypedDict

import numpy as np
from numpy.polynomial import polynomial

from paretoflow._network.control import Control, Pace
from paretoflow._network.controls import Closed
from paretoflow._network.open_file import NotConverged
from paretoflow._network.replay import replay
from paretoflow._network.units import ShownUnits
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._report import tables
from paretoflow._report.tables import pressure_margin, zone_pressure
from paretoflow._report.wording import needs_table
from paretoflow._store.snapshot import Snapshot

_FLAT = 0.005  # m: a schedule that varies less is fitted by a constant
# A setting moves by its error times a gain, which is halved after an overshoot and grows
# otherwise. Faster growth saves solves, but overshoots more often.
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


def _fit(valve: tables.ValveRow, flow: np.ndarray, setting: np.ndarray) -> Rule:
    """A least-squares a + b q + c q², kept within the settings of the schedule."""
    flow = flow[np.isfinite(setting)]
    setting = setting[np.isfinite(setting)]
    rule = Rule(
        valve=valve["valve"], pipe=valve["pipe"], coefficients=None, least_m=None, most_m=None
    )
    if not len(setting):
        return rule
    # Each degree needs two distinct flows, and a setting that hardly varies needs none.
    degree = min(len(np.unique(flow.round(1))) // 2, 2) if np.ptp(setting) > _FLAT else 0
    coefficients = np.pad(polynomial.polyfit(flow, setting, degree), (0, 2 - degree))
    rule["coefficients"] = coefficients.tolist()
    rule["least_m"] = float(setting.min())
    rule["most_m"] = float(setting.max())
    return rule


class _Fitted(Control, frozen=True):
    """A rule as a control. Its settings are the two bounds, and its position is the setting."""

    coefficients: tuple[float, ...]

    answers: ClassVar[bool] = True

    def setting(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        return position

    def error(self, position: np.ndarray, flow: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        least, most = self.settings
        return np.asarray(
            np.clip(polynomial.polyval(flow, self.coefficients), least, most) - position
        )

    @property
    def first_position(self) -> float:
        return self.settings[1]

    def pace(self) -> Pace:
        gain, last = 0.5, 0.0

        def move(position: float, error: float) -> float:
            nonlocal gain, last
            gain = gain / 2 if error * last < 0 else min(_GAIN_GROWTH * gain, _MOST_GAIN)
            last = error
            return max(position + gain * error, 0.0)

        return move


def _simulate(snapshot: Snapshot, point: int, rules: list[Rule]) -> np.ndarray | None:
    """The pressures with each valve following its rule, or None if they do not settle."""

    def control(rule: Rule) -> Control:
        least, most, coefficients = rule["least_m"], rule["most_m"], rule["coefficients"]
        if coefficients is None or least is None or most is None:
            return Closed()
        return _Fitted((least, most), tuple(coefficients))

    design = snapshot.design(point).with_controls(map(control, rules))
    try:
        return replay(snapshot.network, snapshot.horizon, design).pressure(snapshot.network)
    except NotConverged:
        return None


def _figures(snapshot: Snapshot, pressure: np.ndarray) -> dict[str, float]:
    counted = pressure[:, snapshot["zone"]]
    return {
        "azp_m": float(zone_pressure(snapshot, pressure).mean()),
        "pv_m2": float(((counted - np.roll(counted, 1, axis=0)) ** 2).sum()),
        "margin_m": float(pressure_margin(snapshot, pressure).min()),
    }


def is_worth_fitting(snapshot: Snapshot, point: int) -> bool:
    """Whether to offer rules.

    A rule can stand in only for a schedule that takes more than a sentence to state.
    """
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
