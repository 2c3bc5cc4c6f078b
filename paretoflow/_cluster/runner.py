"""Runs the tasks of a question: on the workers, unless starting them would take longer."""

import hashlib
import os
import pickle
import uuid
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from paretoflow._cluster.plan import Fork, Plan, PlanDriver, Results, Stage, Subplan
from paretoflow._cluster.solver_process import perform
from paretoflow._cluster.task import Done, Failed, Task
from paretoflow._errors import RunError
from paretoflow._problem.options import Execution
from paretoflow._settings.models import Models
from paretoflow._store.arrays import Entry

if TYPE_CHECKING:
    from distributed import Client

    from paretoflow._cluster.dispatch import Dispatcher


# Keeps the results of a question's tasks in the user's cache, so that none is worked out twice.
#
# A store may be shared or read-only, so they are not written to it. Whatever cannot be read or
# written here is simply worked out again.

_MOST_QUESTIONS = 50  # stores or sets of rules whose results are kept. The oldest go first.


class ResultCache:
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


R = TypeVar("R")

_START_UP = 4.0  # s: about what a local cluster and its solver processes take to start


class TaskRunner:
    def __init__(
        self,
        models: Models,
        execution: Execution,
        client: "Client | None",
        kept: ResultCache | None = None,
        seconds: float = 0.0,
    ) -> None:
        """`seconds` is an estimate of one task's time."""
        self._models = models
        self._execution = execution
        self._client = client
        self._is_cluster_named = bool(
            client or execution.scheduler or execution.scheduler_file or execution.jobqueue
        )
        self._kept = kept
        self._seconds = seconds
        self._stack = ExitStack()
        self._dispatcher: Dispatcher | None = None

    def close(self) -> None:
        self._stack.close()

    def run(self, tasks: Sequence[Task[R]]) -> list[Done[R]]:
        """Runs the tasks, and returns their results in the order given."""
        ended = self._ended(tasks)
        return [_read(task, ended[task]) for task in tasks]

    def walk(self, stage: Stage[R]) -> R:
        """Runs a stage of a plan to its end, and returns its value."""
        entries: dict[str, Entry] = {}
        subplan = Subplan(stage)

        def plan() -> Plan:
            yield Fork(subplan)

        walk = PlanDriver(plan(), Results(entries), lambda task: task.key not in entries)
        keys: list[str] = []
        while tasks := [task for _, wave in walk.advance(keys) for task in wave]:
            entries |= {
                task.key: {"memo": done.result} for task, done in self._ended(tasks).items()
            }
            keys = [task.key for task in tasks]
        return subplan.value

    def _ended(self, tasks: Sequence[Task[object]]) -> dict[Task[object], Done[object]]:
        kept = self._kept
        ended = {task: done for task in tasks if kept and (done := kept.get(task))}
        missing = [task for task in tasks if task not in ended]
        saved = self._seconds * (len(missing) - 1) / 2  # by two workers, which any machine has
        is_worth_starting = saved > _START_UP and self._execution.workers != 1
        outcomes = ((task, perform(self._models, task)) for task in missing)
        if missing and (self._dispatcher or self._is_cluster_named or is_worth_starting):
            outcomes = self._on_workers(missing)
        for task, done in outcomes:
            ended[task] = done
            if kept:
                kept.put(task, done)
        return ended

    def on_workers(self, tasks: Sequence[Task[R]]) -> list[Done[R]]:
        """Like `run`, but always on the workers."""
        ended = dict(self._on_workers(tasks))
        return [_read(task, ended[task]) for task in tasks]

    def _on_workers(
        self, tasks: Sequence[Task[object]]
    ) -> Generator[tuple[Task[object], Done[object]], None, None]:
        dispatcher = self._dispatcher or self._connect()
        dispatcher.add(tasks)
        left = len(tasks)
        while left:
            for task, outcome in dispatcher.ended():
                if isinstance(outcome, Failed):
                    raise RunError(f"A design could not be tried, because {outcome.reason}.")
                left -= 1
                yield task, outcome

    def _connect(self) -> "Dispatcher":
        from paretoflow._cluster.connection import connected  # these import Dask, which is slow
        from paretoflow._cluster.dispatch import Dispatcher, parcel

        cluster = self._stack.enter_context(connected(self._execution, self._client))
        dispatcher = Dispatcher(cluster, parcel(self._models.study), self._execution)
        self._dispatcher = self._stack.enter_context(closing(dispatcher))
        return self._dispatcher


def _read(task: Task[R], done: Done[object]) -> Done[R]:
    """A result comes back as JSON, wherever its task ran."""
    return Done(task.recalled(done.result), done.point, done.seconds)
