"""What some valves do now, from which a control proposes settings of its own kind."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays are by instant first. The first `days` times `steps` instants are whole days."""

    days: int
    step: np.ndarray
    setting: np.ndarray  # by valve
    flow: np.ndarray
    highest: np.ndarray  # by valve: the setting that would just leave it its least drop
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

    @property
    def valves(self) -> range:
        return range(self.setting.shape[1])

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """The part of an array that is for whole days, by (day, step) in place of instant."""
        shape = self.days, len(self.hour)
        return values[: shape[0] * shape[1]].reshape(*shape, *values.shape[1:])

    def cost(self, pressure: np.ndarray) -> float:
        """Of the AZP and the PV that these pressures have."""
        days = self.by_day(pressure)
        pv = ((days - np.roll(days, 1, axis=1)) ** 2).sum(axis=1).mean(axis=0)
        return float(days.mean(axis=(0, 1)) @ self.azp_price + pv @ self.pv_price)
