"""For each valve of a scheme: where else it could go, and what that loses."""

from typing import NamedTuple

import numpy as np

from paretoflow._appraisal.bursts import most_pv_without_warning
from paretoflow._network.model import Placement, site_link
from paretoflow._placement.elsewhere import are_neighbours
from paretoflow._placement.search import changed
from paretoflow._results.advice import RunnerUp
from paretoflow._results.scheme import Scheme
from paretoflow._schemes.inquiry import AZP, PV, Inquiry, compared, is_within
from paretoflow._store.designs import design_of
from paretoflow._store.layout import Point
from paretoflow._study.study import Study
from paretoflow._tasks.questions import OtherSites

# By whether they are its neighbours: how many sites are shown for a valve. One more of each is
# set and proven, since a rough solve can misjudge a site.
_SHOWN = {True: 1, False: 2}
_CLEAR_GAIN = 0.05  # m of AZP. No gauge would show less.
_ROUNDS = 2  # the second is for valves of whose sites too few held in EPANET
_MOST_FOLLOWED = (
    4  # valves of a scheme, since the second moves grow with the square of their number
)


class _Move(NamedTuple):
    replaces: int
    site: int
    is_neighbour: bool
    follower: tuple[int, int] | None = None  # another valve's site, and where that one goes

    def applied_to(self, sites: Placement) -> Placement:
        for old, new in filter(None, ((self.replaces, self.site), self.follower)):
            sites = changed(sites, [old], [new])
        return sites


def runners_up(
    inquiry: Inquiry, subject: Scheme, *, for_azp: bool, may_follow: bool = False
) -> list[RunnerUp]:
    """One valve moves, and all are set anew. With `may_follow`, a second may move after it."""
    study = inquiry.study
    sites = subject.design.placement
    most_pv = np.inf if for_azp else most_pv_without_warning(subject.compared[PV])
    movable = [valve.site for valve in subject.design.new_prvs(study.network)]
    ranked = inquiry.run([inquiry.screen(OtherSites(sites, site), subject) for site in movable])
    groups = [
        _distinct(study, site, done.result, is_neighbour=is_neighbour)
        for site, done in zip(movable, ranked, strict=True)
        for is_neighbour in _SHOWN
    ]
    points = _proven(inquiry, subject, most_pv, groups)

    def rank(move: _Move) -> tuple[object, ...]:
        return movable.index(move.replaces), *_rank(points[move], most_pv)

    shown: list[_Move] = []
    for group in filter(None, groups):
        holding = sorted((move for move in group if move in points), key=rank)
        shown += holding[: _SHOWN[group[0].is_neighbour]]
    shown.sort(key=rank)
    if may_follow and len(movable) <= _MOST_FOLLOWED:
        best = {move.replaces: move for move in reversed(shown)}
        followed = _followed(inquiry, subject, most_pv, {own: points[own] for own in best.values()})
        points |= followed
        shown = sorted([*shown, *followed], key=rank)
    titles = [_title(study, move) for move in shown]
    schemes = inquiry.schemes([points[move] for move in shown], titles, "runner-up")
    return [
        RunnerUp(move.replaces, move.site, move.is_neighbour, scheme, move.follower)
        for move, scheme in zip(shown, schemes, strict=True)
    ]


def _rank(point: Point, most_pv: float, gain: float = 0.0) -> tuple[bool, float]:
    """Less is better. `gain` is taken off its AZP."""
    return not is_within(point, most_pv), float(compared(point)[AZP]) - gain


def _title(study: Study, move: _Move) -> str:
    name = study.network.site_name
    pairs = filter(None, ((move.replaces, move.site), move.follower))
    moves = (f"{name(new)} in place of {name(old)}" for old, new in pairs)
    return f"the scheme with {', and '.join(moves)}"


def _followed(
    inquiry: Inquiry, subject: Scheme, most_pv: float, first: dict[_Move, Point]
) -> dict[_Move, Point]:
    """Once a valve has moved, another may be better off elsewhere too. Only clear gains count."""
    study = inquiry.study
    sites = subject.design.placement
    free = [
        own.site for own in subject.design.new_prvs(study.network) if own.site not in study.fixed
    ]
    pairs = [(move, site) for move in first for site in free if site != move.replaces]
    tasks = (OtherSites(move.applied_to(sites), site) for move, site in pairs)
    ranked = inquiry.run([inquiry.screen(task, subject) for task in tasks])
    moves = []
    for (move, site), done in zip(pairs, ranked, strict=True):
        allowed = [other for other in done.result if site_link(other) != site_link(move.replaces)]
        moves += [move._replace(follower=(site, other)) for other in allowed[:1]]
    points = inquiry.set_like(subject, [move.applied_to(sites) for move in moves], most_pv)
    return {
        move: point
        for move, point in zip(moves, points, strict=True)
        if point
        and _rank(point, most_pv) < _rank(first[move._replace(follower=None)], most_pv, _CLEAR_GAIN)
    }


def _distinct(study: Study, site: int, ranked: list[int], *, is_neighbour: bool) -> list[_Move]:
    """To the site's neighbours, or else to sites that are no neighbours of it or of each other."""
    kept: list[int] = []
    for other in ranked:
        is_wanted = are_neighbours(study, site, other) == is_neighbour
        if is_wanted and (is_neighbour or not any(are_neighbours(study, k, other) for k in kept)):
            kept.append(other)
    return [_Move(site, other, is_neighbour) for other in kept]


def _proven(
    inquiry: Inquiry, subject: Scheme, most_pv: float, groups: list[list[_Move]]
) -> dict[_Move, Point]:
    """The leading moves of each group that hold, with the moved valve at work."""
    points: dict[_Move, Point] = {}
    tried: set[_Move] = set()
    for _ in range(_ROUNDS):
        moves: list[_Move] = []
        for group in filter(None, groups):
            lacking = _SHOWN[group[0].is_neighbour] - len(points.keys() & group)
            if lacking > 0:
                moves += [move for move in group if move not in tried][: lacking + 1]
        tried.update(moves)
        placements = [move.applied_to(subject.design.placement) for move in moves]
        for move, point in zip(moves, inquiry.set_like(subject, placements, most_pv), strict=True):
            if point and move.site in design_of(point).sites:
                points[move] = point
    return points
