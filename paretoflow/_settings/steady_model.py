"""Our hydraulics, limits and objectives at some instants: all of a problem but its valves."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paretoflow._hydraulics.solver import TOLERANCE, Hydraulics, NoBalance, Topology
from paretoflow._network.replay import Simulation
from paretoflow._network.today import HARDER_PRESSURE, Today
from paretoflow._problem.goals import Goal, direction_weights
from paretoflow._problem.ideal_controls import LOOP_GAIN
from paretoflow._problem.limit_kinds import StateLimit
from paretoflow._problem.objectives import build_objective
from paretoflow._problem.steps import Steps
from paretoflow._problem.study import Study
from paretoflow._settings.steady_rows import run_rows

# Instants that share a step's settings and have limits, but add nothing to an objective.


@dataclass(frozen=True, eq=False)
class Instants:
    """Instants of today's runs that lie between steps, on later days, or under further loads."""

    run: Simulation
    load: np.ndarray  # by instant: an index into `Study.load_names`

    @classmethod
    def under(cls, load: int, run: Simulation) -> "Instants":
        return cls(run, np.full(len(run), load))

    def __len__(self) -> int:
        return len(self.load)

    def keys(self) -> list[tuple[int, int]]:
        """Each one's load and time."""
        return list(zip(self.load.tolist(), self.run.time.tolist(), strict=True))

    def __getitem__(self, index: np.ndarray | slice) -> "Instants":
        return Instants(self.run[index], self.load[index])

    def __add__(self, other: "Instants") -> "Instants":
        return Instants(self.run + other.run, np.concatenate([self.load, other.load]))


def hardest(study: Study, today: Today) -> Instants:
    """The instants that a problem has from the start.

    They are the hardest of one of today's runs, and each step's busiest under every further load
    that lowers pressure.
    """
    found = Instants.under(0, today.between)
    for number, load in enumerate(study.further, 1):
        run = load.baseline + load.today.between
        run = run[_first_of_each_step(study, run, -run.demand.sum(axis=1))]
        found += Instants.under(number, run[_drop(study, run) > HARDER_PRESSURE])
    return found


def burning(study: Study, time: int, hydrant: int) -> Instants:
    """Today's instant at `time`, with one hydrant drawing its fire flow."""
    fires = study.fires
    assert fires
    run = fires.calm[np.searchsorted(fires.calm.time, [time])]
    run.demand[0, fires.hydrants[hydrant]] += fires.flows[hydrant]
    return Instants.under(len(study.loads) + hydrant, run)


def one_a_step(study: Study, instants: Instants) -> Instants:
    """Keep one instant for each step, from the further load that lowers pressure most, if any."""
    key = np.where(instants.load > 0, -_drop(study, instants.run), 0.0)
    return instants[_first_of_each_step(study, instants.run, key)]


def _drop(study: Study, run: Simulation) -> np.ndarray:
    """By instant: how far junctions are below their pressure at its step, on average."""
    own = study.baseline[study.horizon.steps_at(run.time)]
    drop = (own.pressure(study.network) - run.pressure(study.network)).clip(0)
    return np.asarray((drop * (own.supplied & run.supplied)).mean(axis=1))


def _first_of_each_step(study: Study, run: Simulation, key: np.ndarray) -> np.ndarray:
    """For each step, the index of its instant with the least `key`."""
    order = np.argsort(key, kind="stable")
    return order[np.unique(study.horizon.steps_at(run.time)[order], return_index=True)[1]]


# The state limits, as bounds on every head and flow of a model (equations 4c and 4d).

# A solver keeps this far from a value at which a control acts, in m or L/s. It is a little more
# than our hydraulics may differ from EPANET's in a design that is accepted.
TRIGGER_MARGIN = 0.03
_INTERIOR = 1e-4  # m of room beyond today's state, so that doing nothing is strictly feasible


def state_bounds(
    study: Study, instants: Instants, today: np.ndarray, *, estimate_fires: bool
) -> tuple[np.ndarray, np.ndarray]:
    """By (instant, state entry). `today` is our own solution there, without new valves.

    With `estimate_fires`, each junction also keeps room for the greatest drop that any fire gives
    it today. That covers every hydrant at no cost, but valves change those drops.
    """
    lower = np.full(today.shape, -np.inf)
    upper = np.full(today.shape, np.inf)
    time = instants.run.time
    for number, load in enumerate(study.loads):
        for run, limits in enumerate(load.limits.on_states):
            own = (instants.load == number) & (load.limits.run_of(time) == run)
            stand_ins = load.limits.stand_ins(limits[0].end)
            bounds = _bounds(load, [*limits, *stand_ins], instants.run[own], today[own])
            lower[own], upper[own] = bounds
    if fires := study.fires:
        ground = study.network.elevation[: study.network.n_junctions]
        junctions = slice(len(ground))
        calm = {time: k for k, time in enumerate(fires.calm.time.tolist())}
        for row, (load_number, when) in enumerate(instants.keys()):
            if (hydrant := load_number - len(study.loads)) >= 0:
                floor = fires.floor(calm[when], hydrant)
            elif estimate_fires and not load_number and when in calm:
                floor = fires.needed(calm[when])
            else:
                continue
            least = np.minimum(ground + floor, today[row, junctions] - _INTERIOR)
            np.maximum(lower[row, junctions], least, out=lower[row, junctions])
    return lower, upper


def _bounds(
    study: Study, limits: list[StateLimit], run: Simulation, today: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    lower = np.full(today.shape, -np.inf)
    upper = np.full(today.shape, np.inf)
    for limit in limits:
        bound = np.broadcast_to(limit.bounds(run, run), (len(run), len(limit.entry))) / limit.factor
        is_lower = limit.factor > 0
        if limit.is_met_today:  # our own value of today's state differs a little from EPANET's
            own = today[:, limit.entry]
            bound = np.where(
                is_lower, np.minimum(bound, own - _INTERIOR), np.maximum(bound, own + _INTERIOR)
            )
        entries = limit.entry[is_lower]
        lower[:, entries] = np.maximum(lower[:, entries], bound[:, is_lower])
        entries = limit.entry[~is_lower]
        upper[:, entries] = np.minimum(upper[:, entries], bound[:, ~is_lower])
    # A tank's level is given here. `run_rows` has the limits on it.
    lower[:, study.network.tanks] = -np.inf
    upper[:, study.network.tanks] = np.inf
    # The model's links stay as they are today, so it is true only while no control is tripped.
    for entry, threshold in zip(*study.network.hydraulic_triggers, strict=True):
        value = today[:, entry]
        least = np.minimum(threshold + TRIGGER_MARGIN, value - _INTERIOR)
        most = np.maximum(threshold - TRIGGER_MARGIN, value + _INTERIOR)
        np.maximum(lower[:, entry], least, out=lower[:, entry], where=value > threshold)
        np.minimum(upper[:, entry], most, out=upper[:, entry], where=value <= threshold)
    return lower, upper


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
    """A problem without its valves.

    Its instants are `count` steps and then `between`, all with today's tanks and pumps. Each
    instant has the settings of the step that is its `owner`.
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
        self.objectives = [build_objective(o, study, steps) for o in study.objectives]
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
