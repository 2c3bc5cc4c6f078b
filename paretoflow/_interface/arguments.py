"""The parts from which each command declares its arguments, and reads them back."""

import argparse
import difflib
import logging
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from paretoflow._errors import InputError, suggestion
from paretoflow._problem.config_file import read_options
from paretoflow._problem.options import APPRAISAL_KEYS, OPTIONS, appraisal_options, parse_option
from paretoflow._text import command_line, quoted, say

if TYPE_CHECKING:
    from paretoflow._interface.reopened import ReopenedStudy
    from paretoflow._report.choice import Choice
    from paretoflow._report.comparisons import Alternatives
    from paretoflow._store.snapshot import Snapshot


# These options are tables, so they have no flag and belong in a TOML file.
TABLES = (
    "junction_min_pressure",
    "loads",
    "hydrant_flows",
    "costs",
    "valve_rules",
    "unseen_days",
    "ipopt",
    "jobqueue",
)
# In the help and the manual, each heading comes before its option and covers those up to the next.
HEADINGS = {
    "valves": "the question",
    "min_pressure": "limits",
    "service_days": "service",
    "reliability": "unseen days",
    "demand_factors": "further loads",
    "allowed_pipes": "where valves go, and whose pressure counts",
    "start": "time and file",
    "leakage_exponent": "further objectives, and prices",
    "skip": "the solver",
    "workers": "where it runs",
}
# The help lists these first. Each one more makes the others harder to find.
_COMMON = (
    *("valves", "min_pressure", "buildable", "min_diameter", "control", "units", "demand_factors"),
)
_TIMES = {"night_start", "night_end", "start", "step", "proof_duration"}
_TIMES |= {"wait", "time_limit", "task_timeout"}
_SUBJECTS = {
    "input": "an .inp file, a .toml configuration, or case-study for the bundled network",
    "store": "the store that run made, or the study.zarr that design made",
}
_AMOUNTS = 'An amount may carry a unit, as in "40 psi", "2 bar", "1000 gpm" or "6 in".'


class UsageError(Exception):
    """What argparse could not read."""


class CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)

    @property
    def flags(self) -> list[str]:
        return list(self._option_string_actions)


Commands: TypeAlias = "argparse._SubParsersAction[CommandParser]"


def add_command(
    commands: Commands, name: str, help: str, subject: str, out: tuple[str, str] | None = None
) -> CommandParser:
    """Declares a command and returns its parser.

    `subject` is "input" or "store". `out` is the placeholder and help of a required --out.
    """
    # An abbreviation that works today could clash with a later flag.
    added = commands.add_parser(name, help=help, description=help, allow_abbrev=False)
    added.add_argument(subject, help=_SUBJECTS[subject])
    if subject == "input":
        added.usage = "%(prog)s input [options]"  # a list of them would fill the first screen
    else:
        add_option(added, "units")
    if out:
        added.add_argument("--out", required=True, metavar=out[0], help=out[1])
    return added


def add_config(command: CommandParser) -> None:
    command.add_argument(
        "--config", metavar="FILE", help="a .toml file with [costs] or [valve_rules]"
    )


def add_every_option(command: CommandParser, but: str = "") -> None:
    common = command.add_argument_group("common options", _AMOUNTS)
    for name in _COMMON:
        if name != but:
            add_option(common, name)
    add_options(command, OPTIONS, but=_COMMON)


def add_options(command: CommandParser, names: Iterable[str], but: Iterable[str] = ()) -> None:
    """Add options under their headings. The first of `names` must have one."""
    left_out = {*but, *TABLES}
    for name in names:
        if name in HEADINGS:
            group = command.add_argument_group(HEADINGS[name])
        if name not in left_out:
            add_option(group, name)


def add_option(group: "argparse._ActionsContainer", name: str) -> None:
    option = OPTIONS[name]
    flag = "--" + name.replace("_", "-")
    help = option.metadata["help"]
    if name == "start_from":  # `from` is a reserved word in Python
        group.add_argument("--from", flag, dest=name, metavar="STORE", help=help)
    elif isinstance(option.default, bool):
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=help)
    else:
        shown = as_typed(name, option.default)
        group.add_argument(
            flag,
            metavar="TIME" if name in _TIMES else "X",
            help=f"{help} (default: {shown})" if shown else help,
        )


def as_typed(name: str, default: object) -> object:
    """A default as the user would type it on the command line."""
    if name in _TIMES and isinstance(default, int):
        return f"{default // 3600}:{default // 60 % 60:02}:{default % 60:02}".removesuffix(":00")
    return ",".join(map(str, default)) if isinstance(default, tuple) else default


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in OPTIONS}


def given_appraisal(arguments: argparse.Namespace) -> dict[str, object]:
    """The options that may change after a run, from --config and from flags, which override it.

    The file's other options are checked, but have no effect.
    """
    path = getattr(arguments, "config", None)
    given = read_options(Path(path).expanduser()) if path else {}
    for key in sorted(given.keys() - {"network"}):
        parse_option(key, given[key])
    given |= {key: value for key, value in vars(arguments).items() if value is not None}
    return {key: given[key] for key in APPRAISAL_KEYS if key in given}


# What to tell a user whose command line could not be read.

# A word processor turns two hyphens into a dash.
_FLAG = re.compile(r"[-\u2010-\u2015\u2212]+([^\W\d]\S*)")


def explained(complaint: str, words: Sequence[str], commands: Mapping[str, CommandParser]) -> str:
    """argparse's `complaint` about `words`, or a better one, with the remedy."""
    if not words or words[0] not in commands:
        return _no_command(words, commands)
    name = words[0]
    see_help = f"`paretoflow {name} --help` lists what it takes."
    for word in words[1 : words.index("--") if "--" in words else None]:
        flag = word.partition("=")[0]
        if (found := _FLAG.fullmatch(flag)) and flag not in commands[name].flags:
            return f"{name} has no flag {flag}. {_meant(found[1], name, commands) or see_help}"
    if complaint.startswith("unrecognized arguments: "):
        return _stray(commands[name].parse_known_args(words[1:])[1], words, see_help)
    return f"{complaint[0].upper()}{complaint[1:]}. {see_help}"


def refuse_file_as_store(name: str) -> None:
    path = Path(name).expanduser()
    suffix = path.suffix.lower() if os.path.isfile(path) else ""
    if suffix == ".zip":
        raise InputError(f"{name} is a zip archive. Unpack it, and name the store's folder.")
    if suffix in (".inp", ".toml"):
        raise InputError(
            f"{name} is an input, and this command needs the store that a run makes of it. "
            f"To make one: {command_line('run', name)}"
        )


def _no_command(words: Sequence[str], commands: Mapping[str, CommandParser]) -> str:
    listed = f"The commands are {', '.join(commands)}."
    if not words or words[0].startswith("-"):
        return f"Name a command first. {listed} To see one work: paretoflow design case-study"
    if words[0].lower().endswith((".inp", ".toml")):
        return f"Name a command before the file: {command_line('design', *words)}"
    return f"There is no command '{words[0]}'.{suggestion(words[0], commands)} {listed}"


def _meant(typed: str, name: str, commands: Mapping[str, CommandParser]) -> str:
    spelt = "--" + typed.lower().replace("_", "-")
    known = [flag for command in commands.values() for flag in command.flags]
    tables = ["--" + table.replace("_", "-") for table in TABLES]
    own = commands[name].flags
    if spelt == "--config" and name in ("run", "check"):
        return 'Give the .toml file in place of the network, and in it: network = "model.inp"'
    # A flag that exists elsewhere was hardly mistyped, however like one of this command's it is.
    meant = spelt if spelt in known + tables else _nearest(spelt, known + tables)
    if meant in own:
        return f"Did you mean {meant}?"
    if meant in tables:
        key = meant[2:].replace("-", "_")
        return f"{key} is a table, so it goes in a .toml file. See docs/configuration.md."
    near = _nearest(spelt, own)
    owners = [other for other, command in commands.items() if meant in command.flags]
    elsewhere = f"{meant} belongs to {' and '.join(owners)}." if owners else ""
    return f"{elsewhere} Did you mean {near}?".strip() if near else elsewhere


def _nearest(spelt: str, flags: Iterable[str]) -> str:
    """The hyphens are left out, since they would make any two short flags alike."""
    names = [flag[2:] for flag in flags if flag.startswith("--")]
    typed = spelt[2:]
    close = difflib.get_close_matches(typed, names, n=1, cutoff=0.7)
    close += [n for n in sorted(names, key=len) if n.startswith(typed) or typed.startswith(n)]
    return f"--{close[0]}" if close else ""


def _stray(extra: Sequence[str], words: Sequence[str], see_help: str) -> str:
    """Words that belong to no flag are mostly the rest of a value with a space in it."""
    at = max(i for i, word in enumerate(words) if word == extra[0])
    before = words[at - 1].rpartition("=")[2] if words[at - 1].startswith("-") else words[at - 1]
    if before.startswith("-"):
        return f"{before} takes no value, so leave out '{extra[0]}'. {see_help}"
    return (
        f"'{extra[0]}' belongs to no flag. Put a value that has a space in quotes, as in "
        f"{quoted(f'{before} {extra[0]}')}, and commas between the items of a list."
    )


# The flags that several commands share: which design, and where questions about it run.

_CLUSTER = ("workers", "scheduler", "scheduler_file", "wait")


def add_choice(command: CommandParser) -> None:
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


def add_retune(command: CommandParser) -> None:
    help = "whether simplifying may set existing PRVs anew (default: it may)"
    command.add_argument("--retune", action=argparse.BooleanOptionalAction, help=help)


def add_outputs(command: CommandParser, written: str) -> None:
    command.add_argument("--out", metavar="DIR", help=f"write {written} here")
    add_option(command, "crs")
    add_config(command)


def add_cluster(command: CommandParser) -> None:
    add_options(command, _CLUSTER)


def given_cluster(arguments: argparse.Namespace) -> dict[str, Any]:
    logging.disable(logging.ERROR)  # Dask logs tracebacks for faults that we explain ourselves
    return {key: getattr(arguments, key, None) for key in (*_CLUSTER, "retune")}


def given_store(arguments: argparse.Namespace) -> "Snapshot":
    from paretoflow._store.snapshot import Snapshot

    return Snapshot(arguments.store).with_options(appraisal_options(given_appraisal(arguments)))


def reopened_store(
    store: "Snapshot", arguments: argparse.Namespace
) -> "AbstractContextManager[ReopenedStudy]":
    from paretoflow._interface.asking import opened

    return opened(store, None, given_cluster(arguments))


def given_choice(store: "Snapshot", arguments: argparse.Namespace) -> "Choice":
    from paretoflow._report.choice import bare_limits, choose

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
    ask: "Callable[[ReopenedStudy, Choice, bool], Alternatives]", arguments: argparse.Namespace
) -> None:
    """Prints what `ask` finds for the chosen design, and writes it to --out."""
    from paretoflow._report.export import check_export

    store = given_store(arguments)
    chosen = given_choice(store, arguments)
    if arguments.out:
        check_export(store, arguments.out)
    with reopened_store(store, arguments) as opened:
        found = ask(opened, chosen, arguments.simplify)
    say(found.describe())
    if arguments.out:
        say(f"Wrote {found.write(arguments.out, arguments.crs)}")
