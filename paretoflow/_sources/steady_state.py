"""Our own hydraulics as a source. It is true for any placement that is not coupled."""

from collections.abc import Collection

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._network.model import Placement, closed_links
from paretoflow._solvers.problem import FEASIBLE, AnySolved
from paretoflow._sources.source import Proven, Solve, Source, Start, carry_over
from paretoflow._steady import sqp
from paretoflow._steady.binding_fires import with_binding_fires
from paretoflow._steady.corrections import prove
from paretoflow._steady.model import Model
from paretoflow._steady.models import Models
from paretoflow._steady.optimisers import Effort, Finished, optimiser
from paretoflow._steady.problem import SteadyProblem, SteadyRegion, SteadySolved
from paretoflow._steady.valves import SteadyIterate

_ROUGH_TOLERANCE = 1e-5  # of the goal's cost, which is where placements count as alike
_NEAR_MISS = 0.1  # m


class SteadyState(Source[SteadyProblem, SteadyIterate]):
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
        """The variables may be for the whole horizon, although the model has only a few steps."""
        model = self.model
        valves = sqp.valves_on(model, sites)
        is_by_step = not model.study.control.follows_flow
        if variables is not None and is_by_step and len(variables) > model.count:
            variables = variables[model.steps.index]
        # Heads that suit one placement can trap another at a kink, unless a valve has only moved.
        if near and (not valves.has_kinks or _differ_by_a_move(near.sites, sites)):
            variables = valves.idle_variables(near.at.state)
            carry_over(variables, valves.sites, near.variables, near.problem.valves.sites)
        return sqp.begin(valves, goal, variables, near, _ROUGH_TOLERANCE)

    def solve(self, start: Start, goal: Goal, effort: Effort) -> Solve:
        region = sqp.begin(sqp.valves_on(self.model, start.sites), goal, start.variables)
        return _SteadySolve(self._models, region, effort)


def _differ_by_a_move(one: Placement, other: Placement) -> bool:
    return len(one) == len(other) and closed_links(one) == closed_links(other)


class _SteadySolve(Solve):
    _looked: SteadySolved
    _finished: Finished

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
