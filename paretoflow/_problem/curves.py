"""A flow-modulated valve's curve: linear between its knots, and flat beyond them.

Its variables are the outlet head at the first knot, and the rise to each of the others. As
`inputs`, a set of curves is one column a valve: the heads at the knots, then the knots' flows.
"""

from dataclasses import dataclass

import numpy as np

from paretoflow._network.model import KNOTS
from paretoflow._study.study import Study

_LEAST_SPAN = 0.3  # L/s


@dataclass(frozen=True, eq=False)
class Knots:
    flows: np.ndarray  # by (knot, valve)

    @classmethod
    def spanning(cls, study: Study, least: np.ndarray, most: np.ndarray) -> "Knots":
        """Evenly over each valve's flows. Where there are fires, the last is for those."""
        least = np.maximum(least, 0.0)
        most = np.maximum(most, least + _LEAST_SPAN)
        if not study.fires:
            return cls(np.linspace(least, most, KNOTS))
        return cls(np.vstack([np.linspace(least, most, KNOTS - 1), most + study.fires.flows.max()]))

    def flat(self, head: np.ndarray) -> np.ndarray:
        """The inputs of curves that hold one head each."""
        return np.vstack([np.tile(head, (KNOTS, 1)), self.flows])

    def shares(self, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By (instant, knot, valve): each variable's share in the head, and that share's slope."""
        width = np.diff(self.flows, axis=0)
        along = (flow[:, None] - self.flows[:-1]) / width
        first = ((0, 0), (1, 0), (0, 0))
        slope = ((along >= 0) & (along < 1)) / width
        return np.pad(along.clip(0, 1), first, constant_values=1.0), np.pad(slope, first)


def rises(inputs: np.ndarray) -> np.ndarray:
    """The variables, by (knot, valve)."""
    return np.diff(inputs[:KNOTS], axis=0, prepend=0.0)


def knot_table(inputs: np.ndarray) -> np.ndarray:
    """By (valve, knot): flow and head."""
    return np.stack([inputs[KNOTS:].T, inputs[:KNOTS].T], axis=2)


def feedback(steepness: np.ndarray, by_head: np.ndarray) -> np.ndarray:
    """By (instant, valve, valve): how far a head moves when a curve is lifted by one metre.

    `by_head[t, v, w]` is the change in valve v's flow for each metre of w's head. A loop that
    would not settle is taken as one that only just does.
    """
    loop = steepness[:, :, None] * by_head
    gain = np.trace(loop, axis1=1, axis2=2)[:, None, None]
    return np.linalg.inv(np.eye(loop.shape[1]) - loop * (0.98 / np.maximum(gain, 0.98)))
