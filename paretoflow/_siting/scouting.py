"""The placement search: a subplan for each number of valves, which ends with its best ones."""

import itertools
from collections.abc import Iterable, Sequence

from paretoflow._cluster.plan import Stage, Subplan, forked, gathered, together, under
from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._problem.goals import main_directions
from paretoflow._problem.study import Seed
from paretoflow._settings.steady_model import Model
from paretoflow._siting.beam import Beam, every_move, repaired
from paretoflow._siting.leaderboard import Candidate, Leaderboard, Promoted
from paretoflow._siting.moves import (
    CloseOneMore,
    Cuts,
    GrowPlacement,
    Relaxation,
    SolveInAllDirections,
)
from paretoflow._siting.screening import are_many

# Each of these trades solves for a wider search. The rounds grow with `effort`.
_ROUNDS = 3  # of repair, for a placement of many valves
_CLOSURE_ROUNDS = 2  # of repair, after a closure has joined
_REPAIRED = 2  # leaders in each direction that are repaired
_RIVALS = 3  # leaders in each direction under timed control that are solved under the study's own
_RING_VALVES = 3  # the most valves that feed a zone whose other inlets are closed


def scouts(model: Model) -> Stage[list[Subplan[Promoted]]]:
    study = model.study
    subplans = []
    sizes = [count + len(study.retuned) for count in study.config.valves]
    few = [size for size in sizes if not are_many(study, size)]
    leaderboard = (yield from forked(_few(model, few))) if few else None
    for size in sizes:
        if size not in few:
            leaderboard = yield from forked(_many(model, size, leaderboard))
        assert leaderboard
        subplans.append((yield from forked(promotions(model, size, leaderboard))))
    return subplans


def _few(model: Model, sizes: list[int]) -> Stage[Leaderboard]:
    """The beam search for a few valves.

    It is made under timed control, whose problem is smooth and so several times cheaper. The
    leaders are then solved under the study's own control. Outlets that cannot follow the demand
    give the steadiest pressure on other pipes, so they have a search of their own for that end.
    """
    beam = Beam(model, sizes[-1]).waves()
    if model.study.control.sets_each_step:
        return (yield from beam)
    beams = [under("timed", beam)]
    if not model.study.control.follows_flow:
        beams.append(Beam(model, sizes[-1], last_direction_only=True).waves())
    timed, *steadiest = yield from together(beams)
    leaders = (own for size in sizes for own in timed.best(size, timed.breadth(_RIVALS)))
    # Each starts afresh, since settings that suit one direction can trap a solve in the next.
    solves = (GrowPlacement(own.sites, len(own.sites), own.direction) for own in leaders)
    found = yield from gathered("scout", solves)
    return Leaderboard(model, itertools.chain(*found, *steadiest))


def _many(model: Model, size: int, fewer: Subplan[Leaderboard] | None) -> Stage[Leaderboard]:
    """The relaxation places all valves at once, a greedy pass one by one. The best are repaired."""
    leaderboard = Leaderboard(model)
    skip = model.study.config.skip
    along = sorted({*main_directions(len(model.scale)), max(leaderboard.directions[-1] - 1, 0)})
    placing = [relaxed(size, d) for d in along if "relaxation" not in skip]
    if "search" not in skip or "relaxation" in skip:
        placing += [_greedy(model, size, d, fewer) for d in along]
    yield from traced(leaderboard, [f for own in (yield from together(placing)) for f in own])
    if "search" not in skip:
        leading = (found for d in along for found in leaderboard.leaders(size, d, _REPAIRED))
        rounds = leaderboard.breadth(_ROUNDS)
        paths = yield from together([repaired(model, f, every_move, rounds) for f in leading])
        yield from traced(leaderboard, [path[-1] for path in paths if path])
    return leaderboard


def relaxed(size: int, direction: int) -> Stage[list[Candidate]]:
    seeds = yield from gathered("scout", [Relaxation(size, direction)])
    return (yield from grown((sites for own in seeds for sites in own), size, direction))


def grown(placements: Iterable[Placement], size: int, direction: float) -> Stage[list[Candidate]]:
    tasks = (GrowPlacement(sites, size, direction) for sites in placements)
    return [found for own in (yield from gathered("scout", tasks)) for found in own]


def _greedy(
    model: Model, size: int, direction: int, fewer: Subplan[Leaderboard] | None
) -> Stage[list[Candidate]]:
    """Add valves one by one, to the best placement of the next smaller size if there is one."""
    sites = model.study.pinned
    if fewer:
        leaderboard = yield from fewer.result()
        most = max((len(found.sites) for found in leaderboard), default=0)
        sites = next((found.sites for found in leaderboard.leaders(most, direction, 1)), sites)
    return (yield from grown([sites], size, direction))


def traced(leaderboard: Leaderboard, found: list[Candidate]) -> Stage[None]:
    """Add the candidates to the board, and their placements' solutions in all directions."""
    tasks = map(SolveInAllDirections, dict.fromkeys(f.sites for f in found))
    leaderboard.add([*found, *(f for own in (yield from gathered("scout", tasks)) for f in own)])


def promotions(
    model: Model, size: int, valves: Subplan[Leaderboard], *, is_brief: bool = False
) -> Stage[Promoted]:
    """The placements that go on to be sketched, with and without closures.

    Each number of closures builds on the one below it, and displaces none of its placements.
    """
    leaderboard = Leaderboard(
        model, (f for f in (yield from valves.result()) if len(f.sites) == size)
    )
    is_few = not are_many(model.study, size)
    promoted = leaderboard.leading(size, 1)
    if is_few:
        promoted = leaderboard.with_rivals(size) if is_brief else leaderboard.promoted(size)
    closures = model.study.config.closures if model.study.closable.any() else 0
    rings = []
    for count in range(1, closures + 1):
        rings.append((yield from forked(_rings(model, size, count))))
    for count, ring in enumerate(rings, 1):
        leaderboard.add((yield from ring.result()))
        along = main_directions(len(model.scale))
        found = yield from together(_closed(leaderboard, size, d, count) for d in along)
        yield from traced(leaderboard, [f for own in found for f in own])
        for sites, at in leaderboard.leading(size, 1 if is_few else 0).items():
            if closed_links(sites):
                promoted[sites] = sorted({*promoted.get(sites, ()), *at})
    return promoted


def _rings(model: Model, size: int, closures: int) -> Stage[list[Candidate]]:
    """Zones that a few valves feed, with their other inlets closed. Spare valves go elsewhere."""
    pinned = len(model.study.pinned)
    tasks = (Cuts(valves, closures) for valves in range(1, min(size - pinned, _RING_VALVES) + 1))
    seeds = [sites for own in (yield from gathered("scout", tasks)) for sites in own]
    along = main_directions(len(model.scale))
    screened = (GrowPlacement(sites, len(valves_of(sites)), d) for sites in seeds for d in along)
    leaderboard = Leaderboard(
        model, (f for own in (yield from gathered("scout", screened)) for f in own)
    )
    leading = (
        f for n in range(pinned, size + 1) for f in leaderboard.best(n, leaderboard.breadth(1))
    )
    grown = (GrowPlacement(found.sites, size, found.direction) for found in leading)
    return [f for own in (yield from gathered("scout", grown)) for f in own]


def _closed(
    leaderboard: Leaderboard, size: int, direction: int, closures: int
) -> Stage[list[Candidate]]:
    """The best placement with this many closures. Others read `leaderboard`, so it is kept."""
    tasks = map(CloseOneMore, leaderboard.leaders(size, direction, 1, closures - 1))
    own = Leaderboard(leaderboard.model, leaderboard.leaders(size, direction, 1, closures))
    own.add(f for found in (yield from gathered("scout", tasks)) for f in found)
    if not (leading := own.leaders(size, direction, 1, closures)):
        return []
    path = yield from repaired(
        leaderboard.model, leading[0], every_move, leaderboard.breadth(_CLOSURE_ROUNDS)
    )
    return path[-1:] or leading


# A brief search on our own hydraulics, for a study that has an earlier one's placements.
#
# Those compete with a few fresh placements, each made in one pass. Only the leaders are repaired.

_REPAIR_ROUNDS = 2  # each can move one valve to any pipe, at many solves. They grow with `effort`.


def brief_scouts(model: Model, seeds: Sequence[Seed]) -> Stage[list[Subplan[Promoted]]]:
    subplans = []
    for count in model.study.config.valves:
        size = count + len(model.study.retuned)
        leaderboard = yield from forked(_around(model, size, seeds))
        subplans.append((yield from forked(promotions(model, size, leaderboard, is_brief=True))))
    return subplans


def _around(model: Model, size: int, seeds: Sequence[Seed]) -> Stage[Leaderboard]:
    tasks = [
        SolveInAllDirections(valves)
        for seed in seeds
        if 0 <= size - len(valves := valves_of(seed.sites)) <= seed.spare + seed.lost
    ]
    leaderboard = Leaderboard(
        model, (found for own in (yield from gathered("scout", tasks)) for found in own)
    )
    short = Leaderboard(model, (found for found in leaderboard if len(found.sites) < size))
    placing = [grown([found.sites], size, found.direction) for found in short.best(None, 1)]
    # A fresh placement of many valves costs most of what a full search does.
    if not (tasks and are_many(model.study, size)):
        placing += _fresh(model, size)
    yield from traced(
        leaderboard, [found for own in (yield from together(placing)) for found in own]
    )
    along = (
        main_directions(len(model.scale)) if are_many(model.study, size) else leaderboard.directions
    )
    leading = (found for direction in along for found in leaderboard.leaders(size, direction, 1))
    rounds = leaderboard.breadth(_REPAIR_ROUNDS)
    repairs = yield from together([_repair(model, found, rounds) for found in leading])
    leaderboard.add(found for own in repairs for found in own)
    return leaderboard


def _repair(model: Model, start: Candidate, rounds: int) -> Stage[Leaderboard]:
    """Every placement that the repair meets, and the last of them in all directions."""
    seen = Leaderboard(model)
    path = yield from repaired(model, start, every_move, rounds, seen)
    yield from traced(seen, path[-1:])
    return seen


def _fresh(model: Model, size: int) -> list[Stage[list[Candidate]]]:
    """By the relaxation, greedily for each end of the front, and around the inlets of zones."""
    pinned = model.study.pinned
    along = main_directions(len(model.scale))
    cuts = () if are_many(model.study, size) else range(2, size - len(pinned) + 1)
    return [
        *(relaxed(size, direction) for direction in along),
        *(grown([pinned], size, end) for end in dict.fromkeys([along[0], along[-1]])),
        *(_zones(size, valves) for valves in cuts),
    ]


def _zones(size: int, valves: int) -> Stage[list[Candidate]]:
    """So many valves hold all inlets of a zone, and the rest go elsewhere."""
    cuts = yield from gathered("scout", [Cuts(valves)])
    return (yield from grown((sites for own in cuts for sites in own), size, 0))
