"""Puts each question to a store, for the commands and for `Result`."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from paretoflow._api.inputs import tell
from paretoflow._api.scheme import Scheme
from paretoflow._config.options import CLUSTER_KEYS, Execution, parse_option, validate
from paretoflow._errors import InputError, suggestion
from paretoflow._results import choice, export, scheme
from paretoflow._results.advice import Advice
from paretoflow._results.alternatives import Alternatives, BuildOrder, RunnersUp
from paretoflow._results.choice import Choice
from paretoflow._results.evaluation import Evaluation
from paretoflow._schemes.advise import advised, is_for_azp, subject_of
from paretoflow._schemes.evaluate import evaluate
from paretoflow._schemes.inquiry import Inquiry
from paretoflow._schemes.own_scheme import Valves, own_scheme
from paretoflow._schemes.runners_up import runners_up
from paretoflow._schemes.stages import stages
from paretoflow._store.paths import local_output
from paretoflow._store.snapshot import Snapshot

if TYPE_CHECKING:
    from distributed import Client

Cluster = Mapping[str, object]  # the options that say where the work runs, and `retune`
_KEYS = (*CLUSTER_KEYS, "wait", "task_timeout", "retries", "retune")


@contextmanager
def opened(store: Snapshot, client: "Client | None", cluster: Cluster) -> Iterator[Inquiry]:
    with closing(_inquiry(store, client, cluster)) as inquiry:
        yield inquiry


def _inquiry(store: Snapshot, client: "Client | None", cluster: Cluster) -> Inquiry:
    retune = cluster.get("retune")
    may_retune = retune is None or parse_option("retune", retune)
    return Inquiry(store, _execution(cluster), client, tell, may_retune=may_retune)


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
    with opened(store, client, cluster) as inquiry:
        advice = subject_of(inquiry, chosen, simplify=True)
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
    with opened(store, client, cluster) as inquiry:
        own = own_scheme(inquiry.study, store, valves, closed, file, point)
        return Scheme(evaluate(inquiry, own), own.inputs)


def build_order_of(inquiry: Inquiry, chosen: Choice, simplify: bool) -> Alternatives:
    subject = subject_of(inquiry, chosen, simplify=simplify).scheme
    assert subject
    return BuildOrder(subject, stages(inquiry, subject, for_azp=is_for_azp(inquiry, chosen)))


def runners_up_of(inquiry: Inquiry, chosen: Choice, simplify: bool) -> Alternatives:
    subject = subject_of(inquiry, chosen, simplify=simplify).scheme
    assert subject
    for_azp = is_for_azp(inquiry, chosen)
    return RunnersUp(subject, runners_up(inquiry, subject, for_azp=for_azp, may_follow=True))


def table(
    ask: Callable[[Inquiry, Choice, bool], Alternatives],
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
    with opened(store, client, cluster) as inquiry:
        found = ask(inquiry, choice.choose(store, point, None, {}, by_value=False), simplify)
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
    as_stored = Advice(store, scheme.Scheme(store, chosen.point), is_given)
    if simplify is None:
        simplify = not (is_given or store.counts["pending"] or store.is_buildable)
    if not (simplify or alternatives):
        return as_stored
    try:
        inquiry = _inquiry(store, client, cluster)
    except InputError as error:  # an older release took a study that this one refuses
        return replace(as_stored, why_not_simplified=f"No plain scheme could be sought. {error}")
    with closing(inquiry):
        found = advised(inquiry, chosen, simplify=simplify, alternatives=alternatives)
    return replace(found, is_given=is_given)
