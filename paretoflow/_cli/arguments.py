"""The parts from which each command declares its arguments, and reads them back."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from paretoflow._config.file import read_options
from paretoflow._config.options import APPRAISAL_KEYS, OPTIONS, parse_option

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
# In the help, each heading comes before the option named here and covers those up to the next.
_HEADINGS = {
    "valves": "the question",
    "min_pressure": "limits",
    "demand_factors": "further loads",
    "allowed_pipes": "where valves go, and whose pressure counts",
    "start": "time and file",
    "leakage_exponent": "further objectives",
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


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)

    @property
    def flags(self) -> list[str]:
        return list(self._option_string_actions)


Commands: TypeAlias = "argparse._SubParsersAction[Parser]"


def add_command(
    commands: Commands, name: str, help: str, subject: str, out: tuple[str, str] | None = None
) -> Parser:
    """`subject` is "input" or "store". `out` is the placeholder and help of a required --out."""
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


def add_config(command: Parser) -> None:
    command.add_argument(
        "--config", metavar="FILE", help="a .toml file with [costs] or [valve_rules]"
    )


def add_every_option(command: Parser, but: str = "") -> None:
    common = command.add_argument_group("common options", _AMOUNTS)
    for name in _COMMON:
        if name != but:
            add_option(common, name)
    add_options(command, OPTIONS, but=_COMMON)


def add_options(command: Parser, names: Iterable[str], but: Iterable[str] = ()) -> None:
    """Add options under their headings. The first of `names` must have one."""
    left_out = {*but, *TABLES}
    for name in names:
        if name in _HEADINGS:
            group = command.add_argument_group(_HEADINGS[name])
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
        shown = _as_typed(name, option.default)
        group.add_argument(
            flag,
            metavar="TIME" if name in _TIMES else "X",
            help=f"{help} (default: {shown})" if shown else help,
        )


def _as_typed(name: str, default: object) -> object:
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
