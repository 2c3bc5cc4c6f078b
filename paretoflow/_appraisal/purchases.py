"""What must be bought for a design, and at what price."""

from collections.abc import Mapping
from typing import TypedDict

from paretoflow._appraisal import duty
from paretoflow._config.prices import CONTROLLER_KEYS, check_costs
from paretoflow._controls import Control
from paretoflow._errors import InputError
from paretoflow._formulation import sizes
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
