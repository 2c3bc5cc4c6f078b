"""The store's format: its arrays, their dimensions and units. docs/store.md describes it."""

import base64
import json
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from enum import IntEnum
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import DTypeLike

from paretoflow._network.controls import KNOTS, Flow
from paretoflow._network.design import Design, Valve

# ruff: noqa: RUF009  (`_stored` only makes a dataclass field)


# A JSON object, such as one read from a store. Its keys can differ between releases.
JsonObject = dict[str, Any]
FillValue = float | str | None

FORMAT_VERSION = 3
NAN = float("nan")
# The name of a root attribute. If it is set, even a chunk of nothing but fill values has a file.
EVERY_CHUNK = "every_chunk_written"
# By format: the arrays that it added.
NEW_IN_FORMAT = {
    2: (
        *("floor", "closed_link", "fire_flow", "load", "load_files", "curve_flow", "curve_setting"),
        *("margin", "margin_junction", "margin_time", "margin_load"),
    ),
    3: (
        *("valve_records", "evidence", "control", "sought_control", "on_control_front", "n_prvs"),
        *("expected_value", "unseen_value", "unseen_share"),
    ),
}


class Status(IntEnum):
    PENDING = 0
    VERIFIED = 1  # the design meets the limits in EPANET
    INFEASIBLE = 2  # the subproblem has no solution; this counts as done, not as failed
    REJECTED = 3  # the solver found a design, but it misses a limit in EPANET
    FAILED = 4  # the task crashed or hung
    UNUSED = 5  # the slot was reserved, but the plan did not need it


@dataclass(frozen=True)
class Slot:
    """A place in the store for one subproblem, known before any is solved."""

    n_valves: int
    method: str  # a scalarisation, "anchor", "refine" or "first"
    weight: tuple[float, ...]
    control: str = ""  # in a buildable study, which has a front for each


@dataclass(frozen=True)
class Column:
    dimensions: tuple[str, ...]  # those that follow the first, which is always `point`
    dtype: DTypeLike
    fill: FillValue
    units: str = ""


def _stored(dimensions: tuple[str, ...], dtype: DTypeLike, fill: FillValue, units: str = "") -> Any:
    """A dataclass field that defaults to None and records how its array is stored."""
    return field(default=None, metadata={"column": Column(dimensions, dtype, fill, units)})


@dataclass(eq=False, slots=True)
class Point:
    """The outcome of one subproblem. Each field is a stored array; None stores the fill value."""

    status: Status
    _: KW_ONLY
    value: np.ndarray | None = _stored(("objective",), "f8", NAN)
    solver_value: np.ndarray | None = _stored(("objective",), "f8", NAN)
    valve_link: np.ndarray | None = _stored(("valve",), "i4", -1)
    valve_direction: np.ndarray | None = _stored(("valve",), "i1", 0)
    closed_link: tuple[int, ...] | None = _stored(("closure",), "i4", -1)
    setting: np.ndarray | None = _stored(("step", "valve"), "f8", NAN, "m")
    valve_flow: np.ndarray | None = _stored(("step", "valve"), "f4", NAN, "L/s")
    curve_flow: np.ndarray | None = _stored(("valve", "knot"), "f8", NAN, "L/s")
    curve_setting: np.ndarray | None = _stored(("valve", "knot"), "f8", NAN, "m")
    pressure: np.ndarray | None = _stored(("step", "junction"), "f4", NAN, "m")
    margin: float | None = _stored((), "f8", NAN, "m")
    margin_junction: int | None = _stored((), "i4", -1)
    margin_time: int | None = _stored((), "i8", -1, "s")
    margin_load: int | None = _stored((), "i4", -1)
    accuracy: float | None = _stored((), "f8", NAN)
    disagreement: float | None = _stored((), "f8", NAN, "m")
    iterations: int | None = _stored((), "i4", 0)
    sqp_iterations: int | None = _stored((), "i4", 0)
    corrections: int | None = _stored((), "i4", 0)
    cpu_time: float | None = _stored((), "f8", NAN, "s")
    message: str | None = _stored((), str, "")
    valve_records: str | None = _stored((), str, "")
    control: str | None = _stored((), str, "")
    n_prvs: int | None = _stored((), "i4", -1)
    evidence: str | None = _stored((), str, "")
    expected_value: np.ndarray | None = _stored(("objective",), "f8", NAN)
    unseen_value: np.ndarray | None = _stored(("objective",), "f8", NAN)
    unseen_share: float | None = _stored((), "f8", NAN)


POINT_COLUMNS: dict[str, Column] = {
    each.name: each.metadata["column"] for each in fields(Point) if each.metadata
}
OTHER_ARRAYS = (
    *("status", "n_valves", "method", "weight", "on_front", "on_method_front"),
    *("sought_control", "on_control_front"),
    *("objective", "junction", "link", "load", "time", "network_file", "load_files", "fire_flow"),
    *("baseline_pressure", "min_pressure", "floor", "zone", "junction_weight"),
)


def column(name: str, shape: tuple[int, ...], points: list[Point]) -> np.ndarray:
    """One row for each point, padded to the store's numbers of valves and closures."""
    layout = POINT_COLUMNS[name]
    values = [getattr(point, name) for point in points]
    if not shape:
        return np.array([layout.fill if v is None else v for v in values], dtype=layout.dtype)
    rows = np.full((len(points), *shape), layout.fill, dtype=layout.dtype)
    for row, value in zip(rows, values, strict=True):
        if value is not None:
            row[tuple(map(slice, np.shape(value)))] = value
    return rows


# Records as JSON, for the journal and for the arrays that hold text.

T = TypeVar("T")


def as_json(record: object) -> object:
    """Plain lists, tables and numbers."""
    return msgspec.to_builtins(record, enc_hook=_packed)


def from_json(plain: object, kind: type[T]) -> T:
    return msgspec.convert(plain, kind, dec_hook=_unpacked)


def as_text(record: object) -> str:
    return json.dumps(as_json(record), separators=(",", ":"))


def from_text(text: str, kind: type[T]) -> T:
    return from_json(json.loads(text), kind)


def _packed(array: np.ndarray) -> list[object]:
    """An array's shape and bytes. Single precision is enough for a warm start, and for evidence."""
    return [array.shape, base64.b64encode(array.astype("<f4").tobytes()).decode()]


def _unpacked(_: type, packed: tuple[list[int], str]) -> np.ndarray:
    shape, encoded = packed
    return np.frombuffer(base64.b64decode(encoded), dtype="<f4").astype(float).reshape(shape)


# A design as a store's arrays, and back.
#
# Ideal valves on schedules or curves are told in full by `setting` and the curves' knots. Any
# others are also kept as records, in `valve_records`, so a new control needs no new array.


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
    """Reads a design back. `row` gives a point's row of each array, by the array's name."""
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
