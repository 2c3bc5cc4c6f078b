"""The command `stress`."""

import argparse
import logging

from paretoflow._cli.arguments import (
    Commands,
    Parser,
    add_command,
    add_options,
    given_appraisal,
)
from paretoflow._config.options import LOAD_KEYS, appraisal_options
from paretoflow._text import say

_OPTIONS = (*LOAD_KEYS, "workers", "scheduler", "scheduler_file", "wait")


def declare(commands: Commands) -> Parser:
    help = "try a finished front under more demand and fires"
    command = add_command(commands, "stress", help, "store")
    command.add_argument("--out", metavar="FILE", help="also write the table as CSV")
    add_options(command, _OPTIONS)
    return command


def perform(arguments: argparse.Namespace) -> None:
    from paretoflow._api.stressing import stress
    from paretoflow._cli.progress import say_limits
    from paretoflow._results import earlier_files, export, stressed
    from paretoflow._store.snapshot import Snapshot

    logging.disable(logging.ERROR)
    if arguments.out:
        earlier_files.check_file(arguments.out, earlier_files.STRESS_TABLE)
    snapshot = Snapshot(arguments.store).with_options(appraisal_options(given_appraisal(arguments)))
    options = {name: value for name, value in vars(arguments).items() if name in _OPTIONS}
    table = stress(snapshot, None, options, say_limits)
    say(stressed.describe(table, snapshot.units))
    if arguments.out:
        earlier_files.write_file(arguments.out, export.as_csv(table), earlier_files.STRESS_TABLE)
        say(f"Wrote {arguments.out}")
