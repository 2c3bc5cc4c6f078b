"""All the limits of one load, gathered by kind for the solvers and the verdict."""

import copy
from collections.abc import Sequence
from contextlib import closing
from typing import TypeVar

import numpy as np

from paretoflow._formulation.limits import LIMITS
from paretoflow._formulation.limits.at_valves import ValveLimits
from paretoflow._formulation.limits.kinds import (
    TOLERANCE,
    Basis,
    Breach,
    Limit,
    RunLimit,
    ScheduleLimit,
    StateLimit,
    States,
    ValveLimit,
)
from paretoflow._formulation.limits.min_pressure import MinPressure
from paretoflow._formulation.limits.open_loss import OpenLoss
from paretoflow._formulation.limits.over_runs import RunLimits
from paretoflow._network.blocks import Block, blocks
from paretoflow._network.design import Design
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Placement, site_link
from paretoflow._network.today import Watch

_Kind = TypeVar("_Kind", bound=Limit)


def _of_kind(limits: Sequence[Limit], kind: type[_Kind]) -> list[_Kind]:
    return [limit for limit in limits if isinstance(limit, kind)]


class Limits:
    """There is one basis for the file's own run, and one more if the run is lengthened.

    A design is run once, to the last end. At each instant it has the state limits of the shortest
    run that includes that instant, since those are the stricter. It has every run's run limits.
    """

    def __init__(self, bases: Sequence[Basis], horizon: Horizon, watch: Watch) -> None:
        by_run = [[limit(basis) for limit in LIMITS if limit.applies(basis)] for basis in bases]
        every = [limit for own in by_run for limit in own]
        self._network = bases[0].network
        self._horizon = horizon
        self.options = list(dict.fromkeys(key for limit in every for key in limit.options))
        self.ends = [basis.today.duration for basis in bases]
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

    def _measure_today(self, watch: Watch) -> bool:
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

    def with_least_drop(self, basis: Basis) -> "Limits":
        """These limits, but with the `valve_open_loss` of another configuration."""
        changed = copy.copy(self)
        others = [limit for limit in self.on_valves if not isinstance(limit, OpenLoss)]
        changed.on_valves = [*[OpenLoss(basis)] * OpenLoss.applies(basis), *others]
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
