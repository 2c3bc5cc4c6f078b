"""A design whose settings are whole numbers of the grid's steps, which are called levels."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.model import Placement, closure, site_link
from paretoflow._plain.kinds import SHORTEST_PERIOD
from paretoflow._study.study import Study, placement

# A schedule that spans less than this is not worth its controller.
LEAST_SPAN = 1.0  # m


@dataclass(frozen=True)
class Layout:
    """Where a scheme's works are."""

    valves: Placement  # those that regulate
    shut: Placement = ()  # the sites of closed boundary valves
    closed: tuple[int, ...] = ()  # links

    @classmethod
    def of(cls, design: Design) -> "Layout":
        is_shut = np.isnan(design.setting).all(axis=0)
        sites = np.array(design.sites, dtype=np.int64)
        return cls(placement(sites[~is_shut]), placement(sites[is_shut]), design.closed)

    @property
    def closed_links(self) -> list[int]:
        return [*map(site_link, self.shut), *self.closed]

    @property
    def for_solver(self) -> Placement:
        """To the hydraulics, a closed boundary valve is a closed pipe."""
        return placement([*self.valves, *map(closure, self.closed_links)])

    def without(self, *sites: int) -> "Layout":
        return replace(self, valves=placement(set(self.valves) - set(sites)))

    def joined_by(self, *sites: int) -> "Layout":
        return replace(self, valves=placement({*self.valves, *sites}))

    def shutting(self, *sites: int) -> "Layout":
        return replace(self.without(*sites), shut=placement({*self.shut, *sites}))

    def keeps_supply(self, study: Study) -> bool:
        """Whether every junction and tank stays joined to its sources."""
        if not (links := self.closed_links):
            return True
        return replace(study, closable=np.ones_like(study.closable)).may_close(links)


@dataclass(frozen=True, eq=False)
class Plan:
    """A row is a step of the horizon, or a knot if the valves follow curves."""

    layout: Layout
    levels: np.ndarray  # by (row, regulating valve)
    periods: np.ndarray  # likewise: the rows of a valve that share a number share their level
    grid: float  # m for each level
    knot_flows: np.ndarray | None = None  # by (knot, valve)
    held: Placement = ()  # valves whose settings are the engineer's own, and may be off the grid
    hours: np.ndarray | None = None  # by row, if its periods may begin at any hour

    @property
    def movable(self) -> list[int]:
        return [k for k, site in enumerate(self.layout.valves) if site not in self.held]

    @property
    def varying(self) -> list[int]:
        """The movable valves that need a controller."""
        return [k for k in self.movable if np.ptp(self.levels[:, k]) > 0]

    @property
    def too_narrow(self) -> list[int]:
        return [k for k in self.varying if np.ptp(self.levels[:, k]) * self.grid < LEAST_SPAN]

    def with_levels(self, wanted: np.ndarray) -> "Plan":
        """No setting is negative, no curve falls, and held valves stay as they are."""
        levels = self.levels.copy()
        levels[:, self.movable] = np.maximum(wanted[:, self.movable], 0.0)
        if self.knot_flows is not None:
            levels = np.maximum.accumulate(levels, axis=0)
        return replace(self, levels=levels)

    def highest_in_period(self, table: np.ndarray) -> np.ndarray:
        """For a table by (row, valve): in each row, the greatest value of that row's period."""
        highest = np.full(table.shape, -np.inf)
        places = self.periods, np.arange(table.shape[1])
        np.maximum.at(highest, places, table)
        return np.asarray(highest[places])

    def with_fixed_outlet(self, valve: int, level: float) -> "Plan":
        is_own = np.arange(len(self.layout.valves)) == valve
        return replace(
            self,
            levels=np.where(is_own, level, self.levels),
            periods=np.where(is_own, 0, self.periods),
        )

    def on_layout(self, layout: Layout) -> "Plan":
        """For a layout that has only some of the regulating valves."""
        kept = [self.layout.valves.index(site) for site in layout.valves]
        flows = None if self.knot_flows is None else self.knot_flows[:, kept]
        levels = self.levels[:, kept]
        periods = self.periods[:, kept]
        return replace(self, layout=layout, levels=levels, periods=periods, knot_flows=flows)

    def shifted(self) -> Iterator["Plan"]:
        """With one of its switches an hour earlier or later."""
        if self.hours is None or not self.varying:
            return
        first_rows = np.unique(self.hours, return_index=True)[1]
        by_hour = self.periods[first_rows, self.varying[0]]
        for hour, way in itertools.product(range(len(by_hour)), (1, -1)):
            beside = (hour + way) % len(by_hour)
            can_shrink = (by_hour == by_hour[hour]).sum() > SHORTEST_PERIOD
            if by_hour[beside] != by_hour[hour] and can_shrink:
                rows = np.where(self.hours == hour, first_rows[beside], np.arange(len(self.hours)))
                yield replace(self, periods=self.periods[rows]).with_levels(self.levels[rows])

    def design(self, study: Study) -> Design:
        layout = self.layout
        sites = placement((*layout.valves, *layout.shut))
        columns = [sites.index(site) for site in layout.valves]
        metres = self.levels * self.grid
        setting = np.full((study.horizon.steps, len(sites)), np.nan)
        curves = None
        if self.knot_flows is None:
            setting[:, columns] = metres
        else:
            setting[:, columns] = metres[-1]
            if self.varying:
                curves = np.zeros((len(sites), len(metres), 2))
                curves[:, :, 0] = np.arange(len(metres))  # a shut valve's curve is never followed
                curves[columns] = np.stack([self.knot_flows.T, metres.T], axis=2)
        return Design.of_settings(sites, setting, study.accuracy, curves, layout.closed)
