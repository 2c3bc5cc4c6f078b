"""The command `report`."""

import argparse

import paretoflow
from paretoflow._cli import choosing
from paretoflow._cli.arguments import Commands, Parser, add_command, add_config, given_appraisal
from paretoflow._text import say


def declare(commands: Commands) -> Parser:
    help = "write the report that recommends a scheme"
    command = add_command(commands, "report", help, "store", ("FILE", "an .html or .pdf file"))
    command.add_argument("--leakage-exponent", metavar="X", help="of the leakage power law")
    command.add_argument("--point", type=int, help="open with this design")
    command.add_argument(
        "--simplify",
        action=argparse.BooleanOptionalAction,
        help="recommend a buildable scheme near the design (default: unless --point is given)",
    )
    command.add_argument(
        "--alternatives",
        action=argparse.BooleanOptionalAction,
        help="add the build order and the runners-up (default: when simplifying, if quick)",
    )
    choosing.add_retune(command)
    add_config(command)
    choosing.add_cluster(command)
    return command


def perform(arguments: argparse.Namespace) -> None:
    result = paretoflow.load(arguments.store, **given_appraisal(arguments))
    path = result.report(
        arguments.out,
        point=arguments.point,
        simplify=arguments.simplify,
        alternatives=arguments.alternatives,
        client=None,
        **choosing.given_cluster(arguments),
    )
    say(f"Wrote the report. Open it{' in a browser' * (path.suffix.lower() != '.pdf')}: {path}")
