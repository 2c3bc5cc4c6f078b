"""The goal of each kind of slot, and notes for a front whose objectives hardly conflict."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from paretoflow._front.directions import TIE_BREAK
from paretoflow._front.goal import Goal
from paretoflow._front.scalarize import Payoff, scalarize
from paretoflow._steady.model import Model
from paretoflow._store.layout import Slot

# These shape the goal of a refining point.
_LEAST_SPAN = 1e-3  # of a typical change; keeps an objective that hardly varies from dominating
_OTHERS_WEIGHT = 1e-3  # rewards a gain in the bounded objectives where it costs next to nothing
_SLACK = 1e-4  # loosens the bounds, since the target is only an estimate
# These shape a bound that round settings must keep.
_STEEPER = 10.0
_TIGHTER = 0.005  # of a typical change, or of the bound on PV


def corner_goal(scale: np.ndarray, weight: tuple[float, ...]) -> Goal:
    return Goal.weighted(np.maximum(weight, TIE_BREAK) / scale)


def weight_goal(slot: Slot, payoff: Payoff, scale: np.ndarray) -> Goal:
    """At a corner, every method's subproblem is the anchor's, ties broken in the same way."""
    if max(slot.weight) == 1.0:
        return corner_goal(scale, slot.weight)
    goal = scalarize(slot.method, payoff, np.array(slot.weight))
    return replace(goal, cost=goal.cost + TIE_BREAK / scale)


def refining_goal(
    target: np.ndarray, reachable: np.ndarray, scale: np.ndarray, logarithmic: np.ndarray
) -> Goal:
    """Minimise the first objective, with the others no worse than at `target`."""
    span = np.maximum(np.ptp(reachable, axis=0), _LEAST_SPAN * scale)
    unit = np.where(logarithmic, np.abs(target) + 1e-9, span)
    rows = np.diag(1 / unit)[1:]
    weights = np.full(len(target), _OTHERS_WEIGHT)
    weights[0] = 1.0
    return Goal(weights / span, rows, rows @ target + _SLACK)


def bounded_goal(
    model: Model, least: str, bounds: Mapping[str, float], *, is_firm: bool = True
) -> Goal:
    """Minimise one objective, with the worst value of some others given by name.

    Unless the solver keeps a goal firmly, the bounds are tightened, and priced more steeply.
    """
    names = [objective.name for objective in model.objectives]
    columns = [names.index(name) for name in bounds if name in names]
    worst = model.sign[columns] * [bounds[names[k]] for k in columns]
    is_least = np.array(names) == (least if least in names else names[0])
    size = np.where(model.logarithmic[columns], np.abs(worst) + 1e-9, model.scale[columns])
    rows = np.eye(len(names))[columns] / size[:, None]
    cost = np.where(is_least, 1.0, TIE_BREAK) / model.scale
    if is_firm:
        return Goal(cost, rows, worst / size)
    return Goal(cost, _STEEPER * rows, _STEEPER * (worst / size - _TIGHTER))


def explanations(count: int, payoff: Payoff, names: list[str]) -> list[str]:
    """Notes for the user if the front with `count` valves is a point, or is degenerate."""
    if len(names) == 1:
        return []
    if payoff.is_point:
        return [
            f"With {count} valves one design is best in every objective, so the front is one point."
        ]
    if not payoff.is_singular:
        return []
    pairs = (
        ", ".join(f"{names[i]} and {names[j]}" for i, j in payoff.agreeing()) or "the objectives"
    )
    return [
        f"With {count} valves the pay-off matrix is singular: {pairs} hardly conflict. NBI and NNC "
        "use the corners of the objectives' ranges in place of the anchors, and some of their "
        "subproblems may be infeasible. Drop one of those objectives for an evener front."
    ]
