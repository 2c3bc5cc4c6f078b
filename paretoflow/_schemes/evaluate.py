"""Tries the engineer's own scheme under a store's limits and loads."""

from collections.abc import Iterator

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._formulation.limits.at_valves import PASSING
from paretoflow._formulation.valve_rules import Rules
from paretoflow._network.design import Design
from paretoflow._network.model import site_link
from paretoflow._plain import kinds
from paretoflow._plain.aim import AZP, Aim
from paretoflow._plain.proposals import Request
from paretoflow._results.evaluation import Evaluation
from paretoflow._schemes.inquiry import Inquiry
from paretoflow._schemes.own_scheme import OwnScheme, against_flow, faces_against_flow
from paretoflow._store.designs import design_of
from paretoflow._store.layout import Point, Status
from paretoflow._store.snapshot import Snapshot
from paretoflow._tasks.questions import SetFreely, SetPlainly, TryAsGiven
from paretoflow._tasks.task import Task

_AS_WRITTEN = 1e-4  # m: a setting that was read back from a CSV file is this near to the store's
# Valves whose settings are sought beside given ones move on this grid. A finer one costs more runs.
_FINE_GRID = 0.1  # m
_NO_RULES = Rules(least_velocity=0, least_drop=0, least_cavitation_index=0)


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
    fault = failed.message or ""
    if len(own.given) == len(own.settings):
        return Evaluation(inquiry.store, None, fault, failed.value, notes)
    nearest = f"; with the nearest, {fault}" if fault else ""
    return Evaluation(
        inquiry.store, None, f"no settings were found that hold{nearest}", None, notes
    )


def _tasks(inquiry: Inquiry, own: OwnScheme, twins: list[Design]) -> list[Task[object]]:
    design = own.design
    if len(own.given) == len(own.settings):
        # The store's own design has the `Accuracy` at which its figures were taken.
        alike = (twin for twin in twins if _are_alike(twin, design))
        return [TryAsGiven(next(alike, design))]
    if not own.given:
        return [SetFreely(own.layout, Aim()), *map(TryAsGiven, twins[:1])]
    if design.answers:
        raise InputError(
            "Settings cannot be sought beside valves that follow given curves. Give every valve a "
            "setting, or none."
        )
    held = tuple(site for site in design.sites if site in own.layout.valves)
    by_clock = [kind for kind in kinds.ladder(inquiry.study) if kind != "flow"]
    return [
        SetPlainly(Request(own.layout, kind, Aim(), _NO_RULES, _FINE_GRID, design, held))
        for kind in dict.fromkeys((by_clock[-1], "fixed"))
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
    for site in own.layout.valves:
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
