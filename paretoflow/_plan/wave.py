"""What a plan hands to the scheduler, and what comes back."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from paretoflow._store.layout import Point
from paretoflow._tasks.task import Failed, Task

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Wave:
    """Tasks that depend on earlier waves and on nothing else, so their order cannot matter."""

    stage: str
    tasks: Sequence[Task[Any]]
    settled: dict[int, Point] = field(default_factory=dict)  # slots that need no task
    notes: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)  # told only if a front stays empty


class Results:
    """Of a wave's tasks, from the journal's entries."""

    def __init__(self, entries: Mapping[str, Mapping[str, Any]]) -> None:
        self._entries = entries

    def __getitem__(self, task: Task[R]) -> R | Failed:
        entry = self._entries.get(task.key, {"error": "its result was not stored"})
        return Failed(entry["error"]) if "error" in entry else task.recalled(entry["memo"])

    def of(self, tasks: Iterable[Task[R]]) -> list[R]:
        """Those of the tasks that did not fail."""
        return [result for task in tasks if not isinstance(result := self[task], Failed)]


Stage = Generator[Wave, Results, R]  # yields its waves, and returns what later stages need
Plan = Stage[None]
