"""The entry point: it reads the command line, and turns errors into messages and exit codes."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import TextIO

from paretoflow._errors import InputError, RunError
from paretoflow._interface.arguments import (
    CommandParser,
    UsageError,
    explained,
    refuse_file_as_store,
)
from paretoflow._interface.commands import COMMANDS, EXIT_BAD_INPUT, EXIT_FAILED, EXIT_UNFINISHED
from paretoflow._store.faults import os_errors_explained
from paretoflow._store.paths import local_output
from paretoflow._text import reader_has_left, say


def main(argv: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with os_errors_explained():
            try:
                return _perform(_parsed(sys.argv[1:] if argv is None else argv))
            finally:
                _flush(sys.stdout)
    except (InputError, RunError) as error:
        say(f"error: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    except KeyboardInterrupt:
        return EXIT_UNFINISHED
    finally:
        _flush(sys.stderr)


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    parser = CommandParser(
        prog="paretoflow",
        description="Where to put pressure-reducing valves, and how to set them.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=metadata.version("paretoflow"))
    subparsers = parser.add_subparsers(dest="command", required=True)
    for declare, perform in COMMANDS:
        declare(subparsers).set_defaults(perform=perform)
    try:
        return parser.parse_args(words)
    except UsageError as error:
        raise InputError(explained(str(error), words, subparsers.choices)) from None


def _perform(arguments: argparse.Namespace) -> int:
    if arguments.command != "run" and getattr(arguments, "out", None):
        arguments.out = local_output(arguments.out)  # refuses a URL now, as work can take minutes
    if "store" in arguments:
        refuse_file_as_store(arguments.store)
    return int(arguments.perform(arguments) or 0)


def _flush(stream: TextIO) -> None:
    try:
        print(end="", file=stream, flush=True)
    except OSError as error:
        # Python would flush again at its exit, and show that error itself.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not reader_has_left(error):
            raise
