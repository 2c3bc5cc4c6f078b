"""The relaxation: any pipe may lose head, at a price that rises until few of them do.

A pipe that loses s on average pays `price * log(1 + s / softness)`. Where s is small against the
softness, that is the paper's big-M relaxation with a price on the number of valves. Where it is
large, a little loss costs nearly as much as a lot, as under the Fischer-Burmeister bound (11).
"""

from dataclasses import dataclass

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Balance
from paretoflow._network.model import NO_FLOW, Placement
from paretoflow._problem.goals import Goal
from paretoflow._problem.study import placement
from paretoflow._settings.steady_model import Model
from paretoflow._settings.steady_problem import SteadySolved, begin_sqp
from paretoflow._settings.steady_rows import Rows
from paretoflow._settings.steady_timed import ByLoss
from paretoflow._settings.steady_valves import BYPASSED, NO_LOSS, SteadyIterate
from paretoflow._siting.ranking import promising_sites, valve_effects

_IDLE = 0.01  # m: a pipe with a smaller mean loss leaves the relaxation
# A smaller softness makes the price more like a count of valves, and the problem less convex.
_SOFTNESS = 0.3  # m
# Each stage starts from the one before, so its trust region starts smaller than a new solve's.
_RADIUS = 8.0  # m
# Only the order of the valves is used, so a stage is solved roughly. A solve that starts far from
# its solution gets twice the iterations.
_TOLERANCE = 1e-5
_ITERATIONS = 6
_WARM_ITERATIONS = 2  # from the solution for another goal on the same sites
_FIRST_PRICE = 1e-4  # as a share of the goal's cost: low, so that every useful pipe can join
# The factor on the price from stage to stage. A larger one needs fewer stages, but is more likely
# to leave too few valves.
_RISE = 2.0
_WIDENINGS = 4  # the first stages, in which new pipes join and the price does not yet rise
_MOST_STAGES = 16  # after these, the valves with most effect are taken, however many are left


class PricedLosses(ByLoss):
    """Valves set by their head loss. What the losses pay is one more value after the objectives.

    A valve without loss is a plain pipe, through which water may also run back.
    """

    def __init__(self, model: Model, sites: Placement) -> None:
        super().__init__(model, sites)
        self._is_free = ~np.isin(self.sites, model.study.pinned)
        # The limits on a real valve do not apply to a pipe that only may get one.
        self.limits = None
        self._least_drop = 0.0 * self._least_drop

    def mean_loss(self, at: SteadyIterate) -> np.ndarray:
        """By valve: the loss over the horizon that it pays for. A pinned valve pays nothing."""
        return np.asarray(self.model.steps.share @ self.variables(at) * self._is_free)

    def at(
        self,
        x: np.ndarray,
        near: Balance | None = None,
        rest: np.ndarray | None = None,
        *,
        smooth: bool = False,
    ) -> SteadyIterate:
        found = super().at(x, near, rest, smooth=smooth)
        found.values = np.append(found.values, np.log1p(self.mean_loss(found) / _SOFTNESS).sum())
        return found

    def settled(self, at: SteadyIterate) -> SteadyIterate:
        closed = at.balance.status[:, self.links] == newton.SHUT
        loss = self.variables(at)
        if closed.any():
            loss = np.where(closed, self._drop(at.state).clip(0), loss)
            at = self.at(loss.ravel(), at.balance, smooth=True)
        is_still = at.state[:, self.flows] * self.way < NO_FLOW
        at.rest = BYPASSED * (is_still & (loss < NO_LOSS) & self._is_free)
        return at

    def released(self, at: SteadyIterate, flow_prices: np.ndarray) -> None:
        return None

    def differentiate(self, at: SteadyIterate) -> None:
        if not at.gradients:
            super().differentiate(at)
            by_loss = self._is_free / (self.mean_loss(at) + _SOFTNESS)
            at.slopes = np.vstack([at.slopes, np.outer(self.model.steps.share, by_loss).ravel()])

    def state_gradient(
        self, at: SteadyIterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        return super().state_gradient(at, weights[: len(self.model.sign)], rows, multipliers)

    def hessian(
        self, at: SteadyIterate, weights: np.ndarray, rows: Rows, multipliers: np.ndarray
    ) -> np.ndarray:
        """Leaves out the price's curvature. The price is concave, so its tangent overstates it."""
        return super().hessian(at, weights[:-1], rows, multipliers)

    def _drive(self, loss: np.ndarray, rest: np.ndarray, smooth: bool) -> None:
        is_plain = smooth | ((loss < NO_LOSS) & self._is_free)
        self._drives.mode[:, self.links] = np.where(is_plain, self._two_way, self._one_way)
        self._drives.added[:, self.links] = loss * self.way


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solution of the relaxation."""

    losses: np.ndarray  # by (step, valve)
    ranked: list[int]  # the valves that are not pinned, greatest effect first
    iterations: int

    def rounded(self, pinned: Placement, count: int) -> Placement:
        return placement((*pinned, *self.ranked[: count - len(pinned)]))


def relax_shortlist(
    model: Model, shortlist: Placement, goal: Goal, after: Relaxed | None = None
) -> Relaxed:
    """Solve the relaxation on a few sites. `after` is a solution on the same ones to start from."""
    price = _price(goal, model.values(model.today))
    valves = PricedLosses(model, shortlist)
    region = begin_sqp(
        valves, _priced(goal, price), after.losses if after else None, None, _TOLERANCE
    )
    return _relaxed(region.advance(_WARM_ITERATIONS if after else 2 * _ITERATIONS), 0.0)


def relax_network(model: Model, count: int, goal: Goal, joining: int) -> list[Placement]:
    """Solve the relaxation on all pipes, and round it to placements of up to `count` valves.

    Idle pipes leave after each stage. In the first stages, the `joining` most promising join.
    """
    pinned = model.study.pinned
    price = 0.0
    solved = begin_sqp(PricedLosses(model, pinned), _priced(goal, price)).finish(_ITERATIONS)
    last = solved
    for stage in range(_MOST_STAGES):
        kept = placement((*pinned, *_relaxed(solved, _IDLE).ranked))
        if stage >= _WIDENINGS and len(kept) <= count:
            break
        new = promising_sites(solved, joining) if stage < _WIDENINGS else []
        one_a_pipe = {abs(site): site for site in reversed(new)}  # the better direction wins
        valves = PricedLosses(model, placement((*kept, *one_a_pipe.values())))
        losses = np.zeros(valves.step_variable.shape)
        for site in kept:
            losses[:, valves.sites.index(site)] = solved.variables[:, solved.sites.index(site)]
        price = _price(goal, solved.at.values[:-1]) if stage < _WIDENINGS else _RISE * price
        region = begin_sqp(valves, _priced(goal, price), losses, solved, _TOLERANCE)
        region.radius = _RADIUS
        last = solved
        solved = region.advance(2 * _ITERATIONS if stage == 0 else _ITERATIONS)
    # The last rise in price may have been too much, so the stage before it is rounded too.
    found = _relaxed(solved, _IDLE)
    before = _relaxed(last, _IDLE)
    return list(dict.fromkeys(own.rounded(pinned, count) for own in (found, before)))


def _price(goal: Goal, values: np.ndarray) -> float:
    return _FIRST_PRICE * float(np.abs(goal.cost * values).sum())


def _priced(goal: Goal, price: float) -> Goal:
    rows = np.column_stack([goal.rows, np.zeros(len(goal.rows))])
    return Goal(np.append(goal.cost, price), rows, goal.bound, goal.exact)


def _relaxed(solved: SteadySolved, least: float) -> Relaxed:
    valves = solved.problem.valves
    effects = valve_effects(solved, solved.variables)
    assert isinstance(valves, PricedLosses)
    loss = dict(zip(valves.sites, valves.mean_loss(solved.at), strict=True))
    busy = (site for site in effects if loss[site] >= least)
    return Relaxed(
        solved.variables, sorted(busy, key=lambda site: -effects[site]), solved.iterations
    )
