"""A beam search for placements of a few valves, for all numbers of valves at once.

In each wave, the leading placements in each direction gain a valve, which gives candidates for
the next number. They also trade a valve or slide one, which gives candidates for their own.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator

from paretoflow._cluster.plan import Stage, Wave, gathered
from paretoflow._cluster.task import Task
from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._problem.goals import main_directions
from paretoflow._settings.steady_model import Model
from paretoflow._siting.leaderboard import Candidate, Leaderboard
from paretoflow._siting.moves import (
    AddOneValve,
    CombineMoves,
    Cuts,
    Exchange,
    MoveToNeighbours,
    Relaxation,
    ReopenOne,
    SlideValve,
    SolveInAllDirections,
)
from paretoflow._siting.screening import FEW, changed

# Each of these trades solves for a wider search, and grows with `effort`.
_BEAM = 2  # leaders in each direction that gain or slide a valve
_TRACED = 3  # leaders in each direction that are then solved in all directions
_SPARE_WAVES = 3  # waves beyond those that it takes to reach the largest number of valves


class Beam:
    def __init__(self, model: Model, largest: int, *, last_direction_only: bool = False) -> None:
        self._leaderboard = Leaderboard(model)
        self._pinned = model.study.pinned
        self._sizes = range(len(self._pinned), largest + 1)
        self._skip = model.study.config.skip
        self._asked: set[Hashable] = set()
        if last_direction_only:
            self._leaderboard.directions = self._leaderboard.directions[-1:]

    def waves(self) -> Stage[Leaderboard]:
        leaderboard = self._leaderboard
        proposing = list(self._proposals())
        tasks: list[Task[list[Candidate]]] = []
        seeds = [self._pinned] if self._pinned else []
        if "search" not in self._skip or "relaxation" in self._skip:
            tasks += self._additions((self._pinned, d) for d in leaderboard.directions)
        for remaining in range(len(self._sizes) - 1 + leaderboard.breadth(_SPARE_WAVES), -1, -1):
            tasks += [SolveInAllDirections(sites) for sites in seeds if self._is_new(sites)]
            if not tasks and not proposing:
                break
            results = yield Wave("scout", [*proposing, *tasks])
            leaderboard.add(found for own in results.of(tasks) for found in own)
            seeds = [sites for own in results.of(proposing) for sites in own]
            proposing = []
            for size in self._sizes:
                seeds += [
                    found.sites for found in leaderboard.best(size, leaderboard.breadth(_TRACED))
                ]
            tasks = list(self._moves()) if remaining > 1 else []
        return leaderboard

    def _proposals(self) -> Iterator[Task[list[Placement]]]:
        """Tasks that place several valves at once, to find those that help only together."""
        for size in self._sizes[:0:-1]:
            if (free := size - self._sizes[0]) > 1 and "search" not in self._skip:
                yield Cuts(free)
            if "relaxation" in self._skip:
                continue
            if "search" in self._skip:
                yield from (
                    Relaxation(size, d) for d in main_directions(len(self._leaderboard.model.scale))
                )
            elif free > 1:  # valves help each other most where variability counts
                yield Relaxation(size, self._leaderboard.directions[-1])

    def _moves(self) -> Iterator[Task[list[Candidate]]]:
        leaderboard = self._leaderboard
        for size in self._sizes[:0:-1]:
            if "search" in self._skip:
                # With no relaxation either, something must still place the valves: greedily.
                greedy = leaderboard.best(size, 1) if "relaxation" in self._skip else ()
                yield from self._additions((found.sites, found.direction) for found in greedy)
                continue
            leading = list(leaderboard.best(size, leaderboard.breadth(_BEAM)))
            yield from self._additions((found.sites, found.direction) for found in leading)
            for found in leaderboard.best(size, leaderboard.breadth(1)):
                fewer = (changed(found.sites, [s]) for s in found.sites if s not in self._pinned)
                yield from self._additions((rest, found.direction) for rest in fewer)
            yield from (
                SlideValve(f, f.sites)
                for f in leading
                if self._is_new("slides", f.sites, f.direction)
            )

    def _additions(self, parents: Iterable[tuple[Placement, float]]) -> Iterator[AddOneValve]:
        for sites, direction in parents:
            if len(sites) < self._sizes[-1] and self._is_new(sites, direction):
                yield AddOneValve(sites, direction)

    def _is_new(self, *what: Hashable) -> bool:
        is_new = what not in self._asked
        self._asked.add(what)
        return is_new


# Improves one placement in one direction, by rounds of small moves.

_MOVING = 4  # sites that one task moves; fewer spread better over workers, at more overhead

Moves = Callable[[Model, Candidate, Placement], Iterable[Task[list[Candidate]]]]


def _neighbours(model: Model, start: Candidate, movable: Placement) -> list[Task[list[Candidate]]]:
    free = tuple(site for site in movable if site not in model.study.pinned)
    return [MoveToNeighbours(start, free[k : k + _MOVING]) for k in range(0, len(free), _MOVING)]


def valves_next_door(
    model: Model, start: Candidate, movable: Placement
) -> list[Task[list[Candidate]]]:
    return _neighbours(model, start, valves_of(movable))


def every_move(model: Model, start: Candidate, movable: Placement) -> list[Task[list[Candidate]]]:
    free = [site for site in valves_of(start.sites) if site not in model.study.pinned]
    tasks = [*_neighbours(model, start, movable), SlideValve(start, movable)]
    if closed_links(start.sites):
        tasks.append(ReopenOne(start))
    if len(free) > FEW // 2:
        tasks.append(Exchange(start))
    elif len(closed_links(start.sites)) <= len(free):
        # With more closures than free valves, the closures decide where the valves must be.
        tasks += [AddOneValve(changed(start.sites, [site]), start.direction) for site in free]
    return tasks


def repaired(
    model: Model, start: Candidate, moves: Moves, rounds: int, seen: Leaderboard | None = None
) -> Stage[list[Candidate]]:
    """The placements that took the lead after `start`, in order.

    In a placement of many valves, only those whose move gained in one round move in the next.
    Every placement that a move returns is added to `seen`.
    """
    leaderboard = seen or Leaderboard(model)
    path = []
    movable = start.sites
    for _ in range(rounds):
        tasks = moves(model, start, movable)
        before = start.sites
        found = [f for own in (yield from gathered("scout", tasks)) for f in own]
        leaderboard.add(found)
        unmoved = [f for f in found if f.sites == before]
        if not unmoved and not start.values:
            break
        start = min(unmoved or [start], key=leaderboard.rank)
        rivals = (
            f
            for f in found
            if f.sites != before and len(valves_of(f.sites)) == len(valves_of(before))
        )
        better = sorted((f for f in rivals if leaderboard.beats(f, start)), key=leaderboard.rank)
        if not better:
            break
        if len(better) > 1 and len(before) > FEW:
            combination = CombineMoves(start, [f.sites for f in better])
            better += [own[-1] for own in (yield from gathered("scout", [combination])) if own]
        start = min(better, key=leaderboard.rank)
        path.append(start)
        staying = (
            set(before).intersection(*(f.sites for f in better)) if len(before) > FEW else set()
        )
        movable = changed(start.sites, staying)
    return path
