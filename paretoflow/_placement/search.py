"""The moves of the placement search, each on a few steps with the fast solver."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement, closed_links, site_link, valves_of
from paretoflow._placement.ranking import promising_sites, valve_effects
from paretoflow._problem.controls import controlled
from paretoflow._problem.model import Model
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._solvers import sqp
from paretoflow._study.study import Study, placement

FEW = 4  # valves to place. More are placed all at once.
_STEPS = 6
_TRIED, _FINISHED = 18, 2
_TOLERANCE, _ITERATIONS = 1e-5, 12


def screening_model(models: Models) -> Model:
    return models.few(_STEPS)


def are_many(study: Study, valves: int) -> bool:
    return valves - len(study.pinned) > FEW


def on_steps(model: Model, inputs: np.ndarray) -> np.ndarray:
    """Inputs for the model's own steps, from any that may be for the whole horizon."""
    is_whole = len(inputs) > model.count and model.study.config.control != "flow"
    return inputs[model.steps.index] if is_whole else inputs


def screen(
    model: Model,
    sites: Placement,
    goal: Goal,
    near: Solved | None = None,
    iterations: int = _ITERATIONS,
    inputs: np.ndarray | None = None,
) -> Solved | None:
    """Solve roughly, from `inputs` or from `near`'s. None if it is barred, or nothing balances."""
    descent = _begin(model, sites, goal, near, inputs)
    return descent.advance(iterations) if descent else None


def _begin(
    model: Model,
    sites: Placement,
    goal: Goal,
    near: Solved | None,
    inputs: np.ndarray | None = None,
) -> sqp.Descent | None:
    if model.barred.intersection(sites) or len({*map(site_link, sites)}) < len(sites):
        return None
    if (closed := closed_links(sites)) and not model.study.may_close(closed):
        return None
    control = controlled(model, sites)
    # Held heads that suit one placement trap another, so those start from timed control.
    if near and (not control.has_kinks or near.sites == sites):
        inputs, before = control.idle_inputs(near.at.state), near.problem.control.sites
        # A valve that has moved takes its settings along.
        arrived = (site for site in control.sites if site not in before)
        for column, site in zip(near.inputs.T, before, strict=True):
            if target := site if site in sites else next(arrived, None):
                inputs[:, sites.index(target)] = column
    try:
        return sqp.begin(control, goal, inputs, near, _TOLERANCE)
    except NoBalance:
        return None


def changed(
    sites: Placement, leaving: Iterable[int] = (), joining: Iterable[int] = ()
) -> Placement:
    return placement({*sites} - {*leaving} | {*joining})


def likely_additions(parent: Solved, count: int | None = None) -> list[Placement]:
    effort = parent.problem.control.model.study.config.effort
    sites = promising_sites(parent, count or math.ceil(_TRIED * effort))
    return [changed(parent.sites, joining=[site]) for site in sites]


def likely_removals(larger: Solved, parent: Solved, count: int) -> list[Placement]:
    """`larger` without one of `parent`'s valves: one that does least, or that it relieves most."""
    now, before = valve_effects(larger), valve_effects(parent)
    least = sorted(before, key=lambda site: now[site])[:count]
    relieved = sorted(before, key=lambda site: now[site] / (before[site] + 1e-9))[: count // 2]
    return [changed(larger.sites, [site]) for site in dict.fromkeys(least + relieved)]


def best_of(
    parent: Solved, placements: list[Placement], most: float = _FINISHED, *, rival: bool = False
) -> list[Solved]:
    """All get one iteration, the more promising a second, and a few the rest. The best is first.

    With `rival`, only those count that may yet beat their parent.
    """
    model, goal = parent.problem.control.model, parent.problem.goal
    count = math.ceil(most * math.sqrt(model.study.config.effort))
    leading: list[sqp.Descent] = []
    for descent in filter(None, (_begin(model, sites, goal, parent) for sites in placements)):
        descent.advance(1)
        leading = sorted([*leading, descent], key=_promise)[: 2 * count + 1]
    doubt = goal.cost @ model.noticeable(parent.at.values)
    reach = parent.rank[1] if rival and not parent.rough_violation else np.inf
    leading = [descent for descent in leading if _promise(descent) < reach + 10 * doubt]
    for descent in leading:
        descent.advance(1)
    leading = [d for d in sorted(leading, key=_promise)[:count] if _promise(d) < reach + doubt]
    return sorted((d.advance(_ITERATIONS - 2) for d in leading), key=lambda s: s.rough_rank)


def _promise(descent: sqp.Descent) -> float:
    return descent.solved.promise


def grown(parent: Solved, valves: int, tried: int | None = None) -> Solved:
    """With the best valve added, one at a time, while any can be."""
    while len(valves_of(parent.sites)) < valves:
        if not (found := best_of(parent, likely_additions(parent, tried), 1)):
            break
        parent = found[0]
    return parent


def trace(
    model: Model, sites: Placement, goals: list[Goal], inputs: np.ndarray | None = None
) -> Iterator[Solved | None]:
    """One placement at each goal in turn, each solve starting from the one before."""
    near, warm = None, "warm-start" not in model.study.config.skip
    for goal in goals:
        solved = screen(model, sites, goal, near if warm else None, inputs=inputs if warm else None)
        near = solved or near
        yield solved
