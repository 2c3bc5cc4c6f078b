"""The command `run`."""

import argparse
from pathlib import Path

from paretoflow._cli import exit_codes
from paretoflow._cli.arguments import Commands, Parser, add_command, add_every_option, given_options
from paretoflow._cli.commands.status import describe
from paretoflow._cli.sweeping import STOPPED, watched
from paretoflow._text import command_line, say


def declare(commands: Commands) -> Parser:
    command = add_command(commands, "run", "find the fronts, or resume a run", "input")
    command.add_argument(
        "--out", metavar="STORE", help="a folder or an fsspec URL (default: town.zarr for town.inp)"
    )
    add_every_option(command)
    return command


def perform(arguments: argparse.Namespace) -> int:
    store = arguments.out or f"{Path(arguments.input).stem}.zarr"
    where = "" if arguments.out else f"Store:  {store} (--out names another)"
    with watched(arguments, where) as sweep:
        result = sweep(arguments.input, store, given_options(arguments))
    describe(result)
    if result.status["pending"]:
        say(STOPPED)
        return exit_codes.UNFINISHED
    if not result.front.empty:
        _say_what_next(store, is_buildable="control" in result.front)
    return exit_codes.FAILED if result.status["failed"] and not result.status["verified"] else 0


def _say_what_next(store: str, *, is_buildable: bool) -> None:
    page = f"{Path(store).stem or 'report'}.html"
    store, page = (f"./{name}" if name.startswith("-") else name for name in (store, page))
    say("Next, write the report, or print the recommended design:")
    say(f"  {command_line('report', store, '--out', page)}")
    say(f"  {command_line('pick', store, *['--simplify'] * (not is_buildable))}")
