"""The text of an EPANET file, and edits that leave the rest of it as the user wrote it."""

import contextlib
import io
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from paretoflow._errors import InputError, some
from paretoflow._text import decode, read_bytes

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_TOKEN = re.compile(r'"[^"]*"|[^ \t\n]+')
_HEADER = re.compile(r"^[ \t]*\[([^\]\s;]*)[^\n]*\n?", re.MULTILINE)


def tokens(line: str) -> list[str]:
    """Splits a line into its words.

    Only a quote at its start makes a token a quoted one: `main12"` is an ID as it stands.
    """
    found = _TOKEN.findall(line.partition(";")[0])
    return [token.strip('"') if token[0] == '"' else token for token in found]


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name or "\t" in name else name


def replace_token(line: str, position: int, new: str) -> str:
    old = list(_TOKEN.finditer(line.partition(";")[0]))[position]
    return line[: old.start()] + new + line[old.end() :]


def clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


@dataclass(frozen=True)
class Section:
    name: str
    start: int  # of its first line after the header, in characters
    end: int


@dataclass(frozen=True)
class Row:
    section: str
    offset: int  # in characters
    line: str
    words: list[str] = field(compare=False)


@dataclass(frozen=True)
class InpFile:
    text: str  # with LF line ends
    name: str = "network.inp"
    encoding: str = "utf-8"
    newline: str = "\n"
    edited: bool = field(default=False, compare=False)  # by paretoflow

    @classmethod
    def read(cls, path: Path, encoding: str | None = None) -> "InpFile":
        data = read_bytes(path)
        refuse_other_format(path, data)
        text, encoding = decode(data, str(path), encoding)
        # EPANET reads neither wide characters nor a byte-order mark, so exports have neither.
        encoding = "utf-8" if encoding.startswith("utf") else encoding
        newline = "\r\n" if b"\r" in data else "\n"
        return cls(text if text.endswith("\n") else text + "\n", path.name, encoding, newline)

    def to_bytes(self) -> bytes:
        return self.text.replace("\n", self.newline).encode(self.encoding)

    @cached_property
    def sections(self) -> list[Section]:
        """The sections in the order of the file, up to [END]."""
        headers = list(_HEADER.finditer(self.text))
        ends = [header.start() for header in headers[1:]] + [len(self.text)]
        found = []
        for header, end in zip(headers, ends, strict=False):
            if header[1].upper() == "END":
                break
            found.append(Section(header[1].upper(), header.end(), end))
        return found

    def without(self, *names: str) -> "InpFile":
        """This file with the rows of some sections left out."""
        kept = []
        position = 0
        for section in self.sections:
            if section.name in names:
                kept.append(self.text[position : section.start])
                position = section.end
        return replace(self, text="".join(kept) + self.text[position:])

    def lines(self, section: str) -> Iterator[tuple[int, str]]:
        """Each line of a section, with its offset in the text."""
        for part in self.sections:
            if part.name == section:
                offset = part.start
                for line in self.text[part.start : part.end].split("\n")[:-1]:
                    yield offset, line
                    offset += len(line) + 1

    def rows(self, section: str) -> Iterator[list[str]]:
        return (row for _, line in self.lines(section) if (row := tokens(line)))

    def placed_rows(self, section: str) -> Iterator[Row]:
        lines = self.lines(section)
        return (Row(section, at, line, words) for at, line in lines if (words := tokens(line)))

    def option(self, stem: str) -> str:
        """The last value given to the one-word option that starts with `stem`."""
        rows = (row for row in self.rows("OPTIONS") if row[0].upper().startswith(stem))
        return ["", *(row[1] for row in rows if len(row) > 1)][-1]

    def ids(self, *sections: str) -> list[str]:
        """What these sections define, in file order."""
        rows = (row for section in sections for row in self.placed_rows(section))
        # EPANET skips a link's row that is too short to be one.
        least = {"PIPES": 3, "PUMPS": 3, "VALVES": 5}
        whole = (row for row in rows if len(row.words) >= least.get(row.section, 1))
        return [row.words[0] for row in sorted(whole, key=lambda row: row.offset)]

    def tags(self, kind: str) -> dict[str, str]:
        """The tag of each NODE or LINK that has one."""
        rows = self.rows("TAGS")
        return {row[1]: row[2] for row in rows if len(row) > 2 and row[0].upper().startswith(kind)}

    @cached_property
    def coordinates(self) -> dict[str, tuple[float, float]]:
        return {name: points[-1] for name, points in self.points("COORDINATES").items()}

    @cached_property
    def vertices(self) -> dict[str, list[tuple[float, float]]]:
        return self.points("VERTICES")

    def points(self, section: str) -> dict[str, list[tuple[float, float]]]:
        found: dict[str, list[tuple[float, float]]] = {}
        for row in self.rows(section):
            try:
                point = float(row[1]), float(row[2])
            except (IndexError, ValueError):
                continue
            if math.isfinite(sum(point)):
                found.setdefault(row[0], []).append(point)
        return found


class Editor:
    """Collects edits to one file, and applies them all at once."""

    def __init__(self, inp: InpFile) -> None:
        self._inp = inp
        self._edits: list[tuple[int, int, str]] = []
        self._new: dict[tuple[int, str], list[str]] = {}  # sections, by offset and name

    def replace_line(self, offset: int, old: str, new: str) -> None:
        self._edits.append((offset, offset + len(old), new))

    def comment_out(self, row: Row) -> None:
        self.replace_line(row.offset, row.line, ";" + row.line)

    def replace_field(self, section: str, name: str, position: int, new: str) -> None:
        for offset, line in self._inp.lines(section):
            if name in line and tokens(line)[:1] == [name]:
                self.replace_line(offset, line, replace_token(line, position, new))

    def set_option(self, section: str, key: str, value: str) -> None:
        """Replace every line that sets `key`, which EPANET knows by its words' first letters."""
        stems = [word[:4].upper() for word in key.split()]
        new = f" {key} {value}"
        matches = [
            (offset, line)
            for offset, line in self._inp.lines(section)
            if [word[:4].upper() for word in tokens(line)[: len(stems)]] == stems
        ]
        for offset, line in matches:
            _, mark, comment = line.partition(";")
            self.replace_line(offset, line, f"{new} {mark}{comment}".rstrip())
        if not matches:
            self.add(section, [new])

    def add(self, section: str, lines: list[str], after: tuple[str, ...] = ()) -> None:
        """Append to a section that follows all those named in `after`, making one if need be.

        EPANET reads in one pass, so an object must be defined above its first mention.
        """
        if not lines:
            return
        parts = self._inp.sections
        earliest = max((part.end for part in parts if part.name in after), default=0)
        fitting = [part for part in parts if part.name == section and part.end >= earliest]
        if fitting:
            part = fitting[0 if section == "JUNCTIONS" else -1]  # before every pipe that needs them
            content = self._inp.text[part.start : part.end].rstrip()
            at = self._inp.text.index("\n", part.start + len(content) - 1) + 1
            self._edits.append((at, at, "".join(line + "\n" for line in lines)))
        elif section == "VALVES":
            self._new.setdefault((earliest, section), []).extend(lines)
        else:
            self.append(section, lines)

    def append(self, section: str, lines: list[str]) -> None:
        """Add the lines in a new section at the end of the file."""
        self._new.setdefault((self._inp.sections[-1].end, section), []).extend(lines)

    def apply(self) -> InpFile:
        # At one offset, rows go before new sections, and new valves before what mentions them.
        new = sorted(self._new.items(), key=lambda item: item[0][1] != "VALVES")
        sections = [(at, at, "\n".join([f"[{name}]", *lines, "\n"])) for (at, name), lines in new]
        text = self._inp.text
        pieces = []
        position = 0
        for start, end, insert in sorted([*self._edits, *sections], key=lambda edit: edit[:2]):
            pieces += [text[position:start], insert]
            position = end
        return replace(self._inp, text="".join(pieces) + text[position:], edited=True)


# Files that users bring in place of an .inp file, and how to get one from each.

_FROM_EPANET = "Open it in EPANET, choose File > Export > Network, and give that .inp file."
_FROM_ELSEWHERE = "Export the model from its program as an EPANET .inp file, and give that."
_UNPACK = "Unpack it, and give the .inp file."
# By a pattern for the file's first bytes: what it is, and the remedy.
_SIGNATURES = {
    rb".{0,8}<EPANET2>": ("a project in EPANET's own binary format", _FROM_EPANET),
    rb"\x1f\x8b|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY": ("a compressed archive", _UNPACK),
    rb"SQLite format 3\x00|\x00\x01\x00\x00Standard ": ("a database", _FROM_ELSEWHERE),
    rb"\x00\x00\x27\x0a": ("a shapefile", _FROM_ELSEWHERE),
    rb"\s*<(?i:!doctype html|html)": ("a web page", "Download the raw .inp file, and give that."),
    rb"\{\\rtf|\xd0\xcf\x11\xe0": ("an office document", "Save the network as plain text."),
}


def refuse_other_format(path: Path, data: bytes) -> None:
    """The content decides, since a file that was only renamed keeps its format."""
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        raise InputError(f"{path} is a zip archive, not an .inp text file. {_about_zip(data)}")
    for signature, (what, remedy) in _SIGNATURES.items():
        if re.match(signature, data[:100], re.DOTALL):
            raise InputError(f"{path} is {what}, not an .inp text file. {remedy}")
    # Without its zeros, UTF-16 reads like any other text.
    if re.search(rb"(?i)\[(JUNCTIONS|PIPES)\]", data.replace(b"\0", b"")):
        return
    if path.suffix.lower() == ".net":
        raise InputError(f"{path} is not an .inp text file. {_FROM_EPANET}")
    if re.search(rb"(?m)^\s*network\s*=", data):
        raise InputError(f"{path} reads like a configuration. Rename it to end in .toml.")


def _about_zip(data: bytes) -> str:
    names: list[str] = []
    with contextlib.suppress(zipfile.BadZipFile, ValueError, NotImplementedError):
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    # macOS adds a hidden twin of each file.
    own = [name for name in names if not name.startswith("__MACOSX/")]
    if networks := [name for name in own if name.lower().endswith(".inp")]:
        return f"Unpack it, and give the network in it: {some(networks)}"
    if any(name.lower().endswith(".net") for name in own):
        return f"Unpack the .net file in it. {_FROM_EPANET}"
    return f"No .inp file was found in it. {_FROM_ELSEWHERE}"
