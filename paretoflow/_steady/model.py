"""Hydraulics, limits and objectives at some instants: all of a problem but its valves."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paretoflow._formulation.variables.flow import LOOP_GAIN
from paretoflow._front.directions import direction_weights
from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import TOLERANCE, Hydraulics, NoBalance, Topology
from paretoflow._objectives import custom
from paretoflow._objectives.steps import Steps
from paretoflow._steady.bounds import state_bounds
from paretoflow._steady.instants import Instants
from paretoflow._steady.run_rows import run_rows
from paretoflow._study.study import Study

# Placements are compared to about a centimetre, so their hydraulics need be no more accurate.
_SCREENING_TOLERANCE = 1e-3  # m, before a last Newton step
# The least gain that is worth moving a valve for, as a share of an objective. For an AZP of 50 m it
# is a centimetre. PV spans orders of magnitude along a front, so it needs a larger share.
_NOTICEABLE = 2e-4
_NOTICEABLE_IN_LOGS = 4e-3


@dataclass(frozen=True, eq=False)
class Margins:
    """How far inside its limits a model must stay, for EPANET to find them kept."""

    state: np.ndarray  # by (instant, state entry)
    run: np.ndarray  # by row of the run limits
    valve: float = 0.0
    loop_gain: float = LOOP_GAIN


class Model:
    """Its instants are `count` steps and then `between`, all with today's tanks and pumps.

    Each instant has the settings of the step that is its `owner`.
    """

    def __init__(
        self,
        study: Study,
        topology: Topology,
        steps: Steps,
        between: Instants,
        *,
        estimate_fires: bool = True,
    ) -> None:
        self.study = study
        self.steps = steps
        self.count = len(steps.index)
        self.tolerance = TOLERANCE if steps.is_whole else _SCREENING_TOLERANCE
        self.instants = Instants.under(0, study.baseline[steps.index]) + between
        self.frozen = self.instants.run
        self.owner = np.searchsorted(steps.index, study.horizon.steps_at(self.frozen.time))
        self.hydraulics = Hydraulics(topology, self.frozen)
        try:
            today = self.hydraulics.solve(self.hydraulics.drives)
        except NoBalance:
            if not study.epanet_alone:
                raise
            today = self.hydraulics.first_guess(None)  # which is EPANET's own solution
        self.today = today.state
        self.today_status = today.status
        self.objectives = [custom.build(o, study, steps) for o in study.objectives]
        self.sign = np.array([-1.0 if o.maximize else 1.0 for o in self.objectives])
        self.logarithmic = np.array([objective.logarithmic for objective in self.objectives])
        self.estimates_fires = estimate_fires
        self.lower, self.upper = state_bounds(
            study, self.instants, self.today, estimate_fires=estimate_fires
        )
        self.run_rows, self._run_limit = run_rows(study, steps, self.today[: self.count])
        self.barred: frozenset[int] = frozenset()  # sites that the search leaves out
        self.loop_gain = LOOP_GAIN
        self.valve_margin = 0.0

    @property
    def between(self) -> Instants:
        return self.instants[self.count :]

    @cached_property
    def period(self) -> np.ndarray:
        """By step of the model. Steps with the same number share their variables."""
        return np.unique(self.study.control.period[self.steps.index], return_inverse=True)[1]

    @property
    def least_drop(self) -> float:
        return self.study.limits.least_drop

    def for_variant(self, study: Study) -> "Model":
        """This model for a study that differs only in its control, or in its limits on valves."""
        model = copy.copy(self)
        model.study = study
        for of_the_control in ("period", "schedule_rows_by_period"):
            vars(model).pop(of_the_control, None)
        return model

    @cached_property
    def schedule_rows_by_step(self) -> tuple[np.ndarray, np.ndarray]:
        return self.study.limits.schedule_rows(np.arange(self.study.horizon.steps))

    @cached_property
    def schedule_rows_by_period(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the study's control that involve only periods which the model has."""
        period = self.study.control.period
        matrix, bound = self.study.limits.schedule_rows(period)
        is_present = np.isin(np.arange(matrix.shape[1]), period[self.steps.index])
        is_whole = ~matrix[:, ~is_present].any(axis=1)
        return matrix[is_whole][:, is_present], bound[is_whole]

    def no_margins(self) -> Margins:
        return Margins(np.zeros_like(self.today), np.zeros(len(self.study.limits.on_runs)))

    def tightened(self, margins: Margins) -> "Model":
        model = copy.copy(self)
        model.lower = self.lower + margins.state
        model.upper = self.upper - margins.state
        by_row = np.append(margins.run, 0.0)[self._run_limit]
        model.run_rows = replace(self.run_rows, bound=self.run_rows.bound - by_row)
        model.loop_gain = margins.loop_gain
        model.valve_margin = margins.valve
        return model

    def values(self, state: np.ndarray) -> np.ndarray:
        """The objectives, each signed so that less is better."""
        return self.sign * [objective.value(state[: self.count]) for objective in self.objectives]

    def goal(self, direction: float) -> Goal:
        return Goal.weighted(direction_weights(len(self.objectives), direction) / self.scale)

    def noticeable(self, values: np.ndarray | list[float]) -> np.ndarray:
        """The least change in each objective that is worth moving a valve for."""
        shares = np.where(self.logarithmic, _NOTICEABLE_IN_LOGS, _NOTICEABLE)
        return np.asarray(np.abs(values) * shares)

    def room(self, state: np.ndarray) -> np.ndarray:
        """By (step, node): the least head to spare at any of the step's instants."""
        nodes = self.hydraulics.nodes
        room = state[:, :nodes] - self.lower[:, :nodes]
        for instant in range(self.count, len(room)):
            np.minimum(room[self.owner[instant]], room[instant], out=room[self.owner[instant]])
        return room[: self.count]

    @cached_property
    def scale(self) -> np.ndarray:
        """A change in each objective that matters."""
        shares = [objective.typical_change for objective in self.objectives]
        size = np.abs(self.values(self.today)) * shares
        return np.where(size > 1e-9, size, 1.0)
