"""The least pressure: at every instant, each junction keeps its floor.

    pressure(junction, t) >= floor(junction, t)

The floor is the minimum pressure, unless the junction is below that even today. Without tanks,
its floor is then today's pressure at the same instant. With tanks, the pumps of two runs switch at
different times, so the floor is taken from the junction's lowest pressure today.
"""

import numpy as np

from paretoflow._formulation.limits.kinds import Basis, StateLimit, States

# What a shift in the pumps' cycle may do to a junction that is low already. With less, hardly any
# design on a pumped network would hold. The value is this project's own choice.
SWING = 0.5  # m
_CUT_OFF = 1e3  # m: EPANET shows a demand that is cut off as a huge negative pressure


def lowest_today(basis: Basis) -> np.ndarray:
    """By junction: its least pressure while supplied, or infinity if it never is."""
    return np.asarray((basis.today.lowest - basis.network.elevation)[: basis.network.n_junctions])


class MinPressure(StateLimit):
    options = ("min_pressure", "min_pressure_no_demand", "junction_min_pressure")
    is_met_today = True

    @classmethod
    def applies(cls, basis: Basis) -> bool:
        return True

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        network = basis.network
        today = basis.today
        self.entry = np.arange(network.n_junctions)
        self.factor = np.ones(network.n_junctions)
        self.minimum = basis.min_pressure
        lowest = lowest_today(basis)
        self.is_low = lowest < self.minimum
        self._ground = network.elevation[self.entry]
        self._has_tanks = bool(len(network.tanks))
        is_ever_supplied = np.isfinite(lowest)
        if self._has_tanks:
            # A tank's outlet or a pump's suction has no customer, and may fall to zero.
            lowered = np.where(today.serves, lowest - SWING, np.minimum(lowest - SWING, 0.0))
            # A customer whose pressure is positive today keeps it so, or EPANET gives warning 6.
            lowered = np.where(today.serves & (lowest >= 0), lowered.clip(0), lowered)
            floor = np.where(self.is_low, lowered, self.minimum)
        else:
            floor = self.minimum
            is_sometimes_cut_off = is_ever_supplied & ~today.always_supplied
            self.follows_today = bool((self.is_low | is_sometimes_cut_off).any())
        self._least_head = np.where(is_ever_supplied, self._ground + floor, -np.inf)
        self._must_be_supplied = today.always_supplied & today.serves

    def bounds(self, run: States, today: States | None) -> np.ndarray:
        if self.follows_today:
            assert today is not None
            least = np.minimum(self._least_head, today.state[:, : len(self.entry)])
            return np.where(today.supplied, least, -np.inf)
        if self._has_tanks and not run.supplied.all():
            # A junction between a resting pump and a shut valve has no true pressure.
            return np.where(run.supplied | self._must_be_supplied, self._least_head, -np.inf)
        return self._least_head

    def floor(self, today: States) -> np.ndarray:
        """By (instant, junction): the least pressure at some of today's instants."""
        return np.broadcast_to(self.bounds(today, today), today.supplied.shape) - self._ground

    def how(self, row: int, excess: float) -> str:
        if excess > _CUT_OFF:
            return "is cut off"
        return f"is {self.units.pressure.text(excess, 2)} below its least pressure"
