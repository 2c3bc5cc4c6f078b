"""From a choice among a store's designs to the scheme to build, and what a report says of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from paretoflow._interface.reopened import AZP, PV, ReopenedStudy, compared, is_within
from paretoflow._interface.simplify import NoScheme, changes, simplified
from paretoflow._network.design import Design
from paretoflow._network.model import Placement, site_link
from paretoflow._problem.study import Study, placement
from paretoflow._report.choice import Choice
from paretoflow._report.comparisons import SAME_AZP
from paretoflow._report.money import most_pv_without_warning
from paretoflow._report.scheme import Advice, AppraisedScheme, RunnerUp
from paretoflow._siting.screening import are_neighbours, changed
from paretoflow._store.layout import Point, design_of
from paretoflow._sweep.question_tasks import OtherSites, RankedPlacements, TryAsGiven
from paretoflow._sweep.scheme_tasks import TryRealValves

# A report has the build order and the runners-up unasked if they take less than this, on the
# budget's nominal machine. Setting one placement is a task, and each valve needs about so many.
_PATIENCE = 60.0  # s
_TASKS_A_VALVE = 7


def subject_of(reopened: ReopenedStudy, chosen: Choice, *, simplify: bool) -> Advice:
    """The design itself, or a buildable scheme near it if that is asked for. Raises NoScheme."""
    fuller = AppraisedScheme(reopened.store, chosen.point)
    if not simplify or fuller.is_buildable:
        return Advice(reopened.store, fuller)
    scheme = simplified(reopened, chosen)
    return Advice(reopened.store, fuller, simplified=scheme, changes=tuple(changes(fuller, scheme)))


def is_for_azp(reopened: ReopenedStudy, chosen: Choice) -> bool:
    """Whether the choice gave up no AZP for the sake of PV. Its alternatives then give up none."""
    store = reopened.store
    rivals = store.front.loc[store.front["n_valves"] == store["n_valves"][chosen.point], "azp_m"]
    is_beaten = (rivals < store["value"][chosen.point, AZP] - SAME_AZP).any()
    return bool(chosen.best_values) or not is_beaten


def advised(
    reopened: ReopenedStudy, chosen: Choice, *, simplify: bool, alternatives: bool | None
) -> Advice:
    """Gathers all that a report says about the chosen design.

    `alternatives` are the build order and the runners-up. By default they come if quick.
    """
    try:
        advice = subject_of(reopened, chosen, simplify=simplify)
    except NoScheme as none:
        advice = replace(subject_of(reopened, chosen, simplify=False), why_not_simplified=str(none))
    assert advice.scheme
    seconds = reopened.task_seconds * _TASKS_A_VALVE * len(advice.scheme.design.sites)
    if alternatives is None and seconds > _PATIENCE:
        reopened.tell(
            "The build order and the runners-up are left out, since they would take minutes. "
            "--alternatives adds them."
        )
    elif alternatives is not False:
        for_azp = is_for_azp(reopened, chosen)
        order = tuple(stages(reopened, advice.scheme, for_azp=for_azp))
        others = tuple(runners_up(reopened, advice.scheme, for_azp=for_azp))
        return replace(advice, stages=order, runners_up=others)
    return advice


# A build order: which valve first, if each stage must hold by itself.

_PROVEN = 3  # placements that are set and proven for each stage. Any others are compared roughly.
_LEAST_GAIN = 0.01  # m of AZP, without which a stage is no stage


def stages(
    reopened: ReopenedStudy, subject: AppraisedScheme, *, for_azp: bool
) -> list[AppraisedScheme]:
    """Each adds the valve that then lowers AZP most. The last is the scheme itself.

    A stage that cannot hold, or that gains nothing, is left out: its valve comes with the next.
    """
    whole = subject.design
    today = reopened.store.baseline
    most_pv = (
        np.inf if for_azp else most_pv_without_warning(max(subject.compared[PV], today["pv_m2"]))
    )
    # Setting the existing PRVs anew needs no works, so it comes first.
    is_pipe = reopened.study.network.is_pipe
    built = placement(own.site for own in whole.valves if not (is_pipe[own.link] or own.is_closed))
    choices = [built] if built else _with_one_more(built, whole)
    azp = today["azp_m"]
    found: list[Point] = []
    while choices and _with_one_more(choices[0], whole):
        if len(choices) > _PROVEN:
            [ranked] = reopened.run([reopened.screen(RankedPlacements(choices), subject)])
            choices = ranked.result[:_PROVEN]
        gaining = [
            (point.value[AZP], number, point)
            for number, point in enumerate(reopened.set_like(subject, choices, most_pv))
            if point and point.value is not None and point.value[AZP] < azp - _LEAST_GAIN
        ]
        built = choices[0]
        if gaining:
            azp, number, point = min(gaining)
            built = choices[number]
            found.append(point)
        choices = _with_one_more(built, whole)
    # An older store's design may fail today's proof, and then needs new settings too.
    as_it_is = (
        reopened.with_real_valves(TryRealValves(whole))
        if subject.is_buildable
        else TryAsGiven(whole)
    )
    [last] = reopened.holding([as_it_is])
    found += filter(
        None, [last] if last else reopened.set_like(subject, [whole.placement], most_pv)
    )
    return reopened.schemes(found, [f"stage {k + 1}" for k in range(len(found))], "stage")


def _with_one_more(built: Placement, whole: Design) -> list[Placement]:
    """The scheme's closures may come with any valve, and stay once they are made."""
    regulating = [valve.site for valve in whole.valves if not valve.is_closed]
    closing = placement({*built, *whole.placement} - {*regulating} | {*built})
    left = [site for site in regulating if site not in built]
    return [placement([*base, site]) for site in left for base in dict.fromkeys((built, closing))]


# For each valve of a scheme: where else it could go, and what that loses.

# By whether they are its neighbours: how many sites are shown for a valve. One more of each is
# set and proven, since a rough solve can misjudge a site.
_SHOWN = {True: 1, False: 2}
_CLEAR_GAIN = 0.05  # m of AZP. No gauge would show less.
_ROUNDS = 2  # the second is for valves of whose sites too few held in EPANET
# Valves of a scheme, since the second moves grow with the square of their number.
_MOST_FOLLOWED = 4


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
    reopened: ReopenedStudy, subject: AppraisedScheme, *, for_azp: bool, may_follow: bool = False
) -> list[RunnerUp]:
    """One valve moves, and all are set anew. With `may_follow`, a second may move after it."""
    study = reopened.study
    sites = subject.design.placement
    most_pv = np.inf if for_azp else most_pv_without_warning(subject.compared[PV])
    movable = [valve.site for valve in subject.design.new_prvs(study.network)]
    ranked = reopened.run([reopened.screen(OtherSites(sites, site), subject) for site in movable])
    groups = [
        _distinct(study, site, done.result, is_neighbour=is_neighbour)
        for site, done in zip(movable, ranked, strict=True)
        for is_neighbour in _SHOWN
    ]
    points = _proven(reopened, subject, most_pv, groups)

    def rank(move: _Move) -> tuple[object, ...]:
        return movable.index(move.replaces), *_rank(points[move], most_pv)

    shown: list[_Move] = []
    for group in filter(None, groups):
        holding = sorted((move for move in group if move in points), key=rank)
        shown += holding[: _SHOWN[group[0].is_neighbour]]
    shown.sort(key=rank)
    if may_follow and len(movable) <= _MOST_FOLLOWED:
        best = {move.replaces: move for move in reversed(shown)}
        followed = _followed(
            reopened, subject, most_pv, {own: points[own] for own in best.values()}
        )
        points |= followed
        shown = sorted([*shown, *followed], key=rank)
    titles = [_title(study, move) for move in shown]
    schemes = reopened.schemes([points[move] for move in shown], titles, "runner-up")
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
    reopened: ReopenedStudy, subject: AppraisedScheme, most_pv: float, first: dict[_Move, Point]
) -> dict[_Move, Point]:
    """Once a valve has moved, another may be better off elsewhere too. Only clear gains count."""
    study = reopened.study
    sites = subject.design.placement
    free = [
        own.site for own in subject.design.new_prvs(study.network) if own.site not in study.fixed
    ]
    pairs = [(move, site) for move in first for site in free if site != move.replaces]
    tasks = (OtherSites(move.applied_to(sites), site) for move, site in pairs)
    ranked = reopened.run([reopened.screen(task, subject) for task in tasks])
    moves = []
    for (move, site), done in zip(pairs, ranked, strict=True):
        allowed = [other for other in done.result if site_link(other) != site_link(move.replaces)]
        moves += [move._replace(follower=(site, other)) for other in allowed[:1]]
    points = reopened.set_like(subject, [move.applied_to(sites) for move in moves], most_pv)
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
    reopened: ReopenedStudy, subject: AppraisedScheme, most_pv: float, groups: list[list[_Move]]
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
        for move, point in zip(moves, reopened.set_like(subject, placements, most_pv), strict=True):
            if point and move.site in design_of(point).sites:
                points[move] = point
    return points
