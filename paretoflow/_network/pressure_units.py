"""Where EPANET 2.2 and 2.3 read pressures differently, and what an export does about it.

2.2 takes psi under US flow units whatever the file says, and under SI units kPa or else metres.
Unlike 2.3, it scales metres by specific gravity, and rates emitters in kPa where the file does.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from paretoflow._network.inp import NUMBER, Editor, InpFile, Row, replace_token
from paretoflow._network.units import KILOPASCAL

_SET_BY_PRESSURE = ("PRV", "PSV", "PBV")
US_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")


@dataclass(frozen=True)
class PressureUnit:
    name: str  # of the settings in exports
    keyword: str = ""  # for the option Pressure, where exports must change it
    conflict: str = ""  # why no export can suit 2.2 as well


def export_unit(inp: InpFile, unit: str, customary: bool, gravity: float) -> PressureUnit:
    """The pressure unit for exports.

    `unit` is the file's own, as 2.3 reads it. It is changed only if no row depends on it.
    """
    if unit in ("bar", "ft"):
        return PressureUnit(unit, conflict=f"2.2 does not know pressures in {unit}")
    old = "psi" if customary else "kPa" if unit == "kPa" else "m"
    scaled = f"scales metres of pressure by the specific gravity of {gravity:g}"
    if not customary and (old == "kPa" or gravity != 1) and _has_emitters(inp):
        cause = "rates emitters in kPa, not in m" if old == "kPa" else scaled
        return PressureUnit(unit, conflict=f"2.2 {cause}")
    if unit == old and (unit != "m" or gravity == 1):
        return PressureUnit(unit)
    if dependent := _in_pressure_units(inp):
        cause = scaled if unit == old else f"reads pressures in {old}, not in {unit}"
        return PressureUnit(unit, conflict=f"2.2 {cause}, which changes {dependent}")
    if customary:
        return PressureUnit("psi", "PSI")
    return PressureUnit("m", "METERS") if gravity == 1 else PressureUnit("kPa", "KPA")


def specific_gravity(inp: InpFile) -> float:
    """Reads the specific gravity.

    From the file's text, for use before EPANET reads it. EPANET refuses a faulty one later.
    """
    rows = [row for row in inp.rows("OPTIONS") if row[0].upper().startswith("SPEC")]
    given = "".join(rows[-1][2:3]) if rows else ""
    return float(given) if NUMBER.fullmatch(given) and 0 < float(given) < math.inf else 1.0


def unit_notes(unit: PressureUnit) -> list[str]:
    if unit.conflict:
        return [
            f"This file and its designs are for EPANET 2.3: {unit.conflict}. To use 2.2, write the "
            "file in psi with US flow units, or in metres with SI units at specific gravity 1."
        ]
    if unit.keyword:
        return [
            "EPANET 2.2 and 2.3 read this file's pressure unit differently, so exports have their "
            f"settings in {unit.name}, which both read alike."
        ]
    return []


def _has_emitters(inp: InpFile) -> bool:
    return any(row[1].strip("0.") for row in inp.rows("EMITTERS"))


def _in_pressure_units(inp: InpFile) -> str:
    """The first thing in the file whose meaning depends on the unit."""
    demand_models = (row[2] for row in inp.rows("OPTIONS") if len(row) > 2)
    otherwise = "pressure-driven demand" if "PDA" in map(str.upper, demand_models) else ""
    return next((what for _, _, what in _pressures(inp) if what), otherwise)


def _pressures(inp: InpFile) -> Iterator[tuple[Row, int, str]]:
    """Each row and field that can hold a pressure, with its name in a message, if it needs one."""
    valves = set()
    for row in inp.placed_rows("VALVES"):
        if len(row.words) > 4 and row.words[4].upper().startswith(_SET_BY_PRESSURE):
            valves.add(row.words[0])
            yield row, 5, f"the setting of valve {row.words[0]}"
    yield from ((row, 1, "") for row in inp.placed_rows("STATUS") if row.words[0] in valves)
    junctions = set(inp.ids("JUNCTIONS"))
    for row in inp.placed_rows("CONTROLS"):
        if len(row.words) > 2 and row.words[1] in valves:
            yield row, 2, ""
        if len(row.words) > 7 and row.words[5] in junctions:
            yield row, 7, f"the control on junction {row.words[5]}"
    for row in inp.placed_rows("RULES"):
        if len(row.words) > 3 and row.words[3].upper().startswith("PRES"):
            yield row, 5, f"the rule on junction {row.words[2]}"
        elif len(row.words) > 3 and row.words[3].upper() == "SETTING" and row.words[2] in valves:
            yield row, 5, ""
    for row in inp.placed_rows("OPTIONS"):
        if row.words[0].upper().startswith(("MINI", "REQ")):
            yield row, 2, ""


def rescaled(inp: InpFile, *, pressures: float, emitters: float) -> InpFile:
    """The file with each pressure times a factor, and emitters rated for pressures times another.

    The file must be one that EPANET or WNTR wrote, since those spell everything out.
    """
    exponent = next((float(r[2]) for r in inp.rows("OPTIONS") if r[0] == "EMITTER"), 0.5)
    fields = [(row, field, pressures) for row, field, _ in _pressures(inp)]
    fields += [(row, 1, emitters**-exponent) for row in inp.placed_rows("EMITTERS")]
    lines: dict[Row, str] = {}
    for row, field, factor in fields:
        if factor != 1 and NUMBER.fullmatch(word := row.words[field]):  # it may be OPEN or CLOSED
            line = lines.get(row, row.line)
            lines[row] = replace_token(line, field, f"{float(word) * factor:.10g}")
    editor = Editor(inp)
    for row, line in lines.items():
        editor.replace_line(row.offset, row.line, line)
    return editor.apply()


def as_old_epanet_reads(inp: InpFile) -> InpFile:
    """A file from WNTR, rewritten so that EPANET 2.3 makes of it what 2.2 does."""
    gravity = specific_gravity(inp)
    given = "".join(row.words[1].upper() for row in _unit_rows(inp))
    is_customary = inp.option("UNITS") in US_FLOW_UNITS
    unit = "PSI" if is_customary else "KPA" if given == "KPA" or gravity != 1 else "METERS"
    if unit == "KPA":  # which both read alike, but 2.3 rates emitters in metres of the fluid
        to_kpa = 1.0 if given == "KPA" else 1 / KILOPASCAL
        inp = rescaled(inp, pressures=to_kpa, emitters=to_kpa * KILOPASCAL / gravity)
    if given == unit or (not given and unit != "KPA"):
        return inp
    set_unit(editor := Editor(inp), inp, unit)
    return editor.apply()


def set_unit(editor: Editor, inp: InpFile, keyword: str) -> None:
    for row in _unit_rows(inp):
        editor.comment_out(row)
    editor.add("OPTIONS", [f" Pressure {keyword}"])


def _unit_rows(inp: InpFile) -> list[Row]:
    """Those of the option Pressure, and not of Pressure Exponent."""
    return [
        r for r in inp.placed_rows("OPTIONS") if re.match(r"(?i)\s*pressure\S*\s+(?!exp)\w", r.line)
    ]
