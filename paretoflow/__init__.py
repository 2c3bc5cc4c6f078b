"""Pareto fronts of valve placement and control for EPANET networks.

The names in `__all__` are the whole public API; docs/python.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from paretoflow._api.checks import check, check_derivatives
    from paretoflow._api.designing import design
    from paretoflow._api.result import Result, load
    from paretoflow._api.running import run
    from paretoflow._api.scheme import Scheme
    from paretoflow._config.file import case_study
    from paretoflow._errors import InputError, RunError
    from paretoflow._objectives.custom import Objective, State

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
    "Objective": "_objectives.custom",
    "Result": "_api.result",
    "RunError": "_errors",
    "Scheme": "_api.scheme",
    "State": "_objectives.custom",
    "case_study": "_config.file",
    "check": "_api.checks",
    "check_derivatives": "_api.checks",
    "design": "_api.designing",
    "load": "_api.result",
    "run": "_api.running",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'paretoflow' has no attribute {name!r}")
    return getattr(import_module(f"paretoflow.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
