"""Sets round settings by EPANET's runs alone, for designs that our own hydraulics cannot judge."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from paretoflow._buildable import blocking, proving
from paretoflow._buildable.outcome import DAYS_OF_MEANS, Finished, proven
from paretoflow._buildable.unseen import search_days
from paretoflow._buildable.variables import Variables
from paretoflow._extended.budget import affordable
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._network.design import Design
from paretoflow._steady.models import Models

_MOST_MENDINGS = 8
# Seconds of budget. Divided by the cost of one run, it gives how many lower settings are tried.
_LOWERING_SECONDS = 0.25
_LEAST_LOWERINGS = 2
_MOST_LOWERINGS = 16


def mended(
    models: Models, design: Design, days: Sequence[int] | None = None, held: Iterable[int] = ()
) -> Finished:
    """By EPANET's runs alone: round settings are raised until they hold, as far as drops allow.

    With `days`, it is tried on only those of the search's, and is not proven in full.
    """
    study = models.study
    grid = study.rules.grid
    layout = Variables(design, tuple(held))
    x = np.ceil(layout.first / grid - 1e-6) * grid
    tried: dict[bytes, Finished] = {}
    lift = 1
    for _ in range(_MOST_MENDINGS):
        found = tried[x.tobytes()] = _on_runs(models, layout.design(x), days)
        assert found.trial
        if found.holds:
            break
        spare = found.trial.spare_drop
        steps = (
            np.full(len(design.valves), np.inf)
            if spare is None
            else np.floor((spare + TOLERANCE) / grid)
        )
        by_valve = steps.clip(max=0) if (steps < 0).any() else steps.clip(max=lift)
        lift *= 1 if (steps < 0).any() else 2
        below, x = x, layout.lifted(x, by_valve * grid)
        if x.tobytes() in tried:
            break
    if found.holds and len(tried) > 1:
        half_way = np.ceil((below + x) / 2 / grid - 1e-6) * grid
        if (
            half_way.tobytes() not in tried
            and (lower := _on_runs(models, layout.design(half_way), days)).holds
        ):
            found = lower
    first = next(iter(tried.values()))
    return replace(found, blocked=first.blocked, corrections=len(tried) - 1)


def lowered(
    models: Models,
    found: Finished,
    days: Sequence[int],
    held: Iterable[int],
    cost: Callable[[Finished], float],
) -> Finished:
    """A design that holds, with all valves and then each lowered for as long as that gains."""
    assert found.trial
    study = models.study
    layout = Variables(found.trial.design, tuple(held))
    x = layout.first
    runs = affordable(study, _LOWERING_SECONDS, _LEAST_LOWERINGS, _MOST_LOWERINGS)
    singles = np.eye(len(found.trial.design.valves))[list(layout.of_valve)]
    for way in [singles.sum(axis=0), *singles][len(singles) < 2 :]:
        steps = 1
        while steps and runs:
            runs -= 1
            lower = layout.lifted(x, -steps * study.rules.grid * way)
            other = _on_runs(models, layout.design(lower), days)
            if other.holds and cost(other) < cost(found):
                found, x, steps = replace(other, blocked=found.blocked), lower, 2 * steps
            else:
                found, steps = replace(found, blocked=other.blocked or found.blocked), steps // 4
    return found


def _on_runs(models: Models, design: Design, only: Sequence[int] | None) -> Finished:
    study = models.study
    trial = proven(models, design, (), is_full=only is None)
    if (
        not trial.holds
        and (larger := proving.large_enough(study, trial)).valves != trial.design.valves
    ):
        trial = proven(models, larger, (), is_full=only is None)
    if not trial.holds:
        return Finished(trial, (), blocking.fault(trial.verdict))
    if not study.config.reliability:
        return Finished(trial, (), "", holds=True)
    days = search_days(models)
    numbers, may_fail = days.to_meet(trial.design) if only is None else (only, 0)
    outcomes, failing = [], []
    for outcome in days.outcomes(trial.design, numbers):
        outcomes.append(outcome)
        failing += [outcome] * (outcome.shortfall > TOLERANCE)
        if len(failing) > may_fail:
            return Finished(
                trial, (), blocking.on_unseen_day(study, outcome.junction, outcome.time)
            )
    return Finished(trial, outcomes[:DAYS_OF_MEANS], "", holds=True)
