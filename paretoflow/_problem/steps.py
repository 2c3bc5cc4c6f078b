"""The steps that a model solves: the whole horizon, or a few that stand for it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from paretoflow._network.replay import Simulation

# Steps are compared by the principal components of demands, source heads and link states.
_COMPONENTS = 12  # of each series; more would tell steps apart by ever smaller differences
_LEAST_SPREAD = 0.1  # keeps a series that hardly varies from being scaled up to full weight
_MINOR_WEIGHT = 0.5  # of squared demand and link states, against one for demands and heads
_PERIOD_WEIGHT = 100  # far above all other weights, so that it acts as a constraint
_CLOSE_FIT = 0.04  # no step is added once all fit this well; less costs more steps to solve


@dataclass(frozen=True, eq=False)
class Steps:
    """Any quantity over the horizon is taken to be `spread @ quantity[index]`."""

    index: np.ndarray
    spread: np.ndarray

    @classmethod
    def whole(cls, count: int) -> "Steps":
        return cls(np.arange(count), np.eye(count))

    @property
    def is_whole(self) -> bool:
        return len(self.index) == len(self.spread)

    @property
    def share(self) -> np.ndarray:
        """The part of the horizon that each solved step stands for."""
        return self.spread.mean(axis=0)


def representative_steps(run: Simulation, period: np.ndarray, peak: int, most: int) -> Steps:
    """Choose a few steps to stand for the horizon.

    The first are `peak` and the step of least demand. Then the step that those chosen explain
    worst joins, until there are `most`. Steps in different control periods never stand for each
    other.
    """
    demand = run.demand.sum(axis=1)
    features = []
    # The square of demand makes a step's neighbours stand in for it, rather than the extremes.
    squared = (demand[:, None] - demand.mean()) ** 2
    sources = run.head[:, run.demand.shape[1] :]
    for series, weight in (
        (run.demand, 1.0),
        (squared, _MINOR_WEIGHT),
        (sources, 1.0),
        (run.is_open, _MINOR_WEIGHT),
    ):
        centred = series - series.mean(axis=0)
        values, vectors = np.linalg.eigh(centred @ centred.T)
        spread = np.sqrt(np.maximum(values, 0))
        leading = weight * vectors[:, -_COMPONENTS:] * spread[-_COMPONENTS:]
        features.append(leading / max(spread[-1], _LEAST_SPREAD))
    # The heavy last columns make each step's shares sum to one, within its own period.
    points = np.column_stack([*features, _PERIOD_WEIGHT * np.eye(period.max() + 1)[period]])
    chosen = list(dict.fromkeys([peak, int(demand.argmin())]))
    while True:
        fits = [nnls(points[chosen].T, point) for point in points]
        errors = np.array([error for _, error in fits])
        has_every_period = len(set(period[chosen])) > period.max()
        if (len(chosen) >= most and has_every_period) or errors.max() < _CLOSE_FIT:
            break
        chosen.append(int(errors.argmax()))
    order = np.argsort(chosen)
    shares = np.array([weights for weights, _ in fits])[:, order]
    return Steps(np.array(chosen)[order], shares / shares.sum(axis=1, keepdims=True))
