"""A trust-region SQP method: the fast solver behind screening, and IPOPT's starting point."""

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance, Solution
from paretoflow._optimize.program import FEASIBLE, SLACK_PRICE, Program, Solved
from paretoflow._optimize.settings import Iterate, SettingsProblem
from paretoflow._optimize.subproblem import Subproblem

_FIRST_RADIUS, _LEAST_RADIUS = 30.0, 1e-6  # m
_NOTHING_WATCHED = np.empty(0, dtype=np.int64)


def solve(
    problem: SettingsProblem,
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
    if inputs is None and not problem.by_loss and problem.size:
        inputs = _from_timed(problem, goal)
    elif inputs is None:
        inputs = problem.idle_inputs(start.state if start else problem.model.today)
    program = Program(problem, goal, near.program.watched if near else _NOTHING_WATCHED)
    at = problem.settled(problem.at(problem.pack(inputs), start))
    program.watch(at.state, above=-np.inf)
    if not problem.size:
        return Solved(program, at, np.zeros(len(program)), program.violation(at), True, 0)
    return _iterate(program, at, iterations, tolerance)


def _from_timed(problem: SettingsProblem, goal: Goal) -> np.ndarray:
    """Each period's highest outlet head under timed control, whose smooth problem has no traps."""
    timed = SettingsProblem(problem.model, problem.sites, timed=True)
    solved = solve(timed, Goal.weighted(goal.cost), iterations=8, tolerance=1e-4)
    highest = np.full(problem.size, -np.inf)
    np.maximum.at(highest, problem.variable, timed.outlet_head(solved.at))
    return highest[problem.variable]


def _iterate(program: Program, at: Iterate, most: int, tolerance: float) -> Solved:
    problem, cost = program.problem, program.goal.cost
    limits_change = problem.model.study.config.max_setting_change is not None
    multipliers, radius, penalty = np.zeros(len(program)), _FIRST_RADIUS, 0.0
    violation, converged, count = program.violation(at), False, 0
    best = Solved(program, at, multipliers, violation, False, 0)
    length = radius
    released = np.zeros_like(at.held_shut)
    while count < most and radius > _LEAST_RADIUS:
        count += 1
        if limits_change:
            program.hold_shut(at.held_shut)
        problem.differentiate(at)
        multipliers = program.padded(multipliers)
        subproblem = Subproblem(program, at, multipliers)
        if (found := subproblem.step(radius, 2 * length)) is None:
            radius /= 10
            continue
        step, slack, change, multipliers = found
        soft = multipliers.sum() - multipliers[program.flow_range].sum()
        penalty = max(min(2 * soft, SLACK_PRICE), penalty / 2, 1e-3)
        predicted = penalty * (violation - slack) - change
        if predicted < tolerance * (1 + penalty * violation) and violation - slack < FEASIBLE / 10:
            if problem.by_loss:
                corner = problem.cornered(at, multipliers[program.flow_range]) & ~released
                if corner.any():
                    released |= corner
                    at = problem.at(at.x, at.solution, at.held_shut | corner, smooth=True)
                    continue
            converged = True
            break
        if slack > FEASIBLE and violation - slack < 1e-3 * violation:
            break  # as near to feasible as it gets
        length, merit = np.abs(step).max(), cost @ at.values + penalty * violation
        try:
            trial, excess = _trial(program, at, step)
            gain = merit - cost @ trial.values - penalty * excess
            if gain < 0.25 * predicted and excess > slack + FEASIBLE / 10:
                # Curved constraints make good steps look bad. Allow for the curvature just seen.
                program.watch(trial.state)
                if again := subproblem.step(radius, 2 * length, (step, trial)):
                    trial, excess = _trial(program, at, again[0])
                    gain = merit - cost @ trial.values - penalty * excess
            if not gain > 0.01 * predicted:
                radius = length / 4
                continue
            at, violation = problem.settled(trial), excess
        except NoBalance:
            radius = length / 4
            continue
        if gain > 0.5 * predicted:
            radius = max(radius, 2 * length)
        elif gain < 0.2 * predicted:
            radius = length / 2
        if (now := Solved(program, at, multipliers, violation, False, count)).rank < best.rank:
            best = now
    last = Solved(program, at, program.padded(multipliers), violation, converged, count)
    if converged or most <= 4 or last.rank <= best.rank:
        return last
    return Solved(program, best.at, program.padded(best.multipliers), best.violation, False, count)


def _trial(program: Program, at: Iterate, step: np.ndarray) -> tuple[Iterate, float]:
    problem = program.problem
    x = np.maximum(at.x + step, 0.0) if problem.by_loss else at.x + step
    trial = problem.at(x, at.solution, at.held_shut)
    return trial, program.violation(trial)
