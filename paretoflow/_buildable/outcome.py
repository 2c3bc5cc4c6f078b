"""A round design after its proof, with any valve that never opens made a closure."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from paretoflow._buildable import proving
from paretoflow._buildable.proving import Trial
from paretoflow._buildable.unseen import WATCHED_DAYS, Outcome, needs_whole_runs, search_days
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._network.design import Design
from paretoflow._network.model import site_link
from paretoflow._steady.models import Models
from paretoflow._study.study import Study

DAYS_OF_MEANS = 40  # by which schemes are compared with each other


@dataclass(frozen=True, eq=False)
class Finished:
    trial: Trial | None  # None if no settings were found that are worth a proof
    days: Sequence[Outcome]  # on the first of the search's, if it holds
    blocked: str  # what binds if it holds, and otherwise why it does not
    holds: bool = False
    corrections: int = 0


def for_means(models: Models, design: Design) -> list[Outcome]:
    days = search_days(models)
    return (
        list(days.outcomes(design, days.first(DAYS_OF_MEANS), steps_suffice=True))
        if models.study.config.reliability
        else []
    )


def proven(
    models: Models, design: Design, hydrants: Iterable[int], *, is_full: bool = True
) -> Trial:
    """A new valve that never opens becomes a closure, if the design holds so too."""
    study = models.study
    trial = proving.tried(models, design, tuple(hydrants))
    if trial.holds and is_full:
        trial = proving.in_full(study, trial)
    if not (trial.holds and trial.evidence):
        return trial
    pairs = zip(design.valves, trial.evidence.valves, strict=True)
    idle = [own.site for own, work in pairs if own.size and not len(work.flow)]
    if idle and (shut := _with_closures(study, design, idle)):
        other = proven(models, shut, hydrants, is_full=is_full)
        if other.holds and _holds_as_often(models, other.design, design):
            return other
    return trial


def _holds_as_often(models: Models, design: Design, rival: Design) -> bool:
    """A valve that stays shut on the model's day may be needed on others."""
    if not models.study.config.reliability:
        return True
    days = search_days(models)
    numbers, may_fail = days.to_meet(rival)
    outcomes = (
        days.in_epanet(design, numbers)
        if needs_whole_runs(models, design.placement)
        else days.worst_first(design, numbers, may_fail + WATCHED_DAYS)
    )
    failing = (own for own in outcomes if own.shortfall > TOLERANCE)
    return len(list(itertools.islice(failing, may_fail + 1))) <= may_fail


def _with_closures(study: Study, design: Design, sites: list[int]) -> Design | None:
    """With these new valves' pipes closed in their place, if they can be."""
    links = [site_link(site) for site in sites]
    if set(sites) & set(study.fixed) or not study.may_stay_shut([*design.closed, *links]):
        return None
    valves = tuple(valve for valve in design.valves if valve.site not in sites)
    return replace(design, valves=valves, closed=tuple(sorted([*design.closed, *links])))
