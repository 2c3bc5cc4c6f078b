"""The settings of real valves at given sites, as the SQP method, IPOPT and the grid see them.

The cost is the goal's, on the objectives' means over the sample's days. Round settings cannot meet
a goal's constraints exactly, so missing those adds to the cost.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics.solver import NoBalance, Topology
from paretoflow._network.design import Design
from paretoflow._problem.goals import Goal
from paretoflow._settings import ipopt
from paretoflow._settings.quadratic import QuadraticProgram, convex
from paretoflow._settings.scheme_hydraulics import Equilibrium, Guess, RealValves
from paretoflow._settings.scheme_terms import Linear, Scenario, ValveRows, Variables
from paretoflow._settings.steady_rows import limit_rows, tightest, tightest_by_valve
from paretoflow._settings.trust_region import LocalModel, Problem, SqpOutcome, Step

# A goal's constraint that is missed by m adds this times m² / 2. It is then missed by about a
# fiftieth of the front's width.
_MISS_WEIGHT = 50.0
NEGLIGIBLE = 0.01  # m of violation, which is half of the proof's tolerance
# The bound on the loop gain of curves. It is below that for ideal valves, since other days have
# other gains.
_LOOP_GAIN_SHARE = 0.9
_NEAR = 1.5  # m: a limit with less room than this joins the working set
_PROBE = 1e-5  # m
_LEAST_CURVATURE = 1e-6


@dataclass(frozen=True, eq=False)
class SchemeIterate:
    x: np.ndarray
    design: Design
    rest: Equilibrium
    responses: np.ndarray
    values: np.ndarray
    at_valves: Linear

    @property
    def state(self) -> np.ndarray:
        return self.rest.state


class Derivatives(NamedTuple):
    setting: np.ndarray  # by (instant, valve, variable)
    position: np.ndarray  # by (instant, loop, variable)
    slopes: np.ndarray  # by (objective, variable)
    curvatures: np.ndarray  # by objective. They leave out that of the hydraulics.


class SchemeProblem(Problem[SchemeIterate]):
    first_radius = 4.0
    least_radius = 0.02  # far below the grid to which the settings are rounded
    least_penalty = 0.05
    shrinkage = 0.3
    corrections = 0

    def __init__(
        self,
        scenario: Scenario,
        topology: Topology,
        design: Design,
        goal: Goal,
        held: Collection[int] = (),
        near: Equilibrium | None = None,
    ) -> None:
        """Raises NoBalance if the hydraulics have no solution under the design's own settings.

        `near` is a solution at the same sites and instants, under any controls.
        """
        self.scenario = scenario
        self.model = scenario.model
        self.goal = goal
        self.sites = design.placement
        self.layout = Variables(design, held)
        self.size = self.layout.size
        self.conditions = scenario.conditions
        self.lower, self.upper = scenario.bounds()
        self.valves = RealValves(topology, self.conditions, design)
        self.valve_rows = ValveRows(self.model, self.conditions, self.valves, design)
        self.working_set = np.empty(0, dtype=np.int64)  # numbered as by `tightest`
        self._goal_rows, self._goal_bound = goal.as_inequalities()
        guess = Guess(near.state, near.balance.status) if near else None
        self.start = self.at(self.layout.first, guess)
        self._in_x, self._bound_in_x = self._rows_in_x()

    def at(self, x: np.ndarray, near: Guess | None = None) -> SchemeIterate:
        design = self.layout.design(x)
        rest = self.valves.at_rest(design.loops, near)
        # An unseen day that does not settle would only count as failed.
        if not rest.has_settled[self.scenario.own].all():
            raise NoBalance
        responses = self.valves.responses(rest.balance)
        values = np.mean([self.model.values(day) for day in self._by_day(rest.state)], axis=0)
        return SchemeIterate(
            x, design, rest, responses, values, self.valve_rows.at(rest, responses)
        )

    def variables(self, at: SchemeIterate) -> np.ndarray:
        return at.x

    def cost(self, at: SchemeIterate) -> float:
        return float(self.costs(at.values))

    def costs(self, values: np.ndarray) -> np.ndarray:
        """The costs of many points, whose objectives are in the last axis."""
        miss = (values @ self._goal_rows.T - self._goal_bound).clip(0)
        return np.asarray(values @ self.goal.cost + _MISS_WEIGHT / 2 * (miss**2).sum(axis=-1))

    def weights(self, values: np.ndarray) -> np.ndarray:
        """The cost's derivative in each objective."""
        miss = (self._goal_rows @ values - self._goal_bound).clip(0)
        return np.asarray(self.goal.cost + _MISS_WEIGHT * miss @ self._goal_rows)

    def cost_hessian(self, values: np.ndarray, derivatives: Derivatives) -> np.ndarray:
        missed = self._goal_rows[self._goal_rows @ values > self._goal_bound] @ derivatives.slopes
        own = np.tensordot(self.weights(values), derivatives.curvatures, 1)
        return np.asarray(own + _MISS_WEIGHT * missed.T @ missed)

    def violation(self, at: SchemeIterate) -> float:
        of_states = tightest(at.state, self.lower, self.upper)[1].max()
        return max(float(self._other_rows(at).max(initial=of_states)) - NEGLIGIBLE, 0.0)

    def lagrangian(self, at: SchemeIterate, multipliers: np.ndarray) -> float:
        return self.cost(at) + float(multipliers.sum()) * self.violation(at)

    def local_model(self, at: SchemeIterate, multipliers: np.ndarray) -> "SchemeLocalModel":
        return SchemeLocalModel(self, at)

    def why_infeasible(self, at: SchemeIterate) -> str:
        return "no settings keep every limit"

    def derivatives(self, at: SchemeIterate) -> Derivatives:
        probes = [
            (self.layout.design(at.x + change).loops, _PROBE)
            for change in _PROBE * np.eye(self.size)
        ]
        setting, position = self.valves.slopes(at.design.loops, at.rest, at.responses, probes)
        objectives = self.model.objectives
        slopes = np.zeros((len(objectives), self.size))
        curvatures = np.zeros((len(objectives), self.size, self.size))
        for state, responses, by_x in zip(
            *map(self._by_day, (at.state, at.responses, setting)), strict=True
        ):
            chain = by_x.reshape(-1, self.size)
            for k, objective in enumerate(objectives):
                slopes[k] += (responses @ objective.gradient(state)[:, :, None]).ravel() @ chain
                if np.ndim(bend := objective.curvature(state, responses)):
                    curvatures[k] += chain.T @ bend @ chain
        share = self.model.sign / self.scenario.days
        return Derivatives(
            setting, position, slopes * share[:, None], curvatures * share[:, None, None]
        )

    def extend_working_set(self, state: np.ndarray, responses: np.ndarray, above: float) -> bool:
        """Adds each valve's tightest limit at each instant. Returns whether any was new."""
        limits = tightest_by_valve(state, self.lower, self.upper, responses, above)
        new = np.setdiff1d(limits[limits >= 0], self.working_set)
        self.working_set = np.concatenate([self.working_set, new])
        return bool(len(new))

    def constraints(self, at: SchemeIterate) -> np.ndarray:
        """The constraints' values.

        None may be positive. The working set comes last, so the others keep their places.
        """
        of_states = limit_rows(self.working_set, self.lower, self.upper).values(at.state)
        return np.concatenate([self._other_rows(at), of_states])

    def jacobian(self, at: SchemeIterate, setting: np.ndarray) -> np.ndarray:
        """The constraints' derivatives. `setting` is that of `Derivatives`."""
        steps = slice(self.scenario.own.start, self.scenario.own.start + self.model.count)
        chain = setting[steps].reshape(-1, self.size)
        of_runs = np.zeros((len(self.model.run_rows), len(chain)))
        places = np.arange(len(chain)).reshape(self.model.count, -1)
        self.model.run_rows.jacobian(at.responses[steps], places, of_runs)
        rows = limit_rows(self.working_set, self.lower, self.upper)
        by_setting = at.responses[rows.step, :, rows.entry] * rows.coefficient[:, None]
        at_valves = at.at_valves
        return np.vstack(
            [
                np.einsum("rv,rvx->rx", at_valves.by_setting, setting[at_valves.instant]),
                of_runs @ chain,
                self._in_x,
                np.einsum("rv,rvx->rx", by_setting, setting[rows.step]),
            ]
        )

    def _other_rows(self, at: SchemeIterate) -> np.ndarray:
        of_runs = self.model.run_rows.values(at.state[self.scenario.own])
        return np.concatenate([at.at_valves.value, of_runs, self._in_x @ at.x - self._bound_in_x])

    def _by_day(self, values: np.ndarray) -> np.ndarray:
        shape = self.scenario.days, self.model.count
        return values[: shape[0] * shape[1]].reshape(*shape, *values.shape[1:])

    def _rows_in_x(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of each control itself, of the user's limits on schedules, and of the loop gain.

        Valves into one zone can fight: one that gains flow raises its setting, and so gains more.
        They settle if their steepnesses, each times its gain in flow for a metre, sum to under one.
        """
        layout = self.layout
        at = self.start
        ordering = layout.ordering
        parts = [(ordering, np.zeros(len(ordering)))]
        matrix, bound = self.model.schedule_rows_by_step
        flow = self.valves.flows(at.state)
        gain = self.valves.flows(at.responses).diagonal(axis1=1, axis2=2).clip(0)
        loop = np.zeros((len(flow), self.size))
        for k, valve in enumerate(at.design.valves):
            control = valve.control
            loop += layout.spread(k, control.steepness(flow[:, k]) * gain[:, k, None])
            if len(bound) and not control.answers:
                steps = np.arange(self.model.count)
                units = (control.with_settings(unit) for unit in np.eye(len(control.settings)))
                by_step = np.transpose([unit.setting(steps, steps * 0.0) for unit in units])
                parts.append((layout.spread(k, matrix @ by_step), bound))
        loop = loop[np.abs(loop).max(axis=1, initial=0) > 1e-3]
        parts.append((loop, np.full(len(loop), _LOOP_GAIN_SHARE * self.model.loop_gain)))
        return np.vstack([rows for rows, _ in parts]), np.concatenate([own for _, own in parts])


class SchemeLocalModel(LocalModel[SchemeIterate]):
    """The problem near one iterate."""

    def __init__(self, problem: SchemeProblem, at: SchemeIterate) -> None:
        self.problem = problem
        self._at = at
        self.derivatives = problem.derivatives(at)
        problem.extend_working_set(at.state, at.responses, -_NEAR)
        self._linearise()

    def _linearise(self) -> None:
        self.constraints = self.problem.constraints(self._at)
        self.jacobian = self.problem.jacobian(self._at, self.derivatives.setting)

    def values(self, changes: np.ndarray) -> np.ndarray:
        """By (change, objective)."""
        *_, slopes, curvatures = self.derivatives
        bends = ((changes @ curvatures) * changes).sum(axis=2).T
        return np.asarray(self._at.values + changes @ slopes.T + bends / 2)

    def hessian(self, weights: np.ndarray) -> np.ndarray:
        least = _LEAST_CURVATURE * np.eye(self.problem.size)
        return convex(np.tensordot(weights, self.derivatives.curvatures, 1) + least)

    def step(self, radius: float, expected_length: float) -> Step | None:
        """Limits that the step would cross join the working set, and it is then found again."""
        at = self._at
        while step := self._best_step(radius):
            above = step.violation + 2 * NEGLIGIBLE
            if not self.problem.extend_working_set(self._state(step.change), at.responses, above):
                break
            self._linearise()
        return step

    def _best_step(self, radius: float) -> Step | None:
        """Each of the goal's rows has a variable of its own, which is the amount that it misses."""
        problem = self.problem
        at = self._at
        size = problem.size
        goal_rows, goal_bound = problem.goal.as_inequalities()
        goals = len(goal_bound)
        slopes = self.derivatives.slopes
        hessian = np.diag(np.full(size + goals, _MISS_WEIGHT))
        hessian[:size, :size] = self.hessian(problem.weights(at.values))
        gradient = np.concatenate([problem.goal.cost @ slopes, np.zeros(goals)])
        rows = np.block(
            [
                [goal_rows @ slopes, -np.eye(goals)],
                [self.jacobian, np.zeros((len(self.jacobian), goals))],
            ]
        )
        room = np.concatenate([goal_bound - goal_rows @ at.values, -self.constraints])
        lower = np.concatenate([np.maximum(-at.x, -radius), np.zeros(goals)])
        upper = np.concatenate([np.full(size, radius), np.full(goals, 1e6)])
        program = QuadraticProgram(gradient, hessian, room <= 0, widest_row=size + goals)
        found = program.solve(rows, room, slice(goals), (lower, upper), radius)
        if found is None:
            return None
        change = found.step[:size]
        missed = problem.cost(at) - problem.goal.cost @ at.values
        multipliers = found.multipliers[goals:]
        return Step(
            change=change,
            length=float(np.abs(change).max()),
            violation=max(found.slack - NEGLIGIBLE, 0.0),
            cost_change=program.cost(found.step) - missed,
            multipliers=multipliers,
            price=float(multipliers.sum()),
        )

    def take(self, step: Step) -> SchemeIterate:
        return self.at(self._at.x + step.change)

    def at(self, x: np.ndarray) -> SchemeIterate:
        """The true iterate, solved from what the tangents predict."""
        rest = self._at.rest
        change = x - self._at.x
        position = rest.position + self.derivatives.position @ change
        return self.problem.at(x, Guess(self._state(change), rest.balance.status, position))

    def _state(self, change: np.ndarray) -> np.ndarray:
        moved = (self.derivatives.setting @ change)[:, None] @ self._at.responses
        return np.asarray(self._at.state + moved[:, 0])

    def corrected(self, step: Step, trial: SchemeIterate, radius: float) -> None:
        return None


SchemeSolved = SqpOutcome[SchemeProblem, SchemeIterate]


# IPOPT's solve of a buildable design's settings, from the SQP solution and its multipliers.

_IPOPT_REACH = 1.0  # m: a constraint with more room than this is left out
_IPOPT_OPTIONS: dict[str, object] = {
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
        self.kept = np.flatnonzero(problem.constraints(solved.at) > -_IPOPT_REACH)
        self.x_bounds = (solved.at.x - _IPOPT_REACH).clip(0), solved.at.x + _IPOPT_REACH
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
    start = ipopt.IpoptPoint(solved.at.x, multipliers[nlp.kept], at_bounds, at_bounds)
    outcome = ipopt.minimise(nlp, start, _IPOPT_OPTIONS | problem.model.study.config.ipopt)
    try:
        at = nlp.at(outcome.point.x)
    except NoBalance:
        return solved, outcome.iterations
    other = replace(solved, at=at, violation=problem.violation(at))
    return min(
        solved, other, key=lambda own: (own.rough_violation, own.lagrangian)
    ), outcome.iterations
