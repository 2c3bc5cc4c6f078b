"""The units in which text for people is written. Everything is worked out in m, L/s and mm."""

import itertools
import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

HOUR = 3600  # s
DAY = 24 * HOUR
M3_A_DAY = 86.4  # in one L/s
FOOT = 0.3048  # m
PSI = FOOT / 0.4333  # m of water, with EPANET's factor, so that 40 psi is what EPANET shows as 40
KILOPASCAL = PSI / 6.895  # m of water, with EPANET's factor
GALLON = 3.785411784  # litres in the US gallon

# Two amounts that differ by less than this share are one, written in other units and rounded. More
# would hide a small change that is meant; less would ask for more digits than people write.
SAME_AMOUNT = 2e-4
_NEAR_ENOUGH = 0.01  # the share by which a conversion that only serves as a check may be off

_SETTING_STEPS = {"psi": 1, "bar": 0.05, "kPa": 5, "ft": 2}  # and else half a metre
Amount = TypeVar("Amount", float, np.ndarray)


@dataclass(frozen=True)
class Unit:
    name: str
    size: float = 1.0  # what one of it is in the unit that paretoflow works in

    def of(self, amount: Amount) -> Amount:
        """An amount in the working unit, converted to this one."""
        return amount / self.size

    def figure(self, amount: float, decimals: int = 1) -> str:
        """Formats an amount in this unit.

        `decimals` suit the working unit. A unit ten times as large gets one more.
        """
        places = max(decimals + round(math.log10(self.size)), 0)
        return f"{self.of(amount):z,.{places}f}"

    def text(self, amount: float, decimals: int = 1) -> str:
        return f"{self.figure(amount, decimals)} {self.name}"

    def significant(self, amount: float, digits: int = 4) -> str:
        """For an amount that may be of any size."""
        return f"{self.of(amount):.{digits}g} {self.name}"

    def is_round(self, amount: float) -> bool:
        """Whether it has so few digits in this unit that someone may have typed it so."""
        return math.isclose(float(f"{self.of(amount):.5g}"), self.of(amount), rel_tol=1e-9)

    def brief(self, amount: float, within: float) -> str:
        """A round amount as it is. Any other gets the fewest decimals that are `within` a share."""
        if self.is_round(amount):
            return self.significant(amount, 7)
        value = self.of(amount)
        near = (round(value, places) for places in itertools.count())
        return f"{next(n for n in near if math.isclose(n, value, rel_tol=within)):.7g} {self.name}"

    @property
    def squared(self) -> "Unit":
        return Unit(f"{self.name}²", self.size**2)


@dataclass(frozen=True)
class ShownUnits:
    pressure: Unit = Unit("m")
    flow: Unit = Unit("L/s")
    length: Unit = Unit("m")
    diameter: Unit = Unit("mm")
    velocity: Unit = Unit("m/s")
    volume: Unit = Unit("m³")

    def both(self, kind: str, amount: float) -> str:
        """As a bare number means it, and in these units too if they differ: "40 m (57 psi)"."""
        working: Unit = getattr(METRIC, kind)
        shown: Unit = getattr(self, kind)
        text = working.brief(amount, SAME_AMOUNT)
        return text if shown == working else f"{text} ({shown.brief(amount, _NEAR_ENOUGH)})"

    @property
    def is_us(self) -> bool:
        return self.diameter.name == "in"

    @property
    def setting_grid(self) -> float:
        """In m: the finest change of a setting that a crew can make by a gauge."""
        return self.pressure.size * _SETTING_STEPS.get(self.pressure.name, 0.5 / self.pressure.size)


METRIC = ShownUnits()
US = ShownUnits(
    Unit("psi", PSI),
    Unit("gpm", GALLON / 60),
    Unit("ft", FOOT),
    Unit("in", 25.4),
    Unit("ft/s", FOOT),
    Unit("gal", GALLON / 1000),
)
SYSTEMS = {"metric": METRIC, "us": US}
