"""Every subproblem that a study may need, in the order in which they are run."""

import math

import numpy as np

from paretoflow._front.weights import lattice, spread_order
from paretoflow._store.layout import Slot
from paretoflow._study.study import Study

ANCHOR, REFINE = "anchor", "refine"
# Raised whenever a change makes the same inputs give other tasks, so that no run mixes two plans.
PLAN_VERSION = 2


def slots(study: Study) -> list[Slot]:
    """Anchors; weights, so that any prefix spreads over every front; then room for refining."""
    config, objectives = study.config, len(study.objectives)
    corners = [tuple(corner) for corner in np.eye(objectives).tolist()]
    found = [Slot(count, ANCHOR, corner) for count in config.valves for corner in corners]
    if objectives == 1:
        return found
    weights = lattice(objectives, config.points)
    spread = [
        Slot(count, method, tuple(weights[row].tolist()))
        for row in spread_order(weights)
        for method in config.methods
        for count in config.valves
    ]
    # By then every front is covered, and ending on the quickest tasks keeps a large cluster busy.
    half = len(spread) // 2
    found += spread[:half] + sorted(spread[half:], key=lambda slot: -slot.n_valves)
    if config.formulation != "paper" and "refine" not in config.skip:
        blank = (math.nan,) * objectives
        found += [
            Slot(count, REFINE, blank)
            for _ in range(min(config.points, 60))
            for count in config.valves
        ]
    return found


def numbered(planned: list[Slot], count: int, method: str) -> list[int]:
    return [i for i, slot in enumerate(planned) if (slot.n_valves, slot.method) == (count, method)]
