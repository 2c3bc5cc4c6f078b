"""Takes a rough solution to a scheme: it meets the unseen days, is rounded, and is proven."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.design import Design
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._proof.verdict import Proof
from paretoflow._settings import blocking
from paretoflow._settings.models import Models
from paretoflow._settings.run_trials import affordable
from paretoflow._settings.scheme_problem import SchemeSolved, polished
from paretoflow._settings.scheme_proof import (
    DAYS_OF_MEANS,
    FinishedScheme,
    Trial,
    for_means,
    large_enough,
    proven,
)
from paretoflow._settings.scheme_solver import (
    IN_THE_WAY,
    SchemeSolver,
    on_grid,
    one_size_up,
    trimmed,
)
from paretoflow._settings.scheme_terms import Scenario, Variables
from paretoflow._settings.steady_proof import binding_fires, failed_hydrants, learn
from paretoflow._settings.unseen import WATCHED_DAYS, DayOutcome, search_days

_MOST_ROUNDS = 14  # each of which learns from a day or a run that the design failed
# A design that comes back after failing so many rounds has a fault from which nothing is learnt.
_MOST_FAILURES = 2
_JOINING_DAYS = 8  # in a round
_INSTANTS_A_DAY = 3  # that join with it
# An instant is solved again if it had less to spare than this and twice the change of settings.
_SURE = 0.2  # m
_FAR = 3.0  # m of change, beyond which all are
_OTHER_CHOICES = 3
_OFTEN = 0.02  # as a share of days
_LOST_IN_ROUNDING = 0.015  # of the goal's cost, which is 6 cm on an AZP of 40 m


def finished(solver: SchemeSolver, solved: SchemeSolved) -> FinishedScheme:
    """Rounds and proves a solution.

    For a design that our own hydraulics are true for. Raises NoBalance. Real fires leave more
    freedom than the estimate for all of them, so they are tried first.
    """
    scenario = solver.scenario
    if model := binding_fires(solver.models.frozen, scenario.model, solved.at.state[scenario.own]):
        with_fires = replace(solver, scenario=replace(scenario, model=model))
        if (found := _Finishing(with_fires).of(with_fires.solved(solved.at.design))).holds:
            return found
    return _Finishing(solver).of(solved)


class _Finishing:
    def __init__(self, solver: SchemeSolver) -> None:
        self._solver = solver
        self._models = solver.models
        self._study = solver.models.study
        self._model = solver.scenario.model
        self._margins = self._model.no_margins()
        self._hydrants: set[int] = set()
        self._excused: list[int] | None = None
        self._may_choose_again = True
        self._counted: Design | None = None
        self._outcomes: list[DayOutcome] = []  # of that design on all days, the worst first

    def of(self, solved: SchemeSolved) -> FinishedScheme:
        study = self._study
        trial = None
        failures: Counter[tuple[float, ...]] = Counter()
        for count in range(_MOST_ROUNDS):
            if self._learns_from_days(self._on_days(solved.at.design, hardest_only=True)):
                solved = self._solver.solved(solved.at.design)
                continue
            solved, rounded = self._rounded(solved)
            if not rounded.feasible:
                break
            design = rounded.at.design
            if failures[effect := _effect(rounded)] == _MOST_FAILURES:
                break
            failures[effect] += 1
            if not self._learns_from_days(self._on_days(design, hardest_only=True)):
                trial = proven(self._models, design, self._hydrants)
                if trial.holds:
                    if not self._learns_from_days(self._on_days(trial.design, hardest_only=False)):
                        days = for_means(self._models, trial.design)
                        return FinishedScheme(
                            trial, days, blocking.binding(study, solved), True, count
                        )
                elif not self._learns_from_proof(trial):
                    break
                else:
                    design = (
                        large_enough(study, trial) if trial.design.sites == design.sites else design
                    )
            solved = self._solver.solved(design)
        if trial and not trial.holds:
            return FinishedScheme(trial, (), blocking.fault(trial.verdict))
        return FinishedScheme(
            None, (), blocking.binding(study, solved) or "no round settings keep every limit"
        )

    def _rounded(self, solved: SchemeSolved) -> tuple[SchemeSolved, SchemeSolved]:
        """The solution as IPOPT leaves it, and on the grid."""
        solver = self._solver
        grid = self._study.rules.grid
        solved = solver.without_idle_controllers(solved)
        if (design := self._fitted_to_days(solved)).valves != solved.at.design.valves:
            solved = solver.solved(design, solved)
        solved, iterations = polished(solved)
        solver.effort.ipopt_iterations += iterations
        rounded = on_grid(solved, grid)
        reads = any(own.reads is not None for own in solved.at.design.loops.controls)
        if (
            reads
            and self._may_choose_again
            and rounded.rank > (0.0, solved.cost + _LOST_IN_ROUNDING)
        ):
            # Another junction may do as well for a sensor, and have a rounder target.
            self._may_choose_again = False
            control = solved.at.design.control(self._study.horizon)
            for design in solver.proposed(control, solved)[:_OTHER_CHOICES]:
                with suppress(NoBalance):
                    other = solver.solved(self._fitted_to_days(solver.begin(design).solved))
                    if (better := on_grid(other, grid)).rank < rounded.rank:
                        solved, rounded = other, better
        return solved, rounded

    def _fitted_to_days(self, solved: SchemeSolved) -> Design:
        """With the range that its controllers need, and with no valve that is often in the way."""
        if self._counted is None or self._counted.sites != solved.at.design.sites:
            return trimmed(solved)
        design = trimmed(solved, self._outcomes)
        if not (losses := [own.open_loss for own in self._outcomes if own.open_loss is not None]):
            return design
        is_often = np.mean(np.array(losses) > IN_THE_WAY, axis=0) > _OFTEN
        larger = (one_size_up(self._study, own) for own in self._counted.valves)
        valves = (
            replace(own, size=max(own.size or 0, other.size or 0) or None) if often else own
            for own, other, often in zip(design.valves, larger, is_often, strict=True)
        )
        return replace(design, valves=tuple(valves))

    def _on_days(self, design: Design, *, hardest_only: bool) -> list[DayOutcome]:
        """All of the search's days are solved once. After that, only instants that may fail are."""
        if not self._study.config.reliability:
            return []
        days = search_days(self._models)
        numbers, may_fail = days.to_meet(design)
        if (moved := _moved(self._counted, design)) > _FAR and not (hardest_only and self._counted):
            self._counted = design
            self._outcomes = days.worst_first(design, numbers, may_fail + WATCHED_DAYS)
            if self._excused is None:
                # A day that shapes a setting says as much of other days as one that fails.
                shaping = Variables(design).size // 3
                self._excused = [own.day for own in self._outcomes[: max(may_fail - shaping, 0)]]
                self._replace(self._solver.scenario.excusing(self._excused))
            return self._outcomes
        near = {
            own.day: instants
            for own in self._outcomes[: may_fail + WATCHED_DAYS if hardest_only else None]
            if len(instants := np.flatnonzero(own.by_instant > -_SURE - 2 * moved))
        }
        return list(days.on_own_hydraulics(design, near))

    def _learns_from_days(self, outcomes: list[DayOutcome]) -> bool:
        """Whether it fails on more days than are excused. Their hardest instants then join."""
        excused = self._excused or []
        failing = sorted(
            (own for own in outcomes if own.shortfall > TOLERANCE), key=lambda own: -own.shortfall
        )
        if len(failing) <= len(excused):
            return False
        joining = [own for own in failing if own.day not in excused][:_JOINING_DAYS]
        instants = [
            (own.day, instant)
            for own in joining
            for instant in np.argsort(-own.by_instant, kind="stable")[:_INSTANTS_A_DAY].tolist()
            if own.by_instant[instant] > 0
        ]
        self._replace(self._solver.scenario.with_hard(self._models, instants))
        return True

    def _learns_from_proof(self, trial: Trial) -> bool:
        verdict = trial.verdict
        if verdict.run is None and not verdict.unsettled:
            return False
        self._hydrants |= failed_hydrants(self._study, verdict)
        proof = Proof(verdict, 0.0)
        self._model, self._margins = learn(
            self._models.frozen, self._model, self._margins, proof, trial.misses
        )
        self._replace(replace(self._solver.scenario, model=self._model.tightened(self._margins)))
        return True

    def _replace(self, scenario: Scenario) -> None:
        self._solver = replace(self._solver, scenario=scenario)


def _effect(solved: SchemeSolved) -> tuple[float, ...]:
    """Tells designs apart by what they do, since a sensor's bases can all drift to no effect."""
    valves = solved.at.design.valves
    highest = (valve.control.highest for valve in valves if not valve.is_closed)
    return round(solved.cost, 4), *highest, *(valve.size or 0 for valve in valves)


def _moved(before: Design | None, design: Design) -> float:
    """The greatest change of a setting, or infinity if the designs differ in more than those."""
    if before is None or before.placement != design.placement:
        return np.inf
    pairs = list(zip(before.loops.controls, design.loops.controls, strict=True))
    if any(old.with_settings(new.settings) != new for old, new in pairs):
        return np.inf
    changes = (np.abs(np.subtract(old.settings, new.settings)) for old, new in pairs)
    return float(np.concatenate([[0.0], *changes]).max())


# Sets round settings by EPANET's runs alone, for designs that our own hydraulics cannot judge.

_MOST_MENDINGS = 8
_TRIALS_WITHOUT_GAIN = 4  # which raise the settings by seven steps of the grid in all
# Seconds of budget. Divided by the cost of one run, it gives how many lower settings are tried.
_LOWERING_SECONDS = 0.25
_LEAST_LOWERINGS = 2
_MOST_LOWERINGS = 16


def mended(
    models: Models, design: Design, days: Sequence[int] | None = None, held: Iterable[int] = ()
) -> FinishedScheme:
    """By EPANET's runs alone: round settings are raised until they hold, as far as drops allow.

    With `days`, it is tried on only those of the search's, and is not proven in full.
    """
    study = models.study
    grid = study.rules.grid
    layout = Variables(design, tuple(held))
    x = np.ceil(layout.first / grid - 1e-6) * grid
    tried: dict[bytes, FinishedScheme] = {}
    failed: list[DayOutcome] = []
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
    found: FinishedScheme,
    days: Sequence[int],
    held: Iterable[int],
    cost: Callable[[FinishedScheme], float],
) -> FinishedScheme:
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


def _is_past_mending(failed: list[DayOutcome]) -> bool:
    """Whether the same day has failed the last few trials, and by as much at the end."""
    last = failed[-_TRIALS_WITHOUT_GAIN:]
    is_same_day = len(last) == _TRIALS_WITHOUT_GAIN and len({own.day for own in last}) == 1
    return is_same_day and last[-1].shortfall > last[0].shortfall - TOLERANCE


def _on_runs(
    models: Models, design: Design, only: Sequence[int] | None, failed: list[DayOutcome]
) -> FinishedScheme:
    """`failed` gets the day that fails the design. Those that it has already are tried first."""
    study = models.study
    trial = proven(models, design, (), is_full=only is None)
    if not trial.holds and (larger := large_enough(study, trial)).valves != trial.design.valves:
        trial = proven(models, larger, (), is_full=only is None)
    if not trial.holds:
        return FinishedScheme(trial, (), blocking.fault(trial.verdict))
    if not study.config.reliability:
        return FinishedScheme(trial, (), "", holds=True)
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
            return FinishedScheme(
                trial, (), blocking.on_unseen_day(study, outcome.junction, outcome.time)
            )
    return FinishedScheme(trial, [outcomes[day] for day in numbers[:DAYS_OF_MEANS]], "", holds=True)
