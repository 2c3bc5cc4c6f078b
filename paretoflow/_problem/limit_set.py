"""Gathers the limits of one load by kind, as arrays for the solvers and the verdict."""

import copy
from collections.abc import Sequence
from contextlib import closing
from itertools import pairwise
from typing import TypeVar

import numpy as np

from paretoflow._network.blocks import Block, blocks
from paretoflow._network.design import Design
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network, Placement, site_link
from paretoflow._network.today import OnProgress
from paretoflow._problem.limit_kinds import (
    TOLERANCE,
    Breach,
    Limit,
    LimitInputs,
    RunLimit,
    ScheduleLimit,
    StateLimit,
    States,
    ValveLimit,
)
from paretoflow._problem.limits import LIMITS, MinPressure, OpenLoss

PASSING = 0.01  # L/s: a valve with less flow has no duty, and so no limit


class ValveLimits:
    """Limit k of valve v has the margin `by_inlet[k] * inlet + by_outlet[k] * outlet + rest[k, v]`.

    Here the inlet and the outlet are heads. Existing PRVs have no such limits.
    """

    def __init__(self, limits: Sequence[ValveLimit], network: Network, sites: Placement) -> None:
        self._limits = limits
        self._network = network
        self._links = [site_link(site) for site in sites]
        self.by_inlet = np.array([limit.by_inlet for limit in limits])
        self.by_outlet = np.array([limit.by_outlet for limit in limits])
        ground = np.array([network.valve_elevation(site) for site in sites])
        bound = np.array([limit.bound for limit in limits])
        rest = -np.outer(self.by_inlet + self.by_outlet, ground) - bound[:, None]
        self.rest = np.where(network.is_pipe[self._links], rest, np.inf)

    def margins(self, valves: np.ndarray) -> np.ndarray:
        """By (instant, limit, valve), for `valves` as in `Block`."""
        inlet, outlet, flow = valves[:, :, None].swapaxes(0, 1)
        margin = self.by_inlet[:, None] * inlet + self.by_outlet[:, None] * outlet + self.rest
        return np.where(flow > PASSING, margin, np.inf)

    def breach(self, margins: np.ndarray, time: int) -> Breach:
        """The worst of one instant's margins."""
        number, valve = divmod(int(margins.argmin()), margins.shape[1])
        limit = self._limits[number]
        excess = -float(margins.min())
        return Breach(
            f"the valve on pipe {self._network.link_ids[self._links[valve]]}",
            f"{limit.how(excess)} at {self._network.when(time)}",
            excess,
            limit.wants_lower_setting,
            limit.option,
        )


# All limits on a whole run, measured against today's.


class RunLimits:
    """All limits on a whole run.

    Their rows follow each other. `add_today` must see today's whole run, and then `settle`.
    """

    def __init__(self, limits: Sequence[RunLimit], network: Network, horizon: Horizon) -> None:
        self.limits = limits
        self._network = network
        self._horizon = horizon
        sizes = [int(limit.row.max()) + 1 for limit in limits]
        firsts = np.cumsum([0, *sizes]).tolist()
        self.rows = [slice(*pair) for pair in pairwise(firsts)]
        self._owner = np.repeat(np.arange(len(limits)), sizes)
        self._end = np.repeat([limit.end for limit in limits], sizes)
        self.today = np.zeros(firsts[-1])
        self.factor = np.ones(firsts[-1])
        self._bound = np.zeros(firsts[-1])
        # By limit, and then by (step, entry): its gradient today, summed over the instants that
        # have a step's settings. A tank's level after the horizon counts in one more row.
        self.gradient_today = [np.zeros((horizon.steps + 1, len(own.entry))) for own in limits]

    def __len__(self) -> int:
        return len(self.today)

    def applying(self, block: Block) -> list[int]:
        """The numbers of the limits to whose totals a block can add."""
        return [k for k, limit in enumerate(self.limits) if block.time[0] < max(limit.end, 1)]

    def total(self, block: Block) -> np.ndarray:
        total = np.zeros(len(self))
        for k in self.applying(block):
            total[self.rows[k]] = self.limits[k].total(block)
        return total

    def add_today(self, block: Block) -> None:
        horizon = self._horizon
        self.today += self.total(block)
        is_at_work = block.time[:, None] >= horizon.start
        step = horizon.steps_at(block.time).clip(0)
        steps_passed = ((block.time - horizon.start) // horizon.step).clip(0, horizon.steps)
        for k in self.applying(block):
            limit = self.limits[k]
            if limit.stand_in is None:
                is_level = np.isin(limit.entry, self._network.tanks)
                row = np.where(is_level, steps_passed[:, None], step[:, None])
                where = row, np.arange(len(limit.entry))
                np.add.at(self.gradient_today[k], where, limit.gradient(block) * is_at_work)

    def settle(self) -> None:
        for limit, rows in zip(self.limits, self.rows, strict=True):
            self.factor[rows], self._bound[rows] = limit.requirement(self.today[rows])

    def margins(self, total: np.ndarray, reached: float = np.inf) -> np.ndarray:
        """Of a run that has reached some time. A limit that ends later has no margin yet."""
        return np.where(self._end <= reached, self.factor * total - self._bound, np.inf)

    def breach(self, row: int | np.intp, total: np.ndarray) -> Breach:
        owner = self._owner[row]
        excess = -float(self.margins(total)[row])
        own_row = int(row) - self.rows[owner].start
        limit = self.limits[owner]
        return limit.breach(own_row, total[row], self.today[row], excess)._replace(
            option=limit.option
        )


_Kind = TypeVar("_Kind", bound=Limit)


def _of_kind(limits: Sequence[Limit], kind: type[_Kind]) -> list[_Kind]:
    return [limit for limit in limits if isinstance(limit, kind)]


class Limits:
    """All the limits of one load.

    There are inputs for the file's own run, and more if the run is lengthened. A design is run
    once, to the last end. At each instant it has the state limits of the shortest run that
    includes that instant, since those are the stricter. It has every run's run limits.
    """

    def __init__(
        self, inputs_by_run: Sequence[LimitInputs], horizon: Horizon, watch: OnProgress
    ) -> None:
        by_run = [
            [limit(inputs) for limit in LIMITS if limit.applies(inputs)] for inputs in inputs_by_run
        ]
        every = [limit for own in by_run for limit in own]
        self._network = inputs_by_run[0].network
        self._horizon = horizon
        self.options = list(dict.fromkeys(key for limit in every for key in limit.options))
        self.ends = [inputs.today.duration for inputs in inputs_by_run]
        self.on_states = [_of_kind(own, StateLimit) for own in by_run]
        self.on_valves = _of_kind(by_run[0], ValveLimit)
        self.on_schedules = _of_kind(by_run[0], ScheduleLimit)
        self.on_runs = RunLimits(_of_kind(every, RunLimit), self._network, horizon)
        [self.pressure] = _of_kind(by_run[0], MinPressure)
        self.follows_today = any(limit.follows_today for limit in _of_kind(every, StateLimit))
        first = self.on_states[0]
        self.entry = np.concatenate([limit.entry for limit in first])
        self.factor = np.concatenate([limit.factor for limit in first])
        self._first_rows = np.cumsum([0, *(len(limit.entry) for limit in first)]).tolist()
        self.are_met_today = self._measure_today(watch)

    def _measure_today(self, watch: OnProgress) -> bool:
        """Runs the network as it is, if any limit needs that. Returns whether it keeps them all."""
        if not len(self.on_runs) and all(limit.is_met_today for limit in self.on_states[0]):
            return True
        least = np.inf
        with closing(blocks(self._network, self._horizon, self.ends)) as run:
            for block in run:
                watch("")
                self.on_runs.add_today(block)
                least = min(least, self.margins(block, block).min())
        self.on_runs.settle()
        return bool(min([least, *self.on_runs.margins(self.on_runs.today)]) >= -TOLERANCE)

    def run_of(self, time: np.ndarray) -> np.ndarray:
        """By time: the number of the shortest run that includes it."""
        ends = [own[0].end for own in self.on_states[:-1]]
        return np.searchsorted(ends, time)

    def stand_ins(self, time: int) -> list[StateLimit]:
        """The state limits that stand in for run limits, as far as those apply at a time."""
        return [own.stand_in for own in self.on_runs.limits if own.stand_in and own.end >= time]

    def margins(self, block: Block, today: States | None) -> np.ndarray:
        """The margins of the state limits, by (instant, row). They may need `today`."""
        margins = block.state.take(self.entry, axis=1)
        margins *= self.factor
        is_before_start = block.time < self._horizon.start
        run = self.run_of(block.time[:2].max())
        for limit, first in zip(self.on_states[run], self._first_rows, strict=False):
            own = margins[:, first : first + len(limit.entry)]
            own -= limit.bounds(block, today)
            if not limit.is_met_today:  # no valve is at work yet, so none can help
                own[is_before_start] = np.inf
        return margins

    def breach(self, row: int, margin: float, time: int) -> Breach:
        """Describes a miss in one row of the state limits."""
        number = int(np.searchsorted(self._first_rows, row, side="right")) - 1
        limit = self.on_states[0][number]
        how = limit.how(row - self._first_rows[number], -margin)
        return Breach(
            self._network.entry_name(int(self.entry[row])),
            f"{how} at {self._network.when(time)}",
            -margin,
            limit.wants_lower_setting,
            limit.option,
        )

    def with_least_drop(self, inputs: LimitInputs) -> "Limits":
        """These limits, but with the `valve_open_loss` of another configuration."""
        changed = copy.copy(self)
        others = [limit for limit in self.on_valves if not isinstance(limit, OpenLoss)]
        changed.on_valves = [*[OpenLoss(inputs)] * OpenLoss.applies(inputs), *others]
        return changed

    def at_valves(self, sites: Placement) -> ValveLimits | None:
        if not (self.on_valves and sites):
            return None
        return ValveLimits(self.on_valves, self._network, sites)

    @property
    def least_drop(self) -> float:
        """What a new valve must lose to pass any water."""
        on_drop = (own for own in self.on_valves if own.by_inlet == -own.by_outlet > 0)
        return max((limit.bound / limit.by_inlet for limit in on_drop), default=0.0)

    def schedule_rows(self, period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The schedule limits as `matrix @ settings <= bound`, for a valve's settings by period."""
        in_period = period[:, None] == np.arange(period.max() + 1)
        table = np.vstack(
            [np.empty((0, in_period.shape[1] + 1))]
            + [np.column_stack([own.matrix @ in_period, own.bound]) for own in self.on_schedules]
        )
        table = table[np.sort(np.unique(table, axis=0, return_index=True)[1])]
        table = table[table[:, :-1].any(axis=1)]
        return table[:, :-1], table[:, -1]

    def schedule_breach(self, design: Design) -> Breach | None:
        """The worst miss of a schedule limit. A valve is shut at all of a row's steps, or none."""
        worst = None
        is_shut = np.isnan(design.setting)
        for limit in self.on_schedules if design.sites else ():
            excess = limit.matrix @ np.nan_to_num(design.setting) - limit.bound[:, None]
            involved = (limit.matrix != 0) * 1
            shut_steps = involved @ is_shut
            excess[shut_steps > 0] = np.inf
            excess[shut_steps == involved.sum(axis=1, keepdims=True)] = 0.0
            row, valve = np.unravel_index(excess.argmax(), excess.shape)
            if excess.max() > (worst.excess if worst else TOLERANCE):
                culprit = f"the valve on {self._network.link_ids[site_link(design.sites[valve])]}"
                how = limit.how(int(row), float(excess.max()), self._horizon.times)
                worst = Breach(
                    culprit, how, float(excess.max()), limit.wants_lower_setting, limit.option
                )
        return worst
