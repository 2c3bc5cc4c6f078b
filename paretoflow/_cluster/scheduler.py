"""Walks a plan: runs what the store lacks, and stores what comes back."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from paretoflow._cluster.connection import connected
from paretoflow._cluster.dispatch import Dispatcher, parcel
from paretoflow._cluster.versions import version_probe
from paretoflow._config.options import Execution
from paretoflow._errors import InputError, RunError
from paretoflow._plan.paper import paper_waves
from paretoflow._plan.slots import PLAN_VERSION, slots
from paretoflow._plan.sweep import Sweep
from paretoflow._plan.wave import Plan, Results, Wave
from paretoflow._problem.models import Models
from paretoflow._store.journal import Entry
from paretoflow._store.layout import Point, Status
from paretoflow._store.writer import Writer, writing
from paretoflow._tasks.task import Done, Failed, Task, as_memo

_SAVE_EVERY = 1.0  # s
_SAVING_SHARE = 0.02  # of the time, at most


@dataclass(frozen=True)
class Progress:
    stage: str
    tasks: int  # finished in this run and earlier ones
    stored: int  # points that are safe in the store
    planned: int


class _Stopped(Exception):
    pass


def sweep(
    models: Models,
    target: str | Path,
    execution: Execution,
    client: Client | None,
    should_stop: Callable[[], bool],
    report: Callable[[Progress], None],
) -> None:
    """Run until the store is complete or `should_stop` says so."""
    planned, study = slots(models.study), parcel(models.study)
    is_paper = models.study.config.formulation == "paper"
    plan = paper_waves(models, planned) if is_paper else Sweep(models, planned).waves()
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

            _Walk(writer, connect, unfinished, should_stop, report).through(plan)
        else:
            writer.mark_fronts()  # in case the last run died just before doing so


class _Walk:
    def __init__(
        self,
        writer: Writer,
        connect: Callable[[], Dispatcher],
        unfinished: list[Status],
        should_stop: Callable[[], bool],
        report: Callable[[Progress], None],
    ) -> None:
        self._writer, self._connect, self._unfinished = writer, connect, unfinished
        self._should_stop, self._report = should_stop, report
        self._dispatcher: Dispatcher | None = None
        self._known = dict(writer.journal.entries)
        self._points: dict[int, Point] = {}
        self._entries: list[Entry] = []
        self._stage, self._next_save = "scout", time.monotonic() + _SAVE_EVERY

    def through(self, plan: Plan) -> None:
        try:
            wave, number = next(plan), 0
            while True:
                wave, number = plan.send(self._run(wave, number)), number + 1
        except (StopIteration, _Stopped):
            pass
        finally:
            self._save()
            self._writer.mark_fronts()

    def _is_open(self, slot: int) -> bool:
        return self._writer.status[slot] in self._unfinished

    def _is_missing(self, task: Task[Any]) -> bool:
        if task.slot is not None:
            return self._is_open(task.slot)
        retry = Status.FAILED in self._unfinished
        return task.key not in self._known or (retry and "error" in self._known[task.key])

    def _run(self, wave: Wave, number: int) -> Results:
        self._stage = wave.stage
        if missing := [task for task in wave.tasks if self._is_missing(task)]:
            self._dispatcher = self._dispatcher or self._connect()
            for ended in self._dispatcher.results(missing):
                for task, result in ended:
                    self._record(task, result, {"wave": number, "stage": wave.stage})
                if self._should_stop():
                    raise _Stopped
                if time.monotonic() > self._next_save:
                    self._save()
        self._points |= {slot: point for slot, point in wave.settled.items() if self._is_open(slot)}
        for kind, texts in (("note", wave.notes), ("obstacle", wave.obstacles)):
            self._entries += [{"key": t, kind: t} for t in texts if t not in self._known]
        if missing and not any("memo" in entry for entry in self._known.values()):
            self._entries.clear()  # so that a rerun starts afresh
            reason = self._known[missing[0].key]["error"]
            raise RunError(f"Every task failed; the first because {reason}.")
        return Results(self._known)

    def _record(self, task: Task[Any], result: Done[Any] | Failed, entry: Entry) -> None:
        if isinstance(result, Failed):
            entry |= {"error": result.reason}
            point = Point(Status.FAILED, {"message": result.reason})
        else:
            entry |= {"memo": as_memo(result.result), "seconds": round(result.seconds, 4)}
            point = result.point or Point(Status.FAILED)
        self._known[task.key] = entry = entry | {"key": task.key}
        self._entries.append(entry)
        if task.slot is not None:
            self._points[task.slot] = point

    def _save(self) -> None:
        began, points, entries = time.monotonic(), self._points, self._entries
        self._points, self._entries = {}, []
        if points or entries:
            self._writer.save(points, entries)
        ended, status = time.monotonic(), self._writer.status
        self._next_save = ended + min(max(_SAVE_EVERY, (ended - began) / _SAVING_SHARE), 10.0)
        planned = int((status != Status.UNUSED).sum())
        stored = planned - int((status == Status.PENDING).sum())
        self._report(Progress(self._stage, len(self._known), stored, planned))
