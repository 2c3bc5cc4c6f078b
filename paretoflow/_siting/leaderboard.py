"""What the search has found: placements that are solved roughly, and the best of them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._problem.goals import all_directions, main_directions
from paretoflow._problem.pareto import nondominated
from paretoflow._settings.steady_model import Model
from paretoflow._settings.trust_region import AnySolved
from paretoflow._siting.cuts import handicapped

# What the search's tasks tell the plan of a placement.
#
# The meaning of `variables` is that of the source which is true for the placement.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A placement that was solved roughly in one direction, perhaps on a few steps only."""

    sites: Placement
    direction: float
    values: list[float]
    excess: float  # over the limits
    variables: np.ndarray

    @property
    def solution(self) -> "Solution":
        """This candidate as a solution. It must have been solved on the whole horizon."""
        return Solution(self.sites, self.values, self.variables)


@dataclass(frozen=True, eq=False)
class Solution:
    """A placement with settings that meet the limits on the whole horizon."""

    sites: Placement
    values: list[float]
    variables: np.ndarray

    @classmethod
    def of(cls, solved: AnySolved) -> "Solution":
        return cls(solved.sites, solved.at.values.tolist(), solved.variables)


def candidates(solutions: Iterable[AnySolved | None], direction: float) -> list[Candidate]:
    return [
        Candidate(s.sites, direction, s.at.values.tolist(), s.rough_violation, s.variables)
        for s in solutions
        if s
    ]


# The best that the search has found for each placement and direction.

# The leaders of each direction that are solved on the whole horizon. A few steps can misjudge the
# order of close rivals.
_PROMOTED = 3
_SAME = 1e-5  # of a direction's cost: the tolerance of a rough solve

Promoted = dict[Placement, list[float]]  # each with the directions in which it is good


def united(first: Promoted, second: Promoted) -> Promoted:
    """Each placement with the directions that it has in either."""
    return first | {sites: sorted({*first.get(sites, ()), *at}) for sites, at in second.items()}


class Leaderboard:
    def __init__(self, model: Model, found: Iterable[Candidate] = ()) -> None:
        self.model = model
        self.directions = all_directions(len(model.scale))
        self._found: dict[tuple[int, float], dict[Placement, tuple[tuple[float, float], Candidate]]]
        self._found = defaultdict(dict)
        self.add(found)

    @classmethod
    def of_solutions(cls, model: Model, solutions: Iterable[Solution]) -> "Leaderboard":
        leaderboard = cls(model)
        for solution in solutions:
            leaderboard.add_solution(solution)
        return leaderboard

    def __iter__(self) -> Iterator[Candidate]:
        return (found for own in self._found.values() for _, found in own.values())

    def breadth(self, usual: float) -> int:
        """A count, scaled by the option `effort`."""
        return math.ceil(usual * math.sqrt(self.model.study.config.effort))

    def rank(self, found: Candidate) -> tuple[float, float]:
        values = handicapped(found.values, found.sites, self.model.logarithmic)
        return found.excess, float(self.model.goal(found.direction).cost @ values)

    def beats(self, one: Candidate, other: Candidate) -> bool:
        """Whether one is better than the other by enough to notice."""
        least = self.model.goal(one.direction).cost @ self.model.noticeable(other.values)
        return self.rank(one) < (other.excess, self.rank(other)[1] - max(least, _SAME))

    def add(self, candidates: Iterable[Candidate]) -> None:
        for found in candidates:
            known = self._found[len(valves_of(found.sites)), found.direction]
            rank = self.rank(found)
            if found.sites not in known or rank < known[found.sites][0]:
                known[found.sites] = rank, found

    def add_solution(self, own: Solution) -> None:
        """Adds a solution.

        It meets the limits whatever the goal, so it competes in every direction.
        """
        self.add(Candidate(own.sites, d, own.values, 0.0, own.variables) for d in self.directions)

    def leaders(
        self, size: int | None, direction: float, count: int, closures: int | None = None
    ) -> list[Candidate]:
        """The best with `size` valves, or of any size.

        Placements that differ only in an idle valve score alike, and count as one.
        """
        leaders: list[Candidate] = []
        last = math.nan, math.nan
        tables = (
            own for (n, d), own in self._found.items() if d == direction and size in (n, None)
        )
        known = [entry for table in tables for entry in table.values()]
        for rank, found in sorted(known, key=lambda pair: (pair[0], pair[1].sites)):
            if len(leaders) == count:
                break
            is_alike = rank[0] == last[0] and abs(rank[1] - last[1]) < _SAME
            if not is_alike and closures in (None, len(closed_links(found.sites))):
                leaders.append(found)
                last = rank
        return leaders

    def best(self, size: int | None, count: int) -> Iterator[Candidate]:
        return (found for d in self.directions for found in self.leaders(size, d, count))

    def leading(self, size: int | None, reach: int) -> Promoted:
        """Only the leaders, each with `reach` more directions on either side of its own."""
        good: dict[Placement, set[int]] = defaultdict(set)
        for found in self.best(size, self.breadth(1)):
            good[found.sites].add(int(found.direction))
        return self.widened(good, reach)

    def with_rivals(self, size: int) -> Promoted:
        """The leaders, and their close rivals in the main directions alone."""
        promoted = self.leading(size, 1)
        for direction in main_directions(len(self.model.scale)):
            rivals = self.leaders(size, direction, self.breadth(_PROMOTED))
            promoted = united(promoted, {found.sites: [direction] for found in rivals})
        return promoted

    def promoted(self, size: int) -> Promoted:
        """The leaders, and those that reach the concave parts of a front, where none leads."""
        every = (self._found[size, d] for d in self.directions)
        feasible = [own[s][1] for own in every for s in sorted(own) if not own[s][1].excess]
        values = [handicapped(f.values, f.sites, self.model.logarithmic) for f in feasible]
        good: dict[Placement, set[int]] = defaultdict(set)
        undominated = compress(feasible, nondominated(np.array(values)))
        for found in (*self.best(size, self.breadth(_PROMOTED)), *undominated):
            good[found.sites].add(int(found.direction))
        return self.widened(good, 1)

    def widened(self, good: dict[Placement, set[int]], reach: int) -> Promoted:
        if len(self.model.scale) > 2:  # such directions have no order, and so no neighbours
            return {sites: [*sorted(at)] for sites, at in good.items()}
        return {
            sites: [*self.directions[max(min(at) - reach, 0) : max(at) + reach + 1]]
            for sites, at in good.items()
        }
