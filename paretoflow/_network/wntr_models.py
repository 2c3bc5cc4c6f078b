"""To and from WNTR's WaterNetworkModel, the type that Python users pass in and get back.

A WNTR model means what its own simulator, EPANET 2.2, makes of the file that WNTR writes. Each
trip mends what would mean something else at its end.
"""

import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from paretoflow._errors import InputError
from paretoflow._network import toolkit as en
from paretoflow._network.inp import Editor, InpFile, clock, replace_token, tokens
from paretoflow._network.model import LinkKind, Network
from paretoflow._network.pressure_units import as_old_epanet_reads, rescaled, specific_gravity
from paretoflow._network.writer import exact_time

_PSI = 0
_METRES = 2
_UNKNOWN_TO_WNTR = ("BACKFLOW", "PRESSURE")
# WNTR writes the two pressures of pressure-driven demand to two decimals, and EPANET refuses a pair
# that is less than 0.1 apart.
_LEAST_PRESSURE_SPAN = 0.12
_FLAT_PATTERN = "PF_FLAT"


def from_wntr(model: object) -> InpFile:
    import wntr  # takes seconds to import

    if not isinstance(model, wntr.network.WaterNetworkModel):
        raise InputError(f"Give a path or a wntr WaterNetworkModel, not {type(model).__name__}.")
    with tempfile.TemporaryDirectory(prefix="paretoflow-") as scratch:
        path = Path(scratch, "model.inp")
        wntr.network.write_inpfile(model, str(path), units=model.options.hydraulic.inpfile_units)
        inp = InpFile.read(path)
    # WNTR heads the file with the time of writing, which would make every rerun another input.
    inp = InpFile(inp.text[inp.text.index("[TITLE]") :], inp.name)
    return replace(_with_whole_minutes(as_old_epanet_reads(inp)), edited=False)


def _with_whole_minutes(inp: InpFile) -> InpFile:
    """WNTR writes a control's time as hours with six digits, so EPANET takes 7:20 for 7:19:59."""
    editor = Editor(inp)
    for row in inp.placed_rows("CONTROLS"):
        if row.words[3] == "AT":
            hours = float(row.words[5])
            meant = 60 * round(60 * hours)
            if f"{meant / 3600:g}" == row.words[5] and int(3600 * hours) != meant:
                line = replace_token(row.line, 5, exact_time(meant))
                editor.replace_line(row.offset, row.line, line)
    return editor.apply()


def to_wntr(network: Network, inp: InpFile) -> Any:
    """WNTR misreads many ordinary spellings, so it gets the file as EPANET itself saves it."""
    import wntr

    is_metric = network.units.length == 1
    with en.opened(inp) as project:
        project.call("setoption", en.PRESSURE_UNITS, _METRES if is_metric else _PSI)
        saved = project.saved()
    if features := list(_beyond_wntr(network, saved)):
        raise InputError(f"WNTR cannot hold {' or '.join(features)}. Use export for the .inp file.")
    if is_metric:  # WNTR's metres are those of water, and EPANET 2.3's are those of the fluid
        gravity = specific_gravity(saved)
        saved = rescaled(saved, pressures=gravity, emitters=gravity)
    with tempfile.TemporaryDirectory(prefix="paretoflow-") as scratch:
        path = Path(scratch, "design.inp")
        path.write_text(_for_wntr(saved, inp), "utf-8")
        with warnings.catch_warnings(action="ignore"):
            model = wntr.network.WaterNetworkModel(str(path))
    model.name = inp.name
    model.options.time.start_clocktime = network.start_clock  # it reads 12:00:00 as midnight
    model.options.hydraulic.demand_multiplier = network.demand_multiplier  # saved to four decimals
    return model


def _beyond_wntr(network: Network, saved: InpFile) -> Iterator[str]:
    reservoirs = set(saved.ids("RESERVOIRS"))
    rules = "\n".join(_enabled([" ".join(row) for row in saved.rows("RULES")]))
    lacking = {
        "pipe leakage": network.leak.any(),
        "positional control valves": (network.link_kind == LinkKind.PCV).any(),
        "IDs with spaces": any(" " in name for name in (*network.node_ids, *network.link_ids)),
        "flows in CMS": network.units.flow_name == "CMS",
        "emitters without backflow": network.emitter.any() and not network.emitter_backflow,
        "rules on the system's demand": "SYSTEM DEMAND" in rules,
        "rules on a tank's time to fill or drain": re.search(" (FILL|DRAIN)TIME ", rules),
        "controls on a reservoir's level": any(
            row[3] == "IF" and row[5] in reservoirs for row in _controls(saved)
        ),
    }
    return (name for name, is_present in lacking.items() if is_present)


def _for_wntr(saved: InpFile, original: InpFile) -> str:
    parts = []
    for name in dict.fromkeys(section.name for section in saved.sections):
        lines = [line for _, line in saved.lines(name)]
        if name == "PATTERNS":  # EPANET saves only four decimals
            lines = [" ".join(row) for row in original.rows(name)]
            lines += [f"{_FLAT_PATTERN} 1"] * _needs_flat_pattern(saved)
        elif name == "CURVES":  # likewise, and EPANET 2.3 adds each curve's type
            lines = [" ".join(row[:3]) for row in original.rows(name)]
        elif name == "TIMES":  # with a statistic, WNTR's simulator returns no time series
            lines = [" ".join(r) for r in saved.rows(name) if r[0] not in ("STATISTIC", "START")]
        elif name == "OPTIONS":
            lines = [" ".join(row) for row in _options(saved)]
        elif name == "CONTROLS":
            lines = [" ".join(row) for row in _controls(saved)]
        elif name == "RULES":
            lines = _enabled(lines)
        if name not in ("LEAKAGE", "REPORT"):
            parts += [f"[{name}]", *lines]
    return "\n".join([*parts, "[END]\n"])


def _needs_flat_pattern(saved: InpFile) -> bool:
    """Where a file has no default pattern, WNTR would take the one that is called 1."""
    return not saved.option("PATTERN") and "1" in saved.ids("PATTERNS")


def _options(saved: InpFile) -> Iterator[list[str]]:
    minimum = 0.0
    for row in saved.rows("OPTIONS"):
        if row[0] == "MINIMUM":
            minimum = float(row[2])
        elif row[0] == "REQUIRED":
            row[2] = repr(max(float(row[2]), minimum + _LEAST_PRESSURE_SPAN))
        elif row[0] == "QUALITY" and row[1] != "TRACE" and not re.search("(?i)[mu]g", row[-1]):
            row = row[:2]  # WNTR refuses any other unit, which to EPANET is a mere label
        if row[0] not in _UNKNOWN_TO_WNTR or row[1] == "EXPONENT":
            yield row
    if _needs_flat_pattern(saved):
        yield ["PATTERN", _FLAT_PATTERN]


def _controls(saved: InpFile) -> Iterator[list[str]]:
    """Those that act. `Logic` says why a disabled one may."""
    junctions = set(saved.ids("JUNCTIONS"))
    for row in saved.rows("CONTROLS"):
        if row[3] == "IF" and row[5] in junctions:
            yield row[:8]
        elif row[-1] != "DISABLED":
            # A timer is saved as hours with four decimals, which WNTR would round down.
            yield [*row[:5], clock(round(3600 * float(row[5])))] if row[4] == "TIME" else row


def _enabled(lines: list[str]) -> list[str]:
    rules: list[list[str]] = [[]]
    for line in lines:
        if tokens(line)[:1] == ["RULE"]:
            rules.append([])
        rules[-1].append(line)
    return [line for rule in rules if ["DISABLED"] not in map(tokens, rule) for line in rule]
