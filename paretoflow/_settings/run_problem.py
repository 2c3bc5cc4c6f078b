"""The settings of one placement on whole EPANET runs, as the trust-region method sees them."""

from collections.abc import Collection

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement
from paretoflow._network.replay import Simulation
from paretoflow._problem.goals import MISS_PRICE, Goal
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._proof.one_load import Shortcuts
from paretoflow._settings.models import Models
from paretoflow._settings.quadratic import SLACK_PRICE, Optimum, QuadraticProgram, convex
from paretoflow._settings.run_tangents import Linearisation, Tangents
from paretoflow._settings.run_trials import GRID, RunIterate, Settings, run_with
from paretoflow._settings.trust_region import LocalModel, Problem, Step

_BROKEN = 1e9  # m: the violation of a run that EPANET could not finish
# A step that only mends the limits may be this many times the radius, since it is the shortest one.
_MENDING_REACH = 4.0
_OVERSHOOT = 0.1  # of a miss, so that one step mends it although the tangent is not exact
_INTO_RANGE = 0.01  # m
# The goal's rows are curved in PV. Solving the quadratic program again costs far less than a run.
_GOAL_ROUNDS = 5
_LEAST_CURVATURE = 1e-6
# The goal's rows share the slack of the limits. With this scale, missing the goal has its own
# price, and lets the limits be missed by only a few millimetres.
_GOAL_SCALE = MISS_PRICE / SLACK_PRICE


class ExtendedProblem(Problem[RunIterate]):
    """The problem on whole runs.

    Missing the goal adds to the cost. Only a design that holds is feasible.
    """

    first_radius = 4.0  # about a tank's range. Beyond it, pumps switch at quite other times.
    least_radius = 0.01
    # A pump that switches at a bad moment can make a small miss impossible to mend. So once a
    # design holds, no gain is worth a miss.
    least_penalty = SLACK_PRICE
    shrinkage = (
        0.5  # mild, since `JumpAvoidance` also keeps the next step from what spoilt the last
    )
    corrections = 2

    def __init__(
        self, models: Models, sites: Placement, goal: Goal, hydrants: Collection[int] | None = ()
    ) -> None:
        """`hydrants` is as for `judge`."""
        self._models = models
        self._hydrants = hydrants
        self.settings = Settings(models.study, sites)
        self.sites = sites
        self.size = self.settings.size
        self.goal = goal
        self.caution = JumpAvoidance()

    def run(self, variables: np.ndarray, to_beat: float = np.inf) -> RunIterate:
        """A run whose steps cost more than `to_beat` is not taken further."""

        def is_worthwhile(steps: Simulation) -> bool:
            return self.goal.score(self._models.whole.values(steps.state)) < to_beat

        return run_with(
            self._models,
            self.settings,
            variables,
            with_derivatives=self.size > 0,
            shortcuts=Shortcuts(is_worthwhile=is_worthwhile if to_beat < np.inf else None),
            hydrants=self._hydrants,
        )

    def variables(self, at: RunIterate) -> np.ndarray:
        return at.variables

    def cost(self, at: RunIterate) -> float:
        return at.score(self.goal)

    def violation(self, at: RunIterate) -> float:
        return 0.0 if at.holds else min(max(at.verdict.excess, 1.01 * TOLERANCE), _BROKEN)

    def lagrangian(self, at: RunIterate, multipliers: np.ndarray) -> float:
        return self.cost(at) + self.least_penalty * self.violation(at)

    def local_model(self, at: RunIterate, multipliers: np.ndarray) -> "_RunModel":
        self.caution.begin_step()
        return _RunModel(self, at)

    def accepted(self, trial: RunIterate, violation: float) -> tuple[RunIterate, float]:
        self.caution.accept()
        return trial, violation

    def why_infeasible(self, at: RunIterate) -> str:
        return at.verdict.fault


class _RunModel(LocalModel[RunIterate]):
    """From a design that holds, a step lowers the cost. From any other, it mends the limits."""

    def __init__(self, problem: ExtendedProblem, at: RunIterate) -> None:
        self._problem = problem
        self._at = at
        self._x = problem.settings.control.pack(at.variables)
        self._to_beat = problem.cost(at) if at.holds else np.inf

    def step(self, radius: float, expected_length: float) -> Step | None:
        if (linear := self._at.linear) is None:
            return None
        return self._lowering(linear, radius) if self._at.holds else self._mending(linear, radius)

    def take(self, step: Step) -> RunIterate:
        variables = self._problem.settings.control.unpack(self._x + step.change, self._at.variables)
        found = self._problem.run(variables, self._to_beat)
        if found.verdict.run is None:
            raise NoBalance
        return found

    def corrected(self, step: Step, trial: RunIterate, radius: float) -> RunIterate | None:
        """The trial has derivatives of its own, and shows which limits the step forgot."""
        model = _RunModel(self._problem, trial)
        model._to_beat = self._to_beat
        again = model.step(radius, radius)
        return model.take(again) if again else None

    def other_form(self, step: Step) -> RunIterate | None:
        return self._at if self._problem.caution.drop_guards() else None

    def _mending(self, linear: Linearisation, radius: float) -> Step | None:
        margins = linear.limits.margins
        if margins.min(initial=0) > -TOLERANCE:  # the fault is of a kind that has no tangent
            return None
        size = self._problem.size
        room = np.where(margins < 0, margins * (1 + _OVERSHOOT), margins)
        found = self._solve(
            np.zeros(size),
            np.eye(size),
            -linear.limits.rows,
            room,
            self._x,
            _MENDING_REACH * radius,
        )
        if found is None:
            return None
        left = found.slack if found.slack > TOLERANCE else 0.0
        return Step(found.step, radius / 2, left, 0.0, np.zeros(0), price=0.0)

    def _lowering(self, linear: Linearisation, radius: float) -> Step | None:
        goal = self._problem.goal
        goal_rows, goal_bound = goal.as_inequalities()
        caution = self._problem.caution
        valves = len(self._problem.settings.sites)
        movable = caution.movable(len(self._x) // valves, valves)
        x, highest = self._within_range(linear, movable & caution.may_leap)
        reach = np.where(movable, radius, 1 / GRID)
        limits = Tangents.joined(
            [linear.limits, *([linear.guards] if caution.keeps_guards else [])]
        )
        change = np.zeros(len(x))
        weights = goal.cost
        steps = []
        for _ in range(_GOAL_ROUNDS if len(goal_bound) else 1):
            values, slopes = self._predicted(linear, change)
            hessian = np.tensordot(weights, linear.curvatures, 1)
            hessian = convex(hessian + _LEAST_CURVATURE * np.eye(len(x)))
            goal_room = goal_bound - goal_rows @ (values - slopes @ change)
            rows = np.vstack([_GOAL_SCALE * goal_rows @ slopes, -limits.rows])
            # A limit that is within its tolerance need not be mended, but may get no worse.
            room = np.concatenate([_GOAL_SCALE * goal_room, limits.margins.clip(0)])
            gradient = goal.cost @ slopes - hessian @ change
            if (found := self._solve(gradient, hessian, rows, room, x, reach, highest)) is None:
                break
            change = found.step
            weights = goal.cost + _GOAL_SCALE * found.multipliers[: len(goal_bound)] @ goal_rows
            steps.append((goal.score(self._predicted(linear, change)[0]), change))
        if not steps:
            return None
        score, change = min(steps, key=lambda pair: pair[0])
        length = float(np.abs(change).max())
        return Step(x + change - self._x, length, 0.0, score - self._to_beat, np.zeros(0), 0.0)

    def _predicted(
        self, linear: Linearisation, change: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The objectives and their slopes after a change."""
        bend = linear.curvatures @ change
        return self._at.values + (linear.slopes + bend / 2) @ change, linear.slopes + bend

    def _within_range(
        self, linear: Linearisation, may_move: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """A setting at which its valve never regulates has no slope. It moves to where one begins.

        Returns x so moved, and the highest that is of any use.
        """
        settings = self._problem.settings
        if settings.control.follows_flow or len(settings.schedule_bounds):
            return self._x, np.inf
        highest = linear.highest.ravel()
        x = np.maximum(self._x, linear.lowest.ravel() + _INTO_RANGE)
        highest = np.maximum(highest, settings.least + _INTO_RANGE)
        x = np.where(may_move, np.minimum(x, highest - _INTO_RANGE), self._x)
        return x, np.maximum(highest + _INTO_RANGE, x)

    def _solve(
        self,
        gradient: np.ndarray,
        hessian: np.ndarray,
        rows: np.ndarray,
        room: np.ndarray,
        x: np.ndarray,
        radius: np.ndarray | float,
        highest: np.ndarray | float = np.inf,
    ) -> Optimum | None:
        """With the schedule limits as firm rows, after those given."""
        settings = self._problem.settings
        if len(settings.schedule_bounds):
            spare = settings.schedule_bounds - settings.schedule_rows @ x - 1 / GRID
            rows = np.vstack([rows, settings.schedule_rows])
            room = np.concatenate([room, spare.clip(0)])
        firm = slice(len(room) - len(settings.schedule_bounds), None)
        bounds = np.maximum(settings.least - x, -radius), np.minimum(highest - x, radius)
        program = QuadraticProgram(gradient, hessian, np.zeros(len(room), bool), widest_row=len(x))
        return program.solve(rows, room, firm, bounds, float(np.max(radius)))


# How a solve on whole runs copes with jumps, which no derivative foresees.
#
# A jump comes when a tank fills, or a pump switches, on the other side of a step. Shorter steps
# alone do not help, since the best settings often lie right at the edge of one.

_LEAST_PERIODS = 6  # with fewer, half of them leave a step too little freedom


class JumpAvoidance:
    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        self._tries = 0  # steps since the last that was accepted, the present one included
        self._has_gained = True  # since the guards were last dropped
        self.keeps_guards = False  # from the first failure on, steps keep clear of known jumps

    def begin_step(self) -> None:
        self._tries += 1
        self.keeps_guards |= self._tries > 1

    def accept(self) -> None:
        self._tries = 0
        self._has_gained = True

    def drop_guards(self) -> bool:
        """When a guarded step can gain nothing, a free one may. Returns whether to try that."""
        is_worth_trying = self.keeps_guards and self._has_gained
        self._tries = 0
        self._has_gained = False
        self.keeps_guards = False
        return is_worth_trying

    @property
    def may_leap(self) -> bool:
        """Whether a setting without effect may move to where it has one, however far that is.

        No radius bounds that move, so it is given up once it may have spoilt two steps.
        """
        return self._tries <= 2

    def movable(self, periods: int, valves: int) -> np.ndarray:
        """By entry of x: whether this step may change it.

        Few settings cause a jump. So after two failures, a step leaves half of each schedule alone.
        """
        if self._tries <= 2 or periods < _LEAST_PERIODS:
            return np.ones(periods * valves, dtype=bool)
        since = (
            np.arange(periods)[:, None] - self._random.integers(periods, size=valves)
        ) % periods
        return np.asarray(since < periods / 2).ravel()
