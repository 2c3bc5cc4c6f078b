"""Rewrites what EPANET 2.2 reads and 2.3 does not, so that both read it alike."""

import itertools
import re
from collections.abc import Iterator

from paretoflow._network.inp import NUMBER, Editor, InpFile, Row, quoted, replace_token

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
