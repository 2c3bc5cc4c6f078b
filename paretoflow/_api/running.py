"""Runs a sweep."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from paretoflow._api.checks import check_gradients
from paretoflow._api.exhaustive import announce
from paretoflow._api.inputs import Source, open_study, tell
from paretoflow._api.result import Result
from paretoflow._api.starting import check_start, with_origin
from paretoflow._cluster.progress import Progress
from paretoflow._cluster.scheduler import sweep
from paretoflow._config.options import CLUSTER_KEYS, parse_option
from paretoflow._errors import InputError
from paretoflow._paper.scope import check_supported
from paretoflow._results.notes import why_empty
from paretoflow._solvers.ipopt import check_options
from paretoflow._steady.agreement import trustworthy
from paretoflow._store.faults import os_errors_explained
from paretoflow._store.location import Location
from paretoflow._store.snapshot import Snapshot
from paretoflow._study.prepare import check_solvable
from paretoflow._study.stated import stated_limits
from paretoflow._study.study import Study
from paretoflow._study.trial_export import try_export

if TYPE_CHECKING:
    from distributed import Client


def run(
    source: Source, out: str | Path, *, client: "Client | None" = None, **options: object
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
    source: Source,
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
