"""Every price and assumption that a design's figures rest on, in words."""

from collections.abc import Mapping

import numpy as np

from paretoflow._appraisal import bursts, leakage
from paretoflow._appraisal.duty import rules_of
from paretoflow._appraisal.purchases import Purchase, bill
from paretoflow._config.prices import ASSUMED, CONTROLLER_KEYS
from paretoflow._formulation import sizes
from paretoflow._store.snapshot import Snapshot

__all__ = ["Purchase", "assumptions", "bill", "price_text"]


def price_text(snapshot: Snapshot, price: float) -> str:
    """With the currency, if there is one."""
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
    return text + " Setting an existing PRV anew is free." * snapshot.config["retune"]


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
        f"Here {bursts.bursts_avoided(snapshot, point).basis}."
    )
