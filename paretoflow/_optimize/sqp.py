"""A trust-region SQP method: the fast solver behind screening, and IPOPT's starting point."""

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance, Solution
from paretoflow._optimize.program import FEASIBLE, Program, Solved
from paretoflow._optimize.settings import Iterate, SettingsProblem

_FIRST_RADIUS, _LEAST_RADIUS = 30.0, 1e-6  # m
_PENALTY = 1e3  # on the one slack that keeps every quadratic subproblem feasible
_LEAST_CURVATURE = 1e-8
_NOTHING_WATCHED = np.empty(0, dtype=np.int64)


def solve(
    problem: SettingsProblem,
    goal: Goal,
    inputs: np.ndarray | None = None,
    *,
    near: Solved | None = None,
    iterations: int = 40,
    tolerance: float = 1e-7,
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
    released = np.zeros_like(at.held_shut)
    while count < most and radius > _LEAST_RADIUS:
        count += 1
        if limits_change:
            program.hold_shut(at.held_shut)
        problem.differentiate(at)
        hessian = _convex(program.hessian(at, program.padded(multipliers)))
        if (found := _step(program, at, hessian, radius)) is None:
            radius /= 10
            continue
        step, slack, change, multipliers = found
        soft = multipliers.sum() - multipliers[program.flow_range].sum()
        penalty = max(min(2 * soft, _PENALTY), penalty / 2, 1e-3)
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
                if again := _step(program, at, hessian, radius, (step, trial)):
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


def _convex(hessian: np.ndarray) -> np.ndarray:
    hessian.flat[:: len(hessian) + 1] += _LEAST_CURVATURE
    if dpotrf(hessian)[1] == 0:
        return hessian
    values, vectors = np.linalg.eigh(hessian)
    # Mirrored rather than cut off, negative curvature still keeps steps short where it is strong.
    values = np.maximum(np.abs(values), _LEAST_CURVATURE * max(1.0, values[-1]))
    return (vectors * values) @ vectors.T


def _step(
    program: Program,
    at: Iterate,
    hessian: np.ndarray,
    radius: float,
    tried: tuple[np.ndarray, Iterate] | None = None,
) -> tuple[np.ndarray, float, float, np.ndarray] | None:
    """The step, the violation and change of cost that it predicts, and the multipliers."""
    problem, size = program.problem, program.problem.size
    quadratic = np.zeros((size + 1, size + 1))
    quadratic[:size, :size], quadratic[size, size] = hessian, _PENALTY
    linear = np.append(program.goal.cost @ at.slopes, _PENALTY)
    lower, upper = np.full(size + 1, -radius), np.full(size + 1, radius)
    if problem.by_loss:
        np.maximum(lower[:size], -at.x, out=lower[:size])
    lower[size], upper[size] = 0.0, 1e30
    while True:
        jacobian, room = program.jacobian(at, spare_columns=1), -program.constraints(at)
        jacobian[:, size] = -1.0
        jacobian[program.flow_range, size] = 0.0
        flow_room = np.maximum(room[program.flow_range], 1e-7)
        if tried:
            room = jacobian[:, :size] @ tried[0] - program.constraints(tried[1])
        room[program.flow_range] = flow_room
        bounds = np.concatenate([upper, room]), np.concatenate([lower, np.full(len(room), -1e30)])
        found, _, flag, info = daqp.solve(quadratic, linear, jacobian, *bounds, primal_tol=1e-8)
        if flag < 1:
            return None
        step, slack = found[:size], max(found[size], 0.0)
        expected = at.state + (step[problem.variable][:, None, :] @ at.responses)[:, 0]
        if not program.watch(expected, above=slack + 1e-5):
            change = linear[:size] @ step + 0.5 * step @ hessian @ step
            return step, slack, change, np.maximum(info["lam"][size + 1 :], 0.0)
