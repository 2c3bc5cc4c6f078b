"""What all tasks share, and how their results are kept in the store's journal."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, cached_property
from typing import Generic, Literal, TypeVar, get_args, get_type_hints

import numpy as np

from paretoflow._problem.study import Study
from paretoflow._settings.models import Models
from paretoflow._store.layout import Point, from_json

R = TypeVar("R", covariant=True)


@dataclass(frozen=True, eq=False)
class Done(Generic[R]):
    result: R  # all that the plan gets to know of the task's work
    point: Point | None = None  # what is stored in the task's slot, if it has one
    seconds: float = 0.0  # CPU time


@dataclass(frozen=True)
class Failed:
    """A task crashed or hung, each time it was tried. One that found nothing is `Done`."""

    reason: str


@dataclass(frozen=True, eq=False)
class Task(ABC, Generic[R]):
    slot: int | None = field(default=None, kw_only=True)  # the store's row for its point, if any

    @abstractmethod
    def run(self, models: Models) -> Done[R]: ...

    @cached_property
    def key(self) -> str:
        """Names the task in the journal. Equal tasks have the same key, in any subplan or run."""
        if self.slot is not None:
            return f"point {self.slot}"
        return _key_text(self)

    @property
    def kind(self) -> str:
        """Tasks of one kind take about as long as each other."""
        return type(self).__name__

    def is_on_runs(self, study: Study) -> bool:
        """Whether a task of the search spends its time on whole EPANET runs."""
        return False

    def recalled(self, memo: object) -> R:
        """Rebuild this task's result from the JSON that the journal keeps.

        The plan reads every result back from that form, so a resumed run sees just the same values.
        """
        result: R = from_json(memo, _result_type(type(self)))
        return result


Variant = Literal[
    "timed", "frozen", "siting", "buildable", "buildable_and_retuned", "finely_set"
]  # each is a property of `Models`


@dataclass(frozen=True, eq=False)
class OnVariant(Task[R]):
    """Another task, run on a variant of the study."""

    variant: Variant
    task: Task[R]

    def run(self, models: Models) -> Done[R]:
        return self.task.run(getattr(models, self.variant))

    @cached_property
    def key(self) -> str:
        return f"{self.variant} {self.task.key}"

    @property
    def kind(self) -> str:
        return self.task.kind

    def recalled(self, memo: object) -> R:
        return self.task.recalled(memo)

    def is_on_runs(self, study: Study) -> bool:
        return self.variant == "siting" and self.task.is_on_runs(study)


def _key_text(value: object) -> str:
    """A short text that identifies a value. Arrays and long texts are replaced by checksums."""
    if isinstance(value, np.ndarray):
        return f"{zlib.crc32(value.astype('<f4').tobytes()):x}"
    if is_dataclass(value):
        words = [_key_text(getattr(value, f.name)) for f in fields(value) if f.name != "slot"]
        if isinstance(value, Task):
            words.insert(0, type(value).__name__.lower())
        return " ".join(words)
    text = str(value).replace(" ", "")
    if len(text) < 60:
        return text
    return f"{zlib.crc32(text.encode()):x}{zlib.adler32(text.encode()):x}"


@cache
def _result_type(kind: type[Task[object]]) -> type:
    """The R in the annotation `Done[R]` of a task's `run` method."""
    return get_args(get_type_hints(kind.run)["return"])[0]
