"""Runs a study for a command: it says the limits, shows progress, and stops cleanly on a signal."""

import argparse
import gc
import logging
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from paretoflow._config.options import leakage_share_doubts
from paretoflow._text import say

if TYPE_CHECKING:
    from paretoflow._api.designing import Sweep
    from paretoflow._api.inputs import Source
    from paretoflow._api.result import Result
    from paretoflow._study.study import Study

STOPPED = "Stopped before the end. Run the same command to resume."


@contextmanager
def watched(arguments: argparse.Namespace, where: str) -> Iterator["Sweep"]:
    """`where` is a line on the output's place, which is said once the input has been read."""
    logging.disable(logging.ERROR)  # Dask logs tracebacks for faults that we explain ourselves
    with _stop_requests() as interrupted:
        gc.disable()  # importing makes many objects and little garbage
        from paretoflow._cluster.solver_handle import start_early

        if not (arguments.scheduler or arguments.scheduler_file):
            start_early(1 if arguments.workers == "1" else 2)

        from paretoflow._api.running import run_observed
        from paretoflow._cli.progress import say_limits, shown

        gc.freeze()  # otherwise each full collection, and the exit, walks all that was imported
        gc.enable()
        studies: list[Study] = []

        def begin(study: "Study") -> None:
            studies.append(study)
            if len(studies) > 1:  # it is the same study, with fewer valves
                return
            say_limits(study)
            for doubt in leakage_share_doubts(study.config.leakage_share):
                say(f"Note: {doubt}", file=sys.stderr)
            if where:
                say(where, file=sys.stderr)

        with shown(lambda: studies[0].units) as report:

            def sweep(source: "Source", out: str | Path, options: Mapping[str, object]) -> "Result":
                return run_observed(source, out, options, None, interrupted, report, begin)

            yield sweep


@contextmanager
def _stop_requests() -> Iterator[Callable[[], bool]]:
    """The first signal asks for a clean stop, and a second Ctrl-C forces one."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    names = [name for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
    before = {name: signal.signal(getattr(signal, name), handle) for name in names}
    try:
        yield lambda: bool(received)
    finally:
        for name, handler in before.items():
            signal.signal(getattr(signal, name), handler)
