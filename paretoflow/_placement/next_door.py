"""Moves of one valve or closure to an adjacent pipe."""

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._network.model import Placement, valves_of
from paretoflow._placement import search
from paretoflow._placement.ranking import adjacent_sites
from paretoflow._problem.model import Model
from paretoflow._problem.problem import Solved

_MOST_MOVES = 4  # of one valve

Start = tuple[Placement, np.ndarray]  # with its inputs


def best_next_door(parent: Solved, site: int) -> list[Solved]:
    """With `site` on the best adjacent pipe, if any comes near to beating `parent`."""
    model = parent.problem.control.model
    flow = parent.at.state[:, model.hydraulics.nodes :]
    others = adjacent_sites(model.study, parent.sites, site, flow)
    moved = [search.changed(parent.sites, [site], [other]) for other in others]
    return search.best_of(parent, moved, 1, rival=True)


def carried(start: Start, site: int, other: int) -> Start:
    """One valve moves, and takes its inputs along."""
    sites, before = search.changed(start[0], [site], [other]), valves_of(start[0])
    columns = [before.index(site if own == other else own) for own in valves_of(sites)]
    return sites, start[1][:, columns]


def moved_while_gaining(few_steps: Model, solved: Solved) -> Start | None:
    """Each valve in turn, at the weights that `solved`'s multipliers imply. None if all stay."""
    problem, start = solved.problem, (solved.sites, solved.inputs)
    goal = Goal.weighted(problem.weights(solved.multipliers).clip(0))
    best = search.screen(few_steps, solved.sites, goal, inputs=search.on_steps(few_steps, start[1]))
    for site in (site for site in valves_of(solved.sites) if site not in few_steps.study.pinned):
        for _ in range(_MOST_MOVES):
            if not (best and (found := best_next_door(best, site)) and _beats(found[0], best)):
                break
            [other] = {*found[0].sites} - {*best.sites}
            start, best, site = carried(start, site, other), found[0], other
    return None if start[0] == solved.sites else start


def _beats(one: Solved, other: Solved) -> bool:
    model, cost = other.problem.control.model, other.problem.goal.cost
    least = cost @ model.noticeable(other.at.values)
    return (one.rough_violation, one.promise) < (other.rough_violation, other.promise - least)
