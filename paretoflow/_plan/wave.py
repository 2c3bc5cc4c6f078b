"""What a plan hands to the scheduler, and what comes back.

A plan is a generator. It yields a wave, which is a set of tasks that can run in parallel, and is
sent their results. A stage is a part of a plan, and a strand is a stage that runs beside others.
"""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar, cast

from paretoflow._store.journal import Entry
from paretoflow._store.layout import Point
from paretoflow._tasks.task import Failed, Task, Under, Variant

R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)


@dataclass(frozen=True, eq=False)
class Wave:
    """Tasks that depend only on earlier results of their strand, so they may run in any order."""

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
    """A request to start a strand, without waiting for it."""

    strand: "Strand[object]"


# A stage yields a Wave to get its results, a Fork to start a strand, or a Strand to wait for it.
Stage = Generator["Wave | Fork | Strand[object]", Results, R]
Plan = Stage[None]


class Strand(Generic[R_co]):
    """A stage that runs beside others, and shares nothing with them but its return value."""

    value: R_co

    def __init__(self, stage: Stage[R_co]) -> None:
        self.stage = stage
        self.has_ended = False

    def result(self) -> Stage[R_co]:
        """Wait for the strand to end, and return its value."""
        yield self
        return self.value


def forked(stage: Stage[R]) -> Stage[Strand[R]]:
    """Start a stage as a strand, and go on without waiting for it."""
    strand = Strand(stage)
    yield Fork(strand)
    return strand


def together(stages: Iterable[Stage[R]]) -> Stage[list[R]]:
    """Run stages side by side, and return their values in order."""
    strands = []
    for stage in stages:
        strands.append((yield from forked(stage)))
    return (yield from joined(strands))


def joined(strands: Iterable[Strand[R]]) -> Stage[list[R]]:
    """Wait for all the strands, and return their values in order."""
    found = []
    for strand in strands:
        found.append((yield from strand.result()))
    return found


def under(variant: Variant, stage: Stage[R]) -> Stage[R]:
    """A stage whose tasks, and those of the strands that it forks, see a variant of the study."""
    try:
        step = next(stage)
        while True:
            if isinstance(step, Wave):
                step = replace(step, tasks=[Under(variant, task) for task in step.tasks])
                if (
                    variant == "siting"
                ):  # what stops an ideal valve need not be what stops a real one
                    step = replace(step, obstacles=[])
            elif isinstance(step, Fork):
                step.strand.stage = under(variant, step.strand.stage)
            results = yield step
            step = stage.send(replace(results, variants=(*results.variants, variant)))
    except StopIteration as end:
        return cast(R, end.value)


def gathered(stage: str, tasks: Iterable[Task[R]]) -> Stage[list[R]]:
    """Run the tasks as one wave, and return the results of those that did not fail."""
    listed = list(tasks)
    return (yield Wave(stage, listed)).of(listed)
