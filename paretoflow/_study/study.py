"""A network and a configuration, resolved against each other once and sent to the workers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from paretoflow._config.options import Config
from paretoflow._network import graph
from paretoflow._network.model import Horizon, Network, Placement
from paretoflow._network.replay import Simulation


@dataclass(frozen=True, eq=False)
class Study:
    config: Config
    network: Network
    horizon: Horizon
    baseline: Simulation  # without new valves
    objectives: tuple[Any, ...]  # those of the configuration that can vary here
    zone: np.ndarray  # by junction: whether its pressure counts
    min_pressure: np.ndarray  # by junction
    candidates: np.ndarray  # by link: whether it may get a valve
    fixed: Placement
    retuned: Placement
    notes: tuple[str, ...]

    @property
    def pinned(self) -> Placement:
        """The valves in every design."""
        return placement((*self.fixed, *self.retuned))

    @cached_property
    def floor(self) -> np.ndarray:
        """The least pressure by (step, junction): the minimum, or today's if that is lower."""
        return np.minimum(self.min_pressure, self.baseline.pressure(self.network))

    @cached_property
    def cut_labels(self) -> np.ndarray:
        return graph.cut_labels(self.network, self.baseline.ever_open)

    @property
    def tank_floor(self) -> np.ndarray:
        """The least final head of each tank."""
        tanks = self.network.tanks
        return np.minimum(self.baseline.head[0, tanks], self.baseline.final_head[tanks])

    @property
    def is_frozen(self) -> bool:
        """Whether our hydraulics hold fixed something that new valves can change in EPANET."""
        network = self.network
        reacts = network.n_controls or network.n_rules or network.required_pressure is not None
        return bool(len(network.tanks) or reacts)

    @property
    def period(self) -> np.ndarray:
        """By step: steps with the same number share their settings."""
        config, count = self.config, self.horizon.steps
        if config.control == "timed":
            return np.arange(count)
        if config.control == "fixed":
            return np.zeros(count, dtype=np.int64)
        since_dusk = (self.horizon.times + self.network.start_clock - config.night_start) % 86400
        night = since_dusk < (config.night_end - config.night_start) % 86400
        return np.unique(night, return_inverse=True)[1]


def placement(sites: Any) -> Placement:
    return tuple(sorted(map(int, sites), key=abs))
