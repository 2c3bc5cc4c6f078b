"""Tells paretoflow's earlier output from the user's own files, and replaces only the former.

Each kind of file is known by some text in it. A table can be edited and keep that text, so a folder
also has a record of the digests of what was written to it. Earlier releases kept no record.
"""

import errno
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Literal

from paretoflow._errors import InputError, RunError
from paretoflow._network.controls import CONTROLS
from paretoflow._store.faults import of_disk
from paretoflow._text import MAX_FILE_BYTES

# Writes files all together or not at all, so that a full disk leaves the earlier ones whole.

# A file's bytes, or a function that makes them where holding all at once would take much memory.
Content = bytes | Callable[[], bytes]
# These errors are faults of the path that the user gave. Any other is one of the disk.
_OF_THE_PATH = {errno.ENOENT, errno.EEXIST, errno.ENOTDIR, errno.EISDIR, errno.EINVAL}
_OF_THE_PATH |= {errno.EACCES, errno.EPERM, errno.EROFS, errno.ENAMETOOLONG, errno.ELOOP}


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turns a failure to write `path` into a message with its remedy."""
    try:
        yield
    except OSError as error:
        fault = of_disk(error)
        if error.errno in _OF_THE_PATH:
            raise InputError(f"Cannot write {path}: {fault.cause}. Give another --out.") from None
        raise RunError(
            f"Cannot write {path}: {fault.cause}. Earlier files are left as they were. "
            f"{fault.remedy}, then run the same command again."
        ) from error


def existing_parent(path: Path) -> Path:
    """The nearest place above `path` that is there already."""
    return next(parent for parent in path.absolute().parents if parent.exists())


def write_together(files: Mapping[Path, bytes | Callable[[], bytes | None] | None]) -> None:
    """Each is written under a passing name, and all then take their places. None removes a file."""
    staged: dict[Path, Path | None] = {}
    try:
        for path, content in files.items():
            data = content() if callable(content) else content
            with explained(path):
                if data is None:
                    staged[path] = None
                elif path.exists() and not path.is_file():  # such as /dev/stdout
                    path.write_bytes(data)
                else:
                    target = Path(os.path.realpath(path))  # a link stays a link
                    target.parent.mkdir(parents=True, exist_ok=True)
                    staged[target] = passing = _passing_name(target)
                    passing.write_bytes(data)
                    with suppress(OSError):  # it may be new, or on a disk that has no modes
                        shutil.copymode(target, passing)
        _exchange(staged)
    finally:
        for left in filter(None, staged.values()):
            with suppress(OSError):
                left.unlink()


def _exchange(staged: Mapping[Path, Path | None]) -> None:
    """If one cannot be replaced, as while Excel has it open, the others are put back."""
    set_aside: dict[Path, Path] = {}
    placed: list[Path] = []
    try:
        for path, passing in staged.items():
            with explained(path):
                if path.exists():
                    set_aside[path] = path.replace(_passing_name(path))
                if passing:
                    placed.append(passing.replace(path))
    except BaseException:
        for path in placed:
            path.unlink()
        for path, earlier in set_aside.items():
            earlier.replace(path)
        raise
    for earlier in set_aside.values():
        with suppress(OSError):
            earlier.unlink()


def _passing_name(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")


Owner = Literal["export", "pick"]
PICKED_DESIGN = "design.inp"
REPORT_FILE = "report.html"
ASIDE = "picked"  # the subfolder of a pick's tables, where an export's have taken their names

_HEADER = rb"\A(\xef\xbb\xbf)?"  # of a CSV file, which may have a byte-order mark
_FEATURE = rb'\A.{,500}"properties": \{'
# The files that `export` and `pick` both write.
SHARED = {
    "front.csv": _HEADER + rb"point,n_valves,",
    "settings.csv": _HEADER + rb"point,valve,type,pipe,direction,",
    **{
        own.table: _HEADER + ",".join(("point,valve,pipe", *own.columns, "")).encode()
        for own in CONTROLS.values()
        if own.table
    },
    "closures.csv": _HEADER + rb"point,pipe,from_node,to_node,diameter_mm",
    "duty.csv": _HEADER + rb"point,valve,pipe,",
    "valves.geojson": _FEATURE + rb'"point": ',
}
_IN_A_FOLDER = SHARED | {
    "pressures.csv": _HEADER + rb"junction,has_demand,elevation_m,",
    "zones.csv": _HEADER + rb"point,valve,pipe,customers,",
    "failures.csv": _HEADER + rb"point,valve,pipe,failure,",
    "pressures.geojson": _FEATURE + rb'"junction": ',
    "*.inp": rb"\A; paretoflow |;(new PRV|closed boundary valve) on pipe ",
    "valve_*.html": rb'content="paretoflow valve sheet"',
}
STRESS_TABLE = _HEADER + rb"point,n_valves,azp_m,pv_m2,valves,spare_demand_percent,"
REPORT = rb"<title>Valve designs for |/Title \(Valve designs for |/Title <FEFF" + (
    "Valve designs for ".encode("utf-16-be").hex().upper().encode()
)
FOLDER_REPORT = "paretoflow report of design.inp"  # the generator that such a report names
FIGURE_MAKER = "paretoflow plot"
# Earlier releases named no maker. Their figures are known by a label, or by their sizes.
FIGURE = (
    rb"(?s)" + FIGURE_MAKER.encode() + rb"|<!-- no new valves -->"
    rb"|\A.PNG.{14}(\x03\xcf|\x06\x18|\x08\x61).{,200}Matplotlib.{,200}pHYs\x00\x00\x13\xfe"
    rb"|/MediaBox \[ 0 0 (540 316.8|864 468|1188 [\d.]+) \].*Matplotlib"
)
_REMEDY = "Nothing was written. Give another --out, or move that file away."


def _has_mark(path: Path, mark: bytes) -> bool:
    is_readable = path.is_file() and path.stat().st_size <= MAX_FILE_BYTES
    return is_readable and bool(re.search(mark, path.read_bytes()))


def _refuse_unless(is_ours: bool, path: Path) -> None:
    """An empty file, as `mktemp` makes, has nothing to lose."""
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give another --out.")
    if path.is_file() and path.stat().st_size and not is_ours:
        raise InputError(
            f"{path} is there already, and is no earlier output of this command. {_REMEDY}"
        )
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only. {_REMEDY}")
    if not (above := existing_parent(path)).is_dir():
        raise InputError(f"Cannot write {path}: {above} is a file, not a folder. {_REMEDY}")


def check_file(path: Path, mark: bytes) -> None:
    """Refuses a path that is taken by any other file than one with this mark."""
    with explained(path):
        _refuse_unless(_has_mark(path, mark), path)


def is_folder_report(path: Path) -> bool:
    """Whether it was written with the design.inp beside it, and so must change when that does."""
    with explained(path):
        return _has_mark(path, re.escape(f'content="{FOLDER_REPORT}"').encode())


def write_file(path: Path, data: bytes, mark: bytes) -> Path:
    check_file(path, mark)
    write_together({path: data})
    return path


class OutputFolder:
    """The folder of an export or a pick. Names are relative to it, with forward slashes."""

    def __init__(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        """`inputs` are the files that the command reads."""
        self.path = path
        self._inputs = list(inputs)
        self._records = {owner: self._record(owner) for owner in ("export", "pick")}

    def _record_path(self, owner: str) -> Path:
        return self.path / f".paretoflow-{owner}"

    def _record(self, owner: str) -> dict[str, str]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self._record_path(owner).read_bytes()))
        return {}

    def _digests(self, name: str) -> list[str]:
        return [record[name] for record in self._records.values() if name in record]

    def _looks_ours(self, name: str) -> bool:
        path = self.path / name
        return _has_mark(path, next(m for kind, m in _IN_A_FOLDER.items() if path.match(kind)))

    def is_unchanged(self, name: str) -> bool:
        """Whether the record shows that this very file was written here."""
        path = self.path / name
        digests = self._digests(name)
        return bool(digests) and path.is_file() and _digest(path.read_bytes()) in digests

    def is_ours(self, name: str) -> bool:
        """Whether paretoflow wrote this file.

        With no record, a table or a design must be part of a whole output, and no lone copy.
        """
        if self._digests(name):
            return self.is_unchanged(name)
        return self._looks_ours(name) and (
            name.endswith(".html")
            or self._looks_ours("front.csv")
            or all(map(self._looks_ours, (PICKED_DESIGN, "settings.csv")))
        )

    def holds_a_pick(self, within: str = "") -> bool:
        """Whether the front.csv in this subfolder is that of a picked design."""
        front = f"{within}front.csv"
        lists_it = rb",%b(,|\r?\n)" % re.escape(PICKED_DESIGN.encode())
        with explained(self.path / front):
            return self._looks_ours(front) and _has_mark(self.path / front, lists_it)

    def present(self, pattern: str) -> list[str]:
        return sorted(path.relative_to(self.path).as_posix() for path in self.path.glob(pattern))

    def check(self, written: Iterable[str], outdated: Iterable[str] = ()) -> None:
        """Refuses to replace or remove a file that is read, was edited, or is the user's own.

        An `outdated` file would pass for one of the new output, and so is removed if it is ours.
        """
        affected = dict.fromkeys(outdated, False) | dict.fromkeys(written, True)
        for name, is_written in affected.items():
            with explained(path := self.path / name):
                is_ours = self.is_ours(name)
                is_edited = not is_ours and bool(self._digests(name)) and self._looks_ours(name)
                if not (is_written or is_ours or is_edited):
                    continue
                if path.exists() and any(map(path.samefile, self._inputs)):
                    raise InputError(
                        f"{path} is read by this command, and --out {self.path} would write over "
                        "it. Nothing was written. Give another --out."
                    )
                if is_edited:
                    raise InputError(f"{path} was changed after paretoflow wrote it. {_REMEDY}")
                _refuse_unless(is_ours, path)

    def _stays(self, name: str, files: Container[str]) -> bool:
        return name not in files and os.path.exists(self.path / name)

    def write(self, files: Mapping[str, Content | None], owner: Owner) -> None:
        """Writes all the files or none. None stands for an outdated file."""
        written = {name: content for name, content in files.items() if content is not None}
        self.check(written, outdated=files.keys() - written.keys())
        records = {
            own: {name: digest for name, digest in record.items() if self._stays(name, files)}
            for own, record in self._records.items()
        }

        def recorded(name: str, content: Content) -> bytes:
            data = content() if callable(content) else content
            records["pick" if name.startswith(f"{ASIDE}/") else owner][name] = _digest(data)
            return data

        def record_of(own: str) -> bytes | None:
            """It is called last, when the digests are all known."""
            text = json.dumps(records[own], indent=0, sort_keys=True)
            return text.encode() if records[own] else None

        write_together(
            {self.path / name: None for name in files if name not in written and self.is_ours(name)}
            | {self.path / name: partial(recorded, name, own) for name, own in written.items()}
            | {self._record_path(own): partial(record_of, own) for own in records}
        )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
