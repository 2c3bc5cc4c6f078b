"""The command line's grammar."""

import argparse
from importlib import metadata

from paretoflow._config.options import OPTIONS

_TABLES = ("junction_min_pressure", "ipopt", "jobqueue")  # these belong in a TOML file
_INPUT = "an .inp file, a .toml configuration, or case-study for the bundled network"


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="paretoflow",
        description="Where to put pressure-reducing valves, and how to set them.",
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=metadata.version("paretoflow"))
    commands = main.add_subparsers(dest="command", required=True)

    def command(
        name: str, help: str, subject: str, out: tuple[str, str] | None = None
    ) -> argparse.ArgumentParser:
        # An abbreviation that works today could clash with a later flag.
        added = commands.add_parser(name, help=help, description=help, allow_abbrev=False)
        added.add_argument(
            subject, help=_INPUT if subject == "input" else "the store that run made"
        )
        if out:
            added.add_argument("--out", required=True, metavar=out[0], help=out[1])
        return added

    run = command(
        "run", "find the fronts, or resume a run", "input", ("STORE", "a folder or an fsspec URL")
    )
    check = command("check", "say what was read, without optimising", "input")
    status = command("status", "say how far a run is", "store")
    command("export", "write front.csv and one .inp a design", "store", ("DIR", "a folder"))
    report = command(
        "report", "write an interactive HTML report", "store", ("FILE", "an .html file")
    )
    report.add_argument("--leakage-exponent", metavar="X", help="of the leakage power law")
    plot = command(
        "plot", "draw the fronts, or one design", "store", ("FILE", ".png, .svg or .pdf")
    )
    plot.add_argument("--point", type=int, help="draw this design")
    _add_choice(command("pick", "choose a design, and print its valves and schedule", "store"))
    for with_json in (check, status):
        with_json.add_argument("--json", action="store_true", help="print JSON")
    for with_options in (run, check):
        _add_options(with_options)
    return main


def _add_choice(pick: argparse.ArgumentParser) -> None:
    pick.add_argument("--out", metavar="DIR", help="write design.inp and settings.csv here")
    pick.add_argument(
        "--valves", type=int, metavar="N", help="the front (default: the most valves)"
    )
    pick.add_argument("--max-azp", metavar="M", help="the best design with at most this AZP")
    pick.add_argument("--max-pv", metavar="M2", help="the best design with at most this PV")
    pick.add_argument(
        "--limit",
        action="append",
        default=[],
        metavar="NAME=X",
        help="the worst acceptable value of any objective",
    )
    pick.add_argument("--point", type=int, help="take this design")


def _add_options(command: argparse.ArgumentParser) -> None:
    for name, option in OPTIONS.items():
        flag, help = "--" + name.replace("_", "-"), option.metadata["help"]
        if isinstance(option.default, bool):
            command.add_argument(flag, action=argparse.BooleanOptionalAction, help=help)
        elif name not in _TABLES:
            default = option.default
            shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
            command.add_argument(
                flag, metavar="X", help=f"{help} (default: {shown})" if shown else help
            )
