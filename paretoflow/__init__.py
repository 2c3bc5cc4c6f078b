"""Pareto fronts of valve placement and control for EPANET networks.

The names in `__all__` are the whole public API; docs/python.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from paretoflow._errors import InputError, RunError
    from paretoflow._interface.designing import design
    from paretoflow._interface.inputs import check, check_derivatives
    from paretoflow._interface.result import Result, load
    from paretoflow._interface.running import run
    from paretoflow._interface.scheme import Scheme
    from paretoflow._problem.config_file import case_study
    from paretoflow._problem.objectives import Objective, State

__all__ = [
    "InputError",
    "Objective",
    "Result",
    "RunError",
    "Scheme",
    "State",
    "case_study",
    "check",
    "check_derivatives",
    "design",
    "load",
    "run",
]

# Each name is imported on first use, since a solver process needs no Dask and `status` no solver.
_MODULES = {
    "InputError": "_errors",
    "Objective": "_problem.objectives",
    "Result": "_interface.result",
    "RunError": "_errors",
    "Scheme": "_interface.scheme",
    "State": "_problem.objectives",
    "case_study": "_problem.config_file",
    "check": "_interface.inputs",
    "check_derivatives": "_interface.inputs",
    "design": "_interface.designing",
    "load": "_interface.result",
    "run": "_interface.running",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'paretoflow' has no attribute {name!r}")
    return getattr(import_module(f"paretoflow.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
