"""Runs the tasks of a question: on the workers, unless starting them would take longer."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, TypeVar

from paretoflow._cluster.kept import Kept
from paretoflow._cluster.solver_process import perform
from paretoflow._config.options import Execution
from paretoflow._errors import RunError
from paretoflow._plan.walk import Walk
from paretoflow._plan.wave import Fork, Plan, Results, Stage, Strand
from paretoflow._steady.models import Models
from paretoflow._store.journal import Entry
from paretoflow._tasks.task import Done, Failed, Task

if TYPE_CHECKING:
    from distributed import Client

    from paretoflow._cluster.dispatch import Dispatcher

R = TypeVar("R")

_START_UP = 4.0  # s: about what a local cluster and its solver processes take to start


class Errands:
    def __init__(
        self,
        models: Models,
        execution: Execution,
        client: "Client | None",
        kept: Kept | None = None,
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
        """In the order given."""
        ended = self._ended(tasks)
        return [_read(task, ended[task]) for task in tasks]

    def walk(self, stage: Stage[R]) -> R:
        """Runs a stage of a plan to its end, and returns its value."""
        entries: dict[str, Entry] = {}
        strand = Strand(stage)

        def plan() -> Plan:
            yield Fork(strand)

        walk = Walk(plan(), Results(entries), lambda task: task.key not in entries)
        keys: list[str] = []
        while tasks := [task for _, wave in walk.advance(keys) for task in wave]:
            entries |= {
                task.key: {"memo": done.result} for task, done in self._ended(tasks).items()
            }
            keys = [task.key for task in tasks]
        return strand.value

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
        """In the order given."""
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
