"""The one file that talks to cyipopt."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

import cyipopt
import numpy as np

from paretoflow._errors import InputError
from paretoflow._hydraulics.solver import NoBalance

_P = ParamSpec("_P")
_Result = TypeVar("_Result")

_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",  # suppresses the banner
    "option_file_name": "",  # otherwise a stray ipopt.opt would be read
    "acceptable_constr_viol_tol": 1e-5,  # the default allows 0.01
    "mumps_pivot_order": 0,  # AMD; the automatic choice costs more than these factorisations
}
# IPOPT pushes a start away from its bounds, which by default undoes much of a warm start.
_WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-8,
    "warm_start_bound_frac": 1e-8,
    "warm_start_slack_bound_push": 1e-8,
    "warm_start_slack_bound_frac": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
}
_SOLVED = 0
_ACCEPTABLE = 1
_HSL_SOLVERS = ("ma27", "ma57", "ma77", "ma86", "ma97")


class Nlp(ABC):
    """Minimise `objective` with x and `constraints` within their bounds."""

    x_bounds: tuple[np.ndarray, np.ndarray]
    constraint_bounds: tuple[np.ndarray, np.ndarray]
    jacobian_entries: tuple[np.ndarray, ...]
    hessian_entries: tuple[np.ndarray, ...] | None = None  # lower triangle; None means L-BFGS
    scaling: tuple[float, np.ndarray, np.ndarray] | None = None  # of objective, x and constraints

    @abstractmethod
    def objective(self, x: np.ndarray) -> float: ...

    @abstractmethod
    def gradient(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def constraints(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def jacobian(self, x: np.ndarray) -> np.ndarray: ...

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class IpoptPoint:
    """A point, with its multipliers if the start is warm."""

    x: np.ndarray
    constraints: np.ndarray | None = None
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class IpoptOutcome:
    point: IpoptPoint
    converged: bool
    message: str
    iterations: int


class _Callbacks:
    """A problem in the form that cyipopt expects."""

    def __init__(self, nlp: Nlp) -> None:
        self.iterations = 0
        self.jacobianstructure = lambda: nlp.jacobian_entries
        names = ["objective", "gradient", "constraints", "jacobian"]
        if (entries := nlp.hessian_entries) is not None:
            self.hessianstructure = lambda: entries
            names.append("hessian")
        for name in names:
            setattr(self, name, _guarded(getattr(nlp, name)))

    def intermediate(self, mode: int, iteration: int, *_: float) -> None:
        self.iterations = iteration


def _guarded(function: Callable[_P, _Result]) -> Callable[_P, _Result]:
    """Make IPOPT shorten its step where the hydraulics have no solution at a trial point."""

    def call(*arguments: _P.args, **keywords: _P.kwargs) -> _Result:
        try:
            return function(*arguments, **keywords)
        except NoBalance:
            raise cyipopt.CyIpoptEvaluationError from None

    return call


def minimise(nlp: Nlp, start: IpoptPoint, options: Mapping[str, object]) -> IpoptOutcome:
    callbacks = _Callbacks(nlp)
    warm = start.constraints is not None
    count = len(nlp.constraint_bounds[0])
    problem = cyipopt.Problem(len(start.x), count, callbacks, *nlp.x_bounds, *nlp.constraint_bounds)
    for name, value in {**_DEFAULTS, **(_WARM if warm else {}), **options}.items():
        _set_option(problem, name, value)
    if nlp.scaling is not None:
        problem.set_problem_scaling(*nlp.scaling)
        problem.add_option("nlp_scaling_method", "user-scaling")
    multipliers = (start.constraints, start.lower, start.upper) if warm else ()
    x, info = problem.solve(start.x, *multipliers)
    problem.close()
    message = info["status_msg"]
    return IpoptOutcome(
        IpoptPoint(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"]),
        info["status"] in (_SOLVED, _ACCEPTABLE),
        message.decode() if isinstance(message, bytes) else message,
        callbacks.iterations,
    )


def _set_option(problem: cyipopt.Problem, name: str, value: object) -> None:
    # TOML users write 100 for a real option as readily as 100.0.
    for spelling in (value, float(value)) if isinstance(value, int) else (value,):
        try:
            problem.add_option(name, spelling)
        except TypeError:
            continue
        return
    raise InputError(
        f"IPOPT does not accept the option {name} = {value!r}. Check its name and value in "
        "IPOPT's list of options."
    )


class _Parabola(Nlp):
    """The smallest problem on which options can be tried."""

    x_bounds = np.zeros(1), np.ones(1)
    constraint_bounds = np.zeros(1), np.ones(1)
    jacobian_entries = hessian_entries = np.zeros(1, dtype=int), np.zeros(1, dtype=int)

    def objective(self, x: np.ndarray) -> float:
        return float(x @ x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return 2 * x

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return x

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.ones(1)

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        return np.array([2 * factor])


def check_options(options: Mapping[str, object]) -> None:
    """Some options, such as a linear solver that is not installed, fail only in a solve."""
    outcome = minimise(_Parabola(), IpoptPoint(np.full(1, 0.5)), options)
    if not outcome.converged and outcome.iterations == 0 and options.get("max_iter") != 0:
        remedy = "Remove the option."
        if (solver := str(options.get("linear_solver")).lower()) in _HSL_SOLVERS:
            remedy = (
                f"{solver} is part of HSL, which is licensed and installed apart from IPOPT. Give "
                "the full path of an HSL library that has it as hsllib, or remove linear_solver "
                "(docs/install.md)."
            )
        raise InputError(
            f"IPOPT cannot start with ipopt = {dict(options)}: {outcome.message} {remedy}"
        )
