"""The paper's own sweep: anchors, then each method's weights in turn, each from the one before."""

from dataclasses import dataclass

import numpy as np

from paretoflow._cluster.plan import Plan, Wave
from paretoflow._cluster.task import Done, Task
from paretoflow._problem.goals import Goal, Payoff
from paretoflow._settings import ipopt
from paretoflow._settings.models import Models
from paretoflow._settings.paper import prove_by_raising, solve_as_published
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._sweep.slots import ANCHOR, corner_goal, numbered, weight_goal
from paretoflow._sweep.weight import proven_point


@dataclass(frozen=True, eq=False)
class PaperAnswer:
    values: list[float]
    warm_start: ipopt.IpoptPoint


@dataclass(frozen=True, eq=False)
class PaperSubproblem(Task[PaperAnswer | None]):
    count: int
    goal: Goal
    after: ipopt.IpoptPoint | None = None

    def run(self, models: Models) -> Done[PaperAnswer | None]:
        found = solve_as_published(models.study, self.count, self.goal, self.after)
        if not found.feasible:
            point = Point(Status.INFEASIBLE, iterations=found.iterations, message=found.message)
            return Done(None, point)
        proof = prove_by_raising(models.study, found.design, found.head)
        point = proven_point(models, proof, found.message)
        point.iterations = found.iterations
        point.solver_value = np.array(found.plain_values)
        return Done(PaperAnswer(found.values.tolist(), found.warm_start), point)


def paper_waves(models: Models, slots: list[Slot]) -> Plan:
    config = models.study.config
    scale = models.whole.scale
    corners = {
        i: PaperSubproblem(slot.n_valves, corner_goal(scale, slot.weight), slot=i)
        for i, slot in enumerate(slots)
        if slot.method == ANCHOR
    }
    results = yield Wave("anchors", list(corners.values()))
    chains = {}
    payoffs = {}
    latest = {}
    settled: dict[int, Point] = {}
    for count in config.valves:
        found = [results[corners[i]] for i in numbered(slots, count, ANCHOR)]
        anchors = [anchor for anchor in found if isinstance(anchor, PaperAnswer)]
        if len(anchors) == len(found):
            payoffs[count] = Payoff(np.array([anchor.values for anchor in anchors]))
        for method in config.methods:
            chain = sorted(numbered(slots, count, method), key=lambda i: -slots[i].weight[0])
            if count not in payoffs:
                settled |= {i: Point(Status.FAILED, message="an anchor is missing") for i in chain}
            elif payoffs[count].is_point:
                settled |= {i: Point(Status.UNUSED) for i in chain}
            else:
                chains[count, method] = chain
                latest[count, method] = anchors[0].warm_start
    yield Wave("weights", [], settled)
    for position in range(config.points if chains else 0):
        tasks = {}
        for (count, method), chain in chains.items():
            goal = weight_goal(slots[slot := chain[position]], payoffs[count], scale)
            tasks[count, method] = PaperSubproblem(count, goal, latest[count, method], slot=slot)
        results = yield Wave("weights", list(tasks.values()))
        for name, task in tasks.items():
            if isinstance(answer := results[task], PaperAnswer):
                latest[name] = answer.warm_start
