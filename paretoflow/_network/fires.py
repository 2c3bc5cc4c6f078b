"""Fires in EPANET, one at a time, each on top of an instant's own demand."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.graph import walking_order
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import NO_FLOW, Network, site_link
from paretoflow._network.replay import Instant, Simulation, in_force, instants
from paretoflow._network.toolkit import CLOSED

# Up to this many fires, each hydrant is solved at each instant. Beyond it, most are screened.
MOST_UNSCREENED = 1200
# Screening takes a fire's drop in pressure at the busiest instant for its drop at the others, after
# widening it by this factor and this margin. Wider is safer, and leaves more fires to solve.
_MORE_DROP = 1.25
_NEAR = 0.5  # m
_FELT = 0.01  # m: a smaller drop is EPANET's own noise
_DRIFT = 0.002  # m: the run starts anew once earlier fires have moved a tank's level further
_NO_INSTANTS = np.empty(0, dtype=np.int64)


def concerned(customers: np.ndarray, hydrant: int) -> np.ndarray:
    """By junction: whether its pressure matters in a fire at `hydrant`."""
    found = customers.copy()
    found[hydrant] = True
    return found


class SolvedFire(NamedTuple):
    """One fire at one instant, as EPANET solved it."""

    instant: int  # an index into the times of the run without a fire
    hydrant: int  # an index into the hydrants
    solution: Instant  # to be read before the next fire
    cleared: np.ndarray  # other instants, at which the same drop leaves every junction room

    @property
    def pressure(self) -> np.ndarray:
        return self.solution.pressure


@dataclass(frozen=True, eq=False)
class FireRuns:
    network: Network
    horizon: Horizon
    design: Design | None
    calm: Simulation  # the same run without a fire, at the instants that count
    hydrants: np.ndarray  # junctions
    flows: np.ndarray  # L/s, by hydrant

    @property
    def is_screened(self) -> bool:
        """Whether most fires are estimated from their drop at a peak, and not solved.

        If a fire can trip a control, its drop at one instant says nothing about another.
        """
        is_many = len(self.calm) * len(self.hydrants) > MOST_UNSCREENED
        return is_many and not self.network.pressure_switched.any()

    def solved(self, wanted: Mapping[int, Sequence[int]]) -> Iterator[SolvedFire]:
        """Solve a fire at each of the hydrants that are listed for each instant."""
        left = sorted(k for k, hydrants in wanted.items() if len(hydrants))
        place = walking_order(self.network)  # EPANET needs fewer trials after a neighbour's fire
        while left:
            until = max(int(self.calm.time[left[-1]]), 1)
            has_burnt = False
            with closing(instants(self.network, self.horizon, until, self.design)) as run:
                for instant in run:
                    if instant.time < self.calm.time[left[0]]:
                        continue
                    if has_burnt and self._has_drifted(instant, left[0]):
                        break
                    k = left.pop(0)
                    has_burnt = True
                    ordered = sorted(wanted[k], key=lambda h: place[self.hydrants[h]])
                    fires = ((self.hydrants[h], self.flows[h]) for h in ordered)
                    for fire, h in zip(instant.burning(fires), ordered, strict=True):
                        yield SolvedFire(k, h, fire, _NO_INSTANTS)
                    if not left:
                        return

    def _has_drifted(self, instant: Instant, k: int) -> bool:
        """Earlier fires leave EPANET a little off its course, so the run may have to start anew."""
        tanks = self.network.tanks
        controlled = self.network.controlled
        if not (len(tanks) or len(self.network.hydraulic_triggers.entry)):
            return False
        moved = np.abs(instant.head[tanks] - self.calm.head[k, tanks]).max(initial=0) > _DRIFT
        switched = (instant.link_state > CLOSED) != (self.calm.link_state[k] > CLOSED)
        return bool(moved or switched[controlled].any())

    def peaks(self) -> dict[int, np.ndarray]:
        """The busiest instant of each combination of open links, with the others that have it."""
        calm = self.calm
        found = {}
        group = np.unique(
            np.packbits(np.hstack([calm.is_open, self._passing(calm.flow)]), axis=1),
            axis=0,
            return_inverse=True,
        )[1]
        for members in (np.flatnonzero(group == g) for g in range(group.max() + 1)):
            peak = int(members[calm.demand[members].sum(axis=1).argmax()])
            found[peak] = members[members != peak]
        return found

    def hardest(self) -> list[int]:
        """The instants at which every hydrant is solved."""
        return list(self.peaks() if self.is_screened else range(len(self.calm)))

    def every(
        self, room: np.ndarray, customers: np.ndarray, excused: Callable[[int, int], np.ndarray]
    ) -> Iterator[SolvedFire]:
        """Solve each hydrant at each instant, unless its drop at the peak shows that all is well.

        `room` is by (instant, junction): the pressure to spare without a fire. It matters at the
        `customers` and at the hydrant itself, except at the junctions that `excused` gives for an
        instant and a hydrant.
        """
        everywhere = range(len(self.hydrants))
        if not self.is_screened:
            yield from self.solved(dict.fromkeys(range(len(self.calm)), everywhere))
            return
        peaks = self.peaks()
        calm = self.calm.pressure(self.network)
        least = {peak: room[others].min(axis=0, initial=np.inf) for peak, others in peaks.items()}
        again: dict[int, list[int]] = {k: [] for k in range(len(calm))}
        for fire in self.solved(dict.fromkeys(peaks, everywhere)):
            others = peaks[fire.instant]
            drop = calm[fire.instant] - fire.pressure
            felt = drop > _FELT
            deeper = self._deeper_fall(fire, others)
            needed = _MORE_DROP * drop + _NEAR * felt
            limited = concerned(customers, self.hydrants[fire.hydrant])
            most = needed + deeper.max(initial=0) * felt
            if len(tight := np.flatnonzero(limited & (least[fire.instant] < most))):
                near = room[others[:, None], tight] < needed[tight] + np.outer(deeper, felt[tight])
                for k, row in zip(others.tolist(), near, strict=True):
                    if row.any() and len(spared := excused(k, fire.hydrant)):
                        row &= ~np.isin(tight, spared)
                    if row.any():
                        again[k].append(fire.hydrant)
                others = others[~near.any(axis=1)]
            yield fire._replace(cleared=others)
        yield from self.solved(again)

    def _passing(self, flow: np.ndarray) -> np.ndarray:
        """Whether each valve of the design passes water. Valves are in the last axis."""
        links = [site_link(site) for site in (self.design.sites if self.design else ())]
        return np.abs(flow[..., links]) > NO_FLOW

    def _deeper_fall(self, fire: SolvedFire, others: np.ndarray) -> np.ndarray:
        """By other instant: how much further heads must fall before a valve that helps opens."""
        design = self.design
        idle = ~self._passing(self.calm.flow[fire.instant])
        if design is None or not idle.any():
            return np.zeros(len(others))
        opened = idle & self._passing(fire.solution.flow)
        behind = [self.network.valve_ends(site)[1] for site in design.sites]
        at = np.append(others, fire.instant)
        read = self.calm.time[at], self.calm.link_setting[at]
        setting = in_force(self.network, self.horizon, design, *read)
        # A valve with no setting is held shut, and no fall opens it.
        above = self.calm.head[at[:, None], behind] - np.nan_to_num(setting, nan=-1e6)
        return np.asarray((above[:-1] - above[-1])[:, opened].max(axis=1, initial=0.0))
