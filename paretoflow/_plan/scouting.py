"""The placement search, as waves of independent tasks.

All numbers of valves advance together. In each wave, the leading placements in each direction
gain a valve (for the next number), and trade or slide one (for their own).
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from paretoflow._front.directions import directions
from paretoflow._front.pareto import nondominated
from paretoflow._network.model import Placement
from paretoflow._placement.search import PARTS
from paretoflow._plan.wave import Stage, Wave
from paretoflow._study.study import Study
from paretoflow._tasks.scout import Additions, Cuts, Finding, Relaxation, Scouted, Slides, Trace
from paretoflow._tasks.task import Task

_BEAM, _TRACED, _PROMOTED = 2, 4, 3
_SPARE_WAVES = 3

Promoted = dict[Placement, list[int]]  # each with the directions in which it is good


class Board:
    """The best values found for each placement and direction."""

    def __init__(self, scale: np.ndarray) -> None:
        self.costs = directions(len(scale)) / scale
        self._found: dict[tuple[int, int], dict[Placement, tuple[float, float, list[float]]]]
        self._found = defaultdict(dict)

    def add(self, found: Finding) -> None:
        known = self._found[len(found.sites), found.direction]
        entry = found.excess, float(self.costs[found.direction] @ found.values), found.values
        known[found.sites] = min(entry, known.get(found.sites, entry))

    def leaders(self, size: int, direction: int, count: int) -> list[Placement]:
        """Placements that differ only in an idle valve score alike, and count as one."""
        known, leaders, last = self._found[size, direction], [], (math.nan, math.nan)
        for sites in sorted(known, key=lambda s: (known[s][:2], s)):
            if not (known[sites][0] == last[0] and abs(known[sites][1] - last[1]) < 1e-5):
                leaders.append(sites)
                last = known[sites][:2]
            if len(leaders) == count:
                break
        return leaders

    def undominated(self, size: int) -> list[tuple[Placement, int]]:
        """These reach the concave parts of a front, where no direction has its leader."""
        found = [
            (sites, direction, values)
            for direction in range(len(self.costs))
            for sites, (excess, _, values) in sorted(self._found[size, direction].items())
            if not excess
        ]
        keep = nondominated(np.array([values for *_, values in found]))
        return [
            (sites, direction) for (sites, direction, _), k in zip(found, keep, strict=True) if k
        ]

    def best(self, size: int, count: int) -> Iterator[tuple[Placement, int]]:
        for direction in range(len(self.costs)):
            for sites in self.leaders(size, direction, count):
                yield sites, direction


class Scouting:
    def __init__(self, study: Study, scale: np.ndarray) -> None:
        self._study, self._board = study, Board(scale)
        self._sizes = range(len(study.pinned), study.config.valves[-1] + len(study.retuned) + 1)
        self._wanted = [count + len(study.retuned) for count in study.config.valves]
        self._asked: set[str] = set()

    def waves(self) -> Stage[Promoted]:
        pinned, skip = self._study.pinned, self._study.config.skip
        tasks, seeds = self._seed_tasks(), [pinned] if pinned else []
        if "search" not in skip or "relaxation" in skip:
            tasks += self._additions([(pinned, d) for d in range(len(self._board.costs))])
        for remaining in range(len(self._sizes) - 1 + self._count(_SPARE_WAVES), -1, -1):
            tasks += [task for sites in seeds for task in self._once(Trace(sites))]
            if not tasks:
                break
            results, seeds = (yield Wave("scout", tasks)), []
            for scouted in results.of(tasks):
                seeds += scouted.suggested
                for found in scouted.findings:
                    self._board.add(found)
            for size in self._sizes:
                seeds += [sites for sites, _ in self._board.best(size, self._count(_TRACED))]
            tasks = list(self._moves()) if remaining > 1 else []
        return self._promoted()

    def nearest(self, size: int) -> list[Placement]:
        """The placement that came nearest to the limits, if any was solved."""
        return self._board.leaders(size, 0, 1)

    def _count(self, usual: int) -> int:
        return math.ceil(usual * math.sqrt(self._study.config.effort))

    def _seed_tasks(self) -> list[Task[Scouted]]:
        skip, last = self._study.config.skip, len(self._board.costs) - 1
        tasks: list[Task[Scouted]] = []
        for size in self._sizes[:0:-1]:
            if (free := size - self._sizes[0]) > 1 and "search" not in skip:
                tasks.append(Cuts(free))
            if "relaxation" not in skip and (free > 1 or "search" in skip):
                for direction in sorted({0, last // 2, max(last - 1, 0)}):
                    tasks.append(Relaxation(size, direction))
        return tasks

    def _moves(self) -> Iterator[Task[Scouted]]:
        skip, pinned = self._study.config.skip, self._study.pinned
        for size in self._sizes[:0:-1]:
            if "search" in skip:
                # With no relaxation either, something must still place the valves: greedily.
                yield from self._additions(
                    self._board.best(size, 1) if "relaxation" in skip else ()
                )
                continue
            leading = list(self._board.best(size, self._count(_BEAM)))
            yield from self._additions(leading)
            for sites, direction in self._board.best(size, self._count(1)):
                fewer = (
                    tuple(s for s in sites if s != site) for site in sites if site not in pinned
                )
                yield from self._additions((rest, direction) for rest in fewer)
            for sites, direction in leading:
                yield from self._once(Slides(sites, direction))

    def _additions(self, parents: Iterable[tuple[Placement, int]]) -> Iterator[Task[Scouted]]:
        for sites, direction in parents:
            if len(sites) < self._sizes[-1]:
                for part in range(PARTS):
                    yield from self._once(Additions(sites, direction, part))

    def _once(self, task: Task[Scouted]) -> Iterator[Task[Scouted]]:
        if task.key not in self._asked:
            self._asked.add(task.key)
            yield task

    def _promoted(self) -> Promoted:
        good: dict[Placement, set[int]] = defaultdict(set)
        count = len(self._board.costs)
        for size in self._wanted[::-1]:
            leading = self._board.best(size, self._count(_PROMOTED))
            for sites, direction in (*leading, *self._board.undominated(size)):
                good[sites].add(direction)
        if self._board.costs.shape[1] > 2:  # such directions have no order, and so no neighbours
            return {sites: sorted(at) for sites, at in good.items()}
        return {
            sites: list(range(max(min(at) - 1, 0), min(max(at) + 2, count)))
            for sites, at in good.items()
        }
