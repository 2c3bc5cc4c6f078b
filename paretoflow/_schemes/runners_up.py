"""For each valve of a scheme: where else it could go, and what that loses."""

from typing import NamedTuple

import numpy as np

from paretoflow._appraisal.bursts import most_pv_without_warning
from paretoflow._network.model import site_link
from paretoflow._plain.aim import AZP, NEXT_TO_NOTHING, PV, Aim
from paretoflow._plain.elsewhere import are_neighbours
from paretoflow._plain.plan import Layout
from paretoflow._results.advice import RunnerUp
from paretoflow._schemes.inquiry import Inquiry, Subject
from paretoflow._store.designs import design_of
from paretoflow._store.layout import Point
from paretoflow._study.study import Study
from paretoflow._tasks.questions import OtherSites

# By whether they are its neighbours: how many sites are shown for a valve. One more of each is
# set and proven, since a rough solve can misjudge a site.
_SHOWN = {True: 1, False: 2}
_ROUNDS = 2  # the second is for valves of whose sites too few held in EPANET
_MOST_FOLLOWED = (
    4  # valves of a scheme, since the second moves grow with the square of their number
)


class _Move(NamedTuple):
    replaces: int
    site: int
    is_neighbour: bool
    follower: tuple[int, int] | None = None  # another valve's site, and where that one goes

    def applied_to(self, layout: Layout) -> Layout:
        for old, new in filter(None, ((self.replaces, self.site), self.follower)):
            layout = layout.without(old).joined_by(new)
        return layout


def runners_up(inquiry: Inquiry, subject: Subject, *, may_follow: bool = False) -> list[RunnerUp]:
    """One valve moves, and all are set anew. With `may_follow`, a second may move after it."""
    study = inquiry.study
    layout = Layout.of(subject.design)
    calm = most_pv_without_warning(subject.values[PV])
    aim = Aim(pv_bounds=() if subject.is_least_azp else (calm,))
    movable = [site for site in layout.valves if study.network.is_pipe[site_link(site)]]
    drop = inquiry.least_drop(subject.kind)
    ranked = inquiry.run([OtherSites(layout, site, aim, drop) for site in movable])
    groups = [
        _distinct(study, site, done.result, is_neighbour=is_neighbour)
        for site, done in zip(movable, ranked, strict=True)
        for is_neighbour in _SHOWN
    ]
    points = _proven(inquiry, subject, aim, groups)

    def rank(move: _Move) -> tuple[object, ...]:
        return movable.index(move.replaces), *aim.rank(np.asarray(points[move].value))

    shown: list[_Move] = []
    for group in filter(None, groups):
        holding = sorted((move for move in group if move in points), key=rank)
        shown += holding[: _SHOWN[group[0].is_neighbour]]
    shown.sort(key=rank)
    if may_follow and len(movable) <= _MOST_FOLLOWED:
        best = {move.replaces: move for move in reversed(shown)}
        followed = _followed(inquiry, subject, aim, {own: points[own] for own in best.values()})
        points |= followed
        shown = sorted([*shown, *followed], key=rank)
    titles = [_title(study, move) for move in shown]
    schemes = inquiry.schemes([points[move] for move in shown], titles, "runner-up")
    return [
        RunnerUp(move.replaces, move.site, move.is_neighbour, scheme, move.follower)
        for move, scheme in zip(shown, schemes, strict=True)
    ]


def _title(study: Study, move: _Move) -> str:
    name = study.network.site_name
    pairs = filter(None, ((move.replaces, move.site), move.follower))
    moves = (f"{name(new)} in place of {name(old)}" for old, new in pairs)
    return f"the scheme with {', and '.join(moves)}"


def _followed(
    inquiry: Inquiry, subject: Subject, aim: Aim, first: dict[_Move, Point]
) -> dict[_Move, Point]:
    """Once a valve has moved, another may be better off elsewhere too. Only clear gains count."""
    layout = Layout.of(subject.design)
    is_pipe = inquiry.study.network.is_pipe
    free = [s for s in layout.valves if is_pipe[site_link(s)] and s not in inquiry.study.pinned]
    pairs = [(move, site) for move in first for site in free if site != move.replaces]
    drop = inquiry.least_drop(subject.kind)
    ranked = inquiry.run([OtherSites(move.applied_to(layout), s, aim, drop) for move, s in pairs])
    moves = []
    for (move, site), done in zip(pairs, ranked, strict=True):
        allowed = [other for other in done.result if site_link(other) != site_link(move.replaces)]
        moves += [move._replace(follower=(site, other)) for other in allowed[:1]]
    tasks = [inquiry.setting_like(subject, move.applied_to(layout), aim) for move in moves]
    found = {}
    for move, point in zip(moves, inquiry.holding(tasks), strict=True):
        to_beat = np.array(first[move._replace(follower=None)].value)
        to_beat[AZP] -= NEXT_TO_NOTHING
        if point and aim.rank(np.asarray(point.value)) < aim.rank(to_beat):
            found[move] = point
    return found


def _distinct(study: Study, site: int, ranked: list[int], *, is_neighbour: bool) -> list[_Move]:
    """To the site's neighbours, or else to sites that are no neighbours of it or of each other."""
    kept: list[int] = []
    for other in ranked:
        is_wanted = are_neighbours(study, site, other) == is_neighbour
        if is_wanted and (is_neighbour or not any(are_neighbours(study, k, other) for k in kept)):
            kept.append(other)
    return [_Move(site, other, is_neighbour) for other in kept]


def _proven(
    inquiry: Inquiry, subject: Subject, aim: Aim, groups: list[list[_Move]]
) -> dict[_Move, Point]:
    """The leading moves of each group that hold, with the moved valve at work."""
    layout = Layout.of(subject.design)
    points: dict[_Move, Point] = {}
    tried: set[_Move] = set()
    for _ in range(_ROUNDS):
        moves: list[_Move] = []
        for group in filter(None, groups):
            lacking = _SHOWN[group[0].is_neighbour] - len(points.keys() & group)
            if lacking > 0:
                moves += [move for move in group if move not in tried][: lacking + 1]
        tried.update(moves)
        layouts = (move.applied_to(layout) for move in moves)
        tasks = [inquiry.setting_like(subject, own, aim) for own in layouts]
        for move, point in zip(moves, inquiry.holding(tasks), strict=True):
            if point and move.site in design_of(point).sites:
                points[move] = point
    return points
