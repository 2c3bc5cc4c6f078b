"""Finishes a steady-state problem with IPOPT, after the SQP method or alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._settings import ipopt
from paretoflow._settings.steady_problem import SteadyProblem, SteadyRegion, SteadySolved
from paretoflow._settings.steady_valves import SHUT_AT_REST, SteadyIterate
from paretoflow._settings.trust_region import SqpOutcome

_NO_WORSE = 1e-6  # a converged IPOPT solution is preferred even if it costs this much more
_ON_BOUND = 1e-6  # m: a variable this near its lower bound starts with a multiplier for it
_POLISH_OPTIONS: dict[str, object] = {
    "tol": 1e-6,
    "max_iter": 12,  # the SQP solution stands if these are not enough
    # Along the flat valleys of PV, further iterations change no digit that is reported.
    "acceptable_tol": 1e-2,
    "acceptable_iter": 1,
    # A start this near the optimum needs none of the care that costs most of an iteration.
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "nlp_scaling_method": "none",
    "acceptable_obj_change_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-5,
}
# Where the SQP method has converged, IPOPT accepts its multipliers at once if they are right.
_FROM_CONVERGED = {"mu_init": 1e-7, "tol": 1e-2, "compl_inf_tol": 1e-5, "constr_viol_tol": 1e-5}
_FROM_UNCONVERGED = {"mu_init": 1e-5}  # a larger barrier leaves IPOPT more room to move


class IpoptResult(NamedTuple):
    solved: SteadySolved
    iterations: int
    message: str


class SettingsNlp(ipopt.Nlp):
    """The problem as IPOPT sees it.

    Valves that are at rest at `start` are kept at rest, which leaves a smooth problem.
    """

    def __init__(self, problem: SteadyProblem, start: SteadyIterate) -> None:
        valves = problem.valves
        self.problem = problem
        self._rest = start.rest
        self._last = start
        self._fresh = False
        lower = np.full(len(problem), -np.inf)
        upper = np.zeros(len(problem))
        if problem.goal.exact:  # the problem states each equality as two inequalities
            count = len(problem.goal.bound)
            lower[:count] = 0.0
            upper[count : 2 * count] = np.inf
        resting = valves.resting(start)
        self.x_bounds = np.full(valves.size, valves.least), np.where(resting, 0.0, np.inf)
        if resting.any():
            upper[problem.flow_rows][resting == SHUT_AT_REST] = np.inf
        self.constraint_bounds = lower, upper
        self.jacobian_entries = np.nonzero(problem.pattern())
        self.hessian_entries = np.nonzero(np.tril(valves.hessian_pattern()))

    def at(self, x: np.ndarray, *, derivatives: bool = False) -> SteadyIterate:
        valves = self.problem.valves
        if not (self._fresh and np.array_equal(x, self._last.x)):
            self._last = valves.at(x.copy(), self._last.balance, self._rest, smooth=True)
            self._fresh = True
        if derivatives:
            valves.differentiate(self._last)
        return self._last

    def objective(self, x: np.ndarray) -> float:
        return float(self.problem.goal.cost @ self.at(x).values)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.problem.goal.cost @ self.at(x, derivatives=True).slopes

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.problem.constraints(self.at(x))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.problem.jacobian(self.at(x, derivatives=True))[self.jacobian_entries]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        hessian = self.problem.hessian(self.at(x, derivatives=True), multipliers, factor)
        return hessian[self.hessian_entries]


def polish(start: SteadySolved, *, warm: bool = True) -> IpoptResult:
    """Solve with IPOPT from an SQP solution. The result is the better of the two."""
    problem = start.problem
    valves = start.problem.valves
    options = _POLISH_OPTIONS | {"obj_scaling_factor": float(valves.model.count)}
    user_options = valves.model.study.config.ipopt
    at = start.at
    multipliers = start.multipliers
    iterations = 0
    problem.renew(at)
    while True:
        nlp = SettingsNlp(problem, at)
        point = ipopt.IpoptPoint(at.x)
        barrier = {}
        if warm:
            point = _warm_start(nlp, at, multipliers)
            barrier = _FROM_CONVERGED if start.converged else _FROM_UNCONVERGED
        outcome = ipopt.minimise(nlp, point, options | barrier | user_options)
        iterations += outcome.iterations
        try:
            x = np.maximum(outcome.point.x, nlp.x_bounds[0])
            ended = valves.at(x, at.balance, at.rest)
        except NoBalance:
            return IpoptResult(start, iterations, outcome.message)
        if outcome.converged and outcome.point.constraints is not None:
            multipliers = outcome.point.constraints
            if problem.extend_working_set(ended.state):
                at = ended
                continue
        elif warm and not start.feasible and not start.stalled:
            warm = False
            continue
        violation = problem.violation(ended)
        multipliers = problem.padded(multipliers)
        found = SqpOutcome(
            problem, ended, multipliers, violation, outcome.converged, start.iterations
        )
        allowance = _NO_WORSE if outcome.converged else 0.0
        better = (found.rank[0], found.rank[1] - allowance) <= start.rank
        if better:
            return IpoptResult(found, iterations, outcome.message)
        message = f"The SQP solution was kept. IPOPT: {outcome.message}"
        return IpoptResult(start, iterations, message)


def _warm_start(nlp: SettingsNlp, at: SteadyIterate, multipliers: np.ndarray) -> ipopt.IpoptPoint:
    """The SQP method's multipliers in IPOPT's form, with those that they imply for the bounds."""
    problem = nlp.problem
    multipliers = problem.padded(multipliers).copy()
    if problem.goal.exact:
        count = len(problem.goal.bound)
        multipliers[:count] -= multipliers[count : 2 * count]
        multipliers[count : 2 * count] = 0.0
    slope = nlp.gradient(at.x) + multipliers @ problem.jacobian(nlp.at(at.x, derivatives=True))
    on_bound = at.x <= nlp.x_bounds[0] + _ON_BOUND
    return ipopt.IpoptPoint(
        at.x, multipliers, np.maximum(slope, 0.0) * on_bound, np.zeros(len(at.x))
    )


# Solves the settings problem with IPOPT and nothing else, as `--skip sqp` asks.

_ALONE_OPTIONS: dict[str, object] = {
    "tol": 1e-6,
    "constr_viol_tol": 1e-5,
    "max_iter": 60,
    # The start is a neighbouring weight's solution, so the barrier need not begin far from it.
    "mu_init": 1e-3,
    "bound_push": 1e-3,
    "nlp_scaling_method": "none",
    "acceptable_tol": 1e-3,
    "acceptable_iter": 3,
}
# Limits with less room than this are in the working set from the first solve on. More makes each
# solve larger, and less makes more solves start over.
_NEAR = 3.0  # m
_MOST_SOLVES = 8  # bounds the time spent where every solve exceeds yet another limit


def solve_with_ipopt(start: SteadySolved) -> IpoptResult:
    """Solve with the working set's limits. A limit that one solve exceeds joins the next."""
    problem = start.problem
    valves = start.problem.valves
    options = _ALONE_OPTIONS | {"obj_scaling_factor": float(valves.model.count)}
    options |= valves.model.study.config.ipopt
    best = IpoptResult(start, 0, "The start was kept, as IPOPT found nothing better.")
    at = start.at
    iterations = 0
    valves.differentiate(at)
    problem.extend_working_set(at.state, -_NEAR, at.responses)
    for _ in range(_MOST_SOLVES):
        problem.renew(at)
        nlp = SettingsNlp(problem, at)
        outcome = ipopt.minimise(nlp, ipopt.IpoptPoint(at.x), options)
        iterations += outcome.iterations
        try:
            x = np.maximum(outcome.point.x, nlp.x_bounds[0])
            ended = valves.settled(valves.at(x, at.balance, at.rest))
        except NoBalance:
            break
        valves.differentiate(ended)
        problem.renew(ended)
        has_new_limits = problem.extend_working_set(ended.state, responses=ended.responses)
        multipliers = problem.padded(np.asarray(outcome.point.constraints))
        found = SqpOutcome(
            problem, ended, multipliers, problem.violation(ended), outcome.converged, 0
        )
        if found.rank <= best.solved.rank:
            best = IpoptResult(found, 0, outcome.message)
        if not has_new_limits and (found.feasible or not outcome.converged):
            break
        # A solve that ran far past a limit it did not have is a poor start for the next.
        at = at if found.violation > _NEAR else ended
    solved = replace(best.solved, multipliers=problem.padded(best.solved.multipliers))
    return IpoptResult(solved, iterations, best.message)


# The two ways to finish a steady-state problem: the SQP method and then IPOPT, or IPOPT alone.

_FIRST_LOOK = 3  # SQP iterations, which are enough to rank placements
# Most solves converge in fewer. One that does not is in a flat valley, where IPOPT does as well.
_SQP_ITERATIONS = 12
_CORRECTING_ITERATIONS = 20  # more, since no IPOPT solve follows


@dataclass(eq=False)
class Effort:
    """What the solvers have done for one point."""

    ipopt_iterations: int = 0
    sqp_iterations: int = 0


@dataclass(frozen=True, eq=False)
class FinishedSolve:
    solved: SteadySolved
    message: str  # of the solver whose solution it is


class Optimiser(ABC):
    """One problem on its way to a solution. It adds its iterations to `effort`."""

    def __init__(self, start: SteadyRegion, effort: Effort) -> None:
        self._start = start
        self._effort = effort

    @abstractmethod
    def first_look(self) -> SteadySolved:
        """A solution that is good enough to compare placements by."""

    @abstractmethod
    def finish(self) -> FinishedSolve: ...

    @abstractmethod
    def correct(self, *, is_cold: bool = False) -> FinishedSolve:
        """After EPANET showed a limit missed. Unless it is cold, the start is that solution."""


class _SqpThenIpopt(Optimiser):
    """The SQP method comes near the optimum, and IPOPT finishes from its multipliers."""

    def first_look(self) -> SteadySolved:
        solved = self._start.advance(_FIRST_LOOK)
        self._effort.sqp_iterations += solved.iterations
        return solved

    def finish(self) -> FinishedSolve:
        rough = self._descend(_SQP_ITERATIONS)
        found = polish(rough, warm="warm-start" not in _skipped(self._start))
        self._effort.ipopt_iterations += found.iterations
        return FinishedSolve(found.solved, found.message)

    def correct(self, *, is_cold: bool = False) -> FinishedSolve:
        solved = self._descend(_CORRECTING_ITERATIONS * (2 if is_cold else 1))
        return FinishedSolve(solved, "The solution is the SQP method's.")

    def _descend(self, iterations: int) -> SteadySolved:
        before = self._start.solved.iterations
        solved = self._start.finish(iterations)
        self._effort.sqp_iterations += solved.iterations - before
        return solved


class _IpoptAlone(Optimiser):
    """An interior point on its way says little, so even the first look is a whole solve."""

    _finished: FinishedSolve | None = None

    def first_look(self) -> SteadySolved:
        return self.finish().solved

    def finish(self) -> FinishedSolve:
        if self._finished is None:
            found = solve_with_ipopt(self._start.solved)
            self._effort.ipopt_iterations += found.iterations
            self._finished = FinishedSolve(found.solved, found.message)
        return self._finished

    def correct(self, *, is_cold: bool = False) -> FinishedSolve:
        return self.finish()


def optimiser(start: SteadyRegion, effort: Effort) -> Optimiser:
    """The one that the study asks for. `start` has taken no step yet."""
    return (_IpoptAlone if "sqp" in _skipped(start) else _SqpThenIpopt)(start, effort)


def _skipped(start: SteadyRegion) -> tuple[str, ...]:
    return start.solved.problem.model.study.config.skip
