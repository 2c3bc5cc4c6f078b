"""The plan of a sweep: scout, sketch, anchors, weights, refine.

It is a function of the study and of its own tasks' memos alone. So it unfolds in the same way on
one worker, on a hundred, and after a resume.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from paretoflow._front.directions import TIE_BREAK, directions
from paretoflow._front.gaps import largest_gaps
from paretoflow._front.goal import Goal
from paretoflow._front.pareto import nondominated
from paretoflow._front.scalarize import Payoff, scalarize
from paretoflow._network.model import Placement
from paretoflow._optimize.model import Workspace
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._sweep.pool import Pool
from paretoflow._sweep.scouting import Promoted, Scouting
from paretoflow._sweep.slots import ANCHOR, REFINE, numbered
from paretoflow._sweep.task import Memo, Memos, Plan, Task, Wave, unpack

_TANK_BANDS = (1.0, 0.3, 0.1, 0.01, 0.0)
_SPARE_SITES = 2
_REFINE_ROUNDS = 2


def corner_goal(scale: np.ndarray, weight: tuple[float, ...]) -> Goal:
    return Goal.weighted(np.maximum(weight, TIE_BREAK) / scale)


def weight_goal(slot: Slot, payoff: Payoff, scale: np.ndarray) -> Goal:
    """At a corner, every method's subproblem is the anchor's, ties broken in the same way."""
    if max(slot.weight) == 1.0:
        return corner_goal(scale, slot.weight)
    goal = scalarize(slot.method, payoff, np.array(slot.weight))
    return replace(goal, cost=goal.cost + TIE_BREAK / scale)


class _Anchor(NamedTuple):
    values: np.ndarray
    relaxation: Memo


def _pieces(at: list[int]) -> list[list[int]]:
    """Each direction with the next, and the last on its own.

    Settings have local optima, above all for PV, so each direction is reached both ways: from
    its neighbour, and from a fresh start.
    """
    return [*(at[i : i + 2] for i in range(len(at) - 1)), at[-1:]]


class Sweep:
    def __init__(self, workspace: Workspace, slots: list[Slot]) -> None:
        model = workspace.model()
        self._study, self._slots, self._scale = workspace.study, slots, model.scale
        self._names = [objective.name for objective in model.objectives]
        self._logarithmic = np.array([objective.logarithmic for objective in model.objectives])
        self._counts = self._study.config.valves
        self._pools = {count: Pool(self._logarithmic) for count in self._counts}
        self._reached: dict[int, list[np.ndarray]] = {count: [] for count in self._counts}
        self._shortlists: dict[int, Placement] = {}
        self._proven: set[Placement] = set()
        self._band = 0.0

    def waves(self) -> Plan:
        if len(self._study.network.tanks):
            yield from self._choose_band()
        yield from self._find_placements()
        if len(self._study.network.tanks) and not all(self._pools.values()):
            # EPANET rejected all that was found, or there are too few branches.
            self._band = 0.0 if self._band else _TANK_BANDS[-2]
            yield from self._find_placements()
        anchors = yield from self._anchors()
        open_fronts, fresh = yield from self._weights(anchors)
        yield from self._sketch(fresh)
        yield from self._refine(open_fronts)

    def _find_placements(self) -> Plan:
        promoted = yield from Scouting(self._study, self._scale, self._band).waves()
        yield from self._sketch(promoted)

    def _choose_band(self) -> Plan:
        """A wide band on tank inflow promises more, and a narrow one holds in EPANET more often."""
        size = min(self._counts[-1], len(self._study.fixed) + 2) + len(self._study.retuned)
        tasks = [Task(f"pilot {b}", "pilot", {"band": b, "count": size}) for b in _TANK_BANDS]
        reached = yield Wave("scout", tasks)
        held = [(v, band) for v, band in zip(reached, _TANK_BANDS, strict=True) if v is not None]
        good = min(held, default=(0.0,))[0] + 0.01 * self._scale[0]
        self._band = min((band for value, band in held if value <= good), default=_TANK_BANDS[-1])

    def _pool_of(self, sites: Placement) -> Pool:
        return self._pools[len(sites) - len(self._study.retuned)]

    def _sketch(self, promoted: Promoted) -> Plan:
        pieces = [(sites, piece) for sites, at in promoted.items() for piece in _pieces(at)]
        pieces.sort(key=lambda pair: -len(pair[0]) * len(pair[1]))
        tasks = [
            Task(
                f"sketch {self._band} {sites} {at}",
                "sketch",
                {"band": self._band, "sites": sites, "at": at},
            )
            for sites, at in pieces
        ]
        for (sites, _), memo in zip(pieces, (yield Wave("sketch", tasks)), strict=True):
            for values, inputs in memo or ():
                self._pool_of(sites).add(sites, values, unpack(inputs))

    def _point(self, slot: int, goal: Goal, **arguments: object) -> Task:
        return Task(f"point {slot}", "point", {"band": self._band, "goal": goal, **arguments}, slot)

    def _settle(
        self, count: int, status: Status, message: str, *, anchors: bool
    ) -> dict[int, Point]:
        return {
            i: Point(Status.UNUSED if slot.method == REFINE else status, {"message": message})
            for i, slot in enumerate(self._slots)
            if slot.n_valves == count and (anchors or slot.method != ANCHOR)
        }

    def _anchors(self) -> Generator[Wave, Memos, dict[int, list[_Anchor]]]:
        wave, skip = Wave("anchors", []), self._study.config.skip
        goals = [Goal.weighted(weights / self._scale) for weights in directions(len(self._scale))]
        expected = {}
        for count in self._counts[::-1]:
            if not self._pools[count]:
                message = f"No design with {count} valves was found that meets the limits."
                wave.settled.update(self._settle(count, Status.INFEASIBLE, message, anchors=True))
                wave.notes.append(message)
                continue
            estimates, size = self._pools[count].estimates(), count + len(self._study.retuned)
            relaxing = "relaxation" not in skip and len(self._scale) > 1
            shortlist = estimates.shortlist(goals, (size + _SPARE_SITES) * relaxing)
            self._shortlists[count] = shortlist
            for slot in numbered(self._slots, count, ANCHOR):
                goal = corner_goal(self._scale, self._slots[slot].weight)
                expected[slot] = estimates.values[estimates.ranked(goal)[0][1]]
                wave.tasks.append(self._point(slot, goal, starts=estimates.starts(goal, 3)))
                if len(shortlist) > size and "warm-start" not in skip:
                    given = {"band": self._band, "goal": goal, "shortlist": shortlist, "size": size}
                    wave.tasks.append(Task(f"seed {slot}", "seed", given))
        memos = yield wave
        self._learn(memos)
        by_key = {task.key: memo or {} for task, memo in zip(wave.tasks, memos, strict=True)}
        anchors: dict[int, list[_Anchor]] = {}
        for slot, estimate in expected.items():
            values = by_key[f"point {slot}"].get("values", estimate)  # if lost, the pool's best
            anchor = _Anchor(np.array(values), by_key.get(f"seed {slot}"))
            anchors.setdefault(self._slots[slot].n_valves, []).append(anchor)
        return anchors

    def _weights(
        self, anchors: dict[int, list[_Anchor]]
    ) -> Generator[Wave, Memos, tuple[list[int], Promoted]]:
        wave, payoffs = Wave("weights", []), {}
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
                after = anchors[count][int(np.argmax(slot.weight))].relaxation
                starts, shortlist = estimates[count].starts(goal, 2), self._shortlists[count]
                wave.tasks.append(
                    self._point(i, goal, starts=starts, shortlist=shortlist, after=after)
                )
        memos = yield wave
        placed = (tuple(memo["sites"]) for memo in memos if memo and memo.get("holds"))
        everywhere = list(range(len(directions(len(self._scale)))))
        fresh = {sites: everywhere for sites in placed if sites not in self._pool_of(sites)}
        self._learn(memos)
        return list(payoffs), fresh

    def _learn(self, memos: Memos) -> None:
        solved = [(tuple(memo["sites"]), memo) for memo in memos if memo and "sites" in memo]
        for sites, memo in solved:
            if memo["holds"]:
                self._pool_of(sites).add(sites, memo["values"], unpack(memo["inputs"]))
                self._reached[len(sites) - len(self._study.retuned)].append(
                    np.array(memo["values"])
                )
        self._proven |= {sites for sites, memo in solved if memo["holds"]}
        for sites in dict.fromkeys(sites for sites, _ in solved if sites not in self._proven):
            self._pool_of(sites).discard(sites)

    def _refine(self, counts: list[int]) -> Plan:
        """Aim at what the pool promises and the front lacks: gaps, and other placements."""
        free = {count: numbered(self._slots, count, REFINE) for count in counts}
        for remaining in range(_REFINE_ROUNDS, 0, -1):
            tasks = []
            for count in counts[::-1]:
                pool, estimates = self._pools[count], self._pools[count].estimates()
                reachable = estimates.values[nondominated(estimates.values)]
                reached = [v for n, found in self._reached.items() if n <= count for v in found]
                front = np.array(reached).reshape(-1, len(self._scale))
                front, budget = front[nondominated(front)], -(-len(free[count]) // remaining)
                for index in largest_gaps(pool.warped(front), pool.warped(reachable), budget):
                    goal = self._goal_at(reachable[index], reachable)
                    tasks.append(
                        self._point(free[count].pop(0), goal, starts=estimates.starts(goal, 3))
                    )
                    # Reached or not, it is tried once only.
                    self._reached[count].append(reachable[index])
            self._learn((yield Wave("refine", tasks)))
        unused = {slot: Point(Status.UNUSED) for slots in free.values() for slot in slots}
        yield Wave("refine", [], unused)

    def _goal_at(self, target: np.ndarray, reachable: np.ndarray) -> Goal:
        """Minimise the first objective, with the others no worse than at `target`."""
        span = np.maximum(np.ptp(reachable, axis=0), 1e-3 * self._scale)
        unit = np.where(self._logarithmic, np.abs(target) + 1e-9, span)
        rows, weights = np.diag(1 / unit)[1:], np.full(len(target), 1e-3)
        weights[0] = 1.0
        return Goal(weights / span, rows, rows @ target + 1e-4)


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
