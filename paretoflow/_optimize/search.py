"""The moves of the placement search, each on a few steps with the fast solver."""

import math
from collections.abc import Iterator

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement
from paretoflow._optimize import sqp
from paretoflow._optimize.model import Model
from paretoflow._optimize.program import Solved
from paretoflow._optimize.ranking import promising_sites
from paretoflow._optimize.settings import SettingsProblem
from paretoflow._optimize.study import placement

SCREENING_STEPS = 8
_TRIED, _FINISHED = 20, 5
_TOLERANCE, _ITERATIONS = 1e-5, 12


def screen(
    model: Model,
    sites: Placement,
    goal: Goal,
    near: Solved | None = None,
    iterations: int = _ITERATIONS,
) -> Solved | None:
    """Solve roughly, from `near`'s settings for the valves that it shares. None without balance."""
    problem, inputs = SettingsProblem(model, sites), None
    if near:
        inputs = problem.idle_inputs(near.at.state)
        for column, site in zip(near.inputs.T, near.sites, strict=True):
            if site in sites:
                inputs[:, sites.index(site)] = column
    try:
        return sqp.solve(
            problem, goal, inputs, near=near, iterations=iterations, tolerance=_TOLERANCE
        )
    except NoBalance:
        return None


def best_additions(model: Model, sites: Placement, goal: Goal) -> list[Solved]:
    """The best placements with one valve more: many get two iterations, and a few get all."""
    if (parent := screen(model, sites, goal)) is None:
        return []
    effort = model.study.config.effort
    tried = (
        screen(model, placement((*sites, site)), goal, parent, iterations=2)
        for site in promising_sites(parent, math.ceil(_TRIED * effort))
    )
    leading: list[Solved] = []
    for trial in filter(None, tried):
        leading = sorted([*leading, trial], key=lambda solved: solved.promise)
        del leading[math.ceil(_FINISHED * math.sqrt(effort)) :]
    finished = (t if t.converged else screen(model, t.sites, goal, t) for t in leading)
    return list(filter(None, finished))


def trace(model: Model, sites: Placement, goals: list[Goal]) -> Iterator[Solved | None]:
    """One placement at each goal in turn, each solve starting from the one before."""
    near, warm = None, "warm-start" not in model.study.config.skip
    for goal in goals:
        solved = screen(model, sites, goal, near if warm else None)
        near = solved or near
        yield solved
