"""The text of an EPANET file, and edits that leave the rest of it as the user wrote it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from paretoflow._text import decode, read_bytes

_TOKEN = re.compile(r'"[^"]*"|[^ \t\n]+')
_HEADER = re.compile(r"^[ \t]*\[([^\]\s;]*)[^\n]*\n?", re.MULTILINE)


def tokens(line: str) -> list[str]:
    return [token.strip('"') for token in _TOKEN.findall(line.partition(";")[0])]


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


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
class InpFile:
    text: str  # with LF line ends
    name: str = "network.inp"
    encoding: str = "utf-8"
    newline: str = "\n"

    @classmethod
    def read(cls, path: Path, encoding: str | None = None) -> "InpFile":
        data = read_bytes(path)
        text, encoding = decode(data, str(path), encoding)
        # EPANET reads neither wide characters nor a byte-order mark, so exports have neither.
        encoding = "utf-8" if encoding.startswith("utf") else encoding
        newline = "\r\n" if b"\r" in data else "\n"
        return cls(text if text.endswith("\n") else text + "\n", path.name, encoding, newline)

    def to_bytes(self) -> bytes:
        return self.text.replace("\n", self.newline).encode(self.encoding)

    @cached_property
    def sections(self) -> list[Section]:
        """In file order, up to [END]."""
        headers = list(_HEADER.finditer(self.text))
        ends = [header.start() for header in headers[1:]] + [len(self.text)]
        found = []
        for header, end in zip(headers, ends, strict=False):
            if header[1].upper() == "END":
                break
            found.append(Section(header[1].upper(), header.end(), end))
        return found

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

    def tags(self, kind: str) -> dict[str, str]:
        """The tag of each NODE or LINK that has one."""
        rows = self.rows("TAGS")
        return {row[1]: row[2] for row in rows if len(row) > 2 and row[0].upper().startswith(kind)}

    @cached_property
    def coordinates(self) -> dict[str, tuple[float, float]]:
        return {name: points[-1] for name, points in self.points("COORDINATES").items()}

    def points(self, section: str) -> dict[str, list[tuple[float, float]]]:
        found: dict[str, list[tuple[float, float]]] = {}
        for row in self.rows(section):
            try:
                point = float(row[1]), float(row[2])
            except (IndexError, ValueError):
                continue
            found.setdefault(row[0], []).append(point)
        return found


class Editor:
    """Collects edits to one file, and applies them all at once."""

    def __init__(self, inp: InpFile) -> None:
        self._inp = inp
        self._edits: list[tuple[int, int, str]] = []
        self._tail: dict[str, list[str]] = {}

    def replace_line(self, offset: int, old: str, new: str) -> None:
        self._edits.append((offset, offset + len(old), new))

    def replace_field(self, section: str, name: str, position: int, new: str) -> None:
        for offset, line in self._inp.lines(section):
            if name in line and tokens(line)[:1] == [name]:
                self.replace_line(offset, line, replace_token(line, position, new))

    def set_option(self, section: str, key: str, value: str) -> None:
        """Replace every line that sets `key`, which EPANET knows by its words' first letters."""
        stems, new = [word[:4].upper() for word in key.split()], f" {key} {value}"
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
        body = "".join(line + "\n" for line in lines)
        if fitting:
            part = fitting[-1]
            content = self._inp.text[part.start : part.end].rstrip()
            at = self._inp.text.index("\n", part.start + len(content) - 1) + 1
            self._edits.append((at, at, body))
        elif section == "VALVES":
            self._edits.append((earliest, earliest, f"[VALVES]\n{body}\n"))
        else:
            self._tail.setdefault(section, []).append(body)

    def apply(self) -> InpFile:
        inp, last = self._inp, self._inp.sections[-1].end
        tail = "".join(f"[{name}]\n{''.join(bodies)}\n" for name, bodies in self._tail.items())
        pieces, position = [], 0
        for start, end, new in sorted([*self._edits, (last, last, tail)], key=lambda e: e[:2]):
            pieces += [inp.text[position:start], new]
            position = end
        return InpFile("".join(pieces) + inp.text[position:], inp.name, inp.encoding, inp.newline)
