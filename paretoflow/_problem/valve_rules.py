"""Rules of thumb for a valve's duty. A design gets warnings by them; a buildable one keeps them."""

from dataclasses import dataclass

import numpy as np

from paretoflow._network.model import Network
from paretoflow._network.units import METRIC, ShownUnits
from paretoflow._problem import sizes

# A valve may be slow for this share of the time without a warning. Any valve that opens and shuts
# passes through low flows; a larger share would miss a quiet night.
BRIEFLY = 0.1


@dataclass(frozen=True)
class Rules:
    """Rules of thumb, named as in the table `valve_rules`."""

    sizing_velocity: float = 3.0  # m/s
    least_velocity: float = 0.3  # m/s
    least_drop: float = 3.0  # m
    least_cavitation_index: float = 0.5
    air_above_vapour: float = 10.1  # m, at sea level and 20 °C
    # Those that follow are for buildable schemes, from makers' manuals for globe diaphragm valves.
    open_loss_coefficient: float = 5.6  # velocity heads
    greatest_velocity: float = 6.3  # m/s
    greatest_fire_velocity: float = 8.0
    least_share_of_main: float = 0.5  # of its bore
    bypass_velocity: float = 0.4  # m/s
    setting_step: float = 0.0  # m; zero is the usual step of the unit that the crew reads
    units: ShownUnits = METRIC

    @property
    def grid(self) -> float:
        """In m: settings are whole multiples of it."""
        return self.setting_step or self.units.setting_grid

    @property
    def are_valves_ideal(self) -> bool:
        """If they need no drop and lose nothing, their size does not matter, and they get none."""
        return not (self.least_drop or self.open_loss_coefficient)

    def real_size(self, main: float, flow: float, fire_flow: float) -> int:
        """In mm, for a main of this bore, and the greatest flows without a fire and in one.

        It keeps `sizing_velocity` unless that takes a valve larger than the main.
        """
        needed = max(
            sizes.at_least(self.least_share_of_main * main),
            sizes.size_for(flow, self.greatest_velocity),
            sizes.size_for(fire_flow, self.greatest_fire_velocity),
        )
        return max(needed, min(sizes.size_for(flow, self.sizing_velocity), sizes.at_least(main)))

    def bypass(self, size: int, flows: np.ndarray) -> int:
        """The size of a small valve for the flows that are too low for this one, or else zero."""
        lowest = self.bypass_velocity / sizes.velocity(1.0, size)
        small = sizes.size_for(lowest, self.sizing_velocity)
        return small if small < size and (flows < lowest).any() else 0

    def least_outlet(self, inlet: np.ndarray) -> np.ndarray:
        """The outlet pressure below which a valve is likely to cavitate."""
        index = self.least_cavitation_index
        return (index * inlet - self.air_above_vapour) / (1 + index)

    def least_flow(self, size: float) -> float:
        """In L/s: below it, a valve of this size may hunt."""
        return self.least_velocity / sizes.velocity(1.0, size)

    def size(self, network: Network, link: int, greatest_flow: float) -> int:
        """In mm: that of an existing valve, or the one that a new valve needs."""
        if not network.is_pipe[link]:
            return round(1e3 * network.diameter[link])
        return sizes.size_for(greatest_flow, self.sizing_velocity)

    def __str__(self) -> str:
        pressure = self.units.pressure.text
        velocity = self.units.velocity.text
        return (
            f"A new valve is sized for {velocity(self.sizing_velocity)} at its greatest flow, but "
            f"a real one has at least {self.least_share_of_main:.0%} of its main's bore, and is "
            f"larger than the main only to stay under {velocity(self.greatest_velocity)}, or to "
            "lose little on a hard day. "
            "The cavitation index is outlet pressure plus "
            f"{pressure(self.air_above_vapour)}, over the drop. Warnings come below an index of "
            f"{self.least_cavitation_index:g}, a drop of {pressure(self.least_drop)} without a "
            f"fire, or {velocity(self.least_velocity, 2)} for over {BRIEFLY:.0%} of the time. "
            "These are rules of thumb: put your maker's figures in [valve_rules]."
        )
