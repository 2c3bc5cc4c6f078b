"""The settings of one placement on our own hydraulics, as the SQP method and IPOPT see them."""

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.design import Design
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.model import SHUT_FLOW, Placement
from paretoflow._problem.goals import Goal
from paretoflow._settings.quadratic import QuadraticProgram, convex, convex_in_band
from paretoflow._settings.steady_model import Model
from paretoflow._settings.steady_rows import limit_rows, tightest, tightest_by_valve
from paretoflow._settings.steady_timed import ByLoss, ByLossThroughout
from paretoflow._settings.steady_valves import (
    BYPASSED,
    SHUT_AT_REST,
    ByCurve,
    ByHead,
    SteadyIterate,
    SteadyValves,
)
from paretoflow._settings.trust_region import LocalModel, Problem, SqpOutcome, Step, TrustRegion

_EXCEEDED = 1e-6  # m, which is the accuracy of the hydraulics
# Limits with less room than this join the working set before the first step. More would add rows
# that never bind, and less would make the first step start over.
_NEARLY_BINDING = 0.3  # m


class SteadyProblem(Problem[SteadyIterate]):
    """The settings of ideal valves on our own hydraulics.

    The constraints come in this order: the goal's, the valves' own, their flows, the limits. Of the
    many limits on heads and flows only a few ever bind. Those are the *working set*, which a limit
    joins when it is first exceeded. The others keep their places as it grows.
    """

    first_radius = 30.0  # as much as a valve usually takes off, so that one step can be enough
    least_radius = 1e-6
    least_penalty = 1e-3
    shrinkage = 0.25
    corrections = 1

    def __init__(self, valves: SteadyValves, goal: Goal, working_set: np.ndarray) -> None:
        self.valves = valves
        self.model = valves.model
        self.sites = valves.placement
        self.size = valves.size
        self.goal = goal
        self.working_set = working_set
        self._goal_rows, self._goal_bound = goal.as_inequalities()
        self._one_way = valves.flow_rows()
        self.renew(None)

    def renew(self, at: SteadyIterate | None) -> None:
        """Take the valves' own rows as they are at an iterate."""
        model = self.model
        own, self._in_x = self.valves.own_rows(at)
        self._standing = own + self._one_way + model.run_rows
        self.rows = self._standing + limit_rows(self.working_set, model.lower, model.upper)
        first = len(self._goal_bound) + len(own)
        self.flow_rows = slice(first, first + len(self._one_way))

    def __len__(self) -> int:
        return len(self._goal_bound) + len(self.rows)

    def extend_working_set(
        self, state: np.ndarray, above: float = _EXCEEDED, responses: np.ndarray | None = None
    ) -> bool:
        """Add each instant's most exceeded limit, or with `responses` each valve's.

        Returns whether any was new.
        """
        model = self.model
        if responses is None:
            limit, excess = tightest(state, model.lower, model.upper)
            codes = limit[excess > above].tolist()
        else:
            limit = tightest_by_valve(state, model.lower, model.upper, responses, above)
            codes = limit[limit >= 0].tolist()
        if not codes or not (new := sorted({*codes} - {*self.working_set.tolist()})):
            return False
        self.working_set = np.concatenate([self.working_set, new])
        self.rows = self._standing + limit_rows(self.working_set, model.lower, model.upper)
        return True

    def variables(self, at: SteadyIterate) -> np.ndarray:
        return self.valves.variables(at)

    def cost(self, at: SteadyIterate) -> float:
        return float(self.goal.cost @ at.values)

    def constraints(self, at: SteadyIterate) -> np.ndarray:
        """The value of each constraint, which is met if that is at most zero."""
        values = self.rows.values(at.state)
        if len(self._in_x):
            values[: len(self._in_x)] += self._in_x @ at.x
        return np.concatenate([self._goal_rows @ at.values - self._goal_bound, values])

    def violation(self, at: SteadyIterate) -> float:
        values = self.constraints(at)
        values[self.flow_rows] = 0.0  # the hydraulics see to these
        outside_working_set = tightest(at.state, self.model.lower, self.model.upper)[1].max()
        return max(float(values.max(initial=0.0)), float(outside_working_set))

    def lagrangian(self, at: SteadyIterate, multipliers: np.ndarray) -> float:
        return self.cost(at) + float(self.padded(multipliers) @ self.constraints(at))

    def local_model(self, at: SteadyIterate, multipliers: np.ndarray) -> "SteadyLocalModel":
        self.valves.differentiate(at)
        if not len(multipliers):
            self.extend_working_set(at.state, -_NEARLY_BINDING, at.responses)
        return SteadyLocalModel(self, at, self.padded(multipliers))

    def accepted(self, trial: SteadyIterate, violation: float) -> tuple[SteadyIterate, float]:
        at = self.valves.settled(trial)
        if not self.valves.has_moving_rows:
            return at, violation
        self.renew(at)
        return at, self.violation(at)

    def why_infeasible(self, at: SteadyIterate) -> str:
        model = self.model
        network = model.study.network
        excess = np.maximum(model.lower - at.state, at.state - model.upper)
        instant, entry = np.unravel_index(excess.argmax(), excess.shape)
        if excess.max() < self.violation(at) / 2:
            own = ", or those of its valves" if self.valves.limits else ""
            return f"no design reaches this weight's part of the front within the limits{own}"
        units = model.study.units
        unit = units.pressure if entry < model.hydraulics.nodes else units.flow
        when = network.when(int(model.frozen.time[instant]))
        miss = f"stays {unit.significant(excess.max(), 3)} outside its limit at {when}"
        load = int(model.instants.load[instant])
        return model.study.under(load, f"{network.entry_name(int(entry))} {miss}")

    def jacobian(self, at: SteadyIterate) -> np.ndarray:
        goals = len(self._goal_bound)
        jacobian = np.zeros((len(self), self.size))
        jacobian[:goals] = self._goal_rows @ at.slopes
        jacobian[goals : goals + len(self._in_x)] = self._in_x
        self.rows.jacobian(at.responses, self.valves.variable, jacobian[goals:])
        return jacobian

    def pattern(self) -> np.ndarray:
        """Where the Jacobian can be other than zero."""
        goals = len(self._goal_bound)
        pattern = np.zeros((len(self), self.size), dtype=bool)
        pattern[:goals] = True
        pattern[goals : goals + len(self._in_x)] = self._in_x != 0
        pattern[goals + self.rows.row[:, None], self.valves.variable[self.rows.step]] = True
        return pattern

    def padded(self, multipliers: np.ndarray) -> np.ndarray:
        """The multipliers, with a zero for each limit that has joined the working set since."""
        more = len(self) - len(multipliers)
        return np.concatenate([multipliers, np.zeros(more)]) if more else multipliers

    def weights(self, multipliers: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """Each objective's weight in the Lagrangian."""
        of_goal = self.padded(multipliers)[: len(self._goal_bound)]
        return np.asarray(factor * self.goal.cost + of_goal @ self._goal_rows)

    def hessian(
        self, at: SteadyIterate, multipliers: np.ndarray, factor: float = 1.0
    ) -> np.ndarray:
        """Of the Lagrangian, in which the cost counts `factor` times."""
        of_rows = multipliers[len(self._goal_bound) :]
        return self.valves.hessian(at, self.weights(multipliers, factor), self.rows, of_rows)

    def loss_prices(self, at: SteadyIterate, multipliers: np.ndarray) -> np.ndarray:
        """By (instant, link): the Lagrangian's derivative in a head loss added there."""
        hydraulics = self.model.hydraulics
        self.valves.differentiate(at)
        of_rows = self.padded(multipliers)[len(self._goal_bound) :]
        gradient = self.valves.state_gradient(at, self.weights(multipliers), self.rows, of_rows)
        return hydraulics.adjoint(at.balance, gradient)[:, hydraulics.nodes :]


SteadySolved = SqpOutcome[SteadyProblem, SteadyIterate]
SteadyRegion = TrustRegion[SteadyProblem, SteadyIterate]


# Up to this many variables, the dense solver is quicker than the banded one. The steps that stand
# for a horizon all meet each other in PV, so their band is wide, and the dense solver wins longer.
_MOST_DENSE = 40
_MOST_DENSE_ON_FEW_STEPS = 100
_KEEPS_AT_REST = 1e-2  # a slope for a variable without effect, which would otherwise drift
_NO_LIMIT = 1e6  # L/s


class SteadyLocalModel(LocalModel[SteadyIterate]):
    """The steady-state problem near one iterate, with its exact Hessian."""

    def __init__(
        self, problem: "SteadyProblem", at: SteadyIterate, multipliers: np.ndarray
    ) -> None:
        valves = problem.valves
        self._problem = problem
        self._at = at
        self._jacobian = problem.jacobian(at)
        self._constraints = problem.constraints(at)
        most_dense = _MOST_DENSE if valves.model.steps.is_whole else _MOST_DENSE_ON_FEW_STEPS
        is_banded = valves.step_variable.size == valves.size > most_dense
        gradient = problem.goal.cost @ at.slopes
        hessian = problem.hessian(at, multipliers)
        if is_banded:
            gradient[valves.resting(at) > 0] = _KEEPS_AT_REST
        self._program = QuadraticProgram(
            gradient,
            convex_in_band(hessian, at.bends) if is_banded else convex(hessian),
            multipliers > 0,
            widest_row=2 * valves.variable.shape[1] + 1,
            is_banded=is_banded,
        )

    def step(self, radius: float, expected_length: float) -> Step | None:
        return self._step(radius, expected_length, None)

    def take(self, step: Step) -> SteadyIterate:
        valves = self._problem.valves
        x = np.maximum(self._at.x + step.change, valves.least)
        return valves.at(x, self._at.balance, self._at.rest)

    def corrected(self, step: Step, trial: SteadyIterate, radius: float) -> SteadyIterate | None:
        """The second-order correction: each row allows for the curvature that the step showed."""
        self._problem.extend_working_set(trial.state)
        again = self._step(radius, 2 * step.length, (step.change, trial))
        return self.take(again) if again else None

    def other_form(self, step: Step) -> SteadyIterate | None:
        problem = self._problem
        return problem.valves.released(self._at, step.multipliers[problem.flow_rows])

    def _step(
        self, radius: float, expected_length: float, tried: tuple[np.ndarray, SteadyIterate] | None
    ) -> Step | None:
        """A limit that the step would exceed joins the working set, and the step starts over."""
        problem = self._problem
        valves = problem.valves
        at = self._at
        flows = problem.flow_rows
        bounds = np.maximum(valves.least - at.x, -radius), np.full(valves.size, radius)
        while True:
            if len(self._constraints) < len(problem):
                self._jacobian = problem.jacobian(at)
                self._constraints = problem.constraints(at)
            room = -self._constraints
            if tried:
                room = self._jacobian @ tried[0] - problem.constraints(tried[1])
            room[flows] = np.maximum(-self._constraints[flows], 1e-7)
            # A valve that is held shut leaks a trace, which must not hold the others back.
            if flows.stop > flows.start and at.rest.any():
                room[flows][at.rest.ravel() & (BYPASSED | SHUT_AT_REST) > 0] = _NO_LIMIT
            found = self._program.solve(self._jacobian, room, flows, bounds, expected_length)
            if found is None:
                return None
            change, slack, multipliers = found
            expected = at.state + (change[valves.variable][:, None, :] @ at.responses)[:, 0]
            if not problem.extend_working_set(expected, slack + 1e-5, at.responses):
                return Step(
                    change=change,
                    length=np.abs(change).max(),
                    violation=slack,
                    cost_change=self._program.cost(change),
                    multipliers=multipliers,
                    price=multipliers.sum() - multipliers[flows].sum(),
                )


# Starts the trust-region method on our own hydraulics.

_TOLERANCE = 1e-6  # of the goal's cost, which is below the last digit of any reported figure
# A timed solution that only serves as a start need not be accurate.
_STARTING_ITERATIONS = 4
_STARTING_TOLERANCE = 1e-4


def by_loss(model: Model, sites: Placement) -> SteadyValves:
    """A placement's valves under timed control, whatever the study's."""
    return (ByLossThroughout if len(model.owner) > model.count else ByLoss)(model, sites)


def valves_on(model: Model, sites: Placement) -> SteadyValves:
    """A placement's valves, with the variables that suit the study's control."""
    control = model.study.control
    if control.sets_each_step:
        return by_loss(model, sites)
    return (ByCurve if control.follows_flow else ByHead)(model, sites)


def begin_sqp(
    valves: SteadyValves,
    goal: Goal,
    variables: np.ndarray | None = None,
    near: SteadySolved | None = None,
    tolerance: float = _TOLERANCE,
) -> SteadyRegion:
    """Starts the trust-region method.

    `near` is a solution on the same model, which lends its state and its working set. Raises
    NoBalance if the hydraulics have no solution at the start.
    """
    if variables is None and valves.has_kinks and valves.size:
        variables = _from_timed(valves, goal)
    elif variables is None:
        variables = valves.idle_variables(near.at.state if near else valves.model.today)
    working_set = near.problem.working_set if near else np.empty(0, dtype=np.int64)
    problem = SteadyProblem(valves, goal, working_set)
    try:
        at = valves.settled(valves.at(valves.pack(variables), near.at.balance if near else None))
    except NoBalance:
        if not valves.has_kinks:
            raise
        # Curves that suited other instants may not settle at these.
        at = valves.settled(valves.at(valves.pack(_from_timed(valves, goal))))
    if valves.has_moving_rows:
        problem.renew(at)
    problem.extend_working_set(at.state, above=-np.inf)
    return TrustRegion(problem, at, tolerance)


def _from_timed(valves: SteadyValves, goal: Goal) -> np.ndarray:
    """Timed control's problem is smooth, so its solution is a start that avoids the kinks."""
    smooth = by_loss(valves.model, valves.placement)
    region = begin_sqp(smooth, Goal.weighted(goal.cost), tolerance=_STARTING_TOLERANCE)
    at = region.advance(_STARTING_ITERATIONS).at
    return valves.from_timed(smooth.outlet_head(at), at.state)


def steady_design(solved: SteadySolved) -> Design:
    """A solution of the steady-state problem, as a design."""
    valves = solved.problem.valves
    study = valves.model.study
    ground = study.valve_elevations(valves.sites)
    curves = study.control.settings(valves.control_variables(solved.at), ground)[1]
    setting = np.maximum(valves.outlet_head(solved.at) - ground, 0.0)
    setting = np.where(_is_shut(solved), np.nan, setting)
    return Design.of_settings(valves.sites, setting, curves=curves, closed=tuple(valves.closed))


def _is_shut(solved: SteadySolved) -> np.ndarray:
    """By (step, valve): whether the design may close it, since it passes nothing."""
    valves = solved.problem.valves
    model = valves.model
    network = model.study.network
    is_idle = np.ones((model.count, len(valves.sites)), dtype=bool)
    has_no_flow = solved.at.state[:, valves.flows] * valves.way < SHUT_FLOW
    np.logical_and.at(is_idle, model.owner, has_no_flow)
    if not valves.shuts_by_step:
        is_idle &= is_idle.all(axis=0)
    # A valve into a zone without demand passes nothing, but its setting still holds the pressure.
    is_open = model.frozen.is_open[: model.count].copy()
    is_open[:, valves.links] = ~is_idle
    is_open[:, valves.closed] = False
    is_fed = np.pad(supplied_by_step(network, is_open), ((0, 0), (0, 1)), constant_values=True)
    is_idle &= is_fed[:, np.minimum(valves.downstream, network.n_junctions)]
    return is_idle if valves.shuts_by_step else is_idle & is_idle.all(axis=0)
