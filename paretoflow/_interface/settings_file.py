"""Reads a scheme from a settings.csv, and from the tables of controls and closures beside it."""

import re
from pathlib import Path

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._interface.csv_table import CsvRow, CsvTable
from paretoflow._network.control import Control
from paretoflow._network.controls import CONTROLS
from paretoflow._network.inp import clock
from paretoflow._network.pressure_units import specific_gravity
from paretoflow._network.units import DAY
from paretoflow._problem import quantities
from paretoflow._problem import values as v
from paretoflow._problem.study import Study
from paretoflow._report.outputs import OutputFolder
from paretoflow._store.snapshot import Snapshot

_HIGHEST_SETTING = 1000.0  # m
_SAME_SETTING = 0.01  # m, which allows for a spreadsheet that saves what it shows
_SIGNS = {"forward": "+", "reverse": "-", "+": "+", "-": "-", "": ""}
_SHUT = ("", "shut", "closed")


def setting_parser(study: Study) -> v.Parser[float]:
    """To metres of the network's own fluid."""
    parse = quantities.pressure(0, _HIGHEST_SETTING)
    gravity = specific_gravity(study.network.inp)
    return lambda given: quantities.in_fluid(parse(given), gravity)


class SettingsFile:
    """One design of the file."""

    def __init__(self, study: Study, store: Snapshot, path: Path, point: int | None) -> None:
        self._study = study
        self._store = store
        self._path = path
        self._parse = setting_parser(study)
        self.inputs = [path]  # the files that were read
        self.notes: dict[str, None] = {}  # on what was assumed or left out, each once
        table = CsvTable(path)
        unknown = some(f"'{heading:.40}'" for heading in table.unknown)
        self._unknown = f" These columns are not known: {unknown}." if unknown else ""
        if not table.rows or not _setting_columns(table.rows[0]):
            raise InputError(
                f"{path} has no rows with the columns pipe and setting_m.{self._unknown} Name them "
                "so, or start from the settings.csv that `paretoflow pick --out` writes."
            )
        if unknown:
            self.notes[f"In {path.name}, these columns are not known and not read: {unknown}."] = (
                None
            )
        points = list(dict.fromkeys(map(_point, table.rows)))
        self._point = points[0] if point is None else str(point)
        if self._point not in points or (point is None and len(points) > 1):
            named = some(own or "(no number)" for own in points)
            raise InputError(f"{path} has the designs {named}. Choose one with --point.")
        self._rows = [row for row in table.rows if _point(row) == self._point]

    @property
    def valves(self) -> dict[str, str]:
        """By pipe: "+", "-", or nothing if the file does not say which way the valve faces."""
        signs: dict[str, str] = {}
        for row in self._rows:
            if (direction := row.cells.get("direction", "").lower()) not in _SIGNS:
                raise InputError(
                    f"{row.place}: direction is '{direction}'. Write forward or reverse."
                )
            if signs.setdefault(row.cells["pipe"], _SIGNS[direction]) != _SIGNS[direction]:
                raise InputError(f"{row.place}: the valve faces another way than above. Mend that.")
        return signs

    @property
    def closed(self) -> list[str]:
        return [row.cells["pipe"] for row in self._beside("closures.csv")]

    def schedule(self, pipe: str) -> np.ndarray:
        """By step. A setting holds until the valve's next row, and the last until its first."""
        given: dict[int, float] = {}
        for row in self._rows_of(pipe):
            for step in self._steps(row):
                if step in given:
                    raise InputError(
                        f"{row.place}: pipe {pipe} has this time twice.{self._unknown} Remove one "
                        "row, or give each its own time in a column time or clock_time."
                    )
                given[step] = self._setting(row)
        if not given:
            raise InputError(
                f"{self._path} has no row for pipe {pipe}. It has {some(self.valves)}."
            )
        steps = sorted(given)
        latest = np.searchsorted(steps, np.arange(self._study.horizon.steps), side="right") - 1
        return np.array([given[step] for step in steps])[latest]

    def control(self, pipe: str) -> Control | None:
        """The curve, the sensor or the like that a table beside the file gives a valve, if any."""
        for kind in (own for own in CONTROLS.values() if own.table):
            listed = self._beside(kind.table)
            if strays := {row.cells["pipe"] for row in listed} - self.valves.keys():
                self.notes[
                    f"The rows of {kind.table} for pipe {some(sorted(strays))} are not read, "
                    f"because {self._path.name} has no valve there."
                ] = None
            if not (rows := [row for row in listed if row.cells["pipe"] == pipe]):
                continue
            try:
                control = kind.from_rows(
                    [[self._cell(row, own) for own in kind.columns] for row in rows]
                )
            except InputError:
                raise
            except ValueError as error:
                raise InputError(
                    f"{rows[0].place}: the control of pipe {pipe} is not usable. {error}, or "
                    f"remove {kind.table} to try the schedule."
                ) from None
            self._refuse_edited_settings(pipe, control)
            self.notes[f"The valve on {pipe} follows {kind.table}, not a schedule."] = None
            return control
        return None

    def _cell(self, row: CsvRow, column: str) -> float:
        """Of a control's table."""
        if column in ("flow_lps", "setting_m"):
            return _flow(row) if column == "flow_lps" else self._setting(row)
        network = self._study.network
        if column != "junction":
            metres = row.number(column, self._parse)
            twin = column.removesuffix("_m") + "_file_units"
            if abs(row.number(twin, v.number(0)) * network.units.pressure - metres) > _SAME_SETTING:
                raise InputError(
                    f"{row.place}: {column} and {twin} disagree. Change both, or remove {twin}."
                )
            return metres
        if (name := row.cells.get(column, "")) not in network.junction_ids:
            raise InputError(
                f"{row.place}: '{name}' is no junction of {network.inp.name}. Correct it."
            )
        return network.node_index[name]

    def _refuse_edited_settings(self, pipe: str, control: Control) -> None:
        """Settings that the control does not give may stay only if the control was edited."""
        stored = np.isclose(self._store["setting"], self.schedule(pipe)[:, None], 0, _SAME_SETTING)
        folder = OutputFolder(self._path.parent)
        if stored.all(axis=1).any() or folder.is_unchanged(self._path.name):
            return
        for row in self._rows_of(pipe):
            # Without the pressure that a control reads, no setting can be shown to be its own.
            setting, flow, unknown = np.array([[self._setting(row)], [_flow(row)], [np.nan]])
            if not abs(control.error(setting, flow, unknown)) <= _SAME_SETTING:
                raise InputError(
                    f"{row.place}: this is not the setting that {control.table} gives the valve on "
                    f"{pipe}, and a valve cannot follow both. To try these settings, remove "
                    f"{control.table} or rename this file. To try another control, edit only "
                    f"{control.table}."
                )

    def _rows_of(self, pipe: str) -> list[CsvRow]:
        return [row for row in self._rows if row.cells["pipe"] == pipe]

    def _beside(self, name: str) -> list[CsvRow]:
        """A file that was renamed is no longer part of its folder's export."""
        path = self._path.with_name(name)
        if self._path.name.lower() != "settings.csv" or not path.is_file():
            return []
        self.inputs.append(path)
        rows = CsvTable(path).rows
        if not self._point and len(points := dict.fromkeys(map(_point, rows))) > 1:
            raise InputError(
                f"{path} has the designs {some(points)}, and {self._path.name} does not say which "
                "is meant. Give it the column point, or rename it to try it alone."
            )
        return [row for row in rows if not self._point or _point(row) in (self._point, "")]

    def _steps(self, row: CsvRow) -> list[int]:
        """Those at which the row's setting begins. A time on the clock comes round each day."""
        horizon = self._study.horizon
        start_clock = self._study.network.start_clock
        cells = row.cells
        on_clock = horizon.times + start_clock
        fitting = []
        if cells.get("clock_time"):
            time = row.number("clock_time", _clock_time_and_day)
            # An export for several days names each day but the first.
            names_days = any("day" in own.cells["clock_time"] for own in self._rows)
            fitting.append((on_clock if names_days else on_clock % DAY) == time)
        if cells.get("time") and not re.search(r"(?i)[ap]\.?m", cells["time"]):
            fitting.append(horizon.times == row.number("time", v.duration()))
        elif cells.get("time"):
            # Beside the clock's own column, this is simulation time that a spreadsheet reformatted.
            times = horizon.times if fitting else on_clock
            if start_clock and not fitting:
                self.notes["Times with AM or PM are read as times on the clock."] = None
            fitting.append(times % DAY == row.number("time", v.clock_time))
        if not fitting:
            return [0]
        if not all(map(np.any, fitting)):
            raise InputError(
                f"{row.place}: no step of the study begins at this time. Settings can change every "
                f"{clock(horizon.step)}, from {clock(horizon.times[0])} to "
                f"{clock(horizon.times[-1])} of simulation time, at whose start the clock shows "
                f"{clock(start_clock)}."
            )
        if not (steps := np.flatnonzero(np.all(fitting, axis=0)).tolist()):
            raise InputError(
                f"{row.place}: time and clock_time disagree, since the clock starts at "
                f"{clock(start_clock)}. Remove the column that you did not change."
            )
        return list(steps)

    def _setting(self, row: CsvRow) -> float:
        """In m, or NaN while the valve is shut."""
        columns = _setting_columns(row)
        found = {row.headings[column]: self._in_metres(row, column) for column in columns}
        first, *others = found.values()
        if any(not np.isnan(own) and not abs(own - first) <= _SAME_SETTING for own in others):
            raise InputError(
                f"{row.place}: {' and '.join(found)} disagree. Remove the column that you did not "
                "change."
            )
        return first

    def _in_metres(self, row: CsvRow, column: str) -> float:
        if row.cells[column].lower() in _SHUT:
            return np.nan
        units = self._study.network.units
        unit = column.partition(" ")[2] or row.cells.get("file_units")
        # Without a unit, a number could be in the network file's or in metres.
        if not unit and (column == "setting_file_units" or units.pressure_name == "m"):
            unit = units.pressure_name

        def parse(cell: object) -> float:
            if not quantities.is_bare(cell):
                return self._parse(cell)
            if not unit:
                raise ValueError(
                    f"It could be in m or in {units.pressure_name}. Put the unit in the heading, "
                    f"as in Setting ({units.pressure_name})."
                )
            return self._parse(f"{cell} {unit}")

        return row.number(column, parse)


def _point(row: CsvRow) -> str:
    return re.sub(r"\.0*$", "", row.cells.get("point", ""))


def _setting_columns(row: CsvRow) -> list[str]:
    """Metres come first, since their empty cell means that the valve is shut."""
    named = (column for column in row.cells if column.startswith("setting"))
    return sorted(named, key=lambda column: column != "setting m")


def _flow(row: CsvRow) -> float:
    """In L/s, or NaN if the row has none."""
    column = next((column for column in row.cells if column.startswith("flow")), "")
    unit = column.partition(" ")[2]
    parse = quantities.flow(-np.inf)
    return row.number(column, lambda c: parse(f"{c} {unit}" if quantities.is_bare(c) else c))


def _clock_time_and_day(cell: object) -> int:
    """Seconds since the first day's midnight, from "6:00" or "6:00:00 on day 2"."""
    time, _, day = str(cell).partition(" on day ")
    return v.clock_time(time) % DAY + DAY * (v.integer(1, 1000)(day or 1) - 1)
