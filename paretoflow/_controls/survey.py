"""What some valves do now, from which a control proposes settings of its own kind."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays are by instant first. The first `days` times `steps` instants are whole days."""

    days: int
    step: np.ndarray
    setting: np.ndarray  # by valve
    flow: np.ndarray
    pressure: np.ndarray  # by junction
    room: np.ndarray  # by junction: the pressure that it has above its floor
    pressure_by_setting: np.ndarray  # by (valve, junction), for a metre
    flow_by_setting: np.ndarray  # by (valve, valve whose setting rises)
    # These are not by instant.
    hour: np.ndarray  # by step: its hour on the clock
    is_night: np.ndarray  # by step
    azp_price: np.ndarray  # by junction: what a metre of its mean pressure costs
    pv_price: np.ndarray  # by junction: what a square metre of its PV costs
    may_be_read: np.ndarray  # by junction: whether it may get a sensor
    grid: float  # m, to which settings will be rounded

    @property
    def valves(self) -> range:
        return range(self.setting.shape[1])

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """The part of an array that is for whole days, by (day, step) in place of instant."""
        shape = self.days, len(self.hour)
        return values[: shape[0] * shape[1]].reshape(*shape, *values.shape[1:])

    def cost_of_rises(self, answer: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The change in the cost of AZP and PV, as a function of each column of rises by instant.

        `answer` is by (instant, junction): the pressure that a metre of such a rise gives.
        """
        days = self.by_day(self.pressure)
        change = (days - np.roll(days, 1, axis=1)) * self.pv_price
        now = self.by_day(answer)
        linear = now @ self.azp_price / len(self.hour)
        linear += 2 * ((change - np.roll(change, -1, axis=1)) * now).sum(axis=2)
        alone = 2 * now**2 @ self.pv_price
        with_last = 2 * (now * np.roll(now, 1, axis=1)) @ self.pv_price

        def cost(rises: np.ndarray) -> np.ndarray:
            own = np.moveaxis(self.by_day(rises), 2, 0)
            terms = own * (linear + alone * own - with_last * np.roll(own, 1, axis=2))
            return np.asarray(terms.sum(axis=(1, 2)) / self.days)

        return cost
