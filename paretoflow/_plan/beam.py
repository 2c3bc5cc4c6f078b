"""A beam search for placements of a few valves, for all numbers of valves at once.

In each wave, the leading placements in each direction gain a valve, which gives candidates for
the next number. They also trade a valve or slide one, which gives candidates for their own.
"""

from collections.abc import Hashable, Iterable, Iterator

from paretoflow._front.directions import main_directions
from paretoflow._network.model import Placement
from paretoflow._placement.search import changed
from paretoflow._plan.board import Board
from paretoflow._plan.wave import Stage, Wave
from paretoflow._steady.model import Model
from paretoflow._tasks.moves import Slides
from paretoflow._tasks.results import Candidate
from paretoflow._tasks.scout import Additions, Cuts, Relaxation, Trace
from paretoflow._tasks.task import Task

# Each of these trades solves for a wider search, and grows with `effort`.
_BEAM = 2  # leaders in each direction that gain or slide a valve
_TRACED = 3  # leaders in each direction that are then solved in all directions
_SPARE_WAVES = 3  # waves beyond those that it takes to reach the largest number of valves


class Beam:
    def __init__(self, model: Model, largest: int, *, last_direction_only: bool = False) -> None:
        self._board = Board(model)
        self._pinned = model.study.pinned
        self._sizes = range(len(self._pinned), largest + 1)
        self._skip = model.study.config.skip
        self._asked: set[Hashable] = set()
        if last_direction_only:
            self._board.directions = self._board.directions[-1:]

    def waves(self) -> Stage[Board]:
        board = self._board
        proposing = list(self._proposals())
        tasks: list[Task[list[Candidate]]] = []
        seeds = [self._pinned] if self._pinned else []
        if "search" not in self._skip or "relaxation" in self._skip:
            tasks += self._additions((self._pinned, d) for d in board.directions)
        for remaining in range(len(self._sizes) - 1 + board.breadth(_SPARE_WAVES), -1, -1):
            tasks += [Trace(sites) for sites in seeds if self._is_new(sites)]
            if not tasks and not proposing:
                break
            results = yield Wave("scout", [*proposing, *tasks])
            board.add(found for own in results.of(tasks) for found in own)
            seeds = [sites for own in results.of(proposing) for sites in own]
            proposing = []
            for size in self._sizes:
                seeds += [found.sites for found in board.best(size, board.breadth(_TRACED))]
            tasks = list(self._moves()) if remaining > 1 else []
        return board

    def _proposals(self) -> Iterator[Task[list[Placement]]]:
        """Tasks that place several valves at once, to find those that help only together."""
        for size in self._sizes[:0:-1]:
            if (free := size - self._sizes[0]) > 1 and "search" not in self._skip:
                yield Cuts(free)
            if "relaxation" in self._skip:
                continue
            if "search" in self._skip:
                yield from (
                    Relaxation(size, d) for d in main_directions(len(self._board.model.scale))
                )
            elif free > 1:  # valves help each other most where variability counts
                yield Relaxation(size, self._board.directions[-1])

    def _moves(self) -> Iterator[Task[list[Candidate]]]:
        board = self._board
        for size in self._sizes[:0:-1]:
            if "search" in self._skip:
                # With no relaxation either, something must still place the valves: greedily.
                greedy = board.best(size, 1) if "relaxation" in self._skip else ()
                yield from self._additions((found.sites, found.direction) for found in greedy)
                continue
            leading = list(board.best(size, board.breadth(_BEAM)))
            yield from self._additions((found.sites, found.direction) for found in leading)
            for found in board.best(size, board.breadth(1)):
                fewer = (changed(found.sites, [s]) for s in found.sites if s not in self._pinned)
                yield from self._additions((rest, found.direction) for rest in fewer)
            yield from (
                Slides(f, f.sites) for f in leading if self._is_new("slides", f.sites, f.direction)
            )

    def _additions(self, parents: Iterable[tuple[Placement, float]]) -> Iterator[Additions]:
        for sites, direction in parents:
            if len(sites) < self._sizes[-1] and self._is_new(sites, direction):
                yield Additions(sites, direction)

    def _is_new(self, *what: Hashable) -> bool:
        is_new = what not in self._asked
        self._asked.add(what)
        return is_new
