"""The plan of a sweep: first designs, the search, and then each front on its own.

It is a function of the study and of its own tasks' results alone. So it unfolds in the same way on
one worker, on a hundred, and after a resume.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from paretoflow._cluster.plan import Plan, Stage, Subplan, Wave, forked, gathered, joined
from paretoflow._network.model import Placement
from paretoflow._problem.goals import Goal, Payoff, all_directions
from paretoflow._problem.pareto import largest_gaps, nondominated
from paretoflow._settings.models import Models
from paretoflow._settings.steady_model import Model
from paretoflow._siting.filling import PoolFiller
from paretoflow._siting.leaderboard import Promoted, Solution
from paretoflow._siting.pool import Estimates
from paretoflow._siting.relaxation import Relaxed
from paretoflow._siting.search import full_search, seeded_search
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._sweep.exhaustive import exhausted
from paretoflow._sweep.first_designs import first_designs
from paretoflow._sweep.slots import (
    ANCHOR,
    FIRST,
    REFINE,
    corner_goal,
    explanations,
    numbered,
    refining_goal,
    weight_goal,
)
from paretoflow._sweep.weight import AnchorRelaxation, WeightOutcome, WeightSubproblem


def sweep_waves(models: Models, slots: list[Slot]) -> Plan:
    model = models.whole
    study = models.study
    yield from forked(first_designs(study, slots))
    search = yield from (seeded_search(model, study.origin) if study.origin else full_search(model))
    fewer: list[Subplan[list[Solution]]] = []
    for number, count in enumerate(study.config.valves):
        filling = PoolFiller(model, count)
        front = Front(model, slots, count, filling)
        filled = search.fill(number, filling)
        if study.config.exhaustive:
            filled = exhausted(model, count, filling.pool, filled)
        fewer.append((yield from forked(front.solve(filled))))
        yield from forked(front.refine(fewer.copy()))


# A weight relaxes over this many sites more than it has valves. Each adds to every weight's cost.
_SPARE_SITES = 2
_REFINE_ROUNDS = 2  # the second sees where the first landed
# Refining begins after this many weights of each method. They span the front, and on a large
# cluster waiting for all the others would leave it idle.
_AWAITED_WEIGHTS = 25
_REMEMBERED_HYDRANTS = 8  # each adds a fire a step to every replay


class _Anchor(NamedTuple):
    values: np.ndarray
    relaxation: Relaxed | None


class Front:
    """The points of one front: anchors, weights, and refining points."""

    def __init__(self, model: Model, slots: list[Slot], count: int, filling: PoolFiller) -> None:
        self._model = model
        self._study = model.study
        self._scale = model.scale
        self._count = count
        self._size = count + len(model.study.retuned)
        self._slots = {
            i: slot
            for i, slot in enumerate(slots)
            if slot.n_valves == count and slot.method != FIRST
        }
        self._anchor_slots = numbered(slots, count, ANCHOR)
        self._refine_slots = numbered(slots, count, REFINE)
        self._filling = filling
        self._pool = filling.pool
        self._proven: list[Solution] = []
        self._shortlist: Placement = ()
        self._surprises: Counter[int] = Counter()
        self._unawaited: list[Goal] = []
        self._has_trade_off = False

    def solve(self, filling: Plan) -> Stage[list[Solution]]:
        """Anchors and weights, after `filling` the pool. Returns the designs that are proven."""
        yield from filling
        if not self._pool:
            message = f"No design with {self._count} valves was found that meets the limits."
            yield Wave("anchors", [], self._settled(Status.INFEASIBLE, message, ()))
            return []
        yield from self._weights((yield from self._anchors()))
        return self._proven.copy()

    def refine(self, solved: list[Subplan[list[Solution]]]) -> Plan:
        """Aims at what the pool promises and the front lacks.

        `solved` has the subplans of the fronts with fewer valves, and then this front's own.
        """
        yield from solved[-1].result()
        if not self._has_trade_off:
            return
        fewer = [solution for own in (yield from joined(solved[:-1])) for solution in own]
        free = self._refine_slots.copy()
        targets: list[np.ndarray] = []  # whether reached or not, each is tried only once
        for rounds_left in range(_REFINE_ROUNDS, 0, -1):
            estimates = self._pool.estimates()
            reachable = estimates.values[nondominated(estimates.values)]
            reached = [*(solution.values for solution in (*fewer, *self._proven)), *targets]
            reached += [estimates.values[estimates.best(goal)] for goal in self._unawaited]
            front = np.array(reached).reshape(-1, len(self._scale))
            front = self._pool.warped(front[nondominated(front)])
            budget = -(-len(free) // rounds_left)
            tasks = []
            for index in largest_gaps(front, self._pool.warped(reachable), budget):
                targets.append(reachable[index])
                goal = refining_goal(targets[-1], reachable, self._scale, self._model.logarithmic)
                tasks.append(self._subproblem(free.pop(0), goal, estimates))
            self._learn((yield from gathered("refine", tasks)))
        yield Wave("refine", [], {slot: Point(Status.UNUSED) for slot in free})

    def _settled(self, status: Status, message: str, but: tuple[str, ...]) -> dict[int, Point]:
        return {
            i: Point(Status.UNUSED if slot.method == REFINE else status, message=message)
            for i, slot in self._slots.items()
            if slot.method not in but
        }

    def _subproblem(
        self, slot: int, goal: Goal, estimates: Estimates, after: _Anchor | None = None
    ) -> WeightSubproblem:
        """A weight relaxes from its nearest anchor. Any other point tries one more placement."""
        starts = estimates.starts(goal, 2 if after else 3)
        if self._study.is_coupled(starts[0].sites):  # whose first look would cost a run
            starts = starts[:1]
            after = None
        surprises = self._surprises.most_common(_REMEMBERED_HYDRANTS)
        task = WeightSubproblem(
            goal,
            starts,
            hydrants=tuple(hydrant for hydrant, _ in surprises),
            may_move=self._filling.points_move,
            slot=slot,
        )
        if after is None:
            return task
        pooled = self._pool.among(self._shortlist)
        return replace(task, shortlist=self._shortlist, after=after.relaxation, pooled=pooled)

    def _anchors(self) -> Stage[list[_Anchor]]:
        estimates = self._pool.estimates()
        skip = self._study.config.skip
        if "relaxation" not in skip and len(self._scale) > 1 and not self._study.config.exhaustive:
            goals = [self._model.goal(d) for d in all_directions(len(self._scale))]
            size = self._size + _SPARE_SITES
            self._shortlist = estimates.shortlist(goals, size, self._study.is_coupled)
        corners = {i: corner_goal(self._scale, self._slots[i].weight) for i in self._anchor_slots}
        points = {i: self._subproblem(i, goal, estimates) for i, goal in corners.items()}
        relaxations = {
            i: AnchorRelaxation(goal, self._shortlist)
            for i, goal in corners.items()
            if len(self._shortlist) > self._size and "warm-start" not in skip
        }
        results = yield Wave("anchors", [*points.values(), *relaxations.values()])
        self._learn(results.of(points.values()))
        anchors = []
        for i, goal in corners.items():
            if isinstance(answer := results[points[i]], WeightOutcome) and answer.solution:
                values = np.array(answer.solution.values)
            else:  # its task was lost, so the pool's best stands in
                values = estimates.values[estimates.best(goal)]
            after = results[relaxations[i]] if i in relaxations else None
            anchors.append(_Anchor(values, after if isinstance(after, Relaxed) else None))
        return anchors

    def _weights(self, anchors: list[_Anchor]) -> Plan:
        payoff = Payoff(np.array([anchor.values for anchor in anchors]))
        notes = explanations(self._count, payoff, [o.name for o in self._model.objectives])
        if payoff.is_point:
            yield Wave("weights", [], self._settled(Status.UNUSED, "", (ANCHOR,)), notes)
            return
        self._has_trade_off = True
        estimates = self._pool.estimates()
        weights = {i: s for i, s in self._slots.items() if s.method not in (ANCHOR, REFINE)}
        goals = [weight_goal(slot, payoff, self._scale) for slot in weights.values()]
        tasks = [
            self._subproblem(i, goal, estimates, anchors[np.argmax(slot.weight)])
            for (i, slot), goal in zip(weights.items(), goals, strict=True)
        ]
        awaited = _AWAITED_WEIGHTS * len(self._study.config.methods)
        self._unawaited = goals[awaited:]
        yield from forked(gathered("weights", tasks[awaited:]))
        first = Wave("weights", tasks[:awaited], notes=notes, leads=bool(self._unawaited))
        answers = (yield first).of(tasks[:awaited])
        placed = (answer.solution.sites for answer in answers if answer.solution and answer.holds)
        directions = all_directions(len(self._scale))
        fresh: Promoted = {sites: [*directions] for sites in placed if sites not in self._pool}
        self._learn(answers)
        if not self._filling.points_move:
            yield from self._filling.sketch(fresh)

    def _learn(self, answers: list[WeightOutcome]) -> None:
        """A placement that EPANET rejected, and has never passed, leaves the pool."""
        self._surprises.update(hydrant for answer in answers for hydrant in answer.surprises)
        for answer in answers:
            if answer.solution and answer.holds:
                self._pool.add(answer.solution)
                self._proven.append(answer.solution)
        proven = {solution.sites for solution in self._proven}
        solved = dict.fromkeys(answer.solution.sites for answer in answers if answer.solution)
        for sites in solved:
            if sites not in proven:
                self._pool.discard(sites)
