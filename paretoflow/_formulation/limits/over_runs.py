"""All limits on a whole run, measured against today's."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from paretoflow._formulation.limits.kinds import Breach, RunLimit
from paretoflow._network.blocks import Block
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network


class RunLimits:
    """Their rows follow each other. `add_today` must see today's whole run, and then `settle`."""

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
