"""The flags that several commands share: which design, and where questions about it run."""

import argparse
import logging
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from paretoflow._cli.arguments import Parser, add_config, add_option, add_options, given_appraisal
from paretoflow._config.options import appraisal_options
from paretoflow._errors import InputError
from paretoflow._text import say

if TYPE_CHECKING:
    from paretoflow._results.alternatives import Alternatives
    from paretoflow._results.choice import Choice
    from paretoflow._schemes.inquiry import Inquiry
    from paretoflow._store.snapshot import Snapshot

_CLUSTER = ("workers", "scheduler", "scheduler_file", "wait")


def add_choice(command: Parser) -> None:
    command.add_argument(
        "--simplify", action="store_true", help="take a buildable scheme near the chosen design"
    )
    add_retune(command)
    command.add_argument(
        "--valves", type=int, metavar="N", help="the front (default: the most valves)"
    )
    command.add_argument(
        "--max-azp", metavar="X", help='the best design with at most this AZP: m, or as "50 psi"'
    )
    command.add_argument(
        "--max-pv", metavar="X", help='the best design with at most this PV: m2, or as "200 psi2"'
    )
    command.add_argument(
        "--limit",
        action="append",
        default=[],
        metavar="NAME=X",
        help="the worst acceptable value of any objective",
    )
    command.add_argument(
        "--best-value", action="store_true", help="the greatest net present value, of any front"
    )
    command.add_argument("--point", type=int, help="take this design")


def add_retune(command: Parser) -> None:
    help = "whether simplifying may set existing PRVs anew (default: it may)"
    command.add_argument("--retune", action=argparse.BooleanOptionalAction, help=help)


def add_outputs(command: Parser, written: str) -> None:
    command.add_argument("--out", metavar="DIR", help=f"write {written} here")
    add_option(command, "crs")
    add_config(command)


def add_cluster(command: Parser) -> None:
    add_options(command, _CLUSTER)


def given_cluster(arguments: argparse.Namespace) -> dict[str, Any]:
    logging.disable(logging.ERROR)  # Dask logs tracebacks for faults that we explain ourselves
    return {key: getattr(arguments, key, None) for key in (*_CLUSTER, "retune")}


def given_store(arguments: argparse.Namespace) -> "Snapshot":
    from paretoflow._store.snapshot import Snapshot

    return Snapshot(arguments.store).with_options(appraisal_options(given_appraisal(arguments)))


def inquiry(store: "Snapshot", arguments: argparse.Namespace) -> "AbstractContextManager[Inquiry]":
    from paretoflow._api.asking import opened

    return opened(store, None, given_cluster(arguments))


def given_choice(store: "Snapshot", arguments: argparse.Namespace) -> "Choice":
    from paretoflow._results.choice import choose
    from paretoflow._results.objective_limits import bare_limits

    limits = {}
    for text in arguments.limit:
        name, _, limit = text.partition("=")
        limits[name] = limit
    for name in ("azp", "pv"):
        if limit := getattr(arguments, f"max_{name}"):
            limits[name] = limit
    if arguments.point is not None and (
        limits or arguments.valves is not None or arguments.best_value
    ):
        raise InputError(
            "--point names a design already. Leave out --valves, --best-value and the limits."
        )
    for line in bare_limits(store, limits):
        say(line, file=sys.stderr)
    return choose(store, arguments.point, arguments.valves, limits, by_value=arguments.best_value)


def show_alternatives(
    ask: "Callable[[Inquiry, Choice, bool], Alternatives]", arguments: argparse.Namespace
) -> None:
    """Prints what `ask` finds for the chosen design, and writes it to --out."""
    from paretoflow._results.export import check_export

    store = given_store(arguments)
    chosen = given_choice(store, arguments)
    if arguments.out:
        check_export(store, arguments.out)
    with inquiry(store, arguments) as opened:
        found = ask(opened, chosen, arguments.simplify)
    say(found.describe())
    if arguments.out:
        say(f"Wrote {found.write(arguments.out, arguments.crs)}")
