"""What workers do for a question that is asked after the run. No slot of a store is touched."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.design import Design
from paretoflow._network.model import Placement
from paretoflow._plain.aim import Aim
from paretoflow._plain.elsewhere import Screening
from paretoflow._plain.plainest import plainest
from paretoflow._plain.plan import Layout
from paretoflow._plain.proposals import Request
from paretoflow._plain.trial import cuts_off_customers
from paretoflow._proof.examine import Proof, at_each_accuracy
from paretoflow._proof.one_load import Verdict
from paretoflow._proof.verdict import judge
from paretoflow._sources import source_for
from paretoflow._sources.source import Start
from paretoflow._steady.models import Models
from paretoflow._steady.optimisers import Effort
from paretoflow._store.layout import Point, Status
from paretoflow._tasks.points import judged_point
from paretoflow._tasks.task import Done, Task


@dataclass(frozen=True, eq=False)
class SetPlainly(Task[bool]):
    """It has a point only if plain settings hold. The result is whether they heed every rule."""

    request: Request

    def run(self, models: Models) -> Done[bool]:
        if (best := plainest(models, self.request)) is None:
            return Done(False)
        return Done(best.rules == self.request.rules, _point(models, best.verdict))


@dataclass(frozen=True, eq=False)
class SetFreely(Task[None]):
    """The best settings under the store's own control, found and proven as a front's are."""

    layout: Layout
    aim: Aim

    def run(self, models: Models) -> Done[None]:
        point = self._solved(models, np.inf)
        if point.status == Status.VERIFIED:
            for bound in self.aim.missed_pv_bounds(np.asarray(point.value)):
                calmer = self._solved(models, bound)
                if calmer.status == Status.VERIFIED and self.aim.is_met_by(
                    np.asarray(calmer.value)
                ):
                    return Done(None, calmer)
        return Done(None, point)

    def _solved(self, models: Models, most_pv: float) -> Point:
        point = Point(Status.INFEASIBLE, message="the hydraulics have no solution")
        # A closed boundary valve is offered as a valve, which the solve may shut again.
        sites = replace(self.layout, shut=()).joined_by(*self.layout.shut).for_solver
        goal = self.aim.goal(models.whole, most_pv)
        with contextlib.suppress(NoBalance):
            first = source_for(models, sites).solve(Start(sites), goal, Effort())
            first.first_look()
            for solve in first.in_turn():
                if not solve.is_worth_proving(solved := solve.finish()):
                    point = Point(
                        Status.INFEASIBLE, message=solved.problem.why_infeasible(solved.at)
                    )
                    continue
                point = _point(models, solve.prove(()).proof.verdict)
                if point.status == Status.VERIFIED:
                    break
        return point


@dataclass(frozen=True, eq=False)
class TryAsGiven(Task[None]):
    design: Design

    def run(self, models: Models) -> Done[None]:
        """If EPANET does not balance, another `Accuracy` is tried. No setting is changed."""
        study = models.study
        is_stored = self.design.accuracy is not None
        for design in [self.design] if is_stored else at_each_accuracy(study, self.design):
            if (verdict := judge(study, design)).run is not None:
                break
        return Done(None, _point(models, verdict))


def _point(models: Models, verdict: Verdict) -> Point:
    """If the design fails, the point's message is the fault alone."""
    if not verdict.fault and (cut_off := cuts_off_customers(models.study, verdict)):
        verdict = replace(verdict, fault=cut_off)
    point = judged_point(models, Proof(verdict, np.nan), "")
    point.message = verdict.fault
    return point


@dataclass(frozen=True, eq=False)
class OtherSites(Task[list[int]]):
    layout: Layout
    site: int
    aim: Aim
    least_drop: float

    def run(self, models: Models) -> Done[list[int]]:
        screening = Screening(models, self.aim, self.least_drop)
        return Done(screening.other_sites(self.layout, self.site))


@dataclass(frozen=True, eq=False)
class RankedLayouts(Task[list[Layout]]):
    """The layouts given, and those that come of placing some of the first one's valves anew."""

    layouts: list[Layout]
    aim: Aim
    least_drop: float
    kept: tuple[Placement, ...] = ()  # each is the valves that stay while the rest are placed anew

    def run(self, models: Models) -> Done[list[Layout]]:
        screening = Screening(models, self.aim, self.least_drop)
        regrown = [new for kept in self.kept for new in screening.regrown(self.layouts[0], kept)]
        return Done(screening.ranked([*self.layouts, *regrown]))
