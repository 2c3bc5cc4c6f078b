"""A progress bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as rich
from rich.console import Console

from paretoflow._cluster.scheduler import Progress

_LINE_EVERY = 10.0  # s


@contextmanager
def shown() -> Iterator[Callable[[Progress], None]]:
    if not sys.stderr.isatty():
        yield _Lines()
        return
    columns = rich.TextColumn("{task.description}"), rich.BarColumn(), rich.MofNCompleteColumn()
    with rich.Progress(
        *columns, rich.TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda now: bar.update(
            task,
            description=f"{now.stage} ({now.tasks} tasks done)",
            completed=now.stored,
            total=now.planned,
        )


class _Lines:
    def __init__(self) -> None:
        self._began = time.monotonic()
        self._stage, self._due = "", 0.0

    def __call__(self, now: Progress) -> None:
        seconds = time.monotonic() - self._began
        if now.stage != self._stage or seconds > self._due or now.stored == now.planned:
            self._stage, self._due = now.stage, seconds + _LINE_EVERY
            counts = f"{now.tasks} tasks done, {now.stored} of {now.planned} points stored"
            print(f"{seconds:5.0f} s  {now.stage}: {counts}", file=sys.stderr, flush=True)
