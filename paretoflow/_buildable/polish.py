"""IPOPT's solve of a buildable design's settings, from the SQP solution and its multipliers."""

from dataclasses import replace

import numpy as np

from paretoflow._buildable.problem import Derivatives, SchemeIterate, SchemeProblem, SchemeSolved
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._solvers import ipopt
from paretoflow._solvers.quadratic import convex

_NEAR = 1.0  # m: a constraint with more room than this is left out
_OPTIONS: dict[str, object] = {
    "tol": 1e-3,  # the settings are rounded afterwards, so more would be wasted
    "max_iter": 6,  # valves that open or shut put kinks in the problem, at which IPOPT only circles
    "mu_init": 1e-5,
    "constr_viol_tol": 1e-2,
    "compl_inf_tol": 1e-3,
    "max_soc": 0,
    "accept_after_max_steps": 2,
    "nlp_scaling_method": "none",
}


class _SettingsNlp(ipopt.Nlp):
    def __init__(self, solved: SchemeSolved) -> None:
        problem = self._problem = solved.problem
        self._last = solved.at
        self._derivatives: Derivatives | None = None
        self.kept = np.flatnonzero(problem.constraints(solved.at) > -_NEAR)
        self.x_bounds = (solved.at.x - _NEAR).clip(0), solved.at.x + _NEAR
        self.constraint_bounds = np.full(len(self.kept), -np.inf), np.zeros(len(self.kept))
        self.jacobian_entries = np.nonzero(np.ones((len(self.kept), problem.size)))
        self.hessian_entries = np.tril_indices(problem.size)

    def at(self, x: np.ndarray) -> SchemeIterate:
        if not np.array_equal(x, self._last.x):
            self._last = self._problem.at(x.copy(), self._last.rest.as_guess())
            self._derivatives = None
        return self._last

    def _differentiated(self, x: np.ndarray) -> Derivatives:
        at = self.at(x)
        self._derivatives = self._derivatives or self._problem.derivatives(at)
        return self._derivatives

    def objective(self, x: np.ndarray) -> float:
        return self._problem.cost(self.at(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._problem.weights(self.at(x).values) @ self._differentiated(x).slopes)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._problem.constraints(self.at(x))[self.kept])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        setting = self._differentiated(x).setting
        return np.asarray(self._problem.jacobian(self.at(x), setting)[self.kept].ravel())

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        hessian = self._problem.cost_hessian(self.at(x).values, self._differentiated(x))
        return np.asarray(factor * convex(hessian)[self.hessian_entries])


def polished(solved: SchemeSolved) -> tuple[SchemeSolved, int]:
    """The better of this solution and IPOPT's, with IPOPT's iterations."""
    problem: SchemeProblem = solved.problem
    if solved.rough_violation or not problem.size:
        return solved, 0
    nlp = _SettingsNlp(solved)
    multipliers = np.zeros(len(problem.constraints(solved.at)))
    multipliers[: len(solved.multipliers)] = solved.multipliers
    at_bounds = np.zeros(problem.size)
    start = ipopt.Start(solved.at.x, multipliers[nlp.kept], at_bounds, at_bounds)
    outcome = ipopt.minimise(nlp, start, _OPTIONS | problem.model.study.config.ipopt)
    try:
        at = nlp.at(outcome.point.x)
    except NoBalance:
        return solved, outcome.iterations
    other = replace(solved, at=at, violation=problem.violation(at))
    return min(
        solved, other, key=lambda own: (own.rough_violation, own.lagrangian)
    ), outcome.iterations
