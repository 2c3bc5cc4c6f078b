"""What a command says as it works: the limits, then a bar on a terminal or else plain lines."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as rich
from rich.console import Console

from paretoflow._network.units import ShownUnits
from paretoflow._problem.sanity import limits_told
from paretoflow._problem.study import Study
from paretoflow._sweep.progress import Progress
from paretoflow._text import say

_LINE_EVERY = 10.0  # s


def say_limits(study: Study) -> None:
    say("Limits: " + "\n        ".join(limits_told(study)), file=sys.stderr)


@contextmanager
def shown(units: Callable[[], ShownUnits]) -> Iterator[Callable[[Progress], None]]:
    """Yields a function that shows progress.

    `units` is asked at each report, since the bar starts before the network is read.
    """
    if not sys.stderr.isatty():
        yield _Lines(units)
        return
    columns = rich.TextColumn("{task.description}"), rich.BarColumn(), rich.MofNCompleteColumn()
    with rich.Progress(
        *columns, rich.TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda now: bar.update(
            task,
            description=f"{now.stage}{_outlook(now, units())}",
            completed=now.stored,
            total=now.planned,
        )


def _outlook(now: Progress, units: ShownUnits) -> str:
    text = ""
    if now.best:
        azp = units.pressure.text(now.best[0], 2)
        text = f"; least AZP {azp}, least PV {units.pressure.squared.text(now.best[1])}"
    if not (left := now.seconds_left):
        return text
    amount = f"{math.ceil(left)} s" if left < 180 else f"{left / 60:.0f} min"
    return f"{text}; about {amount} left"


class _Lines:
    def __init__(self, units: Callable[[], ShownUnits]) -> None:
        self._units = units
        self._began = time.monotonic()
        self._state = ("", False)
        self._due = 0.0

    def __call__(self, now: Progress) -> None:
        seconds = time.monotonic() - self._began
        state = now.stage, bool(now.best)
        if state != self._state or seconds > self._due or now.stored == now.planned:
            self._state = state
            self._due = seconds + _LINE_EVERY
            counts = f"{now.tasks} tasks done, {now.stored} of {now.planned} points stored"
            say(
                f"{seconds:5.0f} s  {now.stage}: {counts}{_outlook(now, self._units())}",
                file=sys.stderr,
            )
