"""The residual pressure in a fire, with one hydrant drawing at a time.

    pressure(junction, t, hydrant) >= fire_pressure

This is asked of the hydrant and of each junction with demand, if they keep it in that fire today.
A fire is a load of its own, and this is its minimum pressure.
"""

from dataclasses import dataclass

import numpy as np

from paretoflow._network.fires import concerned
from paretoflow._network.replay import Simulation

# Junctions whose pressure a design lowers by about the same count as one zone, which one fire can
# stand for. Valves seldom earn their place with a smaller drop than this.
_ZONE = 5.0  # m
NOBODY = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Fires:
    """The hydrants, and what their fires do today."""

    hydrants: np.ndarray  # junctions
    flows: np.ndarray  # L/s
    residual: float
    calm: Simulation  # today without a fire, at the instants when one may break out
    pressure: np.ndarray  # by (instant, junction), in that calm run
    customers: np.ndarray  # by junction: whether it has demand
    keeps: np.ndarray  # by (instant, junction): it has the residual without a fire today
    # By (instant, hydrant): the junctions that lose the residual in that fire today, and those
    # that have it only then, because the fire starts a pump or opens a valve.
    failing: dict[tuple[int, int], np.ndarray]
    gaining: dict[tuple[int, int], np.ndarray]
    drop: np.ndarray  # by (instant, junction): the most that a fire takes today, where it counts
    culprit: np.ndarray  # by (instant, junction): the hydrant of that fire
    weak: tuple[int, ...]  # the hydrants whose fire is unbalanced or leaves someone short today
    unstable: frozenset[int]  # those whose fire gives EPANET's warning 2 today
    solved: int  # how many fires a proof of today's network took
    is_screened: bool  # see `FireRuns`

    def room(self, pressure: np.ndarray) -> np.ndarray:
        """By (instant, junction): what a run with this pressure has to spare without a fire."""
        return np.where(self.keeps, pressure - self.residual, np.inf)

    def excused(self, instant: int, hydrant: int) -> np.ndarray:
        return self.failing.get((instant, hydrant), NOBODY)

    def floor(self, instant: int, hydrant: int) -> np.ndarray:
        """The least pressure by junction during one fire."""
        limited = self.keeps[instant] & concerned(self.customers, self.hydrants[hydrant])
        limited[self.excused(instant, hydrant)] = False
        limited[self.gaining.get((instant, hydrant), NOBODY)] = True
        return np.where(limited, self.residual, -np.inf)

    def needed(self, instant: int) -> np.ndarray:
        """By junction: the pressure that suffices for every fire, if each drop is as today."""
        limited = self.keeps[instant] & (self.customers | (self.culprit[instant] >= 0))
        return np.where(limited, self.residual + self.drop[instant], -np.inf)

    def threatening(
        self, instant: int, pressure: np.ndarray, within: float, most: int
    ) -> list[int]:
        """The hydrants that would bring a design with this pressure nearest to the residual.

        Junctions that it lowers alike are taken as a zone, and each zone's worst comes first.
        """
        spare = pressure - self.needed(instant)
        near = np.flatnonzero((spare < within) & (self.culprit[instant] >= 0))
        near = near[np.argsort(spare[near], kind="stable")]
        zone = np.round((self.pressure[instant, near] - pressure[near]) / _ZONE)
        worst = near[np.sort(np.unique(zone, return_index=True)[1])]
        return list(dict.fromkeys(self.culprit[instant, np.r_[worst, near]].tolist()))[:most]
