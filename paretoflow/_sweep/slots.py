"""Every subproblem that a study may need: its slot in the store, and its goal."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from paretoflow._problem.goals import TIE_BREAK, Goal, Payoff, lattice, scalarize, spread_order
from paretoflow._problem.study import Study
from paretoflow._settings.steady_model import Model
from paretoflow._store.layout import Slot

ANCHOR = "anchor"
REFINE = "refine"
FIRST = "first"
# Raised whenever a change makes the same inputs give other tasks, so that no run mixes two plans.
PLAN_VERSION = 9


def slots(study: Study) -> list[Slot]:
    """Anchors; weights, of which any prefix spans a front; refining points; first designs."""
    config = study.config
    objectives = len(study.objectives)
    corners = [tuple(corner) for corner in np.eye(objectives).tolist()]
    control = config.controls[0] if config.buildable else ""
    first = [
        Slot(min(n for n in config.valves if n >= count), FIRST, corners[0], control)
        for count in first_counts(study)
    ]
    if config.buildable:
        return _scheme_slots(study, corners) + first
    found = [Slot(count, ANCHOR, corner) for count in config.valves for corner in corners]
    if objectives == 1:
        return found + first
    weights = lattice(objectives, config.points)
    found += [
        Slot(count, method, tuple(weights[row].tolist()))
        for row in spread_order(weights)
        for method in config.methods
        for count in config.valves
    ]
    if config.formulation != "paper" and "refine" not in config.skip:
        blank = (math.nan,) * objectives
        found += [
            Slot(count, REFINE, blank)
            for _ in range(min(config.points, 60))
            for count in config.valves
        ]
    return found + first


def _scheme_slots(study: Study, corners: list[tuple[float, ...]]) -> list[Slot]:
    """A front for each control and number of valves, and for no new valve at all."""
    config = study.config
    fronts = [(count, control) for count in config.valves for control in config.controls]
    if not study.fixed and 0 not in config.valves:
        # Without a PRV to set anew, such a scheme only closes pipes, and has no control.
        fronts += [(0, control) for control in config.controls[: None if study.retuned else 1]]
    weights = lattice(len(corners), config.points)
    inner = [
        tuple(weights[row].tolist()) for row in spread_order(weights) if weights[row].max() < 1
    ]
    points = [(ANCHOR, corner) for corner in corners]
    points += [(method, weight) for weight in inner for method in config.methods]
    return [
        Slot(count, method, weight, control)
        for method, weight in points
        for count, control in fronts
    ]


def first_counts(study: Study) -> list[int]:
    """The numbers of new valves of the designs that are made in haste: each twice the last."""
    config = study.config
    if config.formulation == "paper":
        return []
    least = max(len(study.fixed), 1)
    most = config.valves[-1]
    # A scheme costs too much to make several in haste, and a brief search's own follow soon.
    if config.buildable or (study.origin and study.origin.is_brief):
        return [min(least, most)]
    return sorted({min(least * 2**k, most) for k in range(most.bit_length() + 1)})


def numbered(planned: list[Slot], count: int, method: str) -> list[int]:
    return [i for i, slot in enumerate(planned) if (slot.n_valves, slot.method) == (count, method)]


# The goal of each kind of slot, and notes for a front whose objectives hardly conflict.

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
