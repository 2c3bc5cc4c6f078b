"""The moves of the placement search, each on a few steps with the fast solver."""

import math
from collections.abc import Iterator

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement
from paretoflow._placement.ranking import promising_sites, series_mates
from paretoflow._problem.controls import controlled
from paretoflow._problem.model import Model
from paretoflow._problem.problem import Solved
from paretoflow._solvers import sqp
from paretoflow._study.study import placement

SCREENING_STEPS = 8
PARTS = 2  # short tasks keep a large cluster busy
_TRIED, _FINISHED = 22, 3
_TOLERANCE, _ITERATIONS = 1e-5, 12


def screen(
    model: Model,
    sites: Placement,
    goal: Goal,
    near: Solved | None = None,
    iterations: int = _ITERATIONS,
) -> Solved | None:
    """Solve roughly, from `near`'s settings. None if a site is barred, or nothing balances."""
    if model.barred.intersection(sites):
        return None
    control, inputs = controlled(model, sites), None
    # Held heads that suit one placement trap another, so those start from timed control.
    if near and (not control.has_kinks or near.sites == sites):
        inputs = control.idle_inputs(near.at.state)
        # A valve that has moved takes its settings along.
        arrived = [site for site in sites if site not in near.sites]
        for column, site in zip(near.inputs.T, near.sites, strict=True):
            inputs[:, sites.index(site if site in sites else arrived[0])] = column
    try:
        return sqp.solve(
            control, goal, inputs, near=near, iterations=iterations, tolerance=_TOLERANCE
        )
    except NoBalance:
        return None


def best_additions(model: Model, sites: Placement, goal: Goal, part: int) -> list[Solved]:
    """The best placements with one valve more, from one of `PARTS` shares of the likely sites."""
    if (parent := screen(model, sites, goal)) is None:
        return []
    tried = promising_sites(parent, math.ceil(_TRIED * model.study.config.effort))
    return _best_of(parent, [placement((*sites, site)) for site in tried[part::PARTS]])


def best_slides(model: Model, sites: Placement, goal: Goal) -> list[Solved]:
    """The best placements with one valve moved along its line of pipes, which additions skip."""
    moved = [
        placement(other if other != site else mate for other in sites)
        for site in sites
        if site not in model.study.pinned
        for mate in series_mates(model, site)
        if mate not in sites and -mate not in sites
    ]
    parent = screen(model, sites, goal) if moved else None
    return _best_of(parent, moved) if parent else []


def _best_of(parent: Solved, placements: list[Placement]) -> list[Solved]:
    """All get two iterations, and the most promising few get the rest."""
    model, goal = parent.problem.control.model, parent.problem.goal
    leading: list[Solved] = []
    for sites in placements:
        if trial := screen(model, sites, goal, parent, iterations=2):
            leading = sorted([*leading, trial], key=lambda solved: solved.promise)
            del leading[math.ceil(_FINISHED * math.sqrt(model.study.config.effort)) :]
    finished = (t if t.converged else screen(model, t.sites, goal, t) for t in leading)
    return list(filter(None, finished))


def trace(model: Model, sites: Placement, goals: list[Goal]) -> Iterator[Solved | None]:
    """One placement at each goal in turn, each solve starting from the one before."""
    near, warm = None, "warm-start" not in model.study.config.skip
    for goal in goals:
        solved = screen(model, sites, goal, near if warm else None)
        near = solved or near
        yield solved
