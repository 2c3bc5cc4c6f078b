"""Reads files that EPANET 2.3 refuses for no hydraulic reason, many of which 2.2 runs.

Rows are changed in place and new ones go at the end, so line numbers stay the user's.
"""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

from paretoflow._errors import some
from paretoflow._network import toolkit as en
from paretoflow._network.findings import LONG_ID, Finding, Unreadable
from paretoflow._network.inp import NUMBER, Editor, InpFile, Row, quoted, replace_token, tokens
from paretoflow._network.model import Network
from paretoflow._network.reader import read_network

_NOT_HYDRAULIC = ("TAGS", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "ENERGY", "REPORT")
_CODE_PAGES = (*(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)), "cp874")
_CODE_PAGES += ("latin-1", "cp932", "gbk", "cp949", "cp950")


def read_mended(inp: InpFile) -> tuple[Network, list[str]]:
    """The network, and a note for each kind of change. A file that EPANET reads gets none."""
    try:
        return read_network(inp), []
    except Unreadable as error:
        if not inp.sections:
            raise
        findings = error.findings
    notes: list[str] = []
    if inp.encoding == "utf-8" and any(finding.code == LONG_ID for finding in findings):
        inp, notes = _in_code_page(inp)
    for mend in (_respelt, _without_disordered_curves, _without_refused_rows):
        inp, more = mend(inp)
        # A fault that remains is the file's own, so it must not be reported as one of ours.
        inp = replace(inp, edited=False)
        notes = notes + more
    return read_network(inp), notes


def _in_code_page(inp: InpFile) -> tuple[InpFile, list[str]]:
    """EPANET limits an ID to 31 bytes, not characters."""
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            inp.text.encode(page)
            note = f"Some IDs are too long for EPANET in UTF-8, so exports are in {page}."
            return replace(inp, encoding=page), [note]
    return inp, []


def _respelt(inp: InpFile) -> tuple[InpFile, list[str]]:
    editor = Editor(inp)
    rows = respell(inp, editor)
    note = "EPANET 2.3 no longer reads {}. That is rewritten, in exports too, so that both read it."
    return editor.apply(), _noted(note, inp, rows)


def _without_disordered_curves(inp: InpFile) -> tuple[InpFile, list[str]]:
    """2.3 wants rising x even in a curve that is unused, or is only a pump's efficiency."""
    used = {word for row in inp.rows("PUMPS") for word in row[4:]}
    used |= {word for row in inp.rows("TANKS") for word in row[7:8]}
    used |= {word for row in inp.rows("VALVES") for word in row[5:]}
    disordered = {
        name
        for name, points in inp.points("CURVES").items()
        if name not in used and any(a[0] >= b[0] for a, b in itertools.pairwise(points))
    }
    editor = Editor(inp)
    for row in inp.placed_rows("CURVES"):
        if row.words[0] in disordered:
            editor.comment_out(row)
    note = (
        f"EPANET 2.3 refuses curve {some(sorted(disordered))}, whose x-values do not rise. No "
        "hydraulics need it, so it is ignored, and is a comment in exports."
    )
    return editor.apply(), [note] if disordered else []


def _without_refused_rows(inp: InpFile) -> tuple[InpFile, list[str]]:
    """Set aside the rows that EPANET refuses and the hydraulics do not need.

    A row whose only fault is to come before what it names is moved to the end of the file.
    """
    if not (refused := _refused(inp, list(_dispensable(inp)))):
        return inp, []
    faulty = _refused(_set_aside(inp, refused, refused), refused)
    early = sorted(set(refused) - set(faulty), key=lambda row: row.offset)
    ignored = (
        "EPANET 2.3 refuses {}. No hydraulics need that, so it is ignored, and is a comment in "
        "exports."
    )
    moved = "EPANET 2.3 refuses {} for coming before what it names. Exports have it at the end."
    notes = _noted(ignored, inp, faulty) + _noted(moved, inp, early)
    return _set_aside(inp, refused, early), notes


def _dispensable(inp: InpFile) -> Iterator[Row]:
    for section in _NOT_HYDRAULIC:
        yield from inp.placed_rows(section)
    yield from (row for row in inp.placed_rows("OPTIONS") if re.match("(?i)qual", row.words[0]))


def _refused(inp: InpFile, rows: list[Row]) -> list[Row]:
    findings: tuple[Finding, ...] = ()
    try:
        with en.opened(replace(inp, edited=False)):
            pass
    except Unreadable as error:
        findings = error.findings
    places = ((re.search(r"in \[(\w+)\] section", f.message), f.row) for f in findings)
    named = {(place[1], *tokens(row)) for place, row in places if place}
    return [row for row in rows if (row.section, *row.words) in named]


def _set_aside(inp: InpFile, rows: list[Row], kept: list[Row]) -> InpFile:
    editor = Editor(inp)
    for row in rows:
        editor.comment_out(row)
    for row in kept:
        editor.append(row.section, [row.line])
    return editor.apply()


def _noted(note: str, inp: InpFile, rows: list[Row], most: int = 3) -> list[str]:
    if not rows:
        return []
    first = sorted(rows, key=lambda row: row.offset)[:most]
    numbers = (inp.text.count("\n", 0, row.offset) + 1 for row in first)
    named = [f"line {n} ({' '.join(r.words)[:60]})" for n, r in zip(numbers, first, strict=True)]
    return [note.format(some(named + [""] * (len(rows) - len(first)), most))]


# Rewrites what EPANET 2.2 reads and 2.3 does not, so that both read it alike.

_SMOOTH = "1e-9"  # a roughness that 2.3 accepts, and that is as good as zero


def respell(inp: InpFile, editor: Editor) -> list[Row]:
    """Make the edits, and return the rows that they change."""
    kinds = _numeric_pumps, _power_with_unit, _multipliers, _smooth_pipes
    return [row for kind in kinds for row in kind(inp, editor)]


def _numeric_pumps(inp: InpFile, editor: Editor) -> Iterator[Row]:
    """EPANET 1 gave a power, a design point, or a shutoff head and two points, as bare numbers."""
    taken = {row[0] for row in inp.rows("CURVES")}
    fresh = (name for i in itertools.count(1) if (name := f"PF_PUMP{i}") not in taken)
    for row in inp.placed_rows("PUMPS"):
        numbers = row.words[3:]
        if len(numbers) in (0, 3, 4) or not all(map(NUMBER.fullmatch, numbers)):
            continue
        if len(numbers) == 1:
            duty = f"POWER {numbers[0]}"
        else:
            curve = next(fresh)
            pairs = numbers if len(numbers) == 2 else [numbers[0], "0", *numbers[1:5]]
            points = zip(pairs[::2], pairs[1::2], strict=True)
            editor.append("CURVES", [f" {curve} {flow} {head}" for head, flow in points])
            duty = f"HEAD {curve}"
        _, mark, comment = row.line.partition(";")
        new = f" {' '.join(map(quoted, row.words[:3]))} {duty} {mark}{comment}"
        editor.replace_line(row.offset, row.line, new.rstrip(" "))
        yield row


def _power_with_unit(inp: InpFile, editor: Editor) -> Iterator[Row]:
    """2.2 reads `POWER 10kW` as 10. It reads `7,5` as 7 too, which nobody means."""
    for row in inp.placed_rows("PUMPS"):
        for position in range(4, len(row.words), 2):
            found = re.fullmatch(r"(?i)(\d+\.?\d*)(?:kw|hp)", row.words[position])
            if found and row.words[position - 1].upper().startswith("POWE"):
                editor.replace_line(
                    row.offset, row.line, replace_token(row.line, position, found[1])
                )
                yield row
                break


def _multipliers(inp: InpFile, editor: Editor) -> Iterator[Row]:
    """`MULTIPLY` in [DEMANDS] is the option Demand Multiplier, and the last of either wins."""
    junctions = {row[0] for row in inp.rows("JUNCTIONS")}
    options = (r for r in inp.placed_rows("OPTIONS") if re.match(r"(?i)\s*dema\S*\s+mult", r.line))
    overruled_before = max((row.offset for row in options), default=0)
    for row in inp.placed_rows("DEMANDS"):
        name = row.words[0]
        factor = "".join(row.words[1:2])
        if name.upper().startswith("MULT") and name not in junctions and NUMBER.fullmatch(factor):
            editor.comment_out(row)
            if row.offset > overruled_before:
                editor.append("OPTIONS", [f" Demand Multiplier {factor}"])
            yield row


def _smooth_pipes(inp: InpFile, editor: Editor) -> Iterator[Row]:
    """A Darcy-Weisbach roughness of zero is a smooth pipe."""
    if inp.option("HEADL").upper().startswith("D-W"):
        for row in inp.placed_rows("PIPES"):
            if len(row.words) > 5 and NUMBER.fullmatch(row.words[5]) and not float(row.words[5]):
                editor.replace_line(row.offset, row.line, replace_token(row.line, 5, _SMOOTH))
                yield row
