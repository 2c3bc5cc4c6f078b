"""Short stand-ins for pattern and curve IDs of the full 31 bytes.

EPANET copies such an ID without its terminator, and so finds it again only by luck.
"""

import re
from dataclasses import replace

from paretoflow._network.inp import Editor, InpFile, replace_token

_FULL = 31
_LONG_FIRST_WORD = re.compile(r"^[ \t]*([^ \t\n;]{8,31})(?![^ \t\n;])", re.MULTILINE)
# The fields that can name a pattern or a curve. Others may hold a node or a link of the same ID.
_FIELDS = {"PATTERNS": (0,), "CURVES": (0,), "JUNCTIONS": (3,), "RESERVOIRS": (2,), "TANKS": (2, 7)}
_FIELDS |= {"PUMPS": (4, 6, 8, 10), "VALVES": (5, 7), "DEMANDS": (2,), "SOURCES": (2, 3)}
_FIELDS |= {"ENERGY": (2, 3), "OPTIONS": (1,)}


def with_stand_ins(inp: InpFile) -> tuple[InpFile, dict[str, str]]:
    """The file to give EPANET, and the stand-in for each ID."""
    parts = (part for part in inp.sections if part.name in ("PATTERNS", "CURVES"))
    names = {n for part in parts for n in _LONG_FIRST_WORD.findall(inp.text[part.start : part.end])}
    full = sorted(name for name in names if len(name.encode(inp.encoding)) == _FULL)
    if not (stand_ins := {name: f"PF~{k}~ID" for k, name in enumerate(full)}):
        return inp, {}
    editor = Editor(inp)
    for section, fields in _FIELDS.items():
        for row in inp.placed_rows(section):
            line = row.line
            for position, word in enumerate(row.words):
                if position in fields and word in stand_ins:
                    line = replace_token(line, position, stand_ins[word])
            editor.replace_line(row.offset, row.line, line)
    return replace(editor.apply(), edited=inp.edited), stand_ins


def restored(text: str, stand_ins: dict[str, str]) -> str:
    for name, stand_in in stand_ins.items():
        text = text.replace(stand_in, name)
    return text
