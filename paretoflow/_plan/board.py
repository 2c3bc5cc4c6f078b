"""The best that the search has found for each placement and direction."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from paretoflow._front.directions import directions
from paretoflow._front.pareto import nondominated
from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._placement.closures import handicapped
from paretoflow._problem.model import Model
from paretoflow._tasks.scout import Finding

_PROMOTED = 3
_SAME = 1e-5  # of a direction's cost

Promoted = dict[Placement, list[float]]  # each with the directions in which it is good


class Board:
    def __init__(self, model: Model, found: Iterable[Finding] = ()) -> None:
        self.model, self.directions = model, range(len(directions(len(model.scale))))
        self._found: dict[tuple[int, float], dict[Placement, tuple[tuple[float, float], Finding]]]
        self._found = defaultdict(dict)
        self.add(found)

    def __iter__(self) -> Iterator[Finding]:
        return (found for own in self._found.values() for _, found in own.values())

    def breadth(self, usual: float) -> int:
        return math.ceil(usual * math.sqrt(self.model.study.config.effort))

    def rank(self, found: Finding) -> tuple[float, float]:
        values = handicapped(found.values, found.sites, self.model.logarithmic)
        return found.excess, float(self.model.goal(found.direction).cost @ values)

    def beats(self, one: Finding, other: Finding) -> bool:
        """By enough to notice."""
        least = self.model.goal(one.direction).cost @ self.model.noticeable(other.values)
        return self.rank(one) < (other.excess, self.rank(other)[1] - max(least, _SAME))

    def add(self, findings: Iterable[Finding]) -> None:
        for found in findings:
            known = self._found[len(valves_of(found.sites)), found.direction]
            rank = self.rank(found)
            if found.sites not in known or rank < known[found.sites][0]:
                known[found.sites] = rank, found

    def leaders(
        self, size: int, direction: float, count: int, closures: int | None = None
    ) -> list[Finding]:
        """Placements that differ only in an idle valve score alike, and count as one."""
        leaders: list[Finding] = []
        last = math.nan, math.nan
        known = self._found.get((size, direction), {}).values()
        for rank, found in sorted(known, key=lambda pair: (pair[0], pair[1].sites)):
            if len(leaders) == count:
                break
            is_alike = rank[0] == last[0] and abs(rank[1] - last[1]) < _SAME
            if not is_alike and closures in (None, len(closed_links(found.sites))):
                leaders.append(found)
                last = rank
        return leaders

    def best(self, size: int, count: int) -> Iterator[Finding]:
        return (found for d in self.directions for found in self.leaders(size, d, count))

    def leading(self, size: int, reach: int) -> Promoted:
        """The leaders alone, for where sketches cost much, with `reach` directions either side."""
        good: dict[Placement, set[int]] = defaultdict(set)
        for found in self.best(size, self.breadth(1)):
            good[found.sites].add(int(found.direction))
        return self._widened(good, reach)

    def promoted(self, size: int) -> Promoted:
        """The leaders, and those that reach the concave parts of a front, where none leads."""
        every = (self._found[size, d] for d in self.directions)
        held = [own[s][1] for own in every for s in sorted(own) if not own[s][1].excess]
        values = [handicapped(f.values, f.sites, self.model.logarithmic) for f in held]
        good: dict[Placement, set[int]] = defaultdict(set)
        undominated = (f for f, k in zip(held, nondominated(np.array(values)), strict=True) if k)
        for found in (*self.best(size, self.breadth(_PROMOTED)), *undominated):
            good[found.sites].add(int(found.direction))
        return self._widened(good, 1)

    def _widened(self, good: dict[Placement, set[int]], reach: int) -> Promoted:
        if len(self.model.scale) > 2:  # such directions have no order, and so no neighbours
            return {sites: [*sorted(at)] for sites, at in good.items()}
        return {
            sites: [*self.directions[max(min(at) - reach, 0) : max(at) + reach + 1]]
            for sites, at in good.items()
        }
