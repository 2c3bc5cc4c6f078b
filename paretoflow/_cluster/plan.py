"""What a plan hands to the scheduler, and what comes back.

A plan is a generator. It yields a wave, which is a set of tasks that can run in parallel, and is
sent their results. A stage is a part of a plan, and a subplan is a stage that runs beside others.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar, cast

from paretoflow._cluster.task import Failed, OnVariant, Task, Variant
from paretoflow._store.arrays import Entry
from paretoflow._store.layout import Point

R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)


@dataclass(frozen=True, eq=False)
class Wave:
    """Tasks that depend only on earlier results of their subplan, so they may run in any order."""

    stage: str
    tasks: Sequence[Task[object]]
    settled: dict[int, Point] = field(default_factory=dict)  # slots that need no task
    notes: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)  # shown only if a front stays empty
    # Whether these weights go before the others, so that work that waits for them can start early.
    leads: bool = False

    @property
    def is_urgent(self) -> bool:
        return self.leads or self.stage != "weights"


@dataclass(frozen=True, eq=False)
class Results:
    """The results of tasks, looked up in the journal's entries."""

    entries: Mapping[str, Entry]
    variants: tuple[Variant, ...] = ()  # the variants of the study on which the tasks were run

    def __getitem__(self, task: Task[R]) -> R | Failed:
        key = " ".join([*self.variants, task.key])
        if (entry := self.entries.get(key)) is None:
            return Failed("its result was not stored")
        return Failed(entry["error"]) if "error" in entry else task.recalled(entry["memo"])

    def of(self, tasks: Iterable[Task[R]]) -> list[R]:
        """The results of those tasks that did not fail."""
        return [result for task in tasks if not isinstance(result := self[task], Failed)]


@dataclass(frozen=True, eq=False)
class Fork:
    """A request to start a subplan, without waiting for it."""

    subplan: "Subplan[object]"


# A stage yields a Wave to get its results, a Fork to start a subplan, or a Subplan to wait for it.
Stage = Generator["Wave | Fork | Subplan[object]", Results, R]
Plan = Stage[None]


class Subplan(Generic[R_co]):
    """A stage that runs beside others, and shares nothing with them but its return value."""

    value: R_co

    def __init__(self, stage: Stage[R_co]) -> None:
        self.stage = stage
        self.has_ended = False

    def result(self) -> Stage[R_co]:
        """Wait for the subplan to end, and return its value."""
        yield self
        return self.value


def forked(stage: Stage[R]) -> Stage[Subplan[R]]:
    """Start a stage as a subplan, and go on without waiting for it."""
    subplan = Subplan(stage)
    yield Fork(subplan)
    return subplan


def together(stages: Iterable[Stage[R]]) -> Stage[list[R]]:
    """Run stages side by side, and return their values in order."""
    subplans = []
    for stage in stages:
        subplans.append((yield from forked(stage)))
    return (yield from joined(subplans))


def joined(subplans: Iterable[Subplan[R]]) -> Stage[list[R]]:
    """Wait for all the subplans, and return their values in order."""
    found = []
    for subplan in subplans:
        found.append((yield from subplan.result()))
    return found


def under(variant: Variant, stage: Stage[R]) -> Stage[R]:
    """A stage whose tasks, and those of the subplans that it forks, see a variant of the study."""
    try:
        step = next(stage)
        while True:
            if isinstance(step, Wave):
                step = replace(step, tasks=[OnVariant(variant, task) for task in step.tasks])
                if (
                    variant == "siting"
                ):  # what stops an ideal valve need not be what stops a real one
                    step = replace(step, obstacles=[])
            elif isinstance(step, Fork):
                step.subplan.stage = under(variant, step.subplan.stage)
            results = yield step
            step = stage.send(replace(results, variants=(*results.variants, variant)))
    except StopIteration as end:
        return cast(R, end.value)


def gathered(stage: str, tasks: Iterable[Task[R]]) -> Stage[list[R]]:
    """Run the tasks as one wave, and return the results of those that did not fail."""
    listed = list(tasks)
    return (yield Wave(stage, listed)).of(listed)


_Awaited = str | Subplan[object]  # a task's key, or a subplan


class PlanDriver:
    """Moves each subplan of a plan on as soon as the tasks that it waits for have ended."""

    def __init__(
        self, plan: Plan, results: Results, is_missing: Callable[[Task[object]], bool]
    ) -> None:
        self._results = results
        self._is_missing = is_missing
        # The subplans that can go on, each with the results to send it, or None if it is new.
        self._ready: deque[tuple[Subplan[object], Results | None]] = deque([(Subplan(plan), None)])
        self._waiters: dict[_Awaited, list[Subplan[object]]] = defaultdict(list)
        # For each waiting subplan, how many tasks or subplans it still waits for.
        self._outstanding: dict[Subplan[object], int] = {}
        self._ended: set[str] = set()

    @property
    def is_waiting(self) -> bool:
        return bool(self._outstanding)

    def advance(self, ended: Iterable[str] = ()) -> list[tuple[Wave, list[Task[object]]]]:
        """Take the keys of tasks that have ended; return each new wave with its tasks to start."""
        for key in ended:
            self._ended.add(key)
            self._release(key)
        opened = []
        while self._ready:
            subplan, sent = self._ready.popleft()
            try:
                step = next(subplan.stage) if sent is None else subplan.stage.send(sent)
            except StopIteration as end:
                subplan.value = end.value
                subplan.has_ended = True
                self._release(subplan)
                continue
            if isinstance(step, Fork):
                self._ready.append((step.subplan, None))
                self._ready.append((subplan, self._results))
            elif isinstance(step, Subplan):
                self._hold(subplan, [] if step.has_ended else [step])
            else:
                tasks = {task.key: task for task in step.tasks if self._is_missing(task)}
                keys = [key for key in tasks if key not in self._ended]
                # Another subplan may have asked for the same task.
                opened.append((step, [tasks[key] for key in keys if key not in self._waiters]))
                self._hold(subplan, keys)
        return opened

    def _hold(self, subplan: Subplan[object], until: Sequence[_Awaited]) -> None:
        for each in until:
            self._waiters[each].append(subplan)
        if until:
            self._outstanding[subplan] = len(until)
        else:
            self._ready.append((subplan, self._results))

    def _release(self, ended: _Awaited) -> None:
        for subplan in self._waiters.pop(ended, ()):
            self._outstanding[subplan] -= 1
            if not self._outstanding[subplan]:
                del self._outstanding[subplan]
                self._ready.append((subplan, self._results))
