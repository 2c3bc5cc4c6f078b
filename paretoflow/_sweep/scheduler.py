"""Walks a plan: runs what the store lacks, and stores what comes back."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from paretoflow._cluster.connection import connected
from paretoflow._cluster.dispatch import Dispatcher, parcel, version_probe
from paretoflow._cluster.plan import Plan, PlanDriver, Results, Wave
from paretoflow._cluster.task import Done, Failed, Task
from paretoflow._errors import InputError, RunError
from paretoflow._problem.options import Execution
from paretoflow._problem.study import Study
from paretoflow._settings.models import Models
from paretoflow._store.arrays import Entry
from paretoflow._store.layout import Point, Status
from paretoflow._store.writer import Writer, writing
from paretoflow._sweep.paper_front import paper_waves
from paretoflow._sweep.plain_front import sweep_waves
from paretoflow._sweep.progress import SEARCH_STAGES, Forecast, Progress, Workload
from paretoflow._sweep.scheme_front import scheme_waves
from paretoflow._sweep.slots import PLAN_VERSION, slots

if TYPE_CHECKING:
    from distributed import Client

_TELL_EVERY = 1.0  # s
_HOPELESS = 8  # tasks that fail before any succeeds
_STAGES = (*SEARCH_STAGES, "anchors", "weights", "refine", "first", "done")


def sweep(
    models: Models,
    target: str | Path,
    execution: Execution,
    client: "Client | None",
    should_stop: Callable[[], bool],
    report: Callable[[Progress], None],
) -> None:
    """Run until the store is complete or `should_stop` says so."""
    planned = slots(models.study)
    study = parcel(models.study)
    config = models.study.config
    waves = paper_waves if config.formulation == "paper" else sweep_waves
    plan = (scheme_waves if config.buildable else waves)(models, planned)
    provenance = {"versions": version_probe()(), "plan_version": PLAN_VERSION}
    with writing(target, models, planned, provenance) as writer, ExitStack() as stack:
        unfinished = [Status.PENDING, *([Status.FAILED] if execution.retry_failed else [])]
        if np.isin(writer.status, unfinished).any():
            if writer.attributes["plan_version"] != PLAN_VERSION:
                raise InputError(
                    f"{target} was begun by a release that plans its work differently. Its points "
                    "can be exported; to finish, use that release or give another --out."
                )

            def connect() -> Dispatcher:
                dispatcher = Dispatcher(
                    stack.enter_context(connected(execution, client)), study, execution
                )
                stack.callback(dispatcher.close)
                return dispatcher

            _Sweep(writer, models.study, unfinished, report).through(plan, connect, should_stop)
        else:
            writer.mark_fronts()  # in case the last run died just before doing so


class _Sweep:
    def __init__(
        self,
        writer: Writer,
        study: Study,
        unfinished: list[Status],
        report: Callable[[Progress], None],
    ) -> None:
        self._writer = writer
        self._unfinished = unfinished
        self._report = report
        self._known = writer.journal.entries
        self._saver = Saver(writer)
        self._to_find = int((writer.status == Status.PENDING).sum())  # points
        self._stages: dict[str, str] = {}  # of each task that is under way
        self._forecast = Forecast(Workload(study), len(self._known))
        self._study = study
        self._has_design = writer.best is not None
        self._next_report = 0.0

    def through(
        self, plan: Plan, connect: Callable[[], Dispatcher], should_stop: Callable[[], bool]
    ) -> None:
        walk = PlanDriver(plan, Results(self._known), self._is_missing)
        dispatcher = None
        ended: list[str] = []
        try:
            while True:
                for wave, tasks in walk.advance(ended):
                    self._open(wave, tasks)
                    if tasks:
                        dispatcher = dispatcher or connect()
                        dispatcher.add(tasks, urgent=wave.is_urgent)
                if not (dispatcher and walk.is_waiting) or should_stop():
                    return
                ended = [self._record(*pair) for pair in dispatcher.ended(self._save_if_due)]
                self._refuse_if_all_fail()
        finally:
            try:
                if self._known.has_results:
                    self._saver.finish()
            finally:
                self._writer.mark_fronts()
            self._tell()

    def _is_open(self, slot: int) -> bool:
        return int(self._writer.status[slot]) in self._unfinished

    def _is_missing(self, task: Task[object]) -> bool:
        if task.slot is not None:
            return self._is_open(task.slot)
        retry = Status.FAILED in self._unfinished
        return task.key not in self._known or (retry and task.key in self._known.failed)

    def _open(self, wave: Wave, tasks: list[Task[object]]) -> None:
        self._stages |= {task.key: wave.stage for task in tasks}
        for slot, point in wave.settled.items():
            if self._is_open(slot):
                self._keep(slot, point)
        for kind, texts in (("note", wave.notes), ("obstacle", wave.obstacles)):
            self._saver.entries += [{"key": t, kind: t} for t in texts if t not in self._known]

    def _record(self, task: Task[object], result: Done[object] | Failed) -> str:
        entry: Entry = {"key": task.key, "stage": self._stages.pop(task.key)}
        if isinstance(result, Failed):
            entry |= {"error": result.reason}
            point = Point(Status.FAILED, message=result.reason)
        else:
            entry |= {"memo": result.result, "seconds": round(result.seconds, 4)}
            point = result.point or Point(Status.FAILED)
            if task.slot is not None or entry["stage"] in SEARCH_STAGES:
                self._forecast.add(
                    result.seconds, entry["stage"], is_on_runs=task.is_on_runs(self._study)
                )
        self._known.add(entry)
        self._saver.entries.append(entry)
        if task.slot is not None:
            self._keep(task.slot, point)
        return task.key

    def _keep(self, slot: int, point: Point) -> None:
        self._saver.points[slot] = point
        self._to_find -= int(self._writer.status[slot] == Status.PENDING)
        if point.status == Status.VERIFIED and not self._has_design:
            self._has_design = True
            self._saver.hurry()

    def _refuse_if_all_fail(self) -> None:
        """Nothing is stored before a task has succeeded, so a rerun starts afresh."""
        if (
            self._known
            and not self._known.has_results
            and (len(self._known) >= _HOPELESS or not self._stages)
        ):
            reason = next(entry["error"] for entry in self._known.values() if "error" in entry)
            raise RunError(f"Every task failed; the first because {reason}.")

    def _save_if_due(self) -> None:
        if (self._known.has_results and self._saver.poll()) or time.monotonic() > self._next_report:
            self._tell()

    def _tell(self) -> None:
        self._next_report = time.monotonic() + _TELL_EVERY
        status = self._writer.status
        planned = int((status != Status.UNUSED).sum())
        pending = int((status == Status.PENDING).sum())
        stage = min(self._stages.values(), key=_STAGES.index, default=_STAGES[-1])
        left = self._forecast.seconds_left(self._to_find, stage)
        best = self._writer.best
        self._report(Progress(stage, len(self._known), planned - pending, planned, best, left))


# Frequent saves lose less work in a crash, but take CPU and disk time. The pause after a save is
# chosen so that saving takes this share of the time, within the two limits in seconds.
_SAVING_SHARE = 0.04
_LEAST_PAUSE = 1.0
_MOST_PAUSE = 10.0
# This many unsaved points end the pause early, so that fast runs do not risk more work.
_WORTH_SAVING = 400
# With more unsaved points than this, the run waits for the disk instead of using more memory.
_MOST_UNSAVED = 2000


class Saver:
    """Stores finished points in a thread of its own, so that no worker waits for the disk."""

    def __init__(self, writer: Writer) -> None:
        self.points: dict[int, Point] = {}
        self.entries: list[Entry] = []
        self._writer = writer
        self._thread = ThreadPoolExecutor(1, "paretoflow-saver")
        self._saving: Future[float] | None = None
        self._batch: tuple[dict[int, Point], list[Entry]] = {}, []  # that of the latest save
        self._due = 0.0

    def hurry(self) -> None:
        """Make the next save due at once."""
        self._due = 0.0

    def poll(self) -> bool:
        """Start a save if one is due. Returns whether one has just ended, or raises its error."""
        has_ended = False
        if self._saving and (self._saving.done() or len(self.points) > _MOST_UNSAVED):
            saving = self._saving
            self._saving = None
            has_ended = True
            pause = min(max(self._seconds(saving) / _SAVING_SHARE, _LEAST_PAUSE), _MOST_PAUSE)
            self._due = min(self._due, time.monotonic() + pause)  # it may have been hurried
        is_due = time.monotonic() > self._due or len(self.points) >= _WORTH_SAVING
        if is_due and not self._saving and (self.points or self.entries):
            self._saving = self._thread.submit(self._save, *self._take_batch())
            self._due = float("inf")
        return has_ended

    def finish(self) -> None:
        with self._thread:
            if self._saving:
                self._saving.result()
        if self.points or self.entries:
            self._save(*self._take_batch())

    def _seconds(self, saving: Future[float]) -> float:
        """How long the save took. A failed batch may be stored in part, so it is queued again."""
        try:
            return saving.result()
        except BaseException:
            points, entries = self._batch
            self.points = points | self.points
            self.entries = entries + self.entries
            raise

    def _take_batch(self) -> tuple[dict[int, Point], list[Entry]]:
        self._batch = (self.points, self.entries)
        self.points = {}
        self.entries = []
        return self._batch

    def _save(self, points: dict[int, Point], entries: list[Entry]) -> float:
        began = time.monotonic()
        self._writer.save(points, entries)
        return time.monotonic() - began
