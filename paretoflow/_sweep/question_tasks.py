"""What workers do for a question that is asked after the run. No slot of a store is touched."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._cluster.task import Done, Task
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.design import Design
from paretoflow._network.model import Placement
from paretoflow._network.open_file import NotConverged
from paretoflow._problem.goals import Goal
from paretoflow._proof.capacity import fire_flow, spare_demand
from paretoflow._proof.one_load import Verdict
from paretoflow._proof.verdict import Proof, at_each_accuracy, judge, without_cuts
from paretoflow._settings.models import Models
from paretoflow._settings.sources import Start, SteadyState, source_for
from paretoflow._settings.steady_finish import Effort
from paretoflow._siting.ranking import in_turns
from paretoflow._siting.screening import grown, other_sites, screen
from paretoflow._store.layout import Point, Status
from paretoflow._sweep.weight import judged_point


@dataclass(frozen=True, eq=False)
class SetIdealValves(Task[None]):
    """The best settings under the store's own control, found and proven as a front's are."""

    sites: Placement
    goal: Goal

    def run(self, models: Models) -> Done[None]:
        point = Point(Status.INFEASIBLE, message="the hydraulics have no solution")
        with contextlib.suppress(NoBalance):
            first = source_for(models, self.sites).solve(Start(self.sites), self.goal, Effort())
            first.first_look()
            for solve in first.in_turn():
                if not solve.is_worth_proving(solved := solve.finish()):
                    why = solved.problem.why_infeasible(solved.at)
                    point = Point(Status.INFEASIBLE, message=why)
                    continue
                point = _point(models, solve.prove(()).proof.verdict)
                if point.status == Status.VERIFIED:
                    break
        return Done(None, point)


@dataclass(frozen=True, eq=False)
class TryAsGiven(Task[None]):
    design: Design

    def run(self, models: Models) -> Done[None]:
        """Proves the design.

        If EPANET does not balance, another `Accuracy` is tried. No setting is changed.
        """
        study = models.study
        is_stored = self.design.accuracy is not None
        for design in [self.design] if is_stored else at_each_accuracy(study, self.design):
            if (verdict := judge(study, design)).run is not None:
                break
        return Done(None, _point(models, verdict))


def _point(models: Models, verdict: Verdict) -> Point:
    """If the design fails, the point's message is the fault alone."""
    verdict = without_cuts(models.study, verdict)
    point = judged_point(models, Proof(verdict, np.nan), "")
    point.message = verdict.fault
    return point


def _screening(models: Models) -> list[SteadyState]:
    """With tanks as they are today, so they only propose.

    The sites that promise most may do so by draining a tank, so a second source has only others.
    """
    study = models.study
    rough = replace(study, is_frozen=True, closable=np.ones_like(study.closable))
    model = Models(rough.with_control("timed"), models.topology).screening
    apart = replace(model.study, candidates=study.without_coupled_sites.candidates)
    variants = [model, *[model.for_variant(apart)] * study.has_coupled_sites]
    return [SteadyState(models, own) for own in variants]


@dataclass(frozen=True, eq=False)
class OtherSites(Task[list[int]]):
    sites: Placement
    site: int

    def run(self, models: Models) -> Done[list[int]]:
        goal = models.whole.goal(0)
        rankings = (other_sites(own, self.sites, self.site, goal) for own in _screening(models))
        return Done(in_turns(*map(list, rankings)))


@dataclass(frozen=True, eq=False)
class RankedPlacements(Task[list[Placement]]):
    """Those given, and those that `parts` grow into when valves join them, by their least AZP."""

    placements: list[Placement]
    parts: tuple[Placement, ...] = ()
    size: int = 0  # to which they grow

    def run(self, models: Models) -> Done[list[Placement]]:
        goal = models.whole.goal(0)
        sources = _screening(models)
        parents = ((own, screen(own, part, goal)) for own in sources for part in self.parts)
        larger = [grown(own, parent, self.size).sites for own, parent in parents if parent]

        def rank(sites: Placement) -> tuple[float, float]:
            solved = screen(sources[0], sites, goal)
            return solved.rough_rank if solved else (np.inf, np.inf)

        return Done(sorted(dict.fromkeys([*self.placements, *larger]), key=rank))


# Tries one finished design under further loads.


@dataclass(frozen=True)
class StressOutcome:
    fault: str  # under the loads asked for; empty where it holds
    spare_demand: float  # percent
    fire_flow: float  # L/s
    hydrant: int  # the junction that sets that flow, or -1


@dataclass(frozen=True, eq=False)
class Stress(Task[StressOutcome]):
    design: Design | None  # None for the network as it is
    hydrants: list[int]

    def run(self, models: Models) -> Done[StressOutcome]:
        study = models.study
        design = self.design
        try:
            fire = fire_flow(study, design, self.hydrants) if self.hydrants else (np.nan, -1)
        except NotConverged:
            fire = np.nan, -1
        if design is None:
            return Done(StressOutcome("", np.nan, *fire))
        return Done(StressOutcome(judge(study, design).fault, spare_demand(study, design), *fire))
