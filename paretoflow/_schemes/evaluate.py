"""Tries the engineer's own scheme under a store's limits and loads."""

from collections.abc import Iterator

import numpy as np

from paretoflow._controls import CONTROLS
from paretoflow._errors import InputError, some
from paretoflow._formulation.limits.at_valves import PASSING
from paretoflow._network.design import Design
from paretoflow._network.model import site_link
from paretoflow._plan.goals import bounded_goal
from paretoflow._results.evaluation import Evaluation
from paretoflow._schemes.inquiry import AZP, Inquiry
from paretoflow._schemes.own_scheme import OwnScheme, against_flow, faces_against_flow
from paretoflow._store.designs import design_of
from paretoflow._store.layout import Point, Status
from paretoflow._store.snapshot import Snapshot
from paretoflow._tasks.questions import SetIdealValves, TryAsGiven
from paretoflow._tasks.schemes import SetRealValves, TryRealValves
from paretoflow._tasks.task import Task, Under

_AS_WRITTEN = 1e-4  # m: a setting that was read back from a CSV file is this near to the store's


def evaluate(inquiry: Inquiry, own: OwnScheme) -> Evaluation:
    twins = _stored_at_its_sites(inquiry.store, own)
    points = [done.point for done in inquiry.run(_tasks(inquiry, own, twins)) if done.point]
    notes = tuple(_notes(inquiry, own))
    if holding := [point for point in points if point.status == Status.VERIFIED]:
        best = min(holding, key=lambda point: np.asarray(point.value)[AZP])
        if not twins:
            _refuse_valves_against_flow(own, best)
        [scheme] = inquiry.schemes([best], ["your scheme"], "evaluated")
        return Evaluation(inquiry.store, scheme, "", np.asarray(best.value), notes)
    failed = points[0] if points else Point(Status.INFEASIBLE)
    if not twins:
        _refuse_valves_against_flow(own, failed)
    fault = (failed.message or "").removeprefix("Infeasible: ").removesuffix(".")
    if len(own.given) == len(own.settings):
        return Evaluation(inquiry.store, None, fault, failed.value, notes)
    nearest = f"; with the nearest, {fault}" if fault else ""
    return Evaluation(
        inquiry.store, None, f"no settings were found that hold{nearest}", None, notes
    )


def _tasks(inquiry: Inquiry, own: OwnScheme, twins: list[Design]) -> list[Task[object]]:
    """In a buildable store the valves are real ones."""
    design = own.design
    study = inquiry.study
    try_out = TryRealValves if study.config.buildable else TryAsGiven
    if len(own.given) == len(own.settings):
        # The store's own design has the `Accuracy` at which its figures were taken.
        alike = (twin for twin in twins if _are_alike(twin, design))
        return [try_out(next(alike, design))]
    goal = bounded_goal(inquiry.models.whole, "azp", {})
    if not (own.given or study.config.buildable):
        return [SetIdealValves(own.placement, goal), *map(TryAsGiven, twins[:1])]
    held = tuple(valve for valve in design.valves if not valve.is_closed)
    if study.config.buildable:
        return [
            SetRealValves(own.placement, name, goal, held=held) for name in study.config.controls
        ]
    by_clock = [
        name for name in inquiry.real_models.study.config.controls if not CONTROLS[name].answers
    ]
    return [
        Under("finely_set", SetRealValves(own.placement, name, goal, held=held))
        for name in by_clock
    ]


def _stored_at_its_sites(store: Snapshot, own: OwnScheme) -> list[Design]:
    """From the least AZP on."""
    wanted = sorted(own.settings)
    sites = (store["valve_link"] + 1) * store["valve_direction"]
    points = [
        point
        for point in np.flatnonzero(store.status == Status.VERIFIED).tolist()
        if sorted(sites[point][sites[point] != 0]) == wanted
        if set(store["closed_link"][point].tolist()) - {-1} == set(own.closed)
    ]
    return [store.design(point) for point in sorted(points, key=lambda k: store["value"][k, AZP])]


def _are_alike(stored: Design, given: Design) -> bool:
    def figures(design: Design) -> np.ndarray:
        answering = (own.settings for own in design.loops.controls if own.answers)
        return np.concatenate([design.setting.ravel(), *answering])

    ours, theirs = figures(stored), figures(given)
    return len(ours) == len(theirs) and np.allclose(ours, theirs, 0, _AS_WRITTEN, equal_nan=True)


def _refuse_valves_against_flow(own: OwnScheme, point: Point) -> None:
    """Other valves can turn a pipe's flow round, so only the scheme's own run can show a slip."""
    for site in own.regulating:
        if faces_against_flow(own.study, site) and not _passes_water(point, site):
            raise InputError(against_flow(own.study, site, "pass none"))


def _passes_water(point: Point, site: int) -> bool:
    if point.valve_flow is None:
        return False
    return bool((point.valve_flow[:, design_of(point).sites.index(site)] > PASSING).any())


def _notes(inquiry: Inquiry, own: OwnScheme) -> Iterator[str]:
    study = inquiry.study
    network = study.network
    yield from dict.fromkeys(note for file in own.files for note in file.notes)
    links = (site_link(site) for site in own.settings if site not in study.pinned)
    if barred := [
        network.link_ids[k] for k in links if network.is_pipe[k] and not study.candidates[k]
    ]:
        yield f"The run allowed no valve on pipe {some(barred)}, so its front has none there."
    if sought := [network.site_name(site) for site in own.settings if site not in own.given]:
        yield f"The settings of {some(sought)} were sought for the least AZP."
