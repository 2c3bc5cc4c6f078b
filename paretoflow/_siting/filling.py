"""Fills a front's pool: the search's placements are solved on the whole horizon, and improved.

A coupled placement costs a run of EPANET for each iterate. So fewer of those are solved, at first
only roughly, and the budget then goes to those that lead.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from paretoflow._cluster.plan import Plan, Stage, gathered, together
from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._problem.goals import all_directions, fine_directions, main_directions
from paretoflow._problem.study import Study
from paretoflow._settings.run_trials import affordable
from paretoflow._settings.sources import full_iterations
from paretoflow._settings.steady_model import Model
from paretoflow._siting.beam import repaired, valves_next_door
from paretoflow._siting.leaderboard import Candidate, Leaderboard, Promoted, Solution
from paretoflow._siting.moves import ImproveSolution, SolveOnHorizon
from paretoflow._siting.pool import Pool
from paretoflow._siting.screening import FEW, MOST_MOVES, are_many

NEIGHBOUR_ROUNDS = 3  # a new placement can open another part of the front to moves
# Seconds of budget. Divided by the cost of one run, each gives how many coupled placements are
# sketched in a direction, are improved in a direction, and try adjacent pipes.
_SKETCHING_SECONDS = 0.25
_IMPROVING_SECONDS = 0.16
_MOVING_SECONDS = 0.1
_MOST_COUPLED = 8
_MOST_IMPROVED = 5
_MOST_MOVED = 2
_BRIEF_SHARE = 0.25  # of those counts, where an earlier study has spent them all already
_WORTH_IMPROVING = 0.5  # of the best gain. Settings that were solved before seldom double theirs.


class _Budget(NamedTuple):
    sketches: int
    improvements: int
    moves: int

    @classmethod
    def of(cls, study: Study) -> "_Budget":
        return cls(
            affordable(study, _SKETCHING_SECONDS, 1, _MOST_COUPLED),
            affordable(study, _IMPROVING_SECONDS, 1, _MOST_IMPROVED),
            2 * affordable(study, _MOVING_SECONDS, 0, _MOST_MOVED),  # from each end of the front
        )

    @property
    def brief(self) -> "_Budget":
        return _Budget(*(math.ceil(count * _BRIEF_SHARE) for count in self))


class HoldingSeeds(NamedTuple):
    """Those of an earlier study's designs that meet this study's limits."""

    steady: Promoted  # placements that are not coupled
    adapted: list[Solution]  # the coupled ones, as they hold on whole runs
    unmoved: set[Placement]  # those whose valves are all where they were
    is_brief: bool  # whether they stand in for most of the search


def coupled_runs(study: Study) -> int:
    """About what one pool's coupled placements cost, in plain runs. It serves only the forecast."""
    budget = _Budget.of(study)
    return (
        30 * budget.sketches + 20 * budget.improvements * full_iterations(study) + 60 * budget.moves
    )


def _pieces(sites: Placement, directions: list[float], *, is_brief: bool) -> list[list[float]]:
    """The directions of each task: each with the next, and the last on its own.

    Settings have local optima, above all for PV, so each direction is reached both ways: from its
    neighbour, and from a fresh start. Large placements are too many for that, and cost too much.
    A brief search starts afresh only in the first direction and the last.
    """
    if len(valves_of(sites)) > FEW:
        return [[direction] for direction in directions]
    if closed_links(sites):
        return [directions]
    if is_brief:
        return [directions, directions[-1:]]
    return [*(directions[i : i + 2] for i in range(len(directions) - 1)), directions[-1:]]


class PoolFiller:
    def __init__(self, model: Model, count: int) -> None:
        study = model.study
        self._model = model
        self._study = study
        self._size = count + len(study.retuned)
        self._main = main_directions(len(model.scale))
        searches = "search" not in study.config.skip and study.is_searched
        # Many valves put too many placements on a front to examine, so each point moves its own.
        self.points_move = searches and are_many(study, self._size)
        self._pool_moves = searches and not self.points_move
        self.pool = Pool(model.logarithmic)
        self._coupled = Leaderboard(model)
        self._fixed_outlets = Leaderboard(model)
        self._examined: set[tuple[Placement, float]] = set()
        self._improved: set[tuple[Placement, int, Leaderboard]] = set()
        self._budget = _Budget.of(study)
        self._moves_left = self._budget.moves
        self._is_brief = False
        self._inherited: set[Placement] = set()

    def adopt(self, tried: list[Solution]) -> Promoted:
        """Takes the trials' designs. One more valve can do harm, so those with fewer count too.

        Returns the leaders that are not coupled, which our own hydraulics solve better.
        """
        fitting = [own for own in tried if len(valves_of(own.sites)) <= self._size]
        coupled = [own for own in fitting if self._study.is_coupled(own.sites)]
        self._add(coupled)
        self._fixed_outlets = Leaderboard.of_solutions(self._model, coupled)
        others = [own for own in fitting if not self._study.is_coupled(own.sites)]
        return Leaderboard.of_solutions(self._model, others).leading(None, reach=1)

    def inherit(self, earlier: HoldingSeeds) -> Promoted:
        """Takes an earlier study's designs. Returns those that are yet to be sketched."""
        self._add(own for own in earlier.adapted if len(valves_of(own.sites)) <= self._size)
        if earlier.is_brief:
            self._is_brief = True
            self._budget = self._budget.brief
            self._moves_left = self._budget.moves
            self._inherited = {own.sites for own in earlier.adapted}
            # The earlier search has tried their adjacent pipes, at many runs each.
            self._examined |= {(sites, 0.0) for sites in self._inherited & earlier.unmoved}
        # As in `adopt`, designs with fewer valves count too where one more can do harm.
        sizes = range(0 if self._study.has_coupled_sites else self._size, self._size + 1)
        return {s: at for s, at in earlier.steady.items() if len(valves_of(s)) in sizes}

    def sketch(self, promoted: Promoted) -> Plan:
        """Adds these placements to the pool, and any neighbours that beat them."""
        for _ in range(NEIGHBOUR_ROUNDS):
            yield from self._add_sketches(promoted)
            yield from self._improve_leaders()
            promoted, has_moved = yield from self._better_neighbours()
            if not has_moved:
                return
        yield from self._add_sketches(promoted)
        yield from self._improve_leaders()

    def _add(self, solutions: Iterable[Solution]) -> None:
        for solution in solutions:
            self.pool.add(solution)
            if self._study.is_coupled(solution.sites):
                self._coupled.add_solution(solution)

    def _add_sketches(self, promoted: Promoted) -> Plan:
        tasks = []
        sketched: Counter[tuple[int, float]] = Counter()
        for sites, directions in promoted.items():
            if not self._study.is_coupled(sites):
                pieces = _pieces(sites, directions, is_brief=self._is_brief)
                tasks += [SolveOnHorizon(sites, piece) for piece in pieces]
                continue
            if sites in self._inherited:
                continue
            for direction in (d for d in directions if d in self._main):
                sketched[len(sites), direction] += 1
                if sketched[len(sites), direction] <= self._budget.sketches:
                    tasks.append(SolveOnHorizon(sites, [direction]))
        for solutions in (yield from gathered("sketch", tasks)):
            self._add(solutions)

    def _improve_leaders(self) -> Plan:
        """In the main directions, and then in the others from what those found.

        A fixed outlet has more to gain than a sketch, so the best of those get their turn too.
        """
        count = self._budget.improvements
        boards = self._coupled, self._fixed_outlets
        yield from self._improve(boards, self._main, count)
        others = [d for d in all_directions(len(self._model.scale)) if d not in self._main]
        yield from self._improve([self._coupled], others, (count + 1) // 3)

    def _improve(self, boards: Sequence[Leaderboard], directions: list[int], count: int) -> Plan:
        """A placement that leads on two boards starts from both, to reach different optima."""
        tasks = []
        for direction, leaderboard in itertools.product(directions, boards):
            for leader in leaderboard.leaders(None, direction, count):
                key = leader.sites, direction, leaderboard
                if key not in self._improved and (not self._is_brief or self._may_lead(leader)):
                    self._improved.add(key)
                    tasks.append(ImproveSolution(leader.solution, direction))
        for solutions in (yield from gathered("sketch", tasks)):
            self._add(solutions)

    def _may_lead(self, found: Candidate) -> bool:
        """Whether it is near enough to the pool's best in its direction to be solved on."""
        cost = self._model.goal(found.direction).cost
        today = cost @ self._model.values(self._study.baseline.state)
        best = (self.pool.estimates().values @ cost).min()
        return bool(cost @ found.values - best <= (1 - _WORTH_IMPROVING) * abs(today - best))

    def _better_neighbours(self) -> Stage[tuple[Promoted, bool]]:
        """Along each part of the pool's front, valves move to adjacent pipes while that gains.

        Returns the placements to sketch, and whether any valve moved.
        """
        if not (self.pool and self._pool_moves):
            return {}, False
        # Under the other controls each move costs more, so fewer parts of the front are tried.
        is_thorough = self._study.control.sets_each_step and not self._is_brief
        spaced = fine_directions if is_thorough else main_directions
        along: list[float] = list(spaced(len(self._model.scale)))
        starts = list(self._unexamined(along))
        moving = (repaired(self._model, start, valves_next_door, MOST_MOVES) for start in starts)
        ends = [path[-1] for path in (yield from together(moving)) if path]
        better: Promoted = {}
        for found in ends:
            self._examined.add((found.sites, found.direction))
            if not self._study.is_coupled(found.sites):
                near = [d for d in along if abs(d - found.direction) <= 0.5]
                better[found.sites] = sorted({*better.get(found.sites, ()), *near})
            elif not found.excess:
                self._add([found.solution])
        return better, bool(ends)

    def _unexamined(self, along: list[float]) -> Iterable[Candidate]:
        """A coupled placement is examined in one direction only. The front's ends come first."""
        estimates = self.pool.estimates()
        leading = estimates.leading([self._model.goal(direction) for direction in along])
        coupled = []
        for k, index in leading:
            start = estimates.start(index)
            assert start.variables is not None
            candidate = Candidate(start.sites, along[k], [], 0.0, start.variables)
            if self._study.is_coupled(start.sites):
                coupled.append(candidate)
            elif (start.sites, along[k]) not in self._examined:
                self._examined.add((start.sites, along[k]))
                yield candidate
        for own in sorted(coupled, key=lambda c: min(c.direction, along[-1] + 0.1 - c.direction)):
            if self._moves_left and all(sites != own.sites for sites, _ in self._examined):
                self._examined.add((own.sites, own.direction))
                self._moves_left -= 1
                yield own
