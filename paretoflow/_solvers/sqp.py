"""A trust-region SQP method: the fast solver behind screening, and IPOPT's starting point."""

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance, Solution
from paretoflow._problem.control import Control, Iterate
from paretoflow._problem.controls import timed
from paretoflow._problem.problem import FEASIBLE, SLACK_PRICE, Problem, Solved
from paretoflow._solvers.sqp_step import StepModel

_FIRST_RADIUS, _LEAST_RADIUS = 30.0, 1e-6  # m
_NOTHING_WATCHED = np.empty(0, dtype=np.int64)


def solve(
    control: Control,
    goal: Goal,
    inputs: np.ndarray | None = None,
    *,
    near: Solved | None = None,
    iterations: int = 40,
    tolerance: float = 1e-6,
) -> Solved:
    """Minimise from `inputs`. `near`, a solution on the same model, lends its state and limits.

    Raises NoBalance if the hydraulics have no solution at the start.
    """
    start: Solution | None = near.at.solution if near else None
    if inputs is None and control.has_kinks and control.size:
        inputs = _from_timed(control, goal)
    elif inputs is None:
        inputs = control.idle_inputs(start.state if start else control.model.today)
    problem = Problem(control, goal, near.problem.watched if near else _NOTHING_WATCHED)
    try:
        at = control.settled(control.at(control.pack(inputs), start))
    except NoBalance:
        if not control.has_kinks:
            raise
        # Curves that suited other instants may not settle at these.
        at = control.settled(control.at(control.pack(_from_timed(control, goal))))
    if control.has_moving_rows:
        problem.renew(at)
    problem.watch(at.state, above=-np.inf)
    if not control.size:
        return Solved(problem, at, np.zeros(len(problem)), problem.violation(at), True, 0)
    return _iterate(problem, at, iterations, tolerance)


def _from_timed(control: Control, goal: Goal) -> np.ndarray:
    """Timed control's smooth problem has no traps."""
    smooth = timed(control.model, control.placement)
    solved = solve(smooth, Goal.weighted(goal.cost), iterations=8, tolerance=1e-4)
    return control.from_timed(smooth.outlet_head(solved.at), solved.at.state)


def _iterate(problem: Problem, at: Iterate, most: int, tolerance: float) -> Solved:
    control, cost = problem.control, problem.goal.cost
    multipliers, radius, penalty = np.zeros(len(problem)), _FIRST_RADIUS, 0.0
    violation, converged, count = problem.violation(at), False, 0
    best = Solved(problem, at, multipliers, violation, False, 0)
    length = radius
    released = np.zeros(at.hold.shape, dtype=bool)
    while count < most and radius > _LEAST_RADIUS:
        count += 1
        control.differentiate(at)
        multipliers = problem.padded(multipliers)
        quadratic = StepModel(problem, at, multipliers)
        if (found := quadratic.step(radius, 2 * length)) is None:
            radius /= 10
            continue
        step, slack, change, multipliers = found
        soft = multipliers.sum() - multipliers[problem.flow_range].sum()
        penalty = max(min(2 * soft, SLACK_PRICE), penalty / 2, 1e-3)
        predicted = penalty * (violation - slack) - change
        if predicted < tolerance * (1 + penalty * violation) and violation - slack < FEASIBLE / 10:
            if other := control.released(at, multipliers[problem.flow_range], released):
                at = other
                continue
            converged = True
            break
        if slack > FEASIBLE and violation - slack < 1e-3 * violation:
            break  # as near to feasible as it gets
        length, merit = np.abs(step).max(), cost @ at.values + penalty * violation
        try:
            trial, excess = _trial(problem, at, step)
            gain = merit - cost @ trial.values - penalty * excess
            if gain < 0.25 * predicted and excess > slack + FEASIBLE / 10:
                # Curved constraints make good steps look bad. Allow for the curvature just seen.
                problem.watch(trial.state)
                if again := quadratic.step(radius, 2 * length, (step, trial)):
                    trial, excess = _trial(problem, at, again[0])
                    gain = merit - cost @ trial.values - penalty * excess
            if not gain > 0.01 * predicted:
                radius = length / 4
                continue
            at, violation = control.settled(trial), excess
            if control.has_moving_rows:
                problem.renew(at)
                violation = problem.violation(at)
        except NoBalance:
            radius = length / 4
            continue
        if gain > 0.5 * predicted:
            radius = max(radius, 2 * length)
        elif gain < 0.2 * predicted:
            radius = length / 2
        if (now := Solved(problem, at, multipliers, violation, False, count)).rank < best.rank:
            best = now
    last = Solved(problem, at, problem.padded(multipliers), violation, converged, count)
    if converged or most <= 4 or last.rank <= best.rank:
        return last
    return Solved(problem, best.at, problem.padded(best.multipliers), best.violation, False, count)


def _trial(problem: Problem, at: Iterate, step: np.ndarray) -> tuple[Iterate, float]:
    control = problem.control
    x = np.maximum(at.x + step, control.least)
    trial = control.at(x, at.solution, at.hold)
    return trial, problem.violation(trial)
