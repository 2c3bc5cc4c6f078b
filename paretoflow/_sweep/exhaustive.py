"""An exhaustive run: every placement is solved, in batches, and those near the front are kept."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paretoflow._cluster.plan import Plan, Stage, Wave, forked, gathered, together
from paretoflow._cluster.task import Done, Task
from paretoflow._network.model import Placement, site_link
from paretoflow._problem.goals import all_directions, directions
from paretoflow._problem.pareto import nondominated
from paretoflow._problem.study import Study
from paretoflow._settings.models import Models
from paretoflow._settings.sources import Start, source_for
from paretoflow._settings.steady_model import Model
from paretoflow._settings.trust_region import AnySolved
from paretoflow._siting.cuts import handicapped
from paretoflow._siting.enumeration import enumeration, is_ruled_out
from paretoflow._siting.leaderboard import Solution
from paretoflow._siting.moves import NearestMiss
from paretoflow._siting.pool import Pool
from paretoflow._siting.screening import grown, screen, screening_source
from paretoflow._siting.trials import obstacles
from paretoflow._sweep.weight import WeightSubproblem

# A solve may take this many times a source's usual iterations. Nearly all end far sooner, and more
# would be spent on those that creep along a kink.
_PATIENCE = 3
_SAME = 1e-4  # of an objective's typical change, which is under a millimetre of AZP

Rivals = Sequence[Sequence[float]]  # the objectives of designs that hold in EPANET
InfeasiblePlacement = tuple[
    float, Placement
]  # an infeasible placement, after its excess over the limits


@dataclass(frozen=True, eq=False)
class GreedyDesign(Task[Solution | None]):
    """A greedy design in one direction, proven, which the other placements have to beat."""

    size: int
    direction: int

    def run(self, models: Models) -> Done[Solution | None]:
        study = models.study
        source = screening_source(models.frozen if study.has_coupled_sites else models)
        parent = screen(source, study.pinned, source.model.goal(self.direction))
        if not (parent and (sites := grown(source, parent, self.size).sites)):
            return Done(None)
        subproblem = WeightSubproblem(models.whole.goal(self.direction), [Start(sites)])
        answer = subproblem.run(models).result
        return Done(answer.solution if answer.holds else None)


@dataclass(eq=False)
class Tally:
    """What became of a batch's placements."""

    ruled_out: int = 0  # with no solve
    solved: int = 0
    unsettled: int = 0  # those of the solved for which a solve broke down or ran out of iterations
    contenders: list[Solution] = field(default_factory=list)
    nearest_miss: InfeasiblePlacement | None = None


@dataclass(frozen=True, eq=False)
class Placements(Task[Tally]):
    """The placements with the numbers from `start` to before `stop`, on the whole horizon."""

    start: int
    stop: int
    rivals: Rivals

    @cached_property
    def key(self) -> str:
        return f"placements {self.start} {self.stop}"

    def run(self, models: Models) -> Done[Tally]:
        model = models.whole
        every = enumeration(models.study)
        tally = Tally()
        for number in range(self.start, self.stop):
            if is_ruled_out(model, sites := every[number]):
                tally.ruled_out += 1
            elif found := self._solutions(models, sites, tally):
                tally.contenders = _contenders(model, [*tally.contenders, *found], self.rivals)
        return Done(tally)

    def _solutions(self, models: Models, sites: Placement, tally: Tally) -> list[Solution]:
        """Each objective's optimum, and the directions between if those leave it a chance."""
        model = models.whole
        source = source_for(models, sites)
        most = _PATIENCE * source.full_iterations

        def solve(direction: int, near: AnySolved | None = None) -> AnySolved | None:
            return screen(source, sites, model.goal(direction), near, iterations=most)

        solves = [solve(end) for end in directions(len(model.scale)).argmax(axis=0).tolist()]
        ends = _feasible(solves)
        has_chance = bool(ends)
        if len(ends) == len(solves):
            ideal = np.min([end.at.values for end in ends], axis=0)
            has_chance = not _are_beaten(model, sites, ideal[None], self.rivals)
        if has_chance:
            near = ends[0]
            for direction in all_directions(len(model.scale))[1:]:
                solves.append(solve(direction, near))
                near = next(iter(_feasible(solves[-1:])), near)
        tally.solved += 1
        tally.unsettled += any(
            not own or (own.iterations >= most and not own.converged) for own in solves
        )
        if not ends and (misses := [(own.violation, sites) for own in solves if own]):
            tally.nearest_miss = min([*misses, tally.nearest_miss or misses[0]])
        return [Solution.of(own) for own in _feasible(solves)] if has_chance else []


def _feasible(solves: Iterable[AnySolved | None]) -> list[AnySolved]:
    return [own for own in solves if own and not own.rough_violation]


def _contenders(model: Model, solutions: Iterable[Solution], rivals: Rivals) -> list[Solution]:
    """The solutions of those placements that the rivals and the other placements do not beat.

    Placements that differ only in a valve that does nothing have the same figures. One is kept.
    """
    by_sites: dict[Placement, list[Solution]] = defaultdict(list)
    for solution in solutions:
        by_sites[solution.sites].append(solution)
    values = {sites: np.array([s.values for s in own]) for sites, own in by_sites.items()}
    charged = (handicapped(own, sites, model.logarithmic) for sites, own in values.items())
    known = np.vstack([np.reshape(rivals, (-1, len(model.scale))), *charged])
    front = known[nondominated(known)].tolist()
    distinct: dict[bytes, Placement] = {}
    for sites, own in values.items():
        if not _are_beaten(model, sites, _best_cases(own), front):
            distinct.setdefault(np.rint(own / (_SAME * model.scale)).astype(int).tobytes(), sites)
    return [solution for sites in distinct.values() for solution in by_sites[sites]]


def _best_cases(values: np.ndarray) -> np.ndarray:
    """With two objectives, the corner between each two neighbours on a placement's own front.

    No design between two optima is better than both in one objective, so none passes the corner.
    """
    own = values[nondominated(values)]
    if own.shape[1] != 2 or len(own) == 1:
        return np.asarray(own)
    own = own[np.argsort(own[:, 0])]
    return np.asarray(np.minimum(own[:-1], own[1:]))


def _are_beaten(model: Model, sites: Placement, values: np.ndarray, others: Rivals) -> bool:
    """Whether each row has another that is noticeably better in every objective."""
    hoped = handicapped(values, sites, model.logarithmic) - model.noticeable(values)
    table = np.reshape(others, (-1, 1, len(model.scale)))
    return bool((table < hoped).all(axis=2).any(axis=0).all())


# The plan's search in an exhaustive run: every placement is solved, in batches.

# The client and the journal keep a little for each batch, so this bounds their size. With fewer,
# the last batches would leave much of a large cluster idle.
_MOST_BATCHES = 4096
# Placements that are solved in milliseconds go at least so many to a batch, which spreads its cost.
_LEAST_IN_A_BATCH = 8
# The client reduces so many batches at a time while others run, which leaves it little to do after
# the last. Smaller groups drop fewer placements.
_GROUP = 256
_AT_ONCE = 1000  # solutions that are compared at a time. Each takes some kilobytes meanwhile.
# The placements on the front are kept, then those on the front of the rest, and so on. The later
# ones stand in if EPANET rejects the first, and each slows the client's choice of every start.
_FRONTS_KEPT = 3

Range = tuple[int, int]  # of placements' numbers: the first, and the one after the last


class _Found(NamedTuple):
    solutions: list[Solution]
    misses: list[InfeasiblePlacement]


def batches(study: Study, count: int) -> list[Range]:
    """The ranges of a front's placements. Those of a front with fewer valves are left to it."""
    every = enumeration(study)
    first = max((every.up_to(fewer) for fewer in study.config.valves if fewer < count), default=0)
    stop = every.up_to(count)
    least = 1 if study.has_coupled_sites else _LEAST_IN_A_BATCH
    size = max(-(-every.count // _MOST_BATCHES), least)
    return list(itertools.pairwise([*range(first, stop, size), stop]))


def exhausted(model: Model, count: int, pool: Pool, searched: Plan) -> Plan:
    """Fills a front's pool with the placements that no other beats, after any search's own."""
    enumerating = yield from forked(_enumerated(model, count))
    yield from searched
    solutions, misses = yield from enumerating.result()
    for solution in solutions:
        pool.add(solution)
    if not pool and misses:
        faults = yield from gathered("sketch", [NearestMiss(min(misses)[1])])
        yield Wave("sketch", [], obstacles=obstacles(model.study, [(f, f) for f in faults if f]))


def _enumerated(model: Model, count: int) -> Stage[_Found]:
    study = model.study
    size = count + len(study.retuned)
    greedy = (GreedyDesign(size, direction) for direction in all_directions(len(model.scale)))
    proven = [own for own in (yield from gathered("scout", greedy)) if own]
    rivals = [own.values for own in proven]
    ranges = _longest_first(study, batches(study, count))
    groups = (ranges[first : first + _GROUP] for first in range(0, len(ranges), _GROUP))
    found = yield from together(_reduced(model, group, rivals) for group in groups)
    best = _leading(model, [solution for own in found for solution in own.solutions])
    # The proven designs stay, in case EPANET rejects those that beat them.
    return _Found([*best, *proven], [miss for own in found for miss in own.misses])


def _longest_first(study: Study, ranges: list[Range]) -> list[Range]:
    """So that no long batch is left to run alone at the end.

    A batch's placements share a pipe. If that carries much water, they pass the bound most often.
    """
    every = enumeration(study)
    flow = np.abs(study.today.mean_flow).tolist()
    return sorted(ranges, key=lambda own: -sum(flow[site_link(site)] for site in every[own[0]]))


def _reduced(model: Model, ranges: list[Range], rivals: Rivals) -> Stage[_Found]:
    """The batches are read one by one, so that few solutions are ever unpacked at once."""
    tasks = [Placements(start, stop, rivals) for start, stop in ranges]
    results = yield Wave("enumerate", tasks)
    best: list[Solution] = []
    waiting: list[Solution] = []
    misses: list[InfeasiblePlacement] = []
    for tally in (own for task in tasks for own in results.of([task])):
        waiting += tally.contenders
        misses += [tally.nearest_miss] if tally.nearest_miss else []
        if len(waiting) >= _AT_ONCE:
            best = _leading(model, best + waiting)
            waiting = []
    return _Found(_leading(model, best + waiting), sorted(misses)[:1])


def _leading(model: Model, solutions: list[Solution]) -> list[Solution]:
    """Placements are compared as the pool compares them, between their solutions too."""
    if not solutions:
        return []
    pool = Pool(model.logarithmic)
    for solution in solutions:
        pool.add(solution)
    estimates = pool.estimates()
    is_kept = np.zeros(len(estimates.placements), dtype=bool)
    for _ in range(_FRONTS_KEPT):
        rest = ~is_kept[estimates.owner]
        is_kept[estimates.owner[rest][nondominated(estimates.values[rest])]] = True
    kept = set(itertools.compress(estimates.placements, is_kept))
    return [solution for solution in solutions if solution.sites in kept]
