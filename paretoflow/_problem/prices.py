"""The keys of the tables that appraise a design: its prices, and the rules for valves."""

import re
from collections.abc import Mapping

from paretoflow._errors import InputError
from paretoflow._network.controls import CONTROLS
from paretoflow._network.units import FOOT, GALLON
from paretoflow._problem import quantities
from paretoflow._problem import values as v

CONTROLLER_KEYS = {name: own.price_keys[0] for name, own in CONTROLS.items() if own.price_keys}
# The keys that are no prices, and so may have defaults. docs/money.md says where each is from.
ASSUMED = {"burst_factor": 1.4, "burst_floor": 0.3, "uncertainty": 0.25}
_ALWAYS_NEEDED = ("prv", "upkeep", "water", "years", "discount_rate")
_M3_IN = {
    **dict.fromkeys(("m3", "m³", "kl"), 1.0),
    **dict.fromkeys(("l", "litre", "litres", "liter", "liters"), 1e-3),
    "ml": 1e3,  # nobody prices mains water by the millilitre
    **dict.fromkeys(("gal", "gallon", "gallons"), GALLON / 1e3),
    "kgal": GALLON,
    "mg": GALLON * 1e3,
    **dict.fromkeys(("ft3", "ft³"), FOOT**3),
    **dict.fromkeys(("ccf", "hcf"), 100 * FOOT**3),
    "acre-ft": 43_560 * FOOT**3,
}
_PRICE_PER = re.compile(r"([\d.]+) ?(?:per|/) ?([1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,9})? ?(\D\S*)")
# Far above any price in any currency, and low enough that no sum of them overflows.
_MOST = 1e15
_price = v.number(0, _MOST)


def _water_price(value: object) -> float:
    """For a m³, from a bare number or from text such as "3.5 per 1000 gal"."""
    try:
        found = _PRICE_PER.fullmatch(" ".join(str(value).lower().split()))
        if not found:
            return _price(value)
        count = float((found[2] or "1").replace(",", ""))
        return _price(_price(found[1]) / (count * _M3_IN[found[3]]))
    except (ValueError, KeyError):
        raise ValueError(
            f'Give a number from 0 to {_MOST:g} for a m³, or text such as "3.5 per 1000 gal", with '
            "no currency. The volume may be in m3, L, ML, gal, kgal, MG, ft3, ccf or acre-ft."
        ) from None


def _prv_price(value: object) -> float | dict[str, float]:
    """One price, or a price for each size. Sizes become mm, and stay text since JSON needs that."""
    if not isinstance(value, Mapping):
        return _price(value)
    prices: dict[str, float] = {}
    for given, price in v.table(_price)(value).items():
        try:
            size = f"{quantities.diameter(15, 5000)(given):.6g}"
        except ValueError as error:
            raise ValueError(f"'{given}' is no valve size. {error}") from None
        if size in prices:
            raise ValueError(f"It gives the size '{given}' twice. Remove one.")
        prices[size] = price
    if not prices:
        raise ValueError('Give a price, or prices by size: { "100 mm" = 9000, "150 mm" = 12000 }.')
    return prices


Cost = float | str | dict[str, float]
COSTS: dict[str, v.Parser[Cost]] = {
    "prv": _prv_price,
    "bypass": _price,
    "closure": _price,
    "upkeep": _price,
    "water": _water_price,
    "energy": _price,
    "years": v.integer(1, 200),
    "discount_rate": v.rate,
    "currency": v.text,
    **dict.fromkeys(CONTROLLER_KEYS.values(), _price),
    "burst": _price,
    "bursts_per_year": v.number(0, _MOST),
    "burst_factor": v.number(0, 5),
    "burst_floor": v.share,
    "uncertainty": v.share,
}
VALVE_RULES: dict[str, v.Parser[float]] = {
    "sizing_velocity": quantities.velocity(0.1, 30),
    "least_velocity": quantities.velocity(0, 30),
    "least_drop": quantities.pressure(0, 100),
    "least_cavitation_index": v.number(0, 100),
    "air_above_vapour": quantities.pressure(0, 12),
    "open_loss_coefficient": v.number(0, 100),
    "greatest_velocity": quantities.velocity(0.1, 30),
    "greatest_fire_velocity": quantities.velocity(0.1, 30),
    "least_share_of_main": v.share,
    "bypass_velocity": quantities.velocity(0, 30),
    "setting_step": quantities.pressure(0.01, 10),
}


def check_costs(costs: Mapping[str, object], needed: Mapping[str, bool]) -> None:
    """Refuse a missing price. `needed` says which of the keys that a design may need it does."""
    wanted = {*_ALWAYS_NEEDED, *(key for key in needed if needed[key])}
    if any(key.startswith("burst") for key in costs):
        wanted |= {"burst", "bursts_per_year"}
    if missing := [key for key in COSTS if key in wanted and key not in costs]:
        raise InputError(
            f"[costs] lacks {', '.join(missing)}. No price has a default: add them to that table "
            "in a TOML file. After a run, name the file with --config."
        )


def check_night(flow: float | None, use: float | None) -> None:
    if (flow is None) != (use is None):
        raise InputError(
            "night_flow and night_use go together: leakage at night is the measured inflow less "
            f"what customers draw. Give {'night_flow' if flow is None else 'night_use'} too."
        )
    if flow is not None and use is not None and use >= flow:
        raise InputError(
            f"night_use, {use:.4g} L/s, is not below night_flow, {flow:.4g} L/s, which leaves no "
            "leakage. Check both, and their units."
        )
