"""Parsers for amounts that may carry a unit, such as "40 psi". A bare number is in the first
unit of its kind, which is also what a parser returns.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from paretoflow._network.units import DAY, FOOT, GALLON, KILOPASCAL, PSI, US
from paretoflow._problem.values import number, table

_IMPERIAL_GALLON = 4.54609  # litres
# Enough for any measurement, and so few that "6 in" is 152.4 mm and not 152.39999999999998.
_DIGITS = 12

_AMOUNT = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)\s*([^\d\s.,].*)", re.I | re.S)
_NOMINAL_SIZE = re.compile(r"dn\s*(\d+)", re.I)


@dataclass(frozen=True)
class _Kind:
    name: str
    shown: tuple[str, ...]  # the units that a message offers
    example: str
    sizes: Mapping[str, float]  # by spelling, as `_folded` gives it

    @property
    def remedy(self) -> str:
        return f'The units are {", ".join(self.shown)}, as in "{self.example}".'


def _spelt(sizes: Mapping[str, float]) -> dict[str, float]:
    return {word: size for spellings, size in sizes.items() for word in spellings.split()}


_LENGTHS = _spelt({"m metre metres meter meters": 1, "ft foot feet": FOOT})
_HEADS = {word + tail: size for word, size in _LENGTHS.items() for tail in ("", "head", "ofhead")}
_FORCES = _spelt(
    {
        "mh2o mwc mws mca mce": 1,
        "fth2o": FOOT,
        "psi psig": PSI,
        "kpa": KILOPASCAL,
        "bar bars barg": 100 * KILOPASCAL,
        "mpa": 1000 * KILOPASCAL,
        "kg/cm2 kgf/cm2": 10,
    }
)
_PRESSURE = _Kind(
    "pressure",
    ("m", "ft", "psi", "bar", "kPa", "MPa"),
    "40 psi",
    _HEADS | _FORCES,
)
_FLOW = _Kind(
    "flow",
    ("L/s", "L/min", "m3/s", "m3/h", "m3/d", "ML/d", "gpm", "mgd", "cfs", "igpm", "imgd", "afd"),
    "1000 gpm",
    _spelt(
        {
            "l/s l/sec lps": 1,
            "l/min lpm": 1 / 60,
            "l/h l/hr": 1 / 3600,
            "m3/s cms": 1000,
            "m3/h m3/hr cmh": 1000 / 3600,
            "m3/d m3/day cmd": 1000 / DAY,
            "ml/d ml/day mld": 1e6 / DAY,
            "gpm usgpm": US.flow.size,
            "gpd": GALLON / DAY,
            "mgd": 1e6 * GALLON / DAY,
            "cfs ft3/s": 1000 * FOOT**3,
            "igpm": _IMPERIAL_GALLON / 60,
            "imgd": 1e6 * _IMPERIAL_GALLON / DAY,
            "afd acre-ft/d": 43_560 * 1000 * FOOT**3 / DAY,
        }
    ),
)
_DAILY_VOLUME = _Kind(
    "flow",
    ("m3/d", "L/s", "m3/h", "ML/d", "gpm", "gpd", "mgd"),
    "20 gpm",
    {word: size * DAY / 1000 for word, size in _FLOW.sizes.items()},
)
_DIAMETER = _Kind(
    "diameter",
    ("mm", "cm", "m", "in", "ft"),
    "6 in",
    {word: 1000 * size for word, size in _LENGTHS.items()}
    | _spelt({"mm": 1, "cm": 10, 'in inch inches " \u201d': US.diameter.size}),
)
_VELOCITY = _Kind(
    "velocity",
    ("m/s", "ft/s"),
    "5 ft/s",
    _spelt({"m/s m/sec": 1, "ft/s ft/sec fps": FOOT}),
)
_VARIABILITY = _Kind(
    "pressure variability",
    ("m2", "ft2", "psi2", "bar2", "kPa2"),
    "200 psi2",
    {f"{word}2": _PRESSURE.sizes[word] ** 2 for word in ("m", "ft", "psi", "bar", "kpa")},
)
_KINDS = (_PRESSURE, _FLOW, _DIAMETER, _VELOCITY, _VARIABILITY)

_UNCLEAR = {
    **dict.fromkeys(
        ("gal/min", "gal/m", "g/m", "g/min", "gal/d", "gal/day", "mgal/d"),
        "A gallon has two sizes. Write gpm or mgd for US gallons, igpm or imgd for imperial ones.",
    ),
    **dict.fromkeys(
        ("psia", "bara", "atm"),
        "Pressures are measured from the atmosphere's. Give what a gauge shows, in psi or bar.",
    ),
}


class _OfWater(float):
    """A pressure that was given as a force on an area, in m of a fluid of specific gravity 1."""


@dataclass(frozen=True)
class Quantity:
    kind: _Kind
    least: float
    most: float

    def __call__(self, value: object) -> float:
        has_unit = isinstance(value, str) and not is_bare(value)
        amount = _converted(str(value).strip(), self.kind) if has_unit else value
        working = self.kind.shown[0]
        try:
            checked = number(self.least, self.most)(amount)
        except ValueError as error:
            found = f"That is {amount:g} {working}. " if has_unit else ""
            raise ValueError(f"{found}{error} Without a unit it is in {working}.") from None
        return amount if isinstance(amount, _OfWater) else checked


@dataclass(frozen=True)
class ByJunction:
    """A table of junction IDs and amounts."""

    each: Quantity

    @property
    def kind(self) -> _Kind:
        return self.each.kind

    def __call__(self, value: object) -> dict[str, float]:
        return table(self.each)(value)


def pressure(least: float, most: float = math.inf) -> Quantity:
    """In m of water. See `in_fluid` for a network of another specific gravity."""
    return Quantity(_PRESSURE, least, most)


def flow(least: float, most: float = math.inf) -> Quantity:
    """In L/s."""
    return Quantity(_FLOW, least, most)


def diameter(least: float, most: float = math.inf) -> Quantity:
    """In mm."""
    return Quantity(_DIAMETER, least, most)


def velocity(least: float, most: float = math.inf) -> Quantity:
    """In m/s."""
    return Quantity(_VELOCITY, least, most)


def variability(least: float, most: float = math.inf) -> Quantity:
    """In m²."""
    return Quantity(_VARIABILITY, least, most)


def daily_volume(least: float, most: float = math.inf) -> Quantity:
    """In m³ a day."""
    return Quantity(_DAILY_VOLUME, least, most)


def in_fluid(amount: float, gravity: float, power: int = 1) -> float:
    """A parsed amount in a fluid of this specific gravity. Only psi, bar and the like change.

    `power` is 2 for a variability.
    """
    return _rounded(amount / gravity**power) if isinstance(amount, _OfWater) else amount


def is_bare(value: object) -> bool:
    """Whether a value is a number without a unit."""
    try:
        number(-math.inf)(value)
    except ValueError:
        return False
    return True


def _converted(text: str, kind: _Kind) -> float:
    if kind is _DIAMETER and (nominal := _NOMINAL_SIZE.fullmatch(text)):
        return float(nominal[1])
    if re.match(r"[+-]?[\d.]*(,|\d[\s'\u2019])\d", text):
        raise ValueError(
            "Write the number with a point for decimals and nothing between thousands, "
            "as in 2.5 or 1000."
        )
    if not (found := _AMOUNT.fullmatch(text)):
        raise ValueError(f"Give a number in {kind.shown[0]}, or one with a unit. {kind.remedy}")
    unit = _folded(found[2])
    if unit not in kind.sizes:
        raise ValueError(_why_not(found[2], kind))
    amount = _rounded(float(found[1]) * kind.sizes[unit])
    unsquared = unit.removesuffix("2") if kind is _VARIABILITY else unit
    return _OfWater(amount) if unsquared in _FORCES else amount


def _rounded(amount: float) -> float:
    return float(f"{amount:.{_DIGITS}g}")


def _folded(unit: str) -> str:
    """One spelling for m³/h, m^3/h and M3 / H."""
    return re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", unit).casefold()).removesuffix(".")


def _why_not(unit: str, kind: _Kind) -> str:
    folded = _folded(unit)
    if others := [other.name for other in _KINDS if folded in other.sizes]:
        return f"{unit!r:.40} measures {others[0]}, and this is a {kind.name}. {kind.remedy}"
    return _UNCLEAR.get(folded, f"{unit!r:.40} is no known unit of {kind.name}. {kind.remedy}")
