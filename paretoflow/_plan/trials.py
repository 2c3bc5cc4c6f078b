"""The placement search in EPANET itself, for networks whose tanks, pumps and controls respond.

The frozen model's placements are proposed. Beside them, valves with a fixed outlet join the
leading designs one at a time. The best of both kinds are then tuned.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from paretoflow._dynamics.attempt import nominal_seconds
from paretoflow._dynamics.settings import settings_of
from paretoflow._front.directions import directions, main_directions
from paretoflow._front.pareto import nondominated
from paretoflow._network.model import Placement, valves_of
from paretoflow._placement.closures import handicapped
from paretoflow._placement.ranking import in_turns
from paretoflow._plan.board import Promoted
from paretoflow._plan.wave import Stage, Strand, Wave, joined
from paretoflow._problem.model import Model
from paretoflow._tasks.responding import Proposal, Ranking, Shifts, Trials, Tried, Tuning
from paretoflow._tasks.scout import Known
from paretoflow._tasks.task import Task

_TRIAL_SECONDS = 16.0  # nominal, for each valve that joins
_PARTS, _RETRIED = 4, 12
_PROPOSED_SECONDS, _TUNED_SECONDS = 1.0, 0.4  # nominal: over that of a run, how many placements
_SHIFT_SECONDS, _FRONT_SHIFT_SECONDS = 1.0, 0.3  # and how many designs try adjacent pipes
_SAME = 1e-4  # of a direction's cost


class TrialSearch:
    def __init__(self, model: Model) -> None:
        self._study, self._logarithmic = model.study, model.logarithmic
        self._costs = directions(len(model.scale)) / model.scale
        self._held: list[Known] = []
        self.obstacles: list[tuple[str, str]] = []
        self._main = main_directions(len(model.scale))

    def waves(self, scouts: list[Strand[Promoted]]) -> Stage[list[Known]]:
        fixed = yield from self._trials()
        promoted = {s: at for own in (yield from joined(scouts)) for s, at in own.items()}
        proposed = self._proposals(promoted, self._affordable(_PROPOSED_SECONDS, 2, 8))
        yield from self._gather("sketch", [Proposal(*pair) for pair in proposed])
        # A fixed outlet has more to gain from tuning, so the best of those get their turn too.
        count = self._affordable(_TUNED_SECONDS, 1, 8)
        yield from self._tune((self._held, fixed), self._main, count)
        leading = self._main[: self._affordable(_SHIFT_SECONDS, 0, len(self._main))]
        yield from self._shift(self._leading(leading))
        yield from self._tune((self._held,), range(len(self._costs)), max(count // 3, 1))
        yield from self._shift(self._on_fronts(self._affordable(_FRONT_SHIFT_SECONDS, 0, 8)))
        return self._held

    def _tune(
        self, groups: Sequence[list[Known]], along: Sequence[int], count: int
    ) -> Stage[list[Known]]:
        """Each group's leaders, for each number of valves and each direction."""
        starts: dict[tuple[Known, int], None] = {}
        for valves, direction, group in itertools.product(self._study.config.valves, along, groups):
            fitting = self._fitting(group, valves)
            starts |= {(k, direction): None for k in self._leaders(fitting, direction, count)}
        tasks = [Tuning(*start) for start in starts]
        return (yield from self._gather("sketch", tasks))

    def _shift(self, starts: Iterable[tuple[Known, int]]) -> Stage[list[Known]]:
        """Each valve of these designs tries the adjacent pipes."""
        tasks = {
            (known, site): Shifts(known, direction, site)
            for known, direction in starts
            for site in valves_of(known.sites)
            if site not in self._study.pinned
        }
        return (yield from self._gather("sketch", list(tasks.values())))

    def _leading(self, along: Sequence[int]) -> Iterator[tuple[Known, int]]:
        for valves, direction in itertools.product(self._study.config.valves, along):
            for known in self._leaders(self._fitting(self._held, valves), direction, 1):
                yield known, direction

    def _on_fronts(self, most: int) -> Iterator[tuple[Known, int]]:
        """One design of each placement on a front, in the direction where it is least behind."""
        for valves in self._study.config.valves:
            if not (held := list(self._fitting(self._held, valves))):
                continue
            values = np.array([handicapped(k.values, k.sites, self._logarithmic) for k in held])
            scores = values @ self._costs.T
            nearest: dict[Placement, tuple[Known, int]] = {}
            behind = scores - scores.min(axis=0)
            for i in sorted(np.flatnonzero(nondominated(values)), key=lambda i: behind[i].min()):
                nearest.setdefault(held[i].sites, (held[i], int(behind[i].argmin())))
            yield from list(nearest.values())[:most]

    def _fitting(self, among: list[Known], valves: int) -> Iterable[Known]:
        return (k for k in among if len(valves_of(k.sites)) <= valves + len(self._study.retuned))

    def _trials(self) -> Stage[list[Known]]:
        study, pinned = self._study, self._study.pinned
        parents = [(pinned, settings_of(study, pinned).idle())]
        for site in pinned:
            held = yield from self._gather("scout", [Trials(*parents[0], [site], 0.0)])
            parents = [(k.sites, k.inputs) for k in self._leaders(held, 0, 1)] or parents
        paid: list[int] = []  # the sites that did best in the last round
        for _ in range(len(pinned), study.config.valves[-1] + len(study.retuned)):
            rankings = {sites: Ranking(sites) for sites, _ in parents}
            results = yield Wave("scout", list(rankings.values()))
            # The first parent leads in the first objective, and gets the largest share.
            shares = 1 / np.arange(1, len(parents) + 1) ** 1.5
            seconds = _TRIAL_SECONDS * study.config.effort * shares / shares.sum() / _PARTS
            tasks = []
            for i, (sites, inputs) in enumerate(parents):
                ranked = in_turns(paid, *results.of([rankings[sites]]))
                free = [site for site in ranked if site not in sites and -site not in sites]
                tasks += [
                    Trials(sites, inputs, free[part::_PARTS], float(seconds[i]))
                    for part in range(min(_PARTS, len(free)))
                ]
            held = yield from self._gather("scout", tasks)
            paid = [site for known in self._leaders(held, 0, _RETRIED) for site in known.sites]
            beam = self._affordable(0.1, 1, 3)
            leading = [*self._leaders(held, 0, beam), *self._leaders(held, self._main[-1], 1)]
            if not (parents := [(k.sites, k.inputs) for k in dict.fromkeys(leading)]):
                break
        return list(self._held)

    def _proposals(self, promoted: Promoted, count: int) -> list[tuple[Placement, int]]:
        """The first few placements of each size in each main direction."""
        chosen: dict[tuple[int, int, float], list[Placement]] = defaultdict(list)
        for sites, at in promoted.items():
            for direction in set(at) & set(self._main):
                chosen[len(valves_of(sites)), len(sites), direction].append(sites)
        return [
            (sites, int(d)) for (*_, d), each in sorted(chosen.items()) for sites in each[:count]
        ]

    def _gather(self, stage: str, tasks: Sequence[Task[Tried]]) -> Stage[list[Known]]:
        results = (yield Wave(stage, tasks)).of(tasks)
        held = [known for tried in results for known in tried.held]
        self._held += held
        self.obstacles += [obstacle for tried in results for obstacle in tried.obstacles]
        return held

    def _leaders(self, among: Iterable[Known], direction: int, count: int) -> list[Known]:
        """The best design of each of the best placements. Those that score alike count as one."""
        cost, last = self._costs[direction] / _SAME, math.nan
        leaders: dict[Placement, Known] = {}
        scored = [
            (round(cost @ handicapped(k.values, k.sites, self._logarithmic)), k) for k in among
        ]
        for score, known in sorted(scored, key=lambda pair: (pair[0], len(pair[1].sites))):
            if known.sites not in leaders and score != last and len(leaders) < count:
                leaders[known.sites], last = known, score
        return list(leaders.values())

    def _affordable(self, seconds: float, least: int, most: int) -> int:
        breadth = math.sqrt(self._study.config.effort)
        return math.ceil(breadth * np.clip(seconds // nominal_seconds(self._study), least, most))
