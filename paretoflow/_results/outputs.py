"""Writes files all together or not at all, so that a full disk leaves the earlier ones whole."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from paretoflow._errors import InputError, RunError
from paretoflow._store.faults import of_disk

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
                    staged[target] = partial = _passing_name(target)
                    partial.write_bytes(data)
                    with suppress(OSError):  # it may be new, or on a disk that has no modes
                        shutil.copymode(target, partial)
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
        for path, partial in staged.items():
            with explained(path):
                if path.exists():
                    set_aside[path] = path.replace(_passing_name(path))
                if partial:
                    placed.append(partial.replace(path))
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
