"""Reads a table of valves, as paretoflow writes it, a spreadsheet saves it or a person types it."""

import csv
import io
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from paretoflow._errors import InputError
from paretoflow._network.controls import CONTROLS
from paretoflow._problem import quantities
from paretoflow._problem import values as v
from paretoflow._text import decode, read_bytes

_DELIMITERS = ",;\t|"
# Each column that is read, by its other names. Case, spaces and punctuation do not count.
_OTHER_NAMES = {
    "pipe": ("pipe_id", "link", "link_id"),
    "point": ("design",),
    "direction": (),
    "time": (),
    "clock_time": ("clock", "clocktime", "time_of_day"),
    "setting_file_units": (),
    "file_units": ("unit", "units"),
}
_OF_CONTROLS = {name for own in CONTROLS.values() for name in own.columns} - {
    "flow_lps",
    "setting_m",
}
_OF_CONTROLS |= {
    name.removesuffix("_m") + "_file_units" for name in _OF_CONTROLS if name.endswith("_m")
}
_OTHER_NAMES |= dict.fromkeys(_OF_CONTROLS, ())
_COLUMNS = {other: name for name, others in _OTHER_NAMES.items() for other in (name, *others)}
# These may have a unit after them, as in `setting_m` and `Setting (psi)`.
_WITH_A_UNIT = re.compile(
    r"(?i)(?:outlet[\W_]*)?(setting|pressure|flow)(?:[\W_]+(?:in )?(.*?))?\W*"
)
# Exports have these too, which only describe a valve.
_DESCRIPTIVE = {"valve", "type", "from_node", "to_node", "elevation_m", "controller"}
_DESCRIPTIVE |= {"diameter_mm", "link_type"}


@dataclass(frozen=True)
class CsvRow:
    place: str  # such as "settings.csv, line 3"
    cells: dict[str, str]  # by column, under the names above
    headings: dict[str, str]  # each column's name in the file

    def number(self, column: str, parse: v.Parser[float]) -> float:
        """NaN if the cell is empty."""
        if not (cell := self.cells.get(column, "")):
            return np.nan
        try:
            # In 1,250 the comma could also stand between thousands, so that is left to be refused.
            return parse(re.sub(r"^(?![1-9],\d{3}\b)(\d+),(\d+)\b", r"\1.\2", cell))
        except ValueError as error:
            heading = self.headings[column]
            raise InputError(f"{self.place}: {heading} = '{cell}' is not valid. {error}") from None


class CsvTable:
    """The rows below the first line that has a column `pipe`. What is above that is a title.

    A column of settings or flows is called by its unit, such as "setting psi" or "flow lps".
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows: list[CsvRow] = []
        self.unknown: list[str] = []  # the headings of the columns that are not read
        text = decode(read_bytes(path), str(path))[0]
        self._delimiter = _delimiter(text)
        header: list[str] = []
        for number, cells in _lines(path, text, self._delimiter):
            if header and cells != header:  # a header may be repeated where files were joined
                self._add(f"{path}, line {number}", header, cells)
            elif not header and "pipe" in map(_column, cells):
                header = cells
                self._name_columns(header)
            elif not header and len(cells) > len(self.unknown):
                self.unknown = cells
        if not header:
            self.unknown = list(filter(None, self.unknown))

    def _name_columns(self, header: list[str]) -> None:
        names = [_column(heading) for heading in header]
        # Beside a column of an export's, one of a looser name is the user's own, and is not read.
        exact = {_kind(name) for name, own in zip(names, header, strict=True) if _is_exact(own)}
        self._names = [
            name if _is_exact(own) or _kind(name) not in exact else ""
            for name, own in zip(names, header, strict=True)
        ]
        self._headings = {name: own for name, own in zip(self._names, header, strict=True) if name}
        self.unknown = [
            heading
            for name, heading in zip(self._names, header, strict=True)
            if heading and not name and _folded(heading) not in _DESCRIPTIVE
        ]
        if twice := [name for name in self._headings if self._names.count(name) > 1]:
            raise InputError(
                f"{self.path} has the column '{self._headings[twice[0]]}' twice. Remove one."
            )

    def _add(self, place: str, header: list[str], cells: list[str]) -> None:
        if len(cells) > len(header):
            raise InputError(f"{place} has more cells than the header. Decimals take a point.")
        known = dict.fromkeys(self._headings, "")
        known |= {name: cell for name, cell in zip(self._names, cells, strict=False) if name}
        if self._delimiter != ",":  # then a comma in a number is a decimal comma
            for name in known.keys() - {"pipe", "junction"}:
                known[name] = re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", known[name])
        if not known["pipe"]:
            raise InputError(f"{place} names no pipe. Give one in each row, or remove the line.")
        self.rows.append(CsvRow(place, known, self._headings))


def _folded(heading: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", heading.casefold()))


def _column(heading: str) -> str:
    """The name under which a column is read, or nothing."""
    if known := _COLUMNS.get(_folded(heading)):
        return known
    if found := _WITH_A_UNIT.fullmatch(heading):
        is_flow = found[1].lower() == "flow"
        unit = (found[2] or "").lower()
        with suppress(ValueError):
            (quantities.flow(0) if is_flow else quantities.pressure(0))(f"1 {unit}")
            return f"{'flow' if is_flow else 'setting'} {unit}".strip()
    return ""


def _kind(column: str) -> str:
    return "setting" if column.startswith("setting") else column.partition(" ")[0]


def _is_exact(heading: str) -> bool:
    return _folded(heading) in (*_OTHER_NAMES, "setting_m", "flow_lps")


def _delimiter(text: str) -> str:
    """The one with which some line has the column `pipe` among others."""
    for line in text.split("\n"):
        for delimiter in _DELIMITERS:
            if delimiter in line and "pipe" in map(_column, line.split(delimiter)):
                return delimiter
    return max(_DELIMITERS, key=text.count)


def _lines(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that has any, without the empty cells at its end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    found = []
    try:
        for line in reader:
            cells = [_plain(cell) for cell in line]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                found.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}. Save it as one.") from None
    return found


def _plain(cell: str) -> str:
    """An export puts an apostrophe before text that a spreadsheet would run."""
    visible = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    return re.sub(r"^'(?=[=+@-])", "", visible.strip())
