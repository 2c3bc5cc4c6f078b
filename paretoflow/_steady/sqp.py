"""Starts the trust-region method on our own hydraulics."""

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement
from paretoflow._solvers.trust_region import TrustRegion
from paretoflow._steady.by_curve import ByCurve
from paretoflow._steady.by_head import ByHead
from paretoflow._steady.by_loss import ByLoss
from paretoflow._steady.by_loss_throughout import ByLossThroughout
from paretoflow._steady.model import Model
from paretoflow._steady.problem import SteadyProblem, SteadyRegion, SteadySolved
from paretoflow._steady.valves import SteadyValves

_TOLERANCE = 1e-6  # of the goal's cost, which is below the last digit of any reported figure
# A timed solution that only serves as a start need not be accurate.
_STARTING_ITERATIONS = 4
_STARTING_TOLERANCE = 1e-4


def by_loss(model: Model, sites: Placement) -> SteadyValves:
    """A placement's valves under timed control, whatever the study's."""
    return (ByLossThroughout if len(model.owner) > model.count else ByLoss)(model, sites)


def valves_on(model: Model, sites: Placement) -> SteadyValves:
    """A placement's valves, with the variables that suit the study's control."""
    control = model.study.control
    if control.sets_each_step:
        return by_loss(model, sites)
    return (ByCurve if control.follows_flow else ByHead)(model, sites)


def begin(
    valves: SteadyValves,
    goal: Goal,
    variables: np.ndarray | None = None,
    near: SteadySolved | None = None,
    tolerance: float = _TOLERANCE,
) -> SteadyRegion:
    """`near` is a solution on the same model, which lends its state and its working set.

    Raises NoBalance if the hydraulics have no solution at the start.
    """
    if variables is None and valves.has_kinks and valves.size:
        variables = _from_timed(valves, goal)
    elif variables is None:
        variables = valves.idle_variables(near.at.state if near else valves.model.today)
    working_set = near.problem.working_set if near else np.empty(0, dtype=np.int64)
    problem = SteadyProblem(valves, goal, working_set)
    try:
        at = valves.settled(valves.at(valves.pack(variables), near.at.balance if near else None))
    except NoBalance:
        if not valves.has_kinks:
            raise
        # Curves that suited other instants may not settle at these.
        at = valves.settled(valves.at(valves.pack(_from_timed(valves, goal))))
    if valves.has_moving_rows:
        problem.renew(at)
    problem.extend_working_set(at.state, above=-np.inf)
    return TrustRegion(problem, at, tolerance)


def _from_timed(valves: SteadyValves, goal: Goal) -> np.ndarray:
    """Timed control's problem is smooth, so its solution is a start that avoids the kinks."""
    smooth = by_loss(valves.model, valves.placement)
    region = begin(smooth, Goal.weighted(goal.cost), tolerance=_STARTING_TOLERANCE)
    at = region.advance(_STARTING_ITERATIONS).at
    return valves.from_timed(smooth.outlet_head(at), at.state)
