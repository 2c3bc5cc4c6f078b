"""A design as a store's arrays, and back.

Ideal valves on schedules or curves are told in full by `setting` and the curves' knots. Any others
are also kept as records, in `valve_records`, so a new control needs no new array.
"""

from collections.abc import Callable

import numpy as np

from paretoflow._controls import Flow
from paretoflow._controls.flow import KNOTS
from paretoflow._network.design import Design, Valve
from paretoflow._store.layout import Point
from paretoflow._store.records import as_text, from_text


def enter(point: Point, design: Design) -> None:
    sites = np.array(design.sites, dtype=np.int64)  # there are none if it only closes pipes
    point.valve_link = np.abs(sites) - 1
    point.valve_direction = np.sign(sites)
    point.closed_link = design.closed
    point.setting = design.setting
    point.accuracy = design.accuracy
    knots = np.full((2, len(sites), KNOTS), np.nan)
    for k, valve in enumerate(design.valves):
        if isinstance(control := valve.control, Flow):
            knots[:, k] = control.flows, control.settings
        if valve.size or (control.answers and not isinstance(control, Flow)):
            point.valve_records = as_text(design.valves)
    point.curve_flow, point.curve_setting = knots


def design_in(row: Callable[[str], np.ndarray]) -> Design:
    """`row` gives a point's row of each array, by the array's name."""
    used = row("valve_link") >= 0
    closed = tuple(link for link in row("closed_link").tolist() if link >= 0)
    setting = row("setting")[:, used]
    accuracy = None if np.isnan(row("accuracy")) else float(row("accuracy"))
    if records := str(row("valve_records")):
        return Design(from_text(records, tuple[Valve, ...]), len(setting), accuracy, closed)
    sites = ((row("valve_link") + 1) * row("valve_direction"))[used]
    curves = None
    if not np.isnan(row("curve_flow")).all():
        curves = np.stack([row("curve_flow")[used], row("curve_setting")[used]], axis=2)
    return Design.of_settings(tuple(sites.tolist()), setting, accuracy, curves, closed)


def design_of(point: Point) -> Design:
    """Of a point that is not stored."""

    def row(name: str) -> np.ndarray:
        absent = "" if name == "valve_records" else np.nan
        return np.asarray(absent if (value := getattr(point, name)) is None else value)

    return design_in(row)
