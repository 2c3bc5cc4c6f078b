"""The command `run`."""

import argparse
import gc
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from paretoflow._cli import exit_codes
from paretoflow._cli.arguments import Commands, Parser, add_command, add_every_option, given_options
from paretoflow._cli.commands.status import describe
from paretoflow._config.options import leakage_share_doubts
from paretoflow._text import command_line, say

if TYPE_CHECKING:
    from paretoflow._study.study import Study


def declare(commands: Commands) -> Parser:
    command = add_command(commands, "run", "find the fronts, or resume a run", "input")
    command.add_argument(
        "--out", metavar="STORE", help="a folder or an fsspec URL (default: town.zarr for town.inp)"
    )
    add_every_option(command)
    return command


def perform(arguments: argparse.Namespace) -> int:
    store = arguments.out or f"{Path(arguments.input).stem}.zarr"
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
            say_limits(study)
            for doubt in leakage_share_doubts(study.config.leakage_share):
                say(f"Note: {doubt}", file=sys.stderr)
            if not arguments.out:
                say(f"Store:  {store} (--out names another)", file=sys.stderr)

        options = given_options(arguments)
        with shown(lambda: studies[0].units) as report:
            result = run_observed(arguments.input, store, options, None, interrupted, report, begin)
    describe(result)
    if result.status["pending"]:
        say("Stopped before the end. Run the same command to resume.")
        return exit_codes.UNFINISHED
    if not result.front.empty:
        _say_what_next(store, is_buildable=studies[0].config.buildable)
    return exit_codes.FAILED if result.status["failed"] and not result.status["verified"] else 0


def _say_what_next(store: str, *, is_buildable: bool) -> None:
    page = f"{Path(store).stem or 'report'}.html"
    store, page = (f"./{name}" if name.startswith("-") else name for name in (store, page))
    say("Next, write the report, or print the recommended design:")
    say(f"  {command_line('report', store, '--out', page)}")
    say(f"  {command_line('pick', store, *['--simplify'] * (not is_buildable))}")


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
