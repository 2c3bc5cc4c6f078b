"""The command `status`."""

import argparse
import json

import paretoflow
from paretoflow._cli.arguments import Commands, Parser, add_command, given_appraisal
from paretoflow._errors import some
from paretoflow._text import say


def declare(commands: Commands) -> Parser:
    command = add_command(commands, "status", "say how far a run is", "store")
    command.add_argument("--json", action="store_true", help="print JSON")
    return command


def perform(arguments: argparse.Namespace) -> None:
    result = paretoflow.load(arguments.store, **given_appraisal(arguments))
    if arguments.json:
        say(json.dumps(result.status))
    else:
        describe(result)


def describe(result: "paretoflow.Result") -> None:
    status = result.status  # first, since it finds any damage
    say(result)
    say(
        "{done} points done ({infeasible} infeasible), {failed} failed ({rejected} in EPANET's "
        "replay), {pending} pending.".format(**status)
    )
    points = result.points
    if len(reasons := points.loc[points["status"] == "failed", "message"]):
        say(f"Failed because {some(reasons.unique(), 3)}. --retry-failed tries them again.")
    for note in result.notes:
        say(f"Note: {note}")
