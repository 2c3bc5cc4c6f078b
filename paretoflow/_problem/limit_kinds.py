"""The four kinds of limit. The solvers and the verdict know these kinds, and no single limit.

A limit has rows, such as one for each junction. A row's margin is in metres, or is scaled to be
comparable with metres, and a design keeps the limit if no margin is below `-TOLERANCE`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from paretoflow._network.blocks import Block
from paretoflow._network.model import Network
from paretoflow._network.today import Today
from paretoflow._problem.options import Config

# The tolerance is above the few millimetres by which EPANET's heads vary with its `Accuracy`, and
# far below what a gauge can show.
TOLERANCE = 0.02  # m
# A limit that is itself an allowance should get no tolerance on top, so it is tightened by this.
NO_TOLERANCE = 1.5 * TOLERANCE


@dataclass(frozen=True, eq=False)
class LimitInputs:
    """What a limit is made from."""

    network: Network
    config: Config
    today: Today  # the run without new valves, with which a design's run is compared
    min_pressure: np.ndarray  # by junction
    asks_service: bool = False  # whether the rules of service apply to this run


class Breach(NamedTuple):
    culprit: str  # such as "junction J6"
    how: str  # the rest of a sentence about it
    excess: float  # m
    wants_lower_setting: bool = False
    option: str = ""  # the key that would loosen the limit, if any does


class States(Protocol):
    """Some instants of a run. A state is the head at every node, then the flow in every link."""

    @property
    def time(self) -> np.ndarray: ...

    @property
    def state(self) -> np.ndarray: ...

    @property
    def supplied(self) -> np.ndarray:
        """By (instant, junction): whether open links join it to a source."""


class Limit(ABC):
    options: ClassVar[tuple[str, ...]] = ()  # the keys of the configuration that set it
    wants_lower_setting: ClassVar[bool] = False  # whether a lower outlet is what mends a miss

    def __init__(self, inputs: LimitInputs) -> None:
        self.network = inputs.network
        self.config = inputs.config
        self.units = inputs.network.units.shown(inputs.config.units)  # for the words of a miss
        self.end = inputs.today.end  # the last time to which it applies

    @property
    def option(self) -> str:
        return self.options[0] if self.options else ""

    @classmethod
    @abstractmethod
    def applies(cls, inputs: LimitInputs) -> bool: ...


class StateLimit(Limit):
    """At every instant, `factor * state[entry] >= bound`. The factor is its derivative.

    Its rows may depend on the network and the options, but not on today's run.
    """

    entry: np.ndarray  # by row
    factor: np.ndarray
    is_met_today: ClassVar[bool] = False  # whether its bounds give way to today's run
    follows_today = False  # whether a bound depends on today's run at the very same instant

    @abstractmethod
    def bounds(self, run: States, today: States | None) -> np.ndarray:
        """By (instant, row) or by row, and minus infinity where a row does not apply.

        `today` is given at the same instants if the limit follows it.
        """

    @abstractmethod
    def how(self, row: int, excess: float) -> str:
        """Words for a miss, which follow the name of the row's node or link."""


class ValveLimit(Limit):
    """While a new valve passes water, `by_inlet * inlet + by_outlet * outlet >= bound`.

    The inlet and the outlet are pressures, and the two factors are its derivatives.
    """

    by_inlet: float
    by_outlet: float
    bound: float

    @abstractmethod
    def how(self, excess: float) -> str:
        """Words for a miss, which follow the name of the valve."""


class ScheduleLimit(Limit):
    """For each valve's settings by step, `matrix @ settings <= bound`."""

    matrix: np.ndarray  # by (row, step)
    bound: np.ndarray

    @abstractmethod
    def how(self, row: int, excess: float, times: np.ndarray) -> str:
        """Words for a miss. The excess is infinite if the valve is shut at one of the steps."""


class RunLimit(Limit):
    """Over a whole run, `factor * total >= bound`. The total is a sum over the run's blocks."""

    entry: np.ndarray  # the places in a state that it depends on
    row: np.ndarray  # the row to which each of those belongs
    # The steady-state solver sees only some instants. By default it keeps the total's tangent at
    # today's run. Where that says too little, it keeps this limit instead.
    stand_in: StateLimit | None = None

    @abstractmethod
    def total(self, block: Block) -> np.ndarray:
        """By row: this block's part of the total."""

    @abstractmethod
    def gradient(self, block: Block) -> np.ndarray:
        """By (instant, entry): the derivative of the block's total in the state."""

    def gradient_in_time(self, block: Block) -> np.ndarray | None:
        """By (instant, row): the derivative in the instant's time, which a switch can move."""
        return None

    @abstractmethod
    def requirement(self, today: np.ndarray) -> tuple[np.ndarray | float, np.ndarray]:
        """The factor and the bound, given the total of today's run."""

    @abstractmethod
    def breach(self, row: int, total: float, today: float, excess: float) -> Breach: ...


class MeanLimit(RunLimit):
    """A limit on a mean.

    Its total is a mean over time, from `since` on. Each instant lasts until the next.
    """

    since = 0

    @abstractmethod
    def value(self, block: Block) -> np.ndarray:
        """By (instant, row): the quantity whose mean is limited."""

    @abstractmethod
    def value_gradient(self, block: Block) -> np.ndarray | float:
        """That quantity's derivative in the state, by (instant, entry) or the same for all."""

    def total(self, block: Block) -> np.ndarray:
        return np.asarray(self._weights(block) @ self.value(block))

    def gradient(self, block: Block) -> np.ndarray:
        return np.outer(self._weights(block), np.ones(len(self.entry))) * self.value_gradient(block)

    def gradient_in_time(self, block: Block) -> np.ndarray:
        value = self.value(block)
        is_inside = (block.time > self.since) & (block.time < self.end)
        fall = -np.diff(value, axis=0, prepend=value[:1])
        return np.asarray(fall * is_inside[:, None] / max(self.end - self.since, 1))

    def _weights(self, block: Block) -> np.ndarray:
        if not self.end:  # a snapshot is its own mean
            return np.ones(1)
        time = block.time.clip(self.since, self.end)
        return np.asarray(np.diff(time, append=time[-1]) / (self.end - self.since))
