"""Puts each question to a store, for the commands and for `Result`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from paretoflow._cluster.runner import TaskRunner
from paretoflow._errors import InputError, suggestion
from paretoflow._interface.advise import advised, is_for_azp, runners_up, stages, subject_of
from paretoflow._interface.inputs import tell
from paretoflow._interface.own_scheme import Valves, evaluate, own_scheme
from paretoflow._interface.reopened import ReopenedStudy
from paretoflow._interface.scheme import Scheme
from paretoflow._network.pressure_units import specific_gravity
from paretoflow._problem import selection
from paretoflow._problem.limits import LIMIT_OPTIONS
from paretoflow._problem.options import CLUSTER_KEYS, LOAD_KEYS, Execution, parse_option
from paretoflow._problem.prepare import prepare
from paretoflow._problem.study import Study
from paretoflow._problem.validation import settled, validate
from paretoflow._report import choice, export, scheme
from paretoflow._report.choice import Choice
from paretoflow._report.comparisons import Alternatives, BuildOrder, Evaluation, RunnersUp
from paretoflow._report.notes import why_empty
from paretoflow._report.scheme import Advice
from paretoflow._settings.models import Models
from paretoflow._store.paths import local_output
from paretoflow._store.snapshot import Snapshot
from paretoflow._sweep.question_tasks import Stress

if TYPE_CHECKING:
    from distributed import Client


Cluster = Mapping[str, object]  # the options that say where the work runs, and `retune`
_KEYS = (*CLUSTER_KEYS, "wait", "task_timeout", "retries", "retune")


@contextmanager
def opened(store: Snapshot, client: "Client | None", cluster: Cluster) -> Iterator[ReopenedStudy]:
    with closing(_reopened(store, client, cluster)) as reopened:
        yield reopened


def _reopened(store: Snapshot, client: "Client | None", cluster: Cluster) -> ReopenedStudy:
    retune = cluster.get("retune")
    may_retune = retune is None or parse_option("retune", retune)
    return ReopenedStudy(store, _execution(cluster), client, tell, may_retune=may_retune)


def _execution(cluster: Cluster) -> Execution:
    if unknown := [key for key in cluster if key not in _KEYS]:
        hint = suggestion(unknown[0], _KEYS) or f" It takes {', '.join(_KEYS)}."
        raise InputError(
            f"A question keeps the store's limits, and has no option '{unknown[0]}'.{hint}"
        )
    return validate({key: value for key, value in cluster.items() if value is not None})[1]


def simplified(
    store: Snapshot, chosen: Choice, client: "Client | None", cluster: Cluster
) -> Scheme:
    with opened(store, client, cluster) as reopened:
        advice = subject_of(reopened, chosen, simplify=True)
    assert advice.scheme
    values = advice.scheme.snapshot["value"][advice.scheme.point]
    return Scheme(Evaluation(store, advice.scheme, "", values, advice.changes))


def evaluated(
    store: Snapshot,
    valves: Valves,
    closed: Iterable[str],
    settings: str | Path | None,
    point: int | None,
    client: "Client | None",
    cluster: Cluster,
) -> Scheme:
    file = None if settings is None else Path(settings).expanduser()
    with opened(store, client, cluster) as reopened:
        own = own_scheme(reopened.study, store, valves, closed, file, point)
        return Scheme(evaluate(reopened, own), own.inputs)


def build_order_of(reopened: ReopenedStudy, chosen: Choice, simplify: bool) -> Alternatives:
    subject = subject_of(reopened, chosen, simplify=simplify).scheme
    assert subject
    return BuildOrder(subject, stages(reopened, subject, for_azp=is_for_azp(reopened, chosen)))


def runners_up_of(reopened: ReopenedStudy, chosen: Choice, simplify: bool) -> Alternatives:
    subject = subject_of(reopened, chosen, simplify=simplify).scheme
    assert subject
    for_azp = is_for_azp(reopened, chosen)
    return RunnersUp(subject, runners_up(reopened, subject, for_azp=for_azp, may_follow=True))


def table(
    ask: Callable[[ReopenedStudy, Choice, bool], Alternatives],
    store: Snapshot,
    point: int | None,
    simplify: bool,
    out: str | Path | None,
    client: "Client | None",
    cluster: Cluster,
) -> pd.DataFrame:
    folder = None if out is None else local_output(out)
    if folder:
        export.check_export(store, folder)
    with opened(store, client, cluster) as reopened:
        found = ask(reopened, choice.choose(store, point, None, {}, by_value=False), simplify)
    if folder:
        found.write(folder, None)
    return found.table


def advice(
    store: Snapshot,
    point: int | None,
    simplify: bool | None,
    alternatives: bool | None,
    client: "Client | None",
    cluster: Cluster,
) -> Advice:
    """Unless asked, nothing is sought for a design that was named, or while the run goes on."""
    _execution(cluster)  # refuses an unknown option before any work
    if point is None and store.front.empty:
        return Advice(store)
    is_given = point is not None
    chosen = choice.recommended(store) if point is None else Choice(point, {})
    as_stored = Advice(store, scheme.AppraisedScheme(store, chosen.point), is_given)
    if simplify is None:
        simplify = not (is_given or store.counts["pending"] or store.is_buildable)
    if not (simplify or alternatives):
        return as_stored
    try:
        reopened = _reopened(store, client, cluster)
    except InputError as error:  # an older release took a study that this one refuses
        return replace(as_stored, why_not_simplified=f"No plain scheme could be sought. {error}")
    with closing(reopened):
        found = advised(reopened, chosen, simplify=simplify, alternatives=alternatives)
    return replace(found, is_given=is_given)


# What a store's designs were asked to keep. Its file has its daily pattern already.
_KEPT = [
    *LIMIT_OPTIONS,
    *("fire_pressure", "start", "step", "steps", "proof_duration", "service_days"),
    *("zone", "zone_tags", "units"),
]


def stress(
    snapshot: Snapshot,
    client: "Client | None",
    options: dict[str, Any],
    announce: Callable[[Study], None] = lambda _: None,
) -> pd.DataFrame:
    """Tries a finished front under further loads, on the workers, without optimising."""
    if snapshot.front.empty:
        raise InputError(f"{snapshot.location.name} has no design to try. {why_empty(snapshot)}")
    study, hydrants, execution = _question(snapshot, options)
    announce(study)
    front = snapshot.front.drop_duplicates("point")
    tasks = [Stress(design, hydrants) for design in (None, *map(snapshot.design, front["point"]))]
    with closing(TaskRunner(Models(study), execution, client)) as runner:
        before, *after = (done.result for done in runner.on_workers(tasks))
    names = [*study.network.junction_ids, ""]
    table = front[["point", "n_valves", "azp_m", "pv_m2", "valves"]].reset_index(drop=True)
    return table.assign(
        spare_demand_percent=[found.spare_demand for found in after],
        fire_flow_before_lps=before.fire_flow,
        fire_flow_after_lps=[found.fire_flow for found in after],
        weakest_hydrant=[names[found.hydrant] for found in after],
        holds=[not found.fault for found in after],
        fault=[found.fault for found in after],
    )


def _question(snapshot: Snapshot, given: dict[str, Any]) -> tuple[Study, list[int], Execution]:
    """The store's network and limits under the loads given, and the hydrants to rate."""
    known = [*LOAD_KEYS, *(field.name for field in fields(Execution))]
    if unknown := [key for key in given if key not in known]:
        hint = suggestion(unknown[0], known) or f" It takes {', '.join(LOAD_KEYS)}."
        raise InputError(f"stress has no option '{unknown[0]}'.{hint}")
    stored = {key: snapshot.config.get(key) for key in _KEPT}
    asked = {
        key: value
        for options in (stored, given)
        for key, value in options.items()
        if value is not None
    }
    config, execution = validate(asked)
    config = settled(config, specific_gravity(snapshot.network.inp), {})
    if not (config.hydrants or config.hydrant_tags or config.hydrant_flows):
        config = replace(config, hydrants=("all",))
    # Without a flow to prove, hydrants are only rated.
    proven = config if config.fire_flow else replace(config, hydrants=(), hydrant_tags=())
    study = prepare(snapshot.network.inp, proven, tell)
    return study, list(selection.hydrants(study.network, study.today, config)), execution
