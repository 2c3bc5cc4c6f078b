"""The command `evaluate`."""

import argparse
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from paretoflow._cli import choosing
from paretoflow._cli.arguments import Commands, Parser, add_command
from paretoflow._cli.commands import pick
from paretoflow._text import say

if TYPE_CHECKING:
    from paretoflow._results.advice import Advice


def declare(commands: Commands) -> Parser:
    help = "try your own scheme under the store's limits and loads"
    command = add_command(commands, "evaluate", help, "store")
    command.add_argument(
        "--prv",
        action="append",
        default=[],
        metavar="VALVE[=SETTING]",
        help='a valve as in front.csv: 11-=36, "11-=50 psi", 11-=settings.csv, or 11- to have its '
        "settings found",
    )
    command.add_argument(
        "--close", action="append", default=[], metavar="PIPE", help="a pipe to keep shut"
    )
    command.add_argument("--settings", metavar="FILE", help="take every valve of a settings.csv")
    command.add_argument("--point", type=int, help="the design to take, if that file has several")
    command.add_argument("--json", action="store_true", help="print JSON")
    choosing.add_outputs(command, f"a report, {pick.WRITTEN}")
    choosing.add_cluster(command)
    return command


def perform(arguments: argparse.Namespace) -> None:
    from paretoflow._results.advice import Advice
    from paretoflow._results.export import check_pick
    from paretoflow._schemes.evaluate import evaluate
    from paretoflow._schemes.own_scheme import own_scheme

    file = Path(arguments.settings).expanduser() if arguments.settings else None
    store = choosing.given_store(arguments)
    with choosing.inquiry(store, arguments) as inquiry:
        own = own_scheme(
            inquiry.study, store, arguments.prv, arguments.close, file, arguments.point
        )
        if arguments.out:
            tables = ["closures.csv"] * bool(own.closed) + [
                control.table for control in own.answering.values()
            ]
            check_pick(store, arguments.out, own.inputs, tables)
        found = evaluate(inquiry, own)
    say(json.dumps(found.as_json(), indent=2) if arguments.json else found.describe())
    if found.scheme:
        _write(Advice(store, found.scheme, True, changes=found.notes), arguments, own.inputs)
    elif arguments.out:
        say(f"Nothing was written to {arguments.out}, as the scheme does not hold.", sys.stderr)


def _write(advice: "Advice", arguments: argparse.Namespace, inputs: Iterable[Path]) -> None:
    """A report.html that is about something else is left as it is."""
    from paretoflow._results.earlier_files import REPORT_FILE, is_folder_report

    if not arguments.out:
        return
    report = arguments.out / REPORT_FILE
    is_free = not report.exists() or is_folder_report(report)
    pick.write(advice, arguments, inputs, quietly=arguments.json, with_report=is_free)
    if not is_free:
        say(f"{report} is left as it is. For this scheme's report, give another --out.", sys.stderr)
    elif not arguments.json:
        say(f"Wrote its report to {report}")
