"""Fires in EPANET, one at a time, each on top of an instant's own demand."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoflow._network.graph import walking_order
from paretoflow._network.model import NO_FLOW, Design, Horizon, Network, site_link
from paretoflow._network.replay import Instant, Simulation, instants

_MORE_DROP, _NEAR = 1.25, 0.5  # how a drop is widened, in screening other instants; m


class Burn(NamedTuple):
    instant: int  # into the times of the run without a fire
    hydrant: int  # into the hydrants
    solution: Instant  # to be read before the next burn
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

    def solved(self, wanted: Mapping[int, Sequence[int]]) -> Iterator[Burn]:
        """The hydrants that are listed for each instant, but for any that is cut off."""
        left = sorted((k for k, hydrants in wanted.items() if len(hydrants)), reverse=True)
        if not left:
            return
        until = max(int(self.calm.time[left[0]]), 1)
        place = walking_order(self.network)  # EPANET needs fewer trials after a neighbour's fire
        with closing(instants(self.network, self.horizon, until, self.design)) as run:
            for instant in run:
                while left and instant.time >= self.calm.time[left[-1]]:
                    k = left.pop()
                    fed = [h for h in wanted[k] if instant.supplied[self.hydrants[h]]]
                    fed.sort(key=lambda h: place[self.hydrants[h]])
                    fires = ((self.hydrants[h], self.flows[h]) for h in fed)
                    for fire, h in zip(instant.burning(fires), fed, strict=True):
                        yield Burn(k, h, fire, np.empty(0, dtype=np.int64))

    def peaks(self) -> dict[int, np.ndarray]:
        """The busiest instant of each combination of open links, with the others that have it."""
        calm, sites = self.calm, self.design.sites if self.design else ()
        passing = np.abs(calm.flow[:, [site_link(site) for site in sites]]) > NO_FLOW
        group = np.unique(
            np.packbits(np.hstack([calm.is_open, passing]), axis=1), axis=0, return_inverse=True
        )[1]
        found = {}
        for members in (np.flatnonzero(group == g) for g in range(group.max() + 1)):
            peak = int(members[calm.demand[members].sum(axis=1).argmax()])
            found[peak] = members[members != peak]
        return found

    def every(self, room: np.ndarray, excused: Callable[[int, int], np.ndarray]) -> Iterator[Burn]:
        """Every hydrant at the peaks, and wherever else its drop there comes near `room`.

        `room` is by (instant, junction): the pressure to spare without a fire.
        """
        peaks, calm = self.peaks(), self.calm.pressure(self.network)
        least = {peak: room[others].min(axis=0, initial=np.inf) for peak, others in peaks.items()}
        again: dict[int, list[int]] = {k: [] for k in range(len(calm))}
        for burn in self.solved(dict.fromkeys(peaks, range(len(self.hydrants)))):
            others, drop = peaks[burn.instant], calm[burn.instant] - burn.pressure
            needed = _MORE_DROP * drop + _NEAR * (drop > 0.01)
            if len(tight := np.flatnonzero(least[burn.instant] < needed)):
                near = room[others[:, None], tight] < needed[tight]
                for k, row in zip(others.tolist(), near, strict=True):
                    if row.any() and len(spared := excused(k, burn.hydrant)):
                        row &= ~np.isin(tight, spared)
                    if row.any():
                        again[k].append(burn.hydrant)
                others = others[~near.any(axis=1)]
            yield burn._replace(cleared=others)
        yield from self.solved(again)
