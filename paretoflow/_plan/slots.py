"""Every subproblem that a study may need."""

import math

import numpy as np

from paretoflow._front.weights import lattice, spread_order
from paretoflow._store.layout import Slot
from paretoflow._study.study import Study

ANCHOR = "anchor"
REFINE = "refine"
FIRST = "first"
# Raised whenever a change makes the same inputs give other tasks, so that no run mixes two plans.
PLAN_VERSION = 8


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
