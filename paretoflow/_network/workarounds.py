"""Keeps files and paths clear of three faults in EPANET and its binding."""

import contextlib
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from paretoflow._network.inp import Editor, InpFile, replace_token

# Makes rows with quoted IDs safe from a fault in EPANET's tokeniser.
#
# EPANET 2.2 and 2.3 count a quoted ID as long as its first word. They then stop short of the row's
# end, or read on into its comment or into what an earlier row left in their buffer.

_FREE_TEXT = ("TITLE", "LABELS", "BACKDROP")
_ROW_WITH_QUOTE = re.compile(r'^[^;"\n]*"[^\n]*', re.MULTILINE)
_QUOTED = re.compile(r'(?<![^ \t])"[^"]*"')


def with_padded_quotes(inp: InpFile) -> InpFile:
    """The same rows, with blanks wherever the miscount can land."""
    pieces = []
    position = 0
    if '"' not in inp.text:
        return inp
    for part in inp.sections:
        if part.name not in _FREE_TEXT and '"' in (body := inp.text[part.start : part.end]):
            pieces += [inp.text[position : part.start], _ROW_WITH_QUOTE.sub(_padded, body)]
            position = part.end
    return replace(inp, text="".join(pieces) + inp.text[position:]) if pieces else inp


def _padded(row: re.Match[str]) -> str:
    data, _, comment = row[0].partition(";")
    if not (names := _QUOTED.findall(data)):
        return row[0]
    before = " " * (len(names) + 1)
    after = " " * len("".join(names).encode())
    return data.rstrip(" \t") + before + ";" + after + comment.lstrip(" ")


# Short stand-ins for pattern and curve IDs of the full 31 bytes.
#
# EPANET copies such an ID without its terminator, and so finds it again only by luck.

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


# Paths that EPANET can open, whatever the temporary folder is called.

_working_folder = threading.Lock()


@contextlib.contextmanager
def inside(folder: Path) -> Iterator[None]:
    """Change the working folder. All threads share it, so use this briefly and as a last resort."""
    with _working_folder, contextlib.chdir(folder):
        yield


@contextlib.contextmanager
def reachable(folder: Path) -> Iterator[Path]:
    """The folder, spelt so that EPANET finds it.

    The binding hands paths over as UTF-8, and EPANET takes them to be in the local code page.
    """
    name = str(folder)
    if name.isascii() or (os.name != "nt" and os.fsencode(name) == name.encode(errors="replace")):
        yield folder
    else:
        with inside(folder):
            yield Path()
