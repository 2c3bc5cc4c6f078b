"""Keeps the results of a question's tasks in the user's cache, so that none is worked out twice.

A store may be shared or read-only, so they are not written to it. Whatever cannot be read or
written here is simply worked out again.
"""

import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

from paretoflow._tasks.task import Done, Task

_MOST_QUESTIONS = 50  # stores or sets of rules whose results are kept. The oldest go first.


class Kept:
    def __init__(self, question: str) -> None:
        """`question` is text that says all that a task's result depends on, besides the task."""
        self._folder: Path | None = None
        with suppress(RuntimeError):  # there may be no home folder
            home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            root = Path(os.environ.get("PARETOFLOW_CACHE") or Path(home, "paretoflow"))
            self._folder = root / "answers" / _digest(_release() + question)

    def get(self, task: Task[object]) -> Done[object] | None:
        with suppress(Exception):  # a damaged pickle can raise anything
            if self._folder:
                done: Done[object] = pickle.loads((self._folder / _digest(task.key)).read_bytes())
                return done
        return None

    def put(self, task: Task[object], done: Done[object]) -> None:
        if (folder := self._folder) is None:
            return
        with suppress(OSError):
            if not folder.is_dir():
                folder.mkdir(0o700, parents=True)
                _forget_oldest(folder.parent)
            (partial := folder / uuid.uuid4().hex).write_bytes(pickle.dumps(done))
            os.replace(partial, folder / _digest(task.key))


def _forget_oldest(root: Path) -> None:
    folders = sorted(root.glob("[0-9a-f]" * 32), key=lambda own: own.stat().st_mtime)
    for folder in folders[:-_MOST_QUESTIONS]:
        for path in folder.iterdir():
            path.unlink()
        folder.rmdir()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


@cache
def _release() -> str:
    """Of the source itself, since another release may answer otherwise under the same number."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
