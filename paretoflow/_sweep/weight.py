"""The weight subproblem: relax from a warm start, solve the best placements, prove in EPANET."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._cluster.task import Done, Task
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement, valves_of
from paretoflow._network.replay import in_force
from paretoflow._problem.goals import Goal
from paretoflow._proof.verdict import Proof, unasked_for
from paretoflow._settings.models import Models
from paretoflow._settings.sources import Solve, Start, SteadyState, source_for
from paretoflow._settings.steady_finish import Effort
from paretoflow._settings.steady_problem import SteadyProblem
from paretoflow._settings.trust_region import AnySolved
from paretoflow._siting.cuts import handicapped
from paretoflow._siting.leaderboard import Solution
from paretoflow._siting.relaxation import Relaxed, relax_shortlist
from paretoflow._siting.screening import moved_while_gaining, screen, screening_source
from paretoflow._store.layout import Point, Status, enter

# The relaxation's placement is solved if, after these iterations on a few steps, it is within this
# much of the leader's cost. That is about the error of so rough a solve.
_RIVAL_ITERATIONS = 6
_RIVAL = 0.02


@dataclass(frozen=True, eq=False)
class WeightOutcome:
    solution: Solution | None = None  # None where the subproblem is infeasible
    holds: bool = False  # in EPANET
    surprises: tuple[int, ...] = ()  # see `Proof`


@dataclass(frozen=True, eq=False)
class WeightSubproblem(Task[WeightOutcome]):
    goal: Goal
    starts: Sequence[Start]  # the pool's best placements for this goal, in order
    shortlist: Placement = ()  # the valves to relax over
    after: Relaxed | None = None  # the relaxation at the nearest anchor
    pooled: frozenset[Placement] = frozenset()  # known already, and no better than `starts`
    hydrants: tuple[int, ...] = ()  # those that surprised earlier subproblems
    may_move: bool = False  # whether its valves may move to adjacent pipes

    def run(self, models: Models) -> Done[WeightOutcome]:
        effort = Effort()
        answer, point = self._best(models, effort)
        point.iterations = effort.ipopt_iterations
        point.sqp_iterations = effort.sqp_iterations
        return Done(answer, point)

    def _best(self, models: Models, effort: Effort) -> tuple[WeightOutcome, Point]:
        """The runners-up are finished only if the best is infeasible, or fails in EPANET."""
        answer = WeightOutcome()
        point = Point(Status.FAILED, message="the hydraulics have no solution")
        for looks_feasible, solve in self._ranked(models, effort):
            if point.status == Status.INFEASIBLE and not looks_feasible and not models.study.fires:
                continue
            solved = solve.finish()
            if solve.is_worth_proving(solved):
                for best in (*self._better_next_door(models, solved, effort), solve):
                    answer, point = self._prove(models, best)
                    if answer.holds:
                        return answer, point
                if plain := self._with_fixed_outlets(models, answer, effort):
                    return plain
            elif not answer.solution:
                why = solved.problem.why_infeasible(solved.at)
                point = Point(Status.INFEASIBLE, message=f"Infeasible: {why}.")
        return answer, point

    def _ranked(self, models: Models, effort: Effort) -> Iterator[tuple[bool, Solve]]:
        """Each solve, the most promising first, and whether it is feasible at a first look."""
        is_warm = "warm-start" not in models.study.config.skip
        starts = [
            start if is_warm else Start(start.sites, None, start.fallback) for start in self.starts
        ]
        looks = []
        for start in (*starts, *self._relaxed(models, effort)):
            with contextlib.suppress(NoBalance):
                solve = source_for(models, start.sites).solve(start, self.goal, effort)
                looks.append((solve.first_look(), solve))
        for rough, solve in sorted(looks, key=lambda look: self._estimate(models, look[0])):
            for each in solve.in_turn():
                yield rough.feasible, each

    def _estimate(self, models: Models, rough: AnySolved) -> tuple[float, float]:
        values = rough.at.values
        handicap = handicapped(values, rough.sites, models.whole.logarithmic) - values
        return rough.rough_violation, rough.lagrangian + self.goal.cost @ handicap

    def _relaxed(self, models: Models, effort: Effort) -> list[Start]:
        """The relaxation's placement, if it is new and can rival the pool's best."""
        leader = self.starts[0].sites
        if len(self.shortlist) <= (count := len(valves_of(leader))):
            return []
        try:
            relaxed = relax_shortlist(models.relaxing, self.shortlist, self.goal, self.after)
        except NoBalance:
            return []
        effort.sqp_iterations += relaxed.iterations
        sites = relaxed.rounded(models.study.pinned, count)
        if sites in self.pooled:
            return []
        source = screening_source(models)
        ours, theirs = (
            screen(source, each, self.goal, iterations=_RIVAL_ITERATIONS)
            for each in (sites, leader)
        )
        is_rival = ours and (theirs is None or ours.lagrangian < theirs.lagrangian + _RIVAL)
        return [Start(sites)] if is_rival else []

    def _better_next_door(self, models: Models, solved: AnySolved, effort: Effort) -> list[Solve]:
        """At most one finished solve. Moves on whole runs would cost too much for each point."""
        problem = solved.problem
        if not (self.may_move and isinstance(problem, SteadyProblem)):
            return []
        if not (moved := moved_while_gaining(screening_source(models), solved)):  # type: ignore[arg-type]
            return []
        start = Start(moved.sites) if problem.valves.has_kinks else moved
        with contextlib.suppress(NoBalance):
            solve = SteadyState(models, problem.model).solve(start, self.goal, effort)
            if solve.finish().rank < solved.rank:
                return [solve]
        return []

    def _prove(self, models: Models, solve: Solve) -> tuple[WeightOutcome, Point]:
        proven = solve.prove(self.hydrants)
        point = proven_point(models, proven.proof, proven.message)
        if np.isfinite(proven.solved.at.values).all():
            point.solver_value = models.measure(proven.solved.at.state[: models.whole.count])
        holds = not proven.proof.verdict.fault
        return WeightOutcome(Solution.of(proven.solved), holds, proven.proof.surprises), point

    def _with_fixed_outlets(
        self, models: Models, rejected: WeightOutcome, effort: Effort
    ) -> tuple[WeightOutcome, Point] | None:
        """Every control contains a fixed outlet, so a placement that fails falls back on that."""
        if models.study.config.control == "fixed" or not (known := rejected.solution):
            return None
        with contextlib.suppress(NoBalance):
            solve = source_for(models.fixed, known.sites).solve(
                Start(known.sites), self.goal, effort
            )
            solve.first_look()
            if solve.is_worth_proving(solve.finish()):
                answer, point = self._prove(models.fixed, solve)
                if answer.solution and answer.holds:
                    point.message = "Fixed outlets, since EPANET rejected the settings that vary."
                    # The pool needs variables of the study's own control, if only as a start.
                    solution = replace(answer.solution, variables=known.variables)
                    return replace(answer, solution=solution), point
        return None


@dataclass(frozen=True, eq=False)
class AnchorRelaxation(Task[Relaxed | None]):
    """The warm start of the weights that are nearest to an anchor."""

    goal: Goal
    shortlist: Placement

    def run(self, models: Models) -> Done[Relaxed | None]:
        try:
            return Done(relax_shortlist(models.relaxing, self.shortlist, self.goal))
        except NoBalance:
            return Done(None)


# A proof as a point of the store.


def proven_point(models: Models, proof: Proof, message: str) -> Point:
    """A point for a front, whose design must also be of the kind that the options ask for."""
    point = judged_point(models, proof, message)
    if not proof.verdict.fault and (departure := unasked_for(models.study, proof.verdict.design)):
        point.status = Status.REJECTED
        point.message = f"Not as asked: {departure}"
    return point


def judged_point(models: Models, proof: Proof, message: str) -> Point:
    """A proof as a point of the store.

    `message` is the solver's. A design that is rejected gets the reason in its place.
    """
    verdict = proof.verdict
    design = proof.verdict.design
    study = models.study
    point = Point(Status.VERIFIED, corrections=proof.corrections, message=message)
    enter(point, design)
    point.control = design.control(study.horizon)
    point.n_prvs = len(design.new_prvs(study.network))
    if (run := verdict.run) is not None:
        point.value = models.measure(run.state)
        point.disagreement = proof.disagreement
        point.pressure = run.pressure(models.study.network).astype(np.float32)
        point.valve_flow = run.flow[:, point.valve_link] * point.valve_direction
        point.margin = verdict.margin.metres
        point.margin_junction = verdict.margin.junction
        point.margin_time = verdict.margin.time
        point.margin_load = verdict.margin.load
        point.setting = in_force(study.network, study.horizon, design, run.time, run.link_setting)
    if verdict.fault:
        point.status = Status.REJECTED
        point.message = f"In EPANET, {verdict.fault}"
    elif not verdict.is_whole:
        raise AssertionError("a run that was cut short proves nothing")
    return point
