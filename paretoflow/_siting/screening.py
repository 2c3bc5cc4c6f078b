"""Rough solves of many placements, and the moves that lead from one to the next."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network import graph
from paretoflow._network.model import Placement, closed_links, site_link, valves_of
from paretoflow._problem.goals import Goal
from paretoflow._problem.study import Study, placement
from paretoflow._settings.models import Models
from paretoflow._settings.sources import Start, StateSource, SteadyState, carry_over
from paretoflow._settings.steady_problem import SteadySolved
from paretoflow._settings.trust_region import At, P, SqpOutcome, TrustRegion
from paretoflow._siting.ranking import (
    SAME_BRANCH,
    adjacent_sites,
    promising_sites,
    series_mates,
    valve_effects,
)

# Up to this many valves are placed one by one, by a beam search whose cost grows with the square of
# their number. More are placed all at once.
FEW = 4
# For each valve that joins: how many pipes get one iteration, and how many are solved to the end.
# The search's cost is in proportion to the first.
TRIED_PIPES = 18
FINISHED_PIPES = 2


def screening_source(models: Models) -> SteadyState:
    return SteadyState(models, models.screening)


def are_many(study: Study, valves: int) -> bool:
    return valves - len(study.pinned) > FEW


def screen(
    source: StateSource[P, At],
    sites: Placement,
    goal: Goal,
    near: SqpOutcome[P, At] | None = None,
    variables: np.ndarray | None = None,
    iterations: int | None = None,
) -> SqpOutcome[P, At] | None:
    """A rough solution. There is none if the placement is not allowed, or if nothing balances."""
    region = _begin(source, sites, goal, near, variables)
    return region.advance(iterations or source.rough_iterations) if region else None


def _begin(
    source: StateSource[P, At],
    sites: Placement,
    goal: Goal,
    near: SqpOutcome[P, At] | None,
    variables: np.ndarray | None = None,
) -> TrustRegion[P, At] | None:
    model = source.model
    if model.barred.intersection(sites) or len({*map(site_link, sites)}) < len(sites):
        return None
    if (closed := closed_links(sites)) and not model.study.may_close(closed):
        return None
    try:
        return source.begin(sites, goal, variables, near)
    except NoBalance:
        return None


def changed(
    sites: Placement, leaving: Iterable[int] = (), joining: Iterable[int] = ()
) -> Placement:
    return placement({*sites} - {*leaving} | {*joining})


def likely_additions(parent: SteadySolved, count: int | None = None) -> list[Placement]:
    count = count or math.ceil(TRIED_PIPES * parent.problem.model.study.config.effort)
    return [changed(parent.sites, joining=[site]) for site in promising_sites(parent, count)]


def likely_removals(larger: SteadySolved, parent: SteadySolved, count: int) -> list[Placement]:
    """`larger` without one of `parent`'s valves: one that does least, or that it relieves most."""
    now = valve_effects(larger)
    before = valve_effects(parent)
    least = sorted(before, key=lambda site: now[site])[:count]
    relieved = sorted(before, key=lambda site: now[site] / (before[site] + 1e-9))[: count // 2]
    return [changed(larger.sites, [site]) for site in dict.fromkeys(least + relieved)]


def best_of(
    source: StateSource[P, At],
    parent: SqpOutcome[P, At],
    placements: list[Placement],
    most: float | None = None,
    *,
    must_rival: bool = False,
) -> list[SqpOutcome[P, At]]:
    """Solves the best of some placements.

    All get one iteration, the better ones a second, and a few the rest. The best comes first. With
    `must_rival`, only those go on that may yet beat their parent.
    """
    model = source.model
    goal = parent.problem.goal
    count = math.ceil((most or FINISHED_PIPES) * math.sqrt(model.study.config.effort))

    def estimate(region: TrustRegion[P, At]) -> float:
        return region.solved.lagrangian

    leading: list[TrustRegion[P, At]] = []
    for region in filter(None, (_begin(source, sites, goal, parent) for sites in placements)):
        region.advance(1)
        leading = sorted([*leading, region], key=estimate)[: 2 * count + 1]
    # An estimate is allowed an error of ten noticeable changes at first, and then of one.
    doubt = goal.cost @ model.noticeable(parent.at.values)
    to_beat = parent.cost if must_rival and not parent.rough_violation else np.inf
    leading = [region for region in leading if estimate(region) < to_beat + 10 * doubt]
    for region in leading:
        region.advance(1)
    leading = [r for r in sorted(leading, key=estimate)[:count] if estimate(r) < to_beat + doubt]
    solutions = (region.advance(source.rough_iterations - 2) for region in leading)
    return sorted(solutions, key=lambda solved: solved.rough_rank)


def grown(
    source: SteadyState, parent: SteadySolved, valves: int, tried: int | None = None
) -> SteadySolved:
    """Adds the best valve again and again, for as long as any can be added."""
    while len(valves_of(parent.sites)) < valves:
        if not (found := best_of(source, parent, likely_additions(parent, tried), 1)):
            break
        parent = found[0]
    return parent


def trace(
    source: StateSource[P, At],
    sites: Placement,
    goals: list[Goal],
    variables: np.ndarray | None = None,
) -> Iterator[SqpOutcome[P, At] | None]:
    """One placement at each goal in turn. Each solve starts from the one before."""
    is_warm = "warm-start" not in source.model.study.config.skip
    near = None
    for goal in goals:
        solved = screen(source, sites, goal, *((near, variables) if is_warm else ()))
        near = solved or near
        yield solved


# Moves of one valve or closure to an adjacent pipe.

MOST_MOVES = 4  # of one valve. A site that is further off is for the search itself to find.


def best_next_door(
    source: StateSource[P, At], parent: SqpOutcome[P, At], site: int
) -> list[SqpOutcome[P, At]]:
    """Moves `site` to the best adjacent pipe, if any comes near to beating `parent`."""
    study = source.model.study
    flow = parent.at.state[:, len(study.network.node_ids) :]
    others = adjacent_sites(study, parent.sites, site, flow)
    moved = [changed(parent.sites, [site], [other]) for other in others]
    return best_of(source, parent, moved, 1, must_rival=True)


def carried(start: Start, site: int, other: int) -> Start:
    """One valve moves, and takes its variables along."""
    assert start.variables is not None
    sites = changed(start.sites, [site], [other])
    variables = np.empty_like(start.variables)
    carry_over(variables, valves_of(sites), start.variables, valves_of(start.sites))
    return Start(sites, variables)


def moved_while_gaining(screening: SteadyState, solved: SteadySolved) -> Start | None:
    """Each valve moves in turn, at the weights that `solved`'s multipliers imply.

    Returns None if all stay.
    """
    start = Start(solved.sites, solved.variables)
    goal = Goal.weighted(solved.problem.weights(solved.multipliers).clip(0))
    best = screen(screening, solved.sites, goal, variables=solved.variables)
    for site in valves_of(solved.sites):
        for _ in range(0 if site in screening.model.study.pinned else MOST_MOVES):
            found = best_next_door(screening, best, site) if best else []
            if not (best and found and _beats(found[0], best)):
                break
            [other] = {*found[0].sites} - {*best.sites}
            start = carried(start, site, other)
            best = found[0]
            site = other
    return None if start.sites == solved.sites else start


def _beats(one: SteadySolved, other: SteadySolved) -> bool:
    least = other.problem.goal.cost @ other.problem.model.noticeable(other.at.values)
    return (one.rough_violation, one.lagrangian) < (other.rough_violation, other.lagrangian - least)


# Other sites for one of a scheme's valves, compared roughly on our own hydraulics.

_SCREENED_SITES = 24  # for each valve that moves, besides its neighbours. Each costs a rough solve.


def other_sites(source: SteadyState, sites: Placement, site: int, goal: Goal) -> Iterator[int]:
    """Those where a valve in place of `site` gains something, the best first."""
    model = source.model
    rest = changed(sites, [site])
    if (parent := screen(source, rest, goal)) is None:
        return
    flow = parent.at.state[:, len(model.study.network.node_ids) :]
    offered = [
        *promising_sites(parent, _SCREENED_SITES),
        *adjacent_sites(model.study, sites, site, flow),
        *series_mates(model, site),
    ]
    found: dict[int, SteadySolved] = {}
    for other in dict.fromkeys(offered):
        if site_link(other) != site_link(site) and other not in rest:
            moved = changed(rest, joining=[other])
            if solved := screen(source, moved, goal, near=parent):
                found[other] = solved
    to_beat = parent.rough_violation, parent.cost - goal.cost @ model.noticeable(parent.at.values)
    gaining = (other for other in found if found[other].rough_rank < to_beat)
    yield from sorted(gaining, key=lambda other: found[other].rough_rank)


def are_neighbours(study: Study, one: int, other: int) -> bool:
    """Whether two sites' pipes meet at a junction, or lie in series and so do the same job."""
    network = study.network
    links = [site_link(one), site_link(other)]
    shared = set(network.valve_ends(one)) & set(network.valve_ends(other))
    labels = study.cut_labels[links]
    if shared or labels[0] != labels[1]:
        return bool(shared)
    if labels[0]:
        return True
    # All branches share one label, so these must also feed the same junctions.
    flows = np.abs(study.baseline.flow[:, links]).mean(axis=0)
    is_open = study.baseline.ever_open
    fed = graph.supplied(network, is_open)
    first, second = (
        fed & ~graph.supplied(network, is_open & (np.arange(len(is_open)) != link))
        for link in links
    )
    return bool((first & second).any() and np.ptp(flows) < SAME_BRANCH * flows.max())
