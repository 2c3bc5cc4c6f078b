"""The plan of a sweep: scout, sketch, anchors, weights, refine.

It is a function of the study and of its own tasks' results alone. So it unfolds in the same way on
one worker, on a hundred, and after a resume.
"""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from paretoflow._front.directions import directions
from paretoflow._front.gaps import largest_gaps
from paretoflow._front.goal import Goal
from paretoflow._front.pareto import nondominated
from paretoflow._front.scalarize import Payoff
from paretoflow._network.model import Placement
from paretoflow._placement.relaxation import WarmStart
from paretoflow._plan.goals import corner_goal, refining_goal, weight_goal
from paretoflow._plan.obstacles import obstacles
from paretoflow._plan.pool import Estimates, Pool
from paretoflow._plan.scouting import Promoted, Scouting
from paretoflow._plan.slots import ANCHOR, REFINE, numbered
from paretoflow._plan.trials import TrialSearch
from paretoflow._plan.wave import Plan, Stage, Wave
from paretoflow._problem.models import Models
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._tasks.responding import TunedSubproblem
from paretoflow._tasks.scout import Known, NearestMiss, Sketch
from paretoflow._tasks.task import Task
from paretoflow._tasks.weight import AnchorRelaxation, Answer, WeightSubproblem

_SPARE_SITES = 2
_REFINE_ROUNDS = 2
_WATCHED_HYDRANTS = 8


class _Anchor(NamedTuple):
    values: np.ndarray
    relaxation: WarmStart | None


def _pieces(at: list[int]) -> list[list[int]]:
    """Each direction with the next, and the last on its own.

    Settings have local optima, above all for PV, so each direction is reached both ways: from
    its neighbour, and from a fresh start.
    """
    return [*(at[i : i + 2] for i in range(len(at) - 1)), at[-1:]]


class Sweep:
    def __init__(self, models: Models, slots: list[Slot]) -> None:
        model = models.whole
        self._study, self._slots, self._scale = models.study, slots, model.scale
        self._names = [objective.name for objective in model.objectives]
        self._logarithmic = np.array([objective.logarithmic for objective in model.objectives])
        self._counts = self._study.config.valves
        self._pools = {count: Pool(self._logarithmic) for count in self._counts}
        self._reached: dict[int, list[np.ndarray]] = defaultdict(list)
        self._shortlists: dict[int, Placement] = {}
        self._surprises: Counter[int] = Counter()
        self._proven: set[Placement] = set()

    def waves(self) -> Plan:
        yield from self._find_placements()
        anchors = yield from self._anchors()
        open_fronts, fresh = yield from self._weights(anchors)
        yield from self._sketch(fresh)
        yield from self._refine(open_fronts)

    def _find_placements(self) -> Plan:
        study, scouting = self._study, Scouting(self._study, self._scale)
        promoted = yield from scouting.waves()
        if study.responds:
            search = TrialSearch(study, self._scale)
            for known in (yield from search.waves(promoted)):
                self._add(known)
            faults = search.obstacles
        else:
            yield from self._sketch(promoted)
            sizes = (count + len(study.retuned) for count, pool in self._pools.items() if not pool)
            tasks = [NearestMiss(sites) for size in sizes for sites in scouting.nearest(size)]
            faults = [(fault, fault) for fault in (yield Wave("sketch", tasks)).of(tasks) if fault]
        yield Wave("sketch", [], obstacles=obstacles(study, faults))

    def _pools_of(self, sites: Placement) -> list[Pool]:
        """Where the network responds, one more valve can do harm wherever it goes.

        There, a design with fewer valves also stands in the pools for more.
        """
        own, responds = len(sites) - len(self._study.retuned), self._study.responds
        return [pool for n, pool in self._pools.items() if n == own or (responds and n > own)]

    def _add(self, known: Known) -> None:
        for pool in self._pools_of(known.sites):
            pool.add(known)

    def _subproblem(
        self, slot: int, goal: Goal, estimates: Estimates, after: _Anchor | None = None
    ) -> Task[Answer]:
        """A weight relaxes from its nearest anchor. The others try one more placement."""
        count = self._slots[slot].n_valves
        if self._study.responds:
            [estimate], best = estimates.starts(goal, 1), self._pools[count].best(goal)
            return TunedSubproblem(goal, estimate, best, slot=slot)
        hydrants = tuple(hydrant for hydrant, _ in self._surprises.most_common(_WATCHED_HYDRANTS))
        if after is None:
            return WeightSubproblem(goal, estimates.starts(goal, 3), hydrants=hydrants, slot=slot)
        starts, shortlist = estimates.starts(goal, 2), self._shortlists[count]
        return WeightSubproblem(goal, starts, shortlist, after.relaxation, hydrants, slot=slot)

    def _sketch(self, promoted: Promoted) -> Plan:
        pieces = [(sites, piece) for sites, at in promoted.items() for piece in _pieces(at)]
        pieces.sort(key=lambda pair: -len(pair[0]) * len(pair[1]))
        tasks = [Sketch(sites, at) for sites, at in pieces]
        for sketched in (yield Wave("sketch", tasks)).of(tasks):
            for known in sketched:
                self._add(known)

    def _settle(
        self, count: int, status: Status, message: str, *, anchors: bool
    ) -> dict[int, Point]:
        return {
            i: Point(Status.UNUSED if slot.method == REFINE else status, {"message": message})
            for i, slot in enumerate(self._slots)
            if slot.n_valves == count and (anchors or slot.method != ANCHOR)
        }

    def _anchors(self) -> Stage[dict[int, list[_Anchor]]]:
        tasks: list[Task[Any]] = []
        wave, skip = Wave("anchors", tasks), self._study.config.skip
        goals = [Goal.weighted(weights / self._scale) for weights in directions(len(self._scale))]
        points, relaxations, expected = {}, {}, {}
        for count in self._counts[::-1]:
            if not self._pools[count]:
                message = f"No design with {count} valves was found that meets the limits."
                wave.settled.update(self._settle(count, Status.INFEASIBLE, message, anchors=True))
                continue
            estimates, size = self._pools[count].estimates(), count + len(self._study.retuned)
            relaxing = (
                "relaxation" not in skip and len(self._scale) > 1 and not self._study.responds
            )
            shortlist = estimates.shortlist(goals, (size + _SPARE_SITES) * relaxing)
            self._shortlists[count] = shortlist
            for slot in numbered(self._slots, count, ANCHOR):
                goal = corner_goal(self._scale, self._slots[slot].weight)
                expected[slot] = estimates.values[estimates.ranked(goal)[0][1]]
                points[slot] = self._subproblem(slot, goal, estimates)
                tasks.append(points[slot])
                if len(shortlist) > size and "warm-start" not in skip:
                    relaxations[slot] = AnchorRelaxation(slot, goal, shortlist, size)
                    tasks.append(relaxations[slot])
        results = yield wave
        self._learn(results.of(points.values()))
        anchors: dict[int, list[_Anchor]] = {}
        for slot, values in expected.items():  # where a task was lost, the pool's best stands in
            if isinstance(answer := results[points[slot]], Answer) and answer.solution:
                values = np.array(answer.solution.values)
            after = results[relaxations[slot]] if slot in relaxations else None
            anchor = _Anchor(values, after if isinstance(after, WarmStart) else None)
            anchors.setdefault(self._slots[slot].n_valves, []).append(anchor)
        return anchors

    def _weights(self, anchors: dict[int, list[_Anchor]]) -> Stage[tuple[list[int], Promoted]]:
        tasks: list[Task[Answer]] = []
        wave, payoffs = Wave("weights", tasks), {}
        for count, own in sorted(anchors.items()):
            payoff = Payoff(np.array([anchor.values for anchor in own]))
            if payoff.is_point:
                wave.settled.update(self._settle(count, Status.UNUSED, "", anchors=False))
            else:
                payoffs[count] = payoff
            wave.notes.extend(_explanations(count, payoff, self._names))
        estimates = {count: self._pools[count].estimates() for count in payoffs}
        for i, slot in enumerate(self._slots):
            if (count := slot.n_valves) in payoffs and slot.method not in (ANCHOR, REFINE):
                goal = weight_goal(slot, payoffs[count], self._scale)
                after = anchors[count][int(np.argmax(slot.weight))]
                tasks.append(self._subproblem(i, goal, estimates[count], after))
        answers = (yield wave).of(tasks)
        placed = (answer.solution.sites for answer in answers if answer.solution and answer.holds)
        everywhere = list(range(len(directions(len(self._scale)))))
        fresh = {sites: everywhere for sites in placed if sites not in self._pools_of(sites)[0]}
        self._learn(answers)
        return list(payoffs), fresh

    def _learn(self, answers: list[Answer]) -> None:
        self._surprises.update(hydrant for answer in answers for hydrant in answer.surprises)
        solved = [(answer.solution, answer.holds) for answer in answers if answer.solution]
        for known in (known for known, holds in solved if holds):
            self._add(known)
            self._reached[len(known.sites) - len(self._study.retuned)].append(
                np.array(known.values)
            )
            self._proven.add(known.sites)
        for sites in dict.fromkeys(k.sites for k, _ in solved if k.sites not in self._proven):
            for pool in self._pools_of(sites):
                pool.discard(sites)

    def _refine(self, counts: list[int]) -> Plan:
        """Aim at what the pool promises and the front lacks: gaps, and other placements."""
        free = {count: numbered(self._slots, count, REFINE) for count in counts}
        for remaining in range(_REFINE_ROUNDS, 0, -1):
            tasks = []
            for count in counts[::-1]:
                pool, estimates = self._pools[count], self._pools[count].estimates()
                reachable = estimates.values[nondominated(estimates.values)]
                reached = [
                    v for n, found in sorted(self._reached.items()) if n <= count for v in found
                ]
                front = np.array(reached).reshape(-1, len(self._scale))
                front, budget = front[nondominated(front)], -(-len(free[count]) // remaining)
                for index in largest_gaps(pool.warped(front), pool.warped(reachable), budget):
                    target, slot = reachable[index], free[count].pop(0)
                    goal = refining_goal(target, reachable, self._scale, self._logarithmic)
                    tasks.append(self._subproblem(slot, goal, estimates))
                    # Reached or not, it is tried once only.
                    self._reached[count].append(target)
            self._learn((yield Wave("refine", tasks)).of(tasks))
        unused = {slot: Point(Status.UNUSED) for slots in free.values() for slot in slots}
        yield Wave("refine", [], unused)


def _explanations(count: int, payoff: Payoff, names: list[str]) -> list[str]:
    if len(names) == 1:
        return []
    if payoff.is_point:
        return [
            f"With {count} valves one design is best in every objective, so the front is one point."
        ]
    if not payoff.is_singular:
        return []
    pairs = (
        ", ".join(f"{names[i]} and {names[j]}" for i, j in payoff.agreeing()) or "the objectives"
    )
    return [
        f"With {count} valves the pay-off matrix is singular: {pairs} hardly conflict. NBI and NNC "
        "use the corners of the objectives' ranges in place of the anchors, and some of their "
        "subproblems may be infeasible. Drop one of those objectives for an evener front."
    ]
