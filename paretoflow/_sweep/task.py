"""What the plan hands to the scheduler, and what comes back."""

import base64
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from paretoflow._store.layout import Point

Memo = Any  # plain JSON: all that the plan may know of a task's result


@dataclass(frozen=True, eq=False)
class Task:
    key: str  # the same in a resumed run
    job: str  # a name in `jobs.JOBS`
    arguments: dict[str, Any]
    slot: int | None = None  # where its point goes, if it makes one


@dataclass(frozen=True, eq=False)
class Wave:
    """Tasks that depend on earlier waves and on nothing else, so their order cannot matter."""

    stage: str
    tasks: list[Task]
    settled: dict[int, Point] = field(default_factory=dict)  # slots that need no task
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Done:
    memo: Memo
    point: Point | None = None
    seconds: float = 0.0  # of CPU


Memos = list[Memo | None]  # in the order of the wave's tasks; None for one that failed
Plan = Generator[Wave, Memos, None]


def pack(array: np.ndarray) -> str:
    """Warm starts need no more than single precision."""
    return base64.b64encode(np.asarray(array, dtype="<f4").tobytes()).decode()


def unpack(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), dtype="<f4").astype(float)
