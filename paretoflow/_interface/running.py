"""Runs a sweep."""

import random
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from paretoflow._errors import InputError
from paretoflow._interface.inputs import NetworkInput, check_gradients, open_study, tell
from paretoflow._interface.result import Result
from paretoflow._problem.options import CLUSTER_KEYS, Execution, parse_option
from paretoflow._problem.prepare import check_solvable, try_export
from paretoflow._problem.sanity import stated_limits
from paretoflow._problem.study import Study
from paretoflow._report.notes import why_empty
from paretoflow._settings.ipopt import check_options
from paretoflow._settings.models import Models, trustworthy
from paretoflow._settings.paper import check_supported
from paretoflow._siting.enumeration import enumeration
from paretoflow._siting.seeding import origin_of
from paretoflow._store.faults import os_errors_explained
from paretoflow._store.location import Location
from paretoflow._store.paths import without_credentials
from paretoflow._store.snapshot import Snapshot
from paretoflow._store.writer import stored_origin
from paretoflow._sweep.exhaustive import Placements
from paretoflow._sweep.progress import Progress
from paretoflow._sweep.scheduler import sweep

if TYPE_CHECKING:
    from distributed import Client


def run(
    source: NetworkInput, out: str | Path, *, client: "Client | None" = None, **options: object
) -> Result:
    """Find the fronts, or finish those that the store `out` holds in part.

    `source` is the path of an .inp or a .toml file, or a wntr WaterNetworkModel. `options` are the
    keys of docs/configuration.md, and override a .toml file's.
    """
    if client is not None and (named := [key for key in CLUSTER_KEYS if options.get(key)]):
        raise InputError(f"client and {named[0]} each name a cluster. Give only one of them.")
    return run_observed(source, out, options, client, lambda: False, lambda _: None)


@os_errors_explained()
def run_observed(
    source: NetworkInput,
    out: str | Path,
    options: Mapping[str, object],
    client: "Client | None",
    interrupted: Callable[[], bool],
    report: Callable[[Progress], None],
    on_study: Callable[[Study], None] = lambda _: None,
) -> Result:
    """`run`, with callbacks by which the command line stops it and shows its progress."""
    began = time.monotonic()
    location = Location(out)  # refuses an unusable URL before the study, which can take minutes
    if (start_from := options.get("start_from")) is not None:
        check_start(parse_option("start_from", start_from), out)
    stored = {} if location.is_empty() else location.attributes()["config"]

    def watch(message: str) -> None:
        tell(message)
        if interrupted():
            raise KeyboardInterrupt

    models, execution = open_study(source, options, watch, stored)
    on_study(models.study)
    config = models.study.config
    check_solvable(models.study, allow_unsupplied=execution.allow_unsupplied)
    try_export(models.study)
    models = with_origin(trustworthy(models), out, execution.start_from)
    check_gradients(models)
    if config.exhaustive:
        announce(models, execution, out)
    if config.formulation == "paper":
        check_supported(models.study)
    if config.ipopt and not (client or execution.scheduler or execution.scheduler_file):
        check_options(config.ipopt)
    deadline = began + (execution.time_limit or float("inf"))

    def should_stop() -> bool:
        return interrupted() or time.monotonic() > deadline

    sweep(models, out, execution, client, should_stop, report)
    result = Result(out)
    status = result.status
    if not (status["verified"] or status["failed"] or status["pending"] or models.study.met_today):
        given = "; ".join(stated_limits(models.study))
        raise InputError(
            f"{why_empty(Snapshot(out))} The limits are {given}. Loosen them or allow more valves, "
            "and give another --out."
        )
    return result


# Finds where a run starts from: the store named by `start_from`, or what its own store took.


def check_start(start_from: str, out: str | Path) -> None:
    """Refuses a store that cannot be started from, unless `out` has no more need of it."""
    old = Location(start_from)
    new = Location(out)
    if old.contains(new) and old.has("zarr.json"):
        raise InputError(
            f"--out {out} would write into --from {start_from}, which is never changed. Give "
            "another --out, or leave --from out to resume that store."
        )
    if not (new.has("zarr.json") or old.has("zarr.json") or old.has("status/zarr.json")):
        raise InputError(
            f"--from {start_from}: there is no store there. Name the --out of an earlier run, or "
            "leave --from out."
        )


def with_origin(models: Models, out: str | Path, start_from: str | None) -> Models:
    """Adds the earlier designs from which the run starts.

    A store that has begun keeps its own start, so that its plan stays the same.
    """
    study = models.study
    if start_from:
        check_start(start_from, out)
        if study.config.exhaustive or study.config.formulation == "paper":
            option = "exhaustive" if study.config.exhaustive else "formulation = paper"
            raise InputError(f"{option} has no search that --from could start. Leave one out.")
    location = Location(out)
    if location.has("zarr.json"):
        origin = stored_origin(location.attributes())
        if start_from and not (origin and origin.store == without_credentials(start_from)):
            begun = f"from {origin.store}" if origin else "without --from"
            tell(f"{out} was begun {begun} and goes on so. To use {start_from}, give a new --out.")
    elif start_from:
        origin = origin_of(Snapshot(start_from), without_credentials(start_from), models.whole)
        for note in origin.notes:
            tell(note)
    else:
        origin = None
    if origin is None:
        return models
    return Models(
        replace(study, origin=origin, notes=(*origin.notes, *study.notes)), models.topology
    )


# Says what an exhaustive run will cost, and refuses one that is too large.

# The sample ends at so many placements, or after so many seconds. No worker starts before that.
_SAMPLE = 20
_SAMPLE_SECONDS = 3.0
_UNITS = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))


def announce(models: Models, execution: Execution, out: str | Path) -> None:
    """Says what an exhaustive run will cost, and refuses one that is too large.

    A store that exists was admitted when it was begun, so it resumes whatever the limit.
    """
    config = models.study.config
    if config.formulation == "paper":
        raise InputError("formulation = paper has no search to replace. Remove it, or exhaustive.")
    if not Location(out).is_empty():
        return
    count = enumeration(models.study).count
    seconds = _sampled_seconds(models, count)
    size = (
        f"There are {count:,} placements. A sample of {len(seconds)} puts them at roughly "
        f"{_in_words(sum(seconds) / len(seconds) * min(count, 10**30))} of CPU time"
    )
    if count > execution.max_placements:
        closures = ", or fewer closures or --closable-pipes" if config.closures else ""
        raise InputError(
            f"{size}, and max_placements is {execution.max_placements:,}. Ask for fewer valves, or "
            f"list the candidates with --allowed-pipes or --min-diameter{closures}. On a cluster, "
            "raise --max-placements."
        )
    tell(f"{size}, which the workers share.")


def _sampled_seconds(models: Models, count: int) -> list[float]:
    """Most placements end at the bound, so these meet a rival that beats them all."""
    unbeatable = [[-float("inf")] * len(models.whole.scale)]
    draw = random.Random(0)
    seconds: list[float] = []
    # The first solves may have to compile the kernels, which is no part of a placement's cost.
    Placements(number := draw.randrange(count), number + 1, unbeatable).run(models)
    while len(seconds) < min(_SAMPLE, count) and sum(sorted(seconds)[:-1]) < _SAMPLE_SECONDS:
        number = draw.randrange(count)
        began = time.thread_time()
        Placements(number, number + 1, unbeatable).run(models)
        seconds.append(time.thread_time() - began)
    return sorted(seconds)[:-1] or seconds


def _in_words(seconds: float) -> str:
    name, length = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{max(float(f'{seconds / length:.2g}'), 2):,.0f} {name}"
