"""The settings problem as IPOPT sees it, with exact first and second derivatives."""

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._optimize import ipopt
from paretoflow._optimize.program import Program, Solved
from paretoflow._optimize.settings import Iterate

_NO_WORSE = 1e-6
_OPTIONS = {
    "tol": 1e-6,
    "max_iter": 30,
    # Along the flat valleys of PV, further iterations change no digit that is reported.
    "acceptable_tol": 1e-2,
    "acceptable_iter": 2,
    "acceptable_obj_change_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-5,
}


class SettingsNlp(ipopt.Nlp):
    """Valves held shut at `start` stay so, which leaves a smooth problem."""

    def __init__(self, program: Program, start: Iterate) -> None:
        problem = program.problem
        self.program, self._held_shut, self._last = program, start.held_shut, start
        self._fresh = False
        lower, upper = np.full(len(program), -np.inf), np.zeros(len(program))
        if program.goal.exact:  # the program states each equality as two inequalities
            count = len(program.goal.bound)
            lower[:count], upper[count : 2 * count] = 0.0, np.inf
        self.x_bounds = np.full(problem.size, -np.inf), np.full(problem.size, np.inf)
        if problem.by_loss:
            resting = start.held_shut.ravel()
            self.x_bounds = np.zeros(problem.size), np.where(resting, 0.0, np.inf)
            upper[program.flow_range][resting] = np.inf
        self.constraint_bounds = lower, upper
        self.jacobian_entries = np.nonzero(program.pattern())
        self.hessian_entries = np.nonzero(np.tril(problem.hessian_pattern()))

    def at(self, x: np.ndarray, *, derivatives: bool = False) -> Iterate:
        problem = self.program.problem
        if not (self._fresh and np.array_equal(x, self._last.x)):
            self._last = problem.at(x.copy(), self._last.solution, self._held_shut, smooth=True)
            self._fresh = True
        if derivatives:
            problem.differentiate(self._last)
        return self._last

    def objective(self, x: np.ndarray) -> float:
        return float(self.program.goal.cost @ self.at(x).values)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.program.goal.cost @ self.at(x, derivatives=True).slopes

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.program.constraints(self.at(x))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.program.jacobian(self.at(x, derivatives=True))[self.jacobian_entries]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        hessian = self.program.hessian(self.at(x, derivatives=True), multipliers, factor)
        return hessian[self.hessian_entries]


def polish(start: Solved, *, warm: bool = True) -> tuple[Solved, int, str]:
    """Solve with IPOPT from an SQP solution. Returns the better one, iterations, and a message."""
    program, problem = start.program, start.program.problem
    options = _OPTIONS | {"obj_scaling_factor": float(len(problem.variable))}
    user_options = problem.model.study.config.ipopt
    at, multipliers, iterations = start.at, start.multipliers, 0
    program.hold_shut(at.held_shut)
    while True:
        nlp = SettingsNlp(program, at)
        point = _warm_start(nlp, at, multipliers) if warm else ipopt.Start(at.x)
        barrier = {"mu_init": 1e-7 if start.converged else 1e-5} if warm else {}
        outcome = ipopt.minimise(nlp, point, options | barrier | user_options)
        iterations += outcome.iterations
        try:
            x = np.maximum(outcome.point.x, nlp.x_bounds[0])
            ended = problem.at(x, at.solution, at.held_shut)
        except NoBalance:
            return start, iterations, outcome.message
        if outcome.converged and outcome.point.constraints is not None:
            multipliers = outcome.point.constraints
            if program.watch(ended.state):
                at = ended
                continue
        elif warm and not start.feasible and not start.stalled:
            warm = False
            continue
        violation, multipliers = program.violation(ended), program.padded(multipliers)
        found = Solved(program, ended, multipliers, violation, outcome.converged, start.iterations)
        allowance = _NO_WORSE if outcome.converged else 0.0
        better = (found.rank[0], found.rank[1] - allowance) <= start.rank
        if better:
            return found, iterations, outcome.message
        return start, iterations, f"The SQP solution was kept. IPOPT: {outcome.message}"


def _warm_start(nlp: SettingsNlp, at: Iterate, multipliers: np.ndarray) -> ipopt.Start:
    program = nlp.program
    multipliers = program.padded(multipliers)
    if program.goal.exact:
        count = len(program.goal.bound)
        multipliers[:count] -= multipliers[count : 2 * count]
        multipliers[count : 2 * count] = 0.0
    slope = nlp.gradient(at.x) + multipliers @ program.jacobian(nlp.at(at.x, derivatives=True))
    on_bound = at.x <= nlp.x_bounds[0] + 1e-6
    return ipopt.Start(at.x, multipliers, np.maximum(slope, 0.0) * on_bound, np.zeros(len(at.x)))
