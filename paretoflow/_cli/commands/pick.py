"""The command `pick`."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from paretoflow._cli import choosing
from paretoflow._cli.arguments import Commands, Parser, add_command
from paretoflow._text import say

if TYPE_CHECKING:
    from paretoflow._results.advice import Advice

WRITTEN = "design.inp, tables and valve sheets"


def declare(commands: Commands) -> Parser:
    help = "choose a design, and print its valves, schedule, duty and effects"
    pick = add_command(commands, "pick", help, "store")
    choosing.add_choice(pick)
    choosing.add_outputs(pick, WRITTEN)
    choosing.add_cluster(pick)
    return pick


def perform(arguments: argparse.Namespace) -> None:
    from paretoflow._results import export, picked
    from paretoflow._results.advice import Advice
    from paretoflow._results.scheme import Scheme

    store = choosing.given_store(arguments)
    chosen = choosing.given_choice(store, arguments)
    if arguments.out:
        export.check_pick(store, arguments.out)
    advice = Advice(store, Scheme(store, chosen.point))
    if arguments.simplify and not store.is_buildable:
        from paretoflow._schemes.advise import subject_of  # imports the solvers

        with choosing.inquiry(store, arguments) as inquiry:
            advice = subject_of(inquiry, chosen, simplify=True)
    assert advice.scheme
    say(picked.describe(advice.scheme, advice.changes))
    write(replace(advice, is_given=True), arguments)


def write(
    advice: "Advice",
    arguments: argparse.Namespace,
    inputs: Iterable[Path] = (),
    *,
    quietly: bool = False,
    with_report: bool = False,
) -> None:
    if not arguments.out:
        return
    from paretoflow._api.scheme import write_scheme

    front = write_scheme(advice, arguments.out, arguments.crs, inputs, with_report=with_report)
    if not quietly:
        say(f"Wrote design.inp, its tables and a sheet for each valve to {arguments.out}")
        if front.parent != arguments.out:
            say(f"That folder has another front.csv, so this design's is in {front.parent}")
