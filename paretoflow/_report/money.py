"""What each design costs, what it brings, and the assumptions behind both."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TypedDict

import numpy as np
import pandas as pd

from paretoflow._errors import InputError
from paretoflow._network.control import Control
from paretoflow._problem import sizes
from paretoflow._problem.prices import ASSUMED, CONTROLLER_KEYS, check_costs
from paretoflow._report import duty, leakage
from paretoflow._report.duty import rules_of
from paretoflow._report.period import periods
from paretoflow._store.layout import JsonObject
from paretoflow._store.snapshot import Snapshot


class Purchase(TypedDict):
    item: str  # such as "PRV, DN 150", "Timed controller" or "Closure"
    pipe: str  # the link that it is for
    price: float


def bill(snapshot: Snapshot, point: int) -> list[Purchase]:
    """One row for each thing bought. Controllers are left out if no kind has a price."""
    network = snapshot.network
    design = snapshot.design(point)
    costs = snapshot.config["costs"]
    closed = list(design.closed)
    check_costs(costs, {})
    rows: list[Purchase] = []
    for valve, needed in zip(design.valves, design.equipment(snapshot.horizon), strict=True):
        pipe = network.link_ids[valve.link]
        if network.is_pipe[valve.link] and valve.is_closed:
            closed.append(valve.link)
        elif network.is_pipe[valve.link]:
            rows.append(_prv(snapshot, point, pipe))
            rows += _bypass(snapshot, point, pipe) if valve.size else []
        if needed.price_keys and costs.keys() & CONTROLLER_KEYS.values():
            rows.append(_controller(costs, needed, pipe))
    return rows + [
        Purchase(item="Closure", pipe=network.link_ids[link], price=_closure_price(snapshot))
        for link in closed
    ]


def _closure_price(snapshot: Snapshot) -> float:
    """A buildable scheme may close a pipe unasked. The cheapest PRV's price is on the safe side."""
    costs = snapshot.config["costs"]
    check_costs(costs, {"closure": not snapshot.is_buildable})
    return float(costs.get("closure", _cheapest_prv(costs)))


def _cheapest_prv(costs: JsonObject) -> float:
    return float(min(costs["prv"].values()) if isinstance(costs["prv"], Mapping) else costs["prv"])


def _bypass(snapshot: Snapshot, point: int, pipe: str) -> list[Purchase]:
    """A single price for a PRV is for any size, and so for the whole chamber."""
    costs = snapshot.config["costs"]
    [size] = [
        row["bypass_mm"] for row in duty.duty_rows(snapshot, point) if row["pipe"] == pipe
    ] or [0]
    if not size:
        return []
    by_size = _by_size(snapshot, point, pipe, size) if isinstance(costs["prv"], Mapping) else 0.0
    item = f"Bypass valve, {sizes.size_text(size, snapshot.units)}"
    return [Purchase(item=item, pipe=pipe, price=costs.get("bypass", by_size))]


def _prv(snapshot: Snapshot, point: int, pipe: str) -> Purchase:
    """Sizing runs the design under every load, so it is done only if the price depends on it."""
    prices = snapshot.config["costs"]["prv"]
    if not isinstance(prices, Mapping):
        return Purchase(item="PRV", pipe=pipe, price=prices)
    needed = (row["size_mm"] for row in duty.duty_rows(snapshot, point) if row["pipe"] == pipe)
    size = next(needed, sizes.SMALLEST)
    item = f"PRV, {sizes.size_text(size, snapshot.units)}"
    return Purchase(item=item, pipe=pipe, price=_by_size(snapshot, point, pipe, size))


def _by_size(snapshot: Snapshot, point: int, pipe: str, size: int) -> float:
    prices = snapshot.config["costs"]["prv"]
    name = sizes.size_text(size, snapshot.units)
    if not (large_enough := [listed for listed in prices if sizes.covers(float(listed), size)]):
        raise InputError(
            f"The valve on pipe {pipe} in {snapshot.title(point)} must be {name}, and prv in "
            "[costs] has no size so large. Add a price for that size."
        )
    return float(prices[min(large_enough, key=float)])


def _controller(costs: Mapping[str, float], control: type[Control], pipe: str) -> Purchase:
    """A kind without a price is refused, or best value would take it for free."""
    key = next((key for key in control.price_keys if key in costs), control.price_keys[0])
    check_costs(costs, {key: True})
    kind = next(name for name, own in CONTROLLER_KEYS.items() if own == key)
    return Purchase(item=f"{kind.capitalize()} controller", pipe=pipe, price=costs[key])


# The bursts that a design avoids: an estimate, by the relation that docs/money.md cites.

# Rises over today's that count as a strain on the pipes. Smaller ones are within a model's error,
# and would deny sound designs their saving.
HIGHER = 0.5  # m, of the greatest pressure
_MORE_VARIABLE = 0.1  # a share of PV
_LEAST_PV_RISE = 1.0  # m², so that a PV near zero may move


@dataclass(frozen=True)
class Bursts:
    avoided: float  # a year; negative if there are more
    basis: str  # what the figure rests on


def bursts_avoided(snapshot: Snapshot, point: int) -> Bursts:
    costs = ASSUMED | snapshot.config["costs"]
    if "bursts_per_year" not in costs:
        return Bursts(0.0, "")
    weight = snapshot["junction_weight"] / snapshot["junction_weight"].sum()
    runs = snapshot["baseline_pressure"], snapshot.pressure(point)
    before, after = (float((pressure @ weight).max()) for pressure in runs)
    fall = 1 - after / before if before > 0 else 0.0
    share = min(costs["burst_factor"] * fall, 1 - costs["burst_floor"])
    if share > 0 and (strain := _strain(snapshot, point)):
        return Bursts(0.0, f"none are counted as avoided, because {strain}")
    shown = snapshot.units.pressure
    return Bursts(
        share * costs["bursts_per_year"],
        f"the highest AZP goes from {shown.figure(before)} to {shown.text(after)}",
    )


def _strain(snapshot: Snapshot, point: int) -> str:
    """A clause on what the design makes worse for the pipes, which the relation does not see."""
    zone = np.flatnonzero(snapshot["zone"])
    rise = snapshot.pressure(point)[:, zone].max() - snapshot["baseline_pressure"][:, zone].max()
    if rise > HIGHER:
        return f"the greatest pressure rises by {snapshot.units.pressure.text(rise)}"
    return "PV rises" if pv_rises(snapshot, point) else ""


def most_pv_without_warning(before: float) -> float:
    return (1 + _MORE_VARIABLE) * before + _LEAST_PV_RISE


def pv_rises(snapshot: Snapshot, point: int) -> bool:
    return bool(snapshot["value"][point, 1] > most_pv_without_warning(snapshot.baseline["pv_m2"]))


# What each design costs, and what it brings.


class Value(TypedDict):
    point: int
    n_prvs: int
    water_saved_m3_per_year: float
    water_saved_by: str
    extra_energy_kwh_per_year: float
    capital: float
    saving_per_year: float
    payback_years: float
    npv: float
    no_value_because: str  # empty if the design has a yearly value
    npv_low: float
    npv_high: float
    bursts_avoided_per_year: float
    burst_saving_per_year: float
    n_controllers: int


COLUMNS = list(Value.__annotations__)


def front_value(snapshot: Snapshot) -> pd.DataFrame:
    """One row for each design of any front."""
    return values(snapshot, dict.fromkeys(snapshot.front["point"].tolist()))


def values(snapshot: Snapshot, points: Iterable[int]) -> pd.DataFrame:
    check_costs(snapshot.config["costs"], {})
    return pd.DataFrame([value(snapshot, point) for point in points], columns=COLUMNS)


@lru_cache(maxsize=4096)
def value(snapshot: Snapshot, point: int) -> Value:
    """Capital is spent now. Savings and upkeep fall at the end of each year."""
    costs = ASSUMED | snapshot.config["costs"]
    design = snapshot.design(point)
    prvs = len(design.new_prvs(snapshot.network))
    has_pumps = bool(len(snapshot.network.pumps))
    check_costs(snapshot.config["costs"], {"energy": has_pumps})
    water = leakage.water_saved(snapshot, point)
    energy, trouble = _extra_energy(snapshot, point) if has_pumps else (0.0, "")
    capital = float(sum(row["price"] for row in bill(snapshot, point)))
    bursts = bursts_avoided(snapshot, point).avoided
    from_bursts = bursts * costs.get("burst", 0.0)
    from_water = water.saved * costs["water"]
    saving = from_water + from_bursts - energy * costs.get("energy", 0.0) - prvs * costs["upkeep"]
    discounted = sum((1 + costs["discount_rate"]) ** -(k + 1) for k in range(costs["years"]))
    npv = saving * discounted - capital
    # The water's worth is the product of its price and the leakage, and both may be off.
    errors = ((1 + sign * costs["uncertainty"]) ** 2 - 1 for sign in (-1, 1))
    low, high = sorted(npv + error * from_water * discounted for error in errors)
    return {
        "point": point,
        "n_prvs": prvs,
        "water_saved_m3_per_year": water.saved,
        "water_saved_by": "EPANET" if snapshot.network.models_leakage else "estimate",
        "extra_energy_kwh_per_year": energy,
        "capital": capital,
        "saving_per_year": saving,
        "payback_years": np.inf if saving <= 0 else capital / saving,
        "npv": npv,
        "no_value_because": water.basis if np.isnan(water.saved) else trouble,
        "npv_low": low,
        "npv_high": high,
        "bursts_avoided_per_year": bursts,
        "burst_saving_per_year": from_bursts,
        "n_controllers": sum(bool(own.price_keys) for own in design.equipment(snapshot.horizon)),
    }


def _extra_energy(snapshot: Snapshot, point: int) -> tuple[float, str]:
    """The pump energy that a design adds, in kWh a year. If it is NaN, the text says why."""
    today, scheme = periods(snapshot, point)
    if today.daily is None or scheme.daily is None or not scheme.repeats:
        return np.nan, scheme.trouble
    return 365 * (scheme.daily.energy - today.daily.energy), ""


# Every price and assumption that a design's figures rest on, in words.


def price_text(snapshot: Snapshot, price: float) -> str:
    """Formats a price, with the currency if there is one."""
    figure = f"{price:,.2f}".removesuffix(".00") if round(price, 2) == price else f"{price:.4g}"
    if price >= 1000:
        figure = f"{price:,.0f}"
    return f"{figure} {snapshot.config['costs'].get('currency', '')}".strip()


def assumptions(snapshot: Snapshot, point: int) -> list[tuple[str, str]]:
    """Pairs of a label and a text. Without prices there is only that on leakage."""
    found = [("Leakage", _leakage(snapshot, point))]
    if not snapshot.config["costs"]:
        return found
    bill(snapshot, point)  # refuses prices that are incomplete
    costs = ASSUMED | snapshot.config["costs"]
    return [
        *found,
        ("Water", _running_prices(snapshot)),
        ("Valves", _valves(snapshot)),
        ("Controllers", _controllers(snapshot)),
        ("Bursts", _bursts(snapshot, point)),
        (
            "Value",
            f"Over {costs['years']} years at {100 * costs['discount_rate']:g}%. Its range has the "
            f"water price and leakage both {100 * costs['uncertainty']:g}% lower, or both higher.",
        ),
    ]


def _leakage(snapshot: Snapshot, point: int) -> str:
    water = leakage.water_saved(snapshot, point)
    if np.isnan(water.today):
        return f"No yearly figure can be given, because {water.basis}."
    volume = snapshot.units.volume
    rounded = float(f"{volume.of(water.today):.3g}")
    return f"{rounded:,.0f} {volume.name} a year today. This is {water.basis}."


def _running_prices(snapshot: Snapshot) -> str:
    costs = snapshot.config["costs"]
    volume = snapshot.units.volume
    count, name = (1000, f"1,000 {volume.name}") if snapshot.units.is_us else (1, volume.name)
    text = (
        f"{price_text(snapshot, round(costs['water'] * count * volume.size, 9))} per {name} saved."
    )
    if len(snapshot.network.pumps) and "energy" in costs:
        text += f" Pump energy is {price_text(snapshot, costs['energy'])} per kWh."
    return text


def _valves(snapshot: Snapshot) -> str:
    costs = snapshot.config["costs"]
    units = snapshot.units
    if isinstance(costs["prv"], Mapping):
        price = ", ".join(
            f"{price_text(snapshot, price)} up to {sizes.size_text(float(size), units)}"
            for size, price in sorted(costs["prv"].items(), key=lambda pair: float(pair[0]))
        )
        price += f", sized for {units.velocity.text(rules_of(snapshot).sizing_velocity)}"
    else:
        price = f"{price_text(snapshot, costs['prv'])} at any size"
    text = f"A new PRV is {price}, and {price_text(snapshot, costs['upkeep'])} a year to keep."
    if "closure" in costs:
        text += f" A closure is {price_text(snapshot, costs['closure'])}."
    elif snapshot.is_buildable:
        text += " No price is given for a closure, so one is priced like the cheapest PRV."
    if "bypass" in costs:
        text += f" A bypass valve is {price_text(snapshot, costs['bypass'])}."
    elif snapshot.is_buildable and not isinstance(costs["prv"], Mapping):
        text += " No price is given for a bypass valve, so a PRV's is taken to include one."
    return text + (" Setting an existing PRV anew is free." if snapshot.config["retune"] else "")


def _controllers(snapshot: Snapshot) -> str:
    costs = snapshot.config["costs"]
    priced = [
        f"{kind} {price_text(snapshot, costs[key])}"
        for kind, key in CONTROLLER_KEYS.items()
        if key in costs
    ]
    if not priced:
        return "No price is given, so a schedule costs no more than a fixed outlet."
    return f"A fixed outlet needs none; {', '.join(priced)}."


def _bursts(snapshot: Snapshot, point: int) -> str:
    costs = ASSUMED | snapshot.config["costs"]
    if "bursts_per_year" not in costs:
        return "No price is given, so fewer bursts count for nothing."
    return (
        f"{costs['bursts_per_year']:g} a year today, at {price_text(snapshot, costs['burst'])} "
        f"each. As an estimate, they fall by {costs['burst_factor']:g}% for each 1% off the "
        "highest AZP (after Thornton and Lambert, 2007), and by "
        f"{1 - costs['burst_floor']:.0%} at most. "
        f"Here {bursts_avoided(snapshot, point).basis}."
    )
