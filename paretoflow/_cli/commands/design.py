"""The command `design`."""

import argparse
import sys

from paretoflow._cli import exit_codes
from paretoflow._cli.arguments import Commands, Parser, add_command, add_every_option, given_options
from paretoflow._cli.commands.status import describe
from paretoflow._cli.sweeping import STOPPED, watched
from paretoflow._store.paths import design_folder
from paretoflow._text import say


def declare(commands: Commands) -> Parser:
    help = "go from a network to a recommended scheme and its report, in one folder"
    command = add_command(commands, "design", help, "input")
    command.description = f"{help}. Without --valves, it tries none to four."
    command.add_argument("--out", metavar="DIR", help="default: town_design for town.inp")
    command.add_argument(
        "--config", metavar="FILE", help="a .toml file with any options, such as prices in [costs]"
    )
    add_every_option(command, but="buildable")
    return command


def perform(arguments: argparse.Namespace) -> int:
    folder = arguments.out or design_folder(arguments.input)
    where = "" if arguments.out else f"Folder: {folder} (--out names another)"
    with watched(arguments, where) as sweep:
        from paretoflow._api.designing import Job

        job = Job(arguments.input, folder, arguments.config, given_options(arguments))
        result = job.studied(sweep)
    describe(result)
    if result.status["pending"]:
        say(STOPPED)
        return exit_codes.UNFINISHED
    from paretoflow._report.closing import closing_text

    say("Trying fires and failures, and writing the report.", file=sys.stderr)
    say(f"\n{closing_text(job.written(), job.report)}")
    return exit_codes.FAILED if result.status["failed"] and not result.status["verified"] else 0
