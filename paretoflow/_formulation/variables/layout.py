"""What the solvers for ideal valves need to know of a control.

A control's *variables* are a table with one column for each valve. The first `head_rows` rows are
outlet heads. The solvers change the vector `x`, which is the free part of that table.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from paretoflow._config.options import Config
from paretoflow._network.design import Design
from paretoflow._network.horizon import DAY, Horizon
from paretoflow._network.model import Network


class HeadDerivatives(NamedTuple):
    """Of the outlet heads at some instants, once the valves have settled."""

    by_variable: np.ndarray  # by (instant, valve, entry of x)
    by_flow: np.ndarray  # by (instant, valve, valve whose flow something else changes)
    # A limit that the control itself needs: by instant, its margin and that margin's gradient in x.
    own_limit: tuple[np.ndarray, np.ndarray] | None = None


class VariableLayout(ABC):
    sets_each_step: ClassVar[bool] = False  # whether every step has a setting of its own
    follows_flow: ClassVar[bool] = False

    def __init__(self, config: Config, network: Network, horizon: Horizon) -> None:
        self.config = config
        clock = (horizon.times + network.start_clock) % DAY
        # By step: a number from zero. Steps with the same number share their variables.
        self.period = np.unique(self.periods(clock), return_inverse=True)[1]

    @property
    @abstractmethod
    def head_rows(self) -> int: ...

    @abstractmethod
    def periods(self, clock: np.ndarray) -> np.ndarray:
        """For each step's time of day in seconds, a label. Equal labels share their variables."""

    @abstractmethod
    def constant(self, heads: np.ndarray, flow: np.ndarray, fire_flow: float) -> np.ndarray:
        """Variables with which each valve holds one head. `flow` has some that it may pass."""

    @abstractmethod
    def pack(self, variables: np.ndarray) -> np.ndarray:
        """The vector x."""

    @abstractmethod
    def unpack(self, x: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """The variables, with their free part taken from x."""

    @abstractmethod
    def least(self, valves: int) -> np.ndarray:
        """The lower bound of x."""

    @abstractmethod
    def outlet_heads(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray
    ) -> np.ndarray:
        """By (instant, valve), given each instant's step and the valves' flows."""

    @abstractmethod
    def derivatives(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray, flow_by_head: np.ndarray
    ) -> HeadDerivatives:
        """`flow_by_head[t, v, w]` is the change in valve v's flow for a metre of w's head."""

    @abstractmethod
    def settings(
        self, variables: np.ndarray, ground: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """A design's `setting` and `curves`, for valves at these elevations."""

    @abstractmethod
    def departure(self, design: Design) -> str:
        """How a design is not of this control, if it is not."""
