"""The two sources of states and derivatives behind one interface, and the choice between them."""

import contextlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, cast

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement, closed_links
from paretoflow._problem.goals import Goal
from paretoflow._problem.study import Study
from paretoflow._proof.verdict import Proof, needs_completing
from paretoflow._settings.models import Models
from paretoflow._settings.run_problem import ExtendedProblem
from paretoflow._settings.run_trials import (
    RunIterate,
    Settings,
    affordable,
    bisect,
    with_idle_valves_closed,
)
from paretoflow._settings.steady_finish import Effort, FinishedSolve, optimiser
from paretoflow._settings.steady_model import Model
from paretoflow._settings.steady_problem import (
    SteadyProblem,
    SteadyRegion,
    SteadySolved,
    begin_sqp,
    valves_on,
)
from paretoflow._settings.steady_proof import prove, with_binding_fires
from paretoflow._settings.steady_valves import NO_LOSS, SteadyIterate
from paretoflow._settings.trust_region import (
    FEASIBLE,
    AnySolved,
    At,
    Iterate,
    P,
    Problem,
    SqpOutcome,
    TrustRegion,
)

# The steady state solves each instant by itself with our own hydraulics, in milliseconds. It is not
# true where a valve can move a tank or trip a control, and there whole EPANET runs take its place.


class Start(NamedTuple):
    """Where the solve of a weight subproblem begins."""

    sites: Placement
    variables: np.ndarray | None = None  # these may lie between two solutions, and so not hold
    fallback: np.ndarray | None = None  # those of the nearest solution itself
    fallback_score: float = np.inf  # what that solution scores for the goal


@dataclass(frozen=True, eq=False)
class Proven:
    """A solution after EPANET's verdict, and after any corrections that the verdict led to."""

    proof: Proof
    solved: AnySolved
    message: str  # of the solver whose solution it is


class Solve(ABC):
    """One placement on its way to a proven design."""

    @abstractmethod
    def first_look(self) -> AnySolved:
        """A solution that is good enough to compare placements by."""

    def in_turn(self) -> list["Solve"]:
        """After the first look: the solves to finish, each only if those before it fail."""
        return [self]

    @abstractmethod
    def finish(self) -> AnySolved: ...

    def is_worth_proving(self, solved: AnySolved) -> bool:
        return solved.feasible

    @abstractmethod
    def prove(self, hydrants: Collection[int]) -> Proven:
        """After `finish`. Fires at `hydrants` are known to be hard, and so are tried early."""


class StateSource(ABC, Generic[P, At]):
    model: Model  # which has the objectives, their scales and the directions of the search
    rough_iterations: int  # after which a solution is good enough to compare placements by
    full_iterations: int  # and after which it gains little more

    @abstractmethod
    def begin(
        self,
        sites: Placement,
        goal: Goal,
        variables: np.ndarray | None = None,
        near: SqpOutcome[P, At] | None = None,
    ) -> TrustRegion[P, At]:
        """A rough solve, from `variables` or else from a solution for a similar placement.

        Raises NoBalance if the hydraulics have no solution at the start.
        """

    @abstractmethod
    def solve(self, start: Start, goal: Goal, effort: Effort) -> Solve:
        """An accurate solve, which adds its iterations to `effort`. Raises NoBalance."""


AnyStateSource = StateSource[Problem, Iterate]


def carry_over(variables: np.ndarray, sites: Placement, given: np.ndarray, old: Placement) -> None:
    """Copies each old valve's column of `given`. A valve that has moved takes its column along."""
    arrived = (site for site in sites if site not in old)
    for column, site in zip(given.T, old, strict=True):
        if target := site if site in sites else next(arrived, None):
            variables[:, sites.index(target)] = column


_ROUGH_TOLERANCE = 1e-5  # of the goal's cost, which is where placements count as alike
_NEAR_MISS = 0.1  # m


class SteadyState(StateSource[SteadyProblem, SteadyIterate]):
    """Our own hydraulics as a source. It is true for any placement that is not coupled."""

    rough_iterations = 12
    full_iterations = 12

    def __init__(self, models: Models, model: Model) -> None:
        self._models = models
        self.model = model

    def begin(
        self,
        sites: Placement,
        goal: Goal,
        variables: np.ndarray | None = None,
        near: SteadySolved | None = None,
    ) -> SteadyRegion:
        """Starts a rough solve.

        The variables may be for the whole horizon, although the model has only a few steps.
        """
        model = self.model
        valves = valves_on(model, sites)
        is_by_step = not model.study.control.follows_flow
        if variables is not None and is_by_step and len(variables) > model.count:
            variables = variables[model.steps.index]
        # Heads that suit one placement can trap another at a kink, unless a valve has only moved.
        if near and (not valves.has_kinks or _differ_by_a_move(near.sites, sites)):
            variables = valves.idle_variables(near.at.state)
            carry_over(variables, valves.sites, near.variables, near.problem.valves.sites)
        return begin_sqp(valves, goal, variables, near, _ROUGH_TOLERANCE)

    def solve(self, start: Start, goal: Goal, effort: Effort) -> Solve:
        region = begin_sqp(valves_on(self.model, start.sites), goal, start.variables)
        return _SteadySolve(self._models, region, effort)


def _differ_by_a_move(one: Placement, other: Placement) -> bool:
    return len(one) == len(other) and closed_links(one) == closed_links(other)


class _SteadySolve(Solve):
    _looked: SteadySolved
    _finished: FinishedSolve

    def __init__(self, models: Models, start: SteadyRegion, effort: Effort) -> None:
        self._models = models
        self._effort = effort
        self._optimiser = optimiser(start, effort)

    def first_look(self) -> SteadySolved:
        self._looked = self._optimiser.first_look()
        return self._looked

    def in_turn(self) -> list[Solve]:
        """Real fires leave more freedom than the estimate for all, so they are tried first."""
        if with_fires := with_binding_fires(self._models, self._looked):
            return [_SteadySolve(self._models, with_fires, self._effort), self]
        return [self]

    def finish(self) -> SteadySolved:
        self._finished = self._optimiser.finish()
        return self._finished.solved

    def is_worth_proving(self, solved: AnySolved) -> bool:
        """A solve can stall at a kink, just outside a limit. The corrections then start afresh."""
        meets_goal = solved.problem.goal.excess(solved.at.values) <= FEASIBLE
        return solved.feasible or (meets_goal and solved.violation < _NEAR_MISS)

    def prove(self, hydrants: Collection[int]) -> Proven:
        proof, corrected = prove(self._models, self._finished, self._effort, hydrants)
        return Proven(proof, corrected.solved, corrected.message)


# Whole EPANET runs as a source. It is true for every placement, and costs a run an iterate.

ExtendedSolved = SqpOutcome[ExtendedProblem, RunIterate]
ExtendedRegion = TrustRegion[ExtendedProblem, RunIterate]

# A step must promise this much of the goal's cost, which is a millimetre on an AZP of 50 m.
_TOLERANCE = 2e-4
# Seconds of budget for a full solve. Divided by the cost of one run, it gives the iterations.
_SOLVE_SECONDS = 0.7
_LEAST_ITERATIONS = 3
_MOST_ITERATIONS = 30
_MENDING_ITERATIONS = 2  # each of up to three runs, after which halving is the cheaper way
_FIRST_HALVINGS = 5  # which find the lowest settings that hold to a thirtieth of the way


def full_iterations(study: Study) -> int:
    return affordable(study, _SOLVE_SECONDS, _LEAST_ITERATIONS, _MOST_ITERATIONS)


class ExtendedPeriod(StateSource[ExtendedProblem, RunIterate]):
    rough_iterations = 2

    def __init__(self, models: Models) -> None:
        self._models = models
        self.model = models.whole
        self.full_iterations = full_iterations(models.study)

    def begin(
        self,
        sites: Placement,
        goal: Goal,
        variables: np.ndarray | None = None,
        near: ExtendedSolved | None = None,
    ) -> ExtendedRegion:
        problem = ExtendedProblem(self._models, sites, goal)
        settings = problem.settings
        if near:
            variables = settings.idle()
            carry_over(variables, settings.sites, near.variables, near.problem.settings.sites)
        if variables is not None:
            return _region(problem, variables)
        return self.mended(sites, goal, self._proposed(settings, goal))

    def mended(self, sites: Placement, goal: Goal, proposed: np.ndarray) -> ExtendedRegion:
        """Variables that miss the limits are mended, or else raised until they hold."""
        problem = ExtendedProblem(self._models, sites, goal)
        settings = problem.settings
        region = TrustRegion(problem, problem.run(proposed), _TOLERANCE)
        if region.restore(_MENDING_ITERATIONS).feasible:
            return region
        idle = settings.with_heads(proposed, settings.idle_heads())
        halving = bisect(self._models, settings, idle, proposed)
        holding = [own for own in itertools.islice(halving, 2 + _FIRST_HALVINGS) if own.holds]
        best = min(holding, key=problem.cost, default=region.solved.at)
        return _region(problem, best.variables)

    def solve(self, start: Start, goal: Goal, effort: Effort) -> Solve:
        return _ExtendedSolve(self._models, self, start, goal, effort)

    def _proposed(self, settings: Settings, goal: Goal) -> np.ndarray:
        frozen = self._models.frozen
        source = SteadyState(frozen, frozen.whole)
        solved = source.begin(settings.placement, goal).advance(source.rough_iterations)
        valves = solved.problem.valves
        variables = valves.control_variables(solved.at)
        if not valves.shuts_by_step:
            return variables
        # With no loss to make at its step, a valve should not throttle a pump after it either.
        is_open = valves.is_new & (solved.variables < NO_LOSS)
        return np.where(is_open, settings.idle_heads(), variables)


def _region(problem: ExtendedProblem, variables: np.ndarray) -> ExtendedRegion:
    if (at := problem.run(variables)).verdict.run is None:
        raise NoBalance
    return TrustRegion(problem, at, _TOLERANCE)


class _ExtendedSolve(Solve):
    def __init__(
        self, models: Models, source: ExtendedPeriod, start: Start, goal: Goal, effort: Effort
    ) -> None:
        self._models = models
        self._source = source
        self._start = start
        self._effort = effort
        regions = []
        for variables in (start.variables, start.fallback):
            try:
                regions.append(source.begin(start.sites, goal, variables))
            except NoBalance:
                continue
            if regions[-1].restore(1).feasible or start.fallback is None:
                break
        if not regions:
            raise NoBalance
        self._region = min(regions, key=lambda region: region.solved.rank)
        self._has_fallback_left = start.fallback is not None and len(regions) == 1

    def first_look(self) -> ExtendedSolved:
        return self._region.solved

    def finish(self) -> ExtendedSolved:
        """A start between two solutions can be stuck, as where a valve is shut and has no slope.

        If it ends behind the nearer solution, the solve is made again from that.
        """
        start = self._start
        solved = self._finished(self._region)
        if self._has_fallback_left and solved.cost > start.fallback_score + _TOLERANCE:
            with contextlib.suppress(NoBalance):
                region = self._source.begin(start.sites, solved.problem.goal, start.fallback)
                if self._finished(region).rank < solved.rank:
                    self._region = region
        return self._region.solved

    def _finished(self, region: ExtendedRegion) -> ExtendedSolved:
        solved = region.finish(self._source.full_iterations)
        self._effort.sqp_iterations += solved.iterations
        return solved

    def prove(self, hydrants: Collection[int]) -> Proven:
        """Every iterate was judged, but for the checks that are too costly to make on each."""
        solved = self._region.solved
        if needs_completing(self._models.study):
            problem = ExtendedProblem(self._models, solved.sites, solved.problem.goal, None)
            region = TrustRegion(problem, problem.run(solved.variables), _TOLERANCE)
            solved = region.restore(_MENDING_ITERATIONS)
        at = with_idle_valves_closed(self._models, solved.at)
        proof = Proof(at.verdict, at.linear.disagreement if at.linear else np.nan)
        return Proven(proof, replace(solved, at=at), "Tuned on EPANET's own runs.")


def source_for(models: Models, sites: Placement, *, screening: bool = False) -> AnyStateSource:
    """The cheapest source that is true for a placement.

    With `screening` it need only be good enough to compare placements by.
    """
    if models.study.is_coupled(sites):
        return cast(AnyStateSource, ExtendedPeriod(models))
    return cast(
        AnyStateSource, SteadyState(models, models.screening if screening else models.whole)
    )
