"""The convex quadratic program behind one SQP step."""

import daqp
import numpy as np
from scipy.linalg.lapack import dpotrf

from paretoflow._problem.control import BYPASSED, Iterate
from paretoflow._problem.problem import SLACK_PRICE, Problem
from paretoflow._solvers import banded_qp

_LEAST_CURVATURE = 1e-8
_MOST_DENSE = {True: 40, False: 100}  # variables, by whether their steps are neighbours
_ACTIVE, _AT_LOWER = 1, 3  # daqp's marks for a warm start


class StepModel:
    def __init__(self, problem: Problem, at: Iterate, multipliers: np.ndarray) -> None:
        self._problem, self._at, size = problem, at, problem.control.size
        self._jacobian, self._values = problem.jacobian(at, 1), problem.constraints(at)
        self._active = multipliers > 0
        self._linear = np.concatenate([problem.goal.cost @ at.slopes, [SLACK_PRICE]])
        self._quadratic = np.zeros((size + 1, size + 1))
        self._is_banded = (
            problem.control.step_variable.size
            == size
            > _MOST_DENSE[problem.control.model.steps.is_whole]
        )
        hessian = problem.hessian(at, multipliers)
        self._quadratic[:size, :size] = (
            _convex_in_band(hessian, at.bends) if self._is_banded else convex(hessian)
        )
        self._quadratic[size, size] = SLACK_PRICE

    def step(
        self, radius: float, reach: float, tried: tuple[np.ndarray, Iterate] | None = None
    ) -> tuple[np.ndarray, float, float, np.ndarray] | None:
        """The step, the violation and change of cost that it predicts, and the multipliers.

        Rows that a step of length `reach` cannot touch are left out until one is crossed. With
        `tried`, an earlier step and where it led, the rows allow for their own curvature.
        """
        problem, at, control = self._problem, self._at, self._problem.control
        size, flows = control.size, problem.flow_range
        lower, upper = np.full(size + 1, -radius), np.full(size + 1, radius)
        np.maximum(lower[:size], control.least - at.x, out=lower[:size])
        lower[size], upper[size] = 0.0, 1e30
        if self._is_banded:  # nothing else would keep a variable without effect from drifting
            self._linear[:size][control.resting(at) > 0] = 1e-2
        while True:
            if len(self._values) < len(problem):
                self._jacobian, self._values = problem.jacobian(at, 1), problem.constraints(at)
                self._active = np.append(
                    self._active, np.ones(len(problem) - len(self._active), bool)
                )
            jacobian, room = self._jacobian, -self._values
            jacobian[:, size], jacobian[flows, size] = -1.0, 0.0
            if tried:
                room = jacobian[:, :size] @ tried[0] - problem.constraints(tried[1])
            room[flows] = np.maximum(-self._values[flows], 1e-7)
            if at.hold.max() == BYPASSED:
                room[flows][at.hold.ravel() == BYPASSED] = 1e6
            near = self._active | (room < reach * np.abs(jacobian[:, :size]).sum(axis=1))
            if (solved := self._solve(near, room, lower, upper)) is None:
                return None
            found, multipliers = solved
            self._active = multipliers > 0
            if (jacobian @ found > room + 1e-6)[~near].any():
                reach = 1e30
                continue
            step, slack = found[:size], max(found[size], 0.0)
            expected = at.state + (step[control.variable][:, None, :] @ at.responses)[:, 0]
            if not problem.watch(expected, slack + 1e-5, at.responses):
                change = step @ (self._linear[:size] + 0.5 * self._quadratic[:size, :size] @ step)
                return step, slack, change, multipliers

    def _solve(
        self, near: np.ndarray, room: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        multipliers = np.zeros(len(near))
        given = (self._quadratic, self._linear, self._jacobian[near])
        if not self._is_banded:
            marks = np.concatenate([_AT_LOWER * (lower == 0), _ACTIVE * self._active[near]])
            bounds = np.full((2, len(marks)), -1e30)
            bounds[:, : len(lower)], bounds[0, len(lower) :] = (upper, lower), room[near]
            for start in (marks.astype(np.int32), None):
                found, _, flag, info = daqp.solve(*given, *bounds, start, primal_tol=1e-8)
                if flag > 0:
                    multipliers[near] = np.maximum(info["lam"][len(lower) :], 0.0)
                    return found, multipliers
        widest = 2 * self._problem.control.variable.shape[1] + 1
        found, multipliers[near], is_solved = banded_qp.solve(
            *given, room[near], lower, upper, widest
        )
        return (found, multipliers) if is_solved else None


def convex(hessian: np.ndarray) -> np.ndarray:
    hessian.flat[:: len(hessian) + 1] += _LEAST_CURVATURE
    if dpotrf(hessian)[1] == 0:
        return hessian
    values, vectors = np.linalg.eigh(hessian)
    # Mirrored rather than cut off, negative curvature still keeps steps short where it is strong.
    values = np.maximum(np.abs(values), _LEAST_CURVATURE * max(1.0, values[-1]))
    return (vectors * values) @ vectors.T


def _convex_in_band(hessian: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """Mirrors as much of each step's own negative curvature as it takes, which keeps the band."""
    hessian.flat[:: len(hessian) + 1] += _LEAST_CURVATURE
    first = banded_qp.envelope(hessian)
    if banded_qp.factorise(hessian.copy(), first, len(first)):
        return hessian
    steps, valves, _ = bends.shape
    blocks = np.einsum("tvtw->tvw", hessian.reshape(steps, valves, steps, valves))
    values, vectors = np.linalg.eigh(bends)
    lift = (vectors * np.maximum(-values, 0.0)[:, None]) @ vectors.mT / 4
    first = np.minimum(first, np.arange(len(first)) // valves * valves)
    for attempt in range(40):
        blocks += lift
        if banded_qp.factorise(hessian.copy(), first, len(first)):
            blocks += lift * (attempt > 0)
            break
        if attempt == 2:  # the objectives themselves are concave here
            lift = np.eye(valves) * (1e-3 * np.abs(blocks).max(axis=2))[:, :, None]
        lift = lift * (2 if attempt else 1)
    return hessian
