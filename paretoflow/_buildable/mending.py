"""Sets round settings by EPANET's runs alone, for designs that our own hydraulics cannot judge."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from paretoflow._buildable import blocking, proving
from paretoflow._buildable.outcome import DAYS_OF_MEANS, Finished, proven
from paretoflow._buildable.unseen import Outcome, search_days
from paretoflow._buildable.variables import Variables
from paretoflow._extended.budget import affordable
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._network.design import Design
from paretoflow._steady.models import Models

_MOST_MENDINGS = 8
_TRIALS_WITHOUT_GAIN = 4  # which raise the settings by seven steps of the grid in all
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
    failed: list[Outcome] = []
    lift = 1
    for _ in range(_MOST_MENDINGS):
        found = tried[x.tobytes()] = _on_runs(models, layout.design(x), days, failed)
        assert found.trial
        if found.holds or _is_past_mending(failed):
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
            and (lower := _on_runs(models, layout.design(half_way), days, failed)).holds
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
            other = _on_runs(models, layout.design(lower), days, [])
            if other.holds and cost(other) < cost(found):
                found, x, steps = replace(other, blocked=found.blocked), lower, 2 * steps
            else:
                found, steps = replace(found, blocked=other.blocked or found.blocked), steps // 4
    return found


def _is_past_mending(failed: list[Outcome]) -> bool:
    """Whether the same day has failed the last few trials, and by as much at the end."""
    last = failed[-_TRIALS_WITHOUT_GAIN:]
    is_same_day = len(last) == _TRIALS_WITHOUT_GAIN and len({own.day for own in last}) == 1
    return is_same_day and last[-1].shortfall > last[0].shortfall - TOLERANCE


def _on_runs(
    models: Models, design: Design, only: Sequence[int] | None, failed: list[Outcome]
) -> Finished:
    """`failed` gets the day that fails the design. Those that it has already are tried first."""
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
    suspects = {own.day for own in failed}
    outcomes = {}
    for outcome in days.outcomes(
        trial.design, sorted(numbers, key=lambda day: day not in suspects)
    ):
        outcomes[outcome.day] = outcome
        may_fail -= outcome.shortfall > TOLERANCE
        if may_fail < 0:
            failed.append(outcome)
            return Finished(
                trial, (), blocking.on_unseen_day(study, outcome.junction, outcome.time)
            )
    return Finished(trial, [outcomes[day] for day in numbers[:DAYS_OF_MEANS]], "", holds=True)
