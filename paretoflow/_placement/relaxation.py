"""The Fischer-Burmeister relaxation (equation 11) over a shortlist of pipes, in reduced space."""

import itertools
from dataclasses import dataclass

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._network.model import Placement
from paretoflow._problem.model import Model
from paretoflow._problem.problem import Problem
from paretoflow._problem.timed import Timed
from paretoflow._solvers import ipopt
from paretoflow._solvers.complementarity import fischer_burmeister, tighten
from paretoflow._solvers.polish import SettingsNlp
from paretoflow._study.study import placement

RELAXATION_STEPS = 3
_BOUNDS = (1.0, 0.1)
_WHOLE = 0.12
_SLACK_PRICE = 20.0
_OPTIONS = {"tol": 1e-2, "max_iter": 20, "mu_strategy": "adaptive"}
_WARM_OPTIONS = {
    f"warm_start_{name}": 1e-3
    for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
} | {"warm_start_mult_bound_push": 1e-4, "max_iter": 6}  # it only ranks the pipes


class RelaxedNlp(ipopt.Nlp):
    """Variables: the head losses, a share v of a valve for each pipe, and one slack.

    Constraints: loss <= M v; the sum of v; FB(v) <= t; then the problem's. In those, flow may run
    backwards as far as v is below one, and the slack keeps a goal that few steps miss feasible.
    """

    def __init__(self, problem: Problem, count: int, bound: float) -> None:
        control, model = problem.control, problem.control.model
        size, sites = control.size, len(control.sites)
        start = control.at(control.pack(control.idle_inputs(model.today)), smooth=True)
        self._inner = inner = SettingsNlp(problem, start)
        self.losses, self.shares = slice(size), slice(size, size + sites)
        self.own_rows = own = size + 1 + sites
        self._rounding = np.arange(size + 1, own), np.arange(size, size + sites)

        loss, site = np.arange(size), size + np.arange(size) % sites
        lowest = np.where(np.isfinite(model.lower), model.lower, model.today)
        room = model.today[:, control.upstream] - lowest[:, control.downstream]
        backflow = 2 * np.abs(model.today[:, control.flows]).max(axis=0) + 1.0
        self._linear = linear = np.zeros((own + len(problem), size + sites + 1))
        linear[loss, loss], linear[loss, site] = 1.0, -np.maximum(room, 1.0).ravel()
        linear[size, self.shares] = 1.0
        linear[own:, -1] = -1.0
        flows = own + problem.flow_range.start + loss
        linear[flows, -1], linear[flows, site] = 0.0, backflow[site - size]

        upper = np.concatenate(
            [np.zeros(size), [count], np.full(sites, bound), np.zeros(len(problem))]
        )
        upper[flows] = backflow[site - size]
        lower = np.full(len(upper), -np.inf)
        lower[size] = count
        self.constraint_bounds = lower, upper
        pinned = np.isin(control.sites, model.study.pinned)
        self.x_bounds = (
            np.concatenate([np.zeros(size), pinned, [0.0]]),
            np.concatenate([np.full(size, np.inf), np.ones(sites), [np.inf]]),
        )
        pattern = linear != 0
        pattern[own:, :size], pattern[self._rounding] = problem.pattern(), True
        self.jacobian_entries = np.nonzero(pattern)
        assert inner.hessian_entries is not None
        self.hessian_entries = tuple(np.r_[e, self._rounding[1]] for e in inner.hessian_entries)
        self.cold = np.concatenate([start.x + 0.01, np.full(sites, count / sites), [0.01]])

    def state(self, x: np.ndarray) -> np.ndarray:
        return self._inner.at(x[self.losses]).state

    def objective(self, x: np.ndarray) -> float:
        return self._inner.objective(x[self.losses]) + _SLACK_PRICE * x[-1]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.zeros(len(x))
        gradient[self.losses], gradient[-1] = self._inner.gradient(x[self.losses]), _SLACK_PRICE
        return gradient

    def constraints(self, x: np.ndarray) -> np.ndarray:
        values = self._linear @ x
        values[self._rounding[0]] = fischer_burmeister(x[self.shares])[0]
        values[self.own_rows :] += self._inner.constraints(x[self.losses])
        return values

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        jacobian, at = self._linear.copy(), self._inner.at(x[self.losses], derivatives=True)
        jacobian[self._rounding] = fischer_burmeister(x[self.shares])[1]
        jacobian[self.own_rows :, self.losses] = self._inner.problem.jacobian(at)
        return jacobian[self.jacobian_entries]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        rounding = multipliers[self._rounding[0]] * fischer_burmeister(x[self.shares])[2]
        inner = self._inner.hessian(x[self.losses], multipliers[self.own_rows :], factor)
        return np.concatenate([inner, rounding])


@dataclass(frozen=True, eq=False)
class WarmStart:
    """A solution, without the multipliers of its goal."""

    point: ipopt.Start
    watched: list[int]


@dataclass(frozen=True, eq=False)
class Relaxed:
    pinned: Placement
    count: int
    ranked: list[int]  # the other sites, by their share of a valve, greatest first
    warm_start: WarmStart
    iterations: int

    def placements(self, spare: int = 0) -> list[Placement]:
        """The top sites, and then other choices among those and `spare` more."""
        free = self.count - len(self.pinned)
        choices = itertools.combinations(self.ranked[: free + spare], free)
        return [placement((*self.pinned, *chosen)) for chosen in choices]


def relax(
    model: Model,
    shortlist: Placement,
    count: int,
    goal: Goal,
    after: WarmStart | None = None,
    *,
    rounding: bool = True,
) -> Relaxed:
    """Choose `count` of the shortlist's sites, which include the pinned ones.

    Without `rounding`, only the first stage is solved: the plain continuous relaxation.
    """
    config = model.study.config
    control = Timed(model, shortlist)
    problem = Problem(control, goal, np.array(after.watched if after else [], dtype=np.int64))
    if after is None:
        problem.watch(model.today, above=-np.inf)
    first, iterations = RelaxedNlp(problem, count, _BOUNDS[0]), 0
    goal_rows = first.own_rows + np.arange(len(problem.goal_bound))

    def solve(bound: float, start: ipopt.Start) -> ipopt.Outcome:
        nonlocal iterations
        for _ in range(1 if rounding else 3):
            nlp = RelaxedNlp(problem, count, bound)
            if start.constraints is None or "warm-start" in config.skip:
                start, options = ipopt.Start(start.x), _OPTIONS
            else:
                watched_since = len(nlp.constraint_bounds[0]) - len(start.constraints)
                padded = np.pad(start.constraints, (0, watched_since))
                start = ipopt.Start(start.x, padded, start.lower, start.upper)
                options = _OPTIONS | _WARM_OPTIONS
            outcome = ipopt.minimise(nlp, start, options | config.ipopt)
            start, iterations = outcome.point, iterations + outcome.iterations
            if not problem.watch(nlp.state(start.x), above=0.2 + start.x[-1]):
                break
        return outcome

    start = ipopt.Start(first.cold)
    if after and after.point.constraints is not None and "warm-start" not in config.skip:
        multipliers = np.insert(after.point.constraints, first.own_rows, np.zeros(len(goal_rows)))
        start = ipopt.Start(after.point.x, multipliers, after.point.lower, after.point.upper)
    stages = tighten(solve, start, first.shares, _BOUNDS if rounding else _BOUNDS[:1], _WHOLE)
    order = np.argsort(-stages[-1].point.x[first.shares], kind="stable")
    ranked = [shortlist[i] for i in order if shortlist[i] not in model.study.pinned]
    point = stages[-1].point
    assert point.constraints is not None
    kept = ipopt.Start(point.x, np.delete(point.constraints, goal_rows), point.lower, point.upper)
    warm_start = WarmStart(kept, problem.watched.tolist())
    return Relaxed(model.study.pinned, count, ranked, warm_start, iterations)
