"""The commands. Each has one function that declares its arguments, and one that does its work.

The second imports what it needs, so that the quick commands start quickly.
"""

import argparse
import gc
import json
import logging
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import paretoflow
from paretoflow._errors import some
from paretoflow._interface.arguments import (
    CommandParser,
    Commands,
    add_choice,
    add_cluster,
    add_command,
    add_config,
    add_every_option,
    add_option,
    add_options,
    add_outputs,
    add_retune,
    given_appraisal,
    given_choice,
    given_cluster,
    given_options,
    given_store,
    reopened_store,
    show_alternatives,
)
from paretoflow._problem.options import LOAD_KEYS, leakage_share_doubts
from paretoflow._store.paths import design_folder
from paretoflow._text import command_line, say

if TYPE_CHECKING:
    from paretoflow._interface.designing import Sweep
    from paretoflow._interface.inputs import NetworkInput
    from paretoflow._interface.result import Result
    from paretoflow._problem.study import Study
    from paretoflow._report.scheme import Advice


EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_UNFINISHED = 75  # EX_TEMPFAIL, which tells a script to run the same command again


_STOPPED = "Stopped before the end. Run the same command to resume."


@contextmanager
def _with_progress(arguments: argparse.Namespace, where: str) -> Iterator["Sweep"]:
    """Yields a function that runs a study with progress lines and a clean stop.

    `where` is a line on the output's place, which is said once the input has been read.
    """
    logging.disable(logging.ERROR)  # Dask logs tracebacks for faults that we explain ourselves
    with _stop_requests() as interrupted:
        gc.disable()  # importing makes many objects and little garbage
        from paretoflow._cluster.solver_handle import start_early

        if not (arguments.scheduler or arguments.scheduler_file):
            start_early(1 if arguments.workers == "1" else 2)

        from paretoflow._interface.progress import say_limits, shown
        from paretoflow._interface.running import run_observed

        gc.freeze()  # otherwise each full collection, and the exit, walks all that was imported
        gc.enable()
        studies: list[Study] = []

        def begin(study: "Study") -> None:
            studies.append(study)
            if len(studies) > 1:  # it is the same study, with fewer valves
                return
            say_limits(study)
            for doubt in leakage_share_doubts(study.config.leakage_share):
                say(f"Note: {doubt}", file=sys.stderr)
            if where:
                say(where, file=sys.stderr)

        with shown(lambda: studies[0].units) as report:

            def sweep(
                source: "NetworkInput", out: str | Path, options: Mapping[str, object]
            ) -> "Result":
                return run_observed(source, out, options, None, interrupted, report, begin)

            yield sweep


@contextmanager
def _stop_requests() -> Iterator[Callable[[], bool]]:
    """The first signal asks for a clean stop, and a second Ctrl-C forces one."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    names = [name for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
    before = {name: signal.signal(getattr(signal, name), handle) for name in names}
    try:
        yield lambda: bool(received)
    finally:
        for name, handler in before.items():
            signal.signal(getattr(signal, name), handler)


def declare_design(commands: Commands) -> CommandParser:
    help = "go from a network to a recommended scheme and its report, in one folder"
    command = add_command(commands, "design", help, "input")
    command.description = f"{help}. Without --valves, it tries none to four."
    command.add_argument("--out", metavar="DIR", help="default: town_design for town.inp")
    command.add_argument(
        "--config", metavar="FILE", help="a .toml file with any options, such as prices in [costs]"
    )
    add_every_option(command, but="buildable")
    return command


def perform_design(arguments: argparse.Namespace) -> int:
    folder = arguments.out or design_folder(arguments.input)
    where = "" if arguments.out else f"Folder: {folder} (--out names another)"
    with _with_progress(arguments, where) as sweep:
        from paretoflow._interface.designing import DesignFolder

        job = DesignFolder(arguments.input, folder, arguments.config, given_options(arguments))
        result = job.studied(sweep)
    _say_status(result)
    if result.status["pending"]:
        say(_STOPPED)
        return EXIT_UNFINISHED
    from paretoflow._report.first_page import closing_text

    say("Trying fires and failures, and writing the report.", file=sys.stderr)
    say(f"\n{closing_text(job.written(), job.report)}")
    return EXIT_FAILED if result.status["failed"] and not result.status["verified"] else 0


def declare_check(commands: Commands) -> CommandParser:
    command = add_command(commands, "check", "say what was read, without optimising", "input")
    command.add_argument("--json", action="store_true", help="print JSON")
    add_every_option(command)
    return command


def perform_check(arguments: argparse.Namespace) -> None:
    from paretoflow._interface.inputs import findings, open_study
    from paretoflow._report.terminal import describe_check

    models, _ = open_study(arguments.input, given_options(arguments))
    found = findings(models)
    say(json.dumps(found, indent=2) if arguments.json else describe_check(found, models.study))


def declare_run(commands: Commands) -> CommandParser:
    command = add_command(commands, "run", "find the fronts, or resume a run", "input")
    command.add_argument(
        "--out", metavar="STORE", help="a folder or an fsspec URL (default: town.zarr for town.inp)"
    )
    add_every_option(command)
    return command


def perform_run(arguments: argparse.Namespace) -> int:
    store = arguments.out or f"{Path(arguments.input).stem}.zarr"
    where = "" if arguments.out else f"Store:  {store} (--out names another)"
    with _with_progress(arguments, where) as sweep:
        result = sweep(arguments.input, store, given_options(arguments))
    _say_status(result)
    if result.status["pending"]:
        say(_STOPPED)
        return EXIT_UNFINISHED
    if not result.front.empty:
        _say_what_next(store, is_buildable="control" in result.front)
    return EXIT_FAILED if result.status["failed"] and not result.status["verified"] else 0


def _say_what_next(store: str, *, is_buildable: bool) -> None:
    page = f"{Path(store).stem or 'report'}.html"
    store, page = (f"./{name}" if name.startswith("-") else name for name in (store, page))
    say("Next, write the report, or print the recommended design:")
    say(f"  {command_line('report', store, '--out', page)}")
    say(f"  {command_line('pick', store, *['--simplify'] * (not is_buildable))}")


def declare_status(commands: Commands) -> CommandParser:
    command = add_command(commands, "status", "say how far a run is", "store")
    command.add_argument("--json", action="store_true", help="print JSON")
    return command


def perform_status(arguments: argparse.Namespace) -> None:
    result = paretoflow.load(arguments.store, **given_appraisal(arguments))
    if arguments.json:
        say(json.dumps(result.status))
    else:
        _say_status(result)


def _say_status(result: "paretoflow.Result") -> None:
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


def declare_report(commands: Commands) -> CommandParser:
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
    add_retune(command)
    add_config(command)
    add_cluster(command)
    return command


def perform_report(arguments: argparse.Namespace) -> None:
    result = paretoflow.load(arguments.store, **given_appraisal(arguments))
    path = result.report(
        arguments.out,
        point=arguments.point,
        simplify=arguments.simplify,
        alternatives=arguments.alternatives,
        client=None,
        **given_cluster(arguments),
    )
    how = "" if path.suffix.lower() == ".pdf" else " in a browser"
    say(f"Wrote the report. Open it{how}: {path}")


_WRITTEN = "design.inp, tables and valve sheets"


def declare_pick(commands: Commands) -> CommandParser:
    help = "choose a design, and print its valves, schedule, duty and effects"
    pick = add_command(commands, "pick", help, "store")
    add_choice(pick)
    add_outputs(pick, _WRITTEN)
    add_cluster(pick)
    return pick


def perform_pick(arguments: argparse.Namespace) -> None:
    from paretoflow._report import export
    from paretoflow._report.scheme import Advice, AppraisedScheme
    from paretoflow._report.terminal import describe_scheme

    store = given_store(arguments)
    chosen = given_choice(store, arguments)
    if arguments.out:
        export.check_pick(store, arguments.out)
    advice = Advice(store, AppraisedScheme(store, chosen.point))
    if arguments.simplify and not store.is_buildable:
        from paretoflow._interface.advise import subject_of  # imports the solvers

        with reopened_store(store, arguments) as reopened:
            advice = subject_of(reopened, chosen, simplify=True)
    assert advice.scheme
    say(describe_scheme(advice.scheme, advice.changes))
    _write_design(replace(advice, is_given=True), arguments)


def _write_design(
    advice: "Advice",
    arguments: argparse.Namespace,
    inputs: Iterable[Path] = (),
    *,
    quietly: bool = False,
    with_report: bool = False,
) -> None:
    if not arguments.out:
        return
    from paretoflow._interface.scheme import write_scheme

    front = write_scheme(advice, arguments.out, arguments.crs, inputs, with_report=with_report)
    if not quietly:
        say(f"Wrote design.inp, its tables and a sheet for each valve to {arguments.out}")
        if front.parent != arguments.out:
            say(f"That folder has another front.csv, so this design's is in {front.parent}")


def declare_export(commands: Commands) -> CommandParser:
    help = "write front.csv and one .inp a design"
    command = add_command(commands, "export", help, "store", ("DIR", "a folder"))
    add_option(command, "crs")
    add_config(command)
    return command


def perform_export(arguments: argparse.Namespace) -> None:
    result = paretoflow.load(arguments.store, **given_appraisal(arguments))
    path = result.export(arguments.out, crs=arguments.crs)
    say(f"Wrote {path} with {len(result.front)} designs.")


def declare_plot(commands: Commands) -> CommandParser:
    help = "draw the fronts, or one design"
    command = add_command(commands, "plot", help, "store", ("FILE", ".png, .svg or .pdf"))
    command.add_argument("--point", type=int, help="draw this design")
    return command


def perform_plot(arguments: argparse.Namespace) -> None:
    result = paretoflow.load(arguments.store, **given_appraisal(arguments))
    say(f"Wrote {result.plot(arguments.out, arguments.point)}")


_STRESS_OPTIONS = (*LOAD_KEYS, "workers", "scheduler", "scheduler_file", "wait")


def declare_stress(commands: Commands) -> CommandParser:
    help = "try a finished front under more demand and fires"
    command = add_command(commands, "stress", help, "store")
    command.add_argument("--out", metavar="FILE", help="also write the table as CSV")
    add_options(command, _STRESS_OPTIONS)
    return command


def perform_stress(arguments: argparse.Namespace) -> None:
    from paretoflow._interface.asking import stress
    from paretoflow._interface.progress import say_limits
    from paretoflow._report import export
    from paretoflow._report.outputs import STRESS_TABLE, check_file, write_file
    from paretoflow._report.terminal import describe_stress

    logging.disable(logging.ERROR)
    if arguments.out:
        check_file(arguments.out, STRESS_TABLE)
    snapshot = given_store(arguments)
    options = {name: value for name, value in vars(arguments).items() if name in _STRESS_OPTIONS}
    table = stress(snapshot, None, options, say_limits)
    say(describe_stress(table, snapshot.units))
    if arguments.out:
        write_file(arguments.out, export.as_csv(table), STRESS_TABLE)
        say(f"Wrote {arguments.out}")


def declare_evaluate(commands: Commands) -> CommandParser:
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
    add_outputs(command, f"a report, {_WRITTEN}")
    add_cluster(command)
    return command


def perform_evaluate(arguments: argparse.Namespace) -> None:
    from paretoflow._interface.own_scheme import evaluate, own_scheme
    from paretoflow._report.export import check_pick
    from paretoflow._report.scheme import Advice

    file = Path(arguments.settings).expanduser() if arguments.settings else None
    store = given_store(arguments)
    with reopened_store(store, arguments) as reopened:
        own = own_scheme(
            reopened.study, store, arguments.prv, arguments.close, file, arguments.point
        )
        if arguments.out:
            tables = ["closures.csv"] * bool(own.closed) + [
                control.table for control in own.answering.values()
            ]
            check_pick(store, arguments.out, own.inputs, tables)
        found = evaluate(reopened, own)
    say(json.dumps(found.as_json(), indent=2) if arguments.json else found.describe())
    if found.scheme:
        _write_with_report(
            Advice(store, found.scheme, True, changes=found.notes), arguments, own.inputs
        )
    elif arguments.out:
        say(f"Nothing was written to {arguments.out}, as the scheme does not hold.", sys.stderr)


def _write_with_report(
    advice: "Advice", arguments: argparse.Namespace, inputs: Iterable[Path]
) -> None:
    """A report.html that is about something else is left as it is."""
    from paretoflow._report.outputs import REPORT_FILE, is_folder_report

    if not arguments.out:
        return
    report = arguments.out / REPORT_FILE
    is_free = not report.exists() or is_folder_report(report)
    _write_design(advice, arguments, inputs, quietly=arguments.json, with_report=is_free)
    if not is_free:
        say(f"{report} is left as it is. For this scheme's report, give another --out.", sys.stderr)
    elif not arguments.json:
        say(f"Wrote its report to {report}")


def declare_runners_up(commands: Commands) -> CommandParser:
    help = "find the next best sites for each valve of a scheme, and what each loses"
    command = add_command(commands, "runners-up", help, "store")
    add_choice(command)
    add_outputs(command, "front.csv, settings.csv and one .inp a runner-up")
    add_cluster(command)
    return command


def perform_runners_up(arguments: argparse.Namespace) -> None:
    from paretoflow._interface.asking import runners_up_of

    show_alternatives(runners_up_of, arguments)


def declare_build_order(commands: Commands) -> CommandParser:
    help = "say which valve of a scheme to build first, and what each stage saves"
    command = add_command(commands, "build-order", help, "store")
    add_choice(command)
    add_outputs(command, "front.csv, settings.csv and one .inp a stage")
    add_cluster(command)
    return command


def perform_build_order(arguments: argparse.Namespace) -> None:
    from paretoflow._interface.asking import build_order_of

    show_alternatives(build_order_of, arguments)


# In the order of the help.
COMMANDS = (
    (declare_design, perform_design),
    (declare_check, perform_check),
    (declare_run, perform_run),
    (declare_status, perform_status),
    (declare_report, perform_report),
    (declare_pick, perform_pick),
    (declare_export, perform_export),
    (declare_plot, perform_plot),
    (declare_stress, perform_stress),
    (declare_evaluate, perform_evaluate),
    (declare_runners_up, perform_runners_up),
    (declare_build_order, perform_build_order),
)
