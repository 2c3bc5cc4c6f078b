"""The study as our own hydraulics see it when they propose plain settings.

No site counts as coupled, since EPANET's runs correct each proposal afterwards.
"""

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from paretoflow._formulation.limits.kinds import Basis
from paretoflow._formulation.limits.open_loss import OpenLoss
from paretoflow._formulation.variables.layout import VariableLayout
from paretoflow._formulation.variables.schedule import Schedule
from paretoflow._study.study import Study


def with_least_drop(study: Study, drop: float) -> Study:
    """Every new valve that passes water must lose this much, as if it did so when wide open."""
    study = replace(study, is_frozen=True)
    if drop <= study.limits.least_drop:
        return study
    config = replace(study.config, valve_open_loss=drop)
    limits = copy.copy(study.limits)
    others = [limit for limit in limits.on_valves if not isinstance(limit, OpenLoss)]
    basis = Basis(study.network, config, study.today, study.min_pressure)
    limits.on_valves = [OpenLoss(basis), *others]
    return replace(study, config=config, limits=limits)


def with_periods(study: Study, periods: np.ndarray) -> Study:
    """`periods` is by step."""
    own = {field.name: getattr(study, field.name) for field in fields(Study)}
    return _StudyInPeriods(**own, given_periods=tuple(periods.tolist()))


@dataclass(frozen=True, eq=False)
class _StudyInPeriods(Study):
    given_periods: tuple[int, ...] = ()

    @cached_property
    def control(self) -> VariableLayout:
        given = np.array(self.given_periods)

        class InGivenPeriods(Schedule):
            def periods(self, clock: np.ndarray) -> np.ndarray:
                return given

        return InGivenPeriods(self.config, self.network, self.horizon)
