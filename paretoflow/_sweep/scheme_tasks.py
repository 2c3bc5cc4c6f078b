"""The tasks of a buildable study: rough schemes at some sites, and the weight subproblem."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from paretoflow._cluster.task import Done, Task
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.controls import Fixed
from paretoflow._network.design import Design, Valve
from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._problem.goals import Goal
from paretoflow._problem.study import Study
from paretoflow._proof.verdict import Proof
from paretoflow._settings import blocking
from paretoflow._settings.models import Models
from paretoflow._settings.scheme_finish import finished, lowered, mended
from paretoflow._settings.scheme_problem import SchemeSolved, polished
from paretoflow._settings.scheme_proof import FinishedScheme, Trial, for_means, in_full, tried
from paretoflow._settings.scheme_solver import SchemeSolver, at_size, on_grid, sized, trimmed
from paretoflow._settings.scheme_terms import first_scenario
from paretoflow._settings.steady_finish import Effort
from paretoflow._settings.unseen import fresh_days, mean_values, needs_whole_runs
from paretoflow._siting.relaxation import Relaxed, relax_shortlist
from paretoflow._store.layout import Point, Status, as_text
from paretoflow._sweep.weight import judged_point

# The share of an objective that each new PRV must gain, to be preferred to a scheme without it. A
# closure must gain half as much. PV spans orders of magnitude, and so needs the larger share.
_WORTH = 2e-3
_WORTH_IN_LOGS = 2e-2
# A rough solution that misses a limit by more than this is not worth a proof.
_HOPELESS = 0.5  # m
_PROPOSALS = 18  # of a control, such as places for a sensor, that a subproblem looks at


@dataclass(frozen=True, eq=False)
class Sketched:
    """A scheme that is solved under one control, but may not yet be rounded or proven."""

    design: Design
    control: str
    values: list[float]  # the objectives on the sample's days, signed; none if it is of no use
    excess: float  # over the limits, in m
    blocked: str = ""
    is_on_runs: bool = False  # if so, only EPANET can judge it, and its settings are round already
    azp: float = math.inf  # on the model's own day, once it is proven

    def rank(self, goal: Goal, logarithmic: np.ndarray) -> tuple[float, float]:
        works = sum(bool(valve.size) for valve in self.design.valves) + len(self.design.closed) / 2
        charge = works * np.abs(self.values) * np.where(logarithmic, _WORTH_IN_LOGS, _WORTH)
        return self.excess, goal.score(self.values + charge)


def _sketched(solved: SchemeSolved, control: str) -> Sketched:
    at = solved.at
    return Sketched(at.design, control, at.values.tolist(), solved.rough_violation)


def _optimised(models: Models, reported: np.ndarray) -> list[float]:
    """The optimised ones of the reported objectives, signed."""
    by_name = dict(zip((own.name for own in models.reported), reported.tolist(), strict=True))
    model = models.whole
    return list((model.sign * [by_name[own.name] for own in model.objectives]).tolist())


def _expected(models: Models, found: FinishedScheme) -> np.ndarray:
    """The reported objectives over its days, with only the gain in AZP that lasts."""
    assert found.trial and found.trial.verdict.run
    if (values := mean_values(found.days)) is None:
        values = models.measure(found.trial.verdict.run.state)
    values[0] += found.trial.fading
    return values


@dataclass(frozen=True, eq=False)
class SchemeSketch(Task[list[Sketched]]):
    """One placement with real valves, for one goal, under each of some controls."""

    sites: Placement
    goal: Goal
    controls: tuple[str, ...]
    known: Design | None = None  # one at these sites that holds, if only with ideal valves
    held: tuple[Valve, ...] = ()  # whose settings are given

    def is_on_runs(self, study: Study) -> bool:
        return study.is_coupled(self.sites)

    def run(self, models: Models) -> Done[list[Sketched]]:
        held = tuple(valve.site for valve in self.held)
        solver = SchemeSolver(models, first_scenario(models), self.goal, Effort(), held)
        found: list[Sketched] = []
        with suppress(NoBalance):  # those before a failure are kept
            found.extend(self._from_known(solver))
        with suppress(NoBalance):
            found.extend(self._each(solver))
        return Done(found)

    def _from_known(self, solver: SchemeSolver) -> Iterator[Sketched]:
        """Our own hydraulics cannot see what a valve gains through a tank, but this design has."""
        study = solver.models.study
        if not (self.known and Fixed.name in self.controls and study.is_coupled(self.sites)):
            return
        highest = dict(
            zip(self.known.sites, np.nan_to_num(self.known.setting).max(axis=0), strict=True)
        )
        if highest.keys() >= set(sites := valves_of(self.sites)):
            valves = tuple(Valve(site, Fixed((float(highest[site]),))) for site in sites)
            design = Design(
                valves, study.horizon.steps, study.accuracy, tuple(closed_links(self.sites))
            )
            yield _on_runs(solver, sized(study, solver.begin(design).solved), Fixed.name)

    def _each(self, solver: SchemeSolver) -> Iterator[Sketched]:
        fixed = solver.with_fixed_outlets(self.sites, self.held)
        for control in self.controls:
            with suppress(NoBalance):
                # Where a control has nothing to offer, a fixed outlet is its plainest form.
                solved = (control != Fixed.name and solver.under(control, fixed)) or fixed
                yield self._judged(solver, solved, control)

    def _judged(self, solver: SchemeSolver, solved: SchemeSolved, control: str) -> Sketched:
        models = solver.models
        sketched = _sketched(solved, control)
        if sketched.excess:
            sketched = replace(sketched, blocked=blocking.binding(models.study, solved))
        if not needs_whole_runs(models, self.sites):
            return sketched
        if sketched.excess > _HOPELESS:
            return replace(sketched, values=[], is_on_runs=True)
        solved = solver.solved(trimmed(solver.without_idle_controllers(solved)))
        return _on_runs(
            solver, on_grid(polished(solved)[0], models.study.rules.grid).at.design, control
        )


def _on_runs(solver: SchemeSolver, design: Design, control: str) -> Sketched:
    models = solver.models
    days = np.unique(solver.scenario.sample.at.day).tolist()

    def values(found: FinishedScheme) -> list[float]:
        return _optimised(models, _expected(models, found)) if found.holds else []

    found = mended(models, design, days, solver.held)
    if found.holds:
        found = lowered(
            models, found, days, solver.held, lambda own: solver.goal.score(np.array(values(own)))
        )
    assert found.trial
    excess = _HOPELESS * (not found.holds)
    return Sketched(found.trial.design, control, values(found), excess, found.blocked, True)


@dataclass(frozen=True, eq=False)
class SchemeSubproblem(Task[Sketched | None]):
    """Relax from a warm start, solve the best placements, and finish the best that holds."""

    control: str
    goal: Goal
    starts: Sequence[Sketched]
    shortlist: Placement = ()  # the valves to relax over
    after: Relaxed | None = None  # the relaxation at the nearest anchor
    pooled: frozenset[Placement] = frozenset()  # sketched already
    held: Placement = ()  # the sites of valves whose settings are given
    looks: int = 1  # how often the control's proposals are looked at, while that gains

    def run(self, models: Models) -> Done[Sketched | None]:
        solver = SchemeSolver(models, first_scenario(models), self.goal, Effort(), self.held)
        blocked = ""
        for look, solved in self._ranked(solver):
            with suppress(NoBalance):
                found = (
                    finished(solver, solved)
                    if solved
                    else _mended_once(models, _Given(look.design), self.held)
                )
                blocked = blocked or found.blocked
                if found.holds and found.trial:
                    point = scheme_point(models, found.trial, _expected(models, found))
                    point.message = found.blocked or look.blocked
                    point.corrections = found.corrections
                    point.iterations = solver.effort.ipopt_iterations
                    point.sqp_iterations = solver.effort.sqp_iterations
                    return Done(self._answer(solver, look, found.trial.design, point), point)
        return Done(
            None,
            Point(
                Status.INFEASIBLE,
                message=f"Infeasible: {blocked or 'the hydraulics have no solution'}.",
            ),
        )

    def _answer(
        self, solver: SchemeSolver, look: Sketched, design: Design, point: Point
    ) -> Sketched:
        """Its values are for the sample's days, as the goals of other subproblems take them."""
        values = look.values
        with suppress(NoBalance):
            values = values if look.is_on_runs else solver.begin(design).solved.at.values.tolist()
        return replace(
            look,
            design=design,
            values=values,
            excess=0.0,
            blocked=point.message or "",
            azp=float(np.asarray(point.value)[0]),
        )

    def _ranked(self, solver: SchemeSolver) -> Iterator[tuple[Sketched, SchemeSolved | None]]:
        logarithmic = solver.models.whole.logarithmic
        looks: list[tuple[Sketched, SchemeSolved | None]] = []
        for start in self.starts:
            with suppress(NoBalance):
                solved = None if start.is_on_runs else solver.solved(start.design)
                looks.append((_sketched(solved, self.control) if solved else start, solved))
        looks.sort(key=lambda look: look[0].rank(self.goal, logarithmic))
        if leader := next((solved for _, solved in looks if solved), None):
            looks += [(_sketched(own, self.control), own) for own in self._rivals(solver, leader)]
        ranked = sorted(looks, key=lambda look: look[0].rank(self.goal, logarithmic))
        yield from ranked[:1]
        yield from (look for look in ranked[1:] if look[0].excess < _HOPELESS)

    def _rivals(self, solver: SchemeSolver, leader: SchemeSolved) -> Iterator[SchemeSolved]:
        """The control's own choices made anew for this goal, and the relaxation's placement."""
        proposals = math.ceil(_PROPOSALS * math.sqrt(solver.models.study.config.effort))
        best = leader
        with suppress(NoBalance):
            for _ in range(0 if self.control == Fixed.name else self.looks):
                if again := solver.under(self.control, best, proposals):
                    yield again
                    best = min(best, again, key=lambda own: own.rough_rank)
                if best is not again:
                    break
        siting = solver.models.siting
        if len(self.shortlist) <= (count := len(valves_of(leader.sites))):
            return
        with suppress(NoBalance):
            goal = Goal.weighted(leader.problem.weights(leader.at.values).clip(0))
            relaxed = relax_shortlist(siting.relaxing, self.shortlist, goal, self.after)
            solver.effort.sqp_iterations += relaxed.iterations
            if (sites := relaxed.rounded(siting.study.pinned, count)) not in self.pooled:
                fixed = solver.with_fixed_outlets(sites)
                yield (self.control != Fixed.name and solver.under(self.control, fixed)) or fixed


@dataclass(frozen=True)
class _Given:
    """A design as the key of a cache. Round settings make many weights end at the same one."""

    design: Design = field(compare=False)
    valves: tuple[Valve, ...] = field(init=False)
    closed: tuple[int, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "valves", self.design.valves)
        object.__setattr__(self, "closed", self.design.closed)


@lru_cache(maxsize=16)
def _mended_once(models: Models, given: _Given, held: Placement) -> FinishedScheme:
    return mended(models, given.design, held=held)


@lru_cache(maxsize=256)
def _on_fresh_days(models: Models, given: _Given) -> tuple[float, np.ndarray | None]:
    """The share that hold, and the objectives' means."""
    days = fresh_days(models)
    if not (outcomes := list(days.outcomes(given.design, days.first()))):
        return np.nan, None
    return float(np.mean([own.shortfall <= 0 for own in outcomes])), mean_values(outcomes)


def scheme_point(models: Models, trial: Trial, expected: np.ndarray) -> Point:
    """Of a trial that holds. Fresh days are counted if the study asks anything of unseen ones."""
    point = judged_point(models, Proof(trial.verdict, np.nan), "")
    point.evidence = as_text(trial.evidence)
    point.expected_value = expected
    if models.study.config.reliability:
        point.unseen_share, point.unseen_value = _on_fresh_days(models, _Given(trial.design))
    return point


@dataclass(frozen=True, eq=False)
class OnFreshDays(Task[tuple[float, list[float]]]):
    """The share of them that hold, and the objectives' means."""

    design: Design

    def run(self, models: Models) -> Done[tuple[float, list[float]]]:
        share, means = _on_fresh_days(models, _Given(self.design))
        return Done((share, [np.nan] * len(models.reported) if means is None else means.tolist()))


@dataclass(frozen=True, eq=False)
class SetRealValves(Task[Sketched | None]):
    """A sketch of one placement, and then its subproblem. See `SchemeSketch`."""

    sites: Placement
    control: str
    goal: Goal
    known: Design | None = None
    held: tuple[Valve, ...] = ()

    def run(self, models: Models) -> Done[Sketched | None]:
        is_on_runs = needs_whole_runs(models, self.sites)
        controls = tuple(dict.fromkeys([self.control, *[Fixed.name] * is_on_runs]))
        sketches = (
            SchemeSketch(self.sites, self.goal, controls, self.known, self.held).run(models).result
        )
        if not (starts := [own for own in sketches if own.values]):
            blocked = [(own.excess, own.blocked) for own in sketches]
            return Done(
                None, Point(Status.INFEASIBLE, message=blocking.nearest_miss(models.study, blocked))
            )
        held = tuple(valve.site for valve in self.held)
        return SchemeSubproblem(self.control, self.goal, starts, held=held).run(models)


@dataclass(frozen=True, eq=False)
class TryRealValves(Task[None]):
    """A design with its settings as they are. Valves that have no size get one."""

    design: Design

    def run(self, models: Models) -> Done[None]:
        study = models.study
        design = self.design
        if any(not valve.size for valve in design.new_prvs(study.network)):
            design = replace(
                design, valves=tuple(at_size(study, own, 0.0, 0.0) for own in design.valves)
            )
            with suppress(NoBalance):
                solver = SchemeSolver(
                    models, first_scenario(models), models.whole.goal(0), Effort()
                )
                design = sized(study, solver.begin(design).solved)
        trial = tried(models, design)
        trial = in_full(study, trial) if trial.holds else trial
        if not trial.holds:
            point = judged_point(models, Proof(trial.verdict, np.nan), "")
            point.message = trial.verdict.fault
            return Done(None, point)
        found = FinishedScheme(trial, for_means(models, trial.design), "", holds=True)
        return Done(None, scheme_point(models, trial, _expected(models, found)))
