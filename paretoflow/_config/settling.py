"""What an amount comes to, once the network and the store are known."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from paretoflow._config.options import AMOUNTS, Config, free_keys
from paretoflow._config.quantities import in_fluid
from paretoflow._config.units import SAME_AMOUNT


def settled(config: Config, gravity: float, stored: Mapping[str, Any]) -> Config:
    """Pressures become heads of the network's fluid, whose specific gravity is `gravity`.

    `stored` has the options of a store that is resumed. Where an amount is the stored one but for
    rounding, as 28.14 m is 40 psi, the stored one is used, so that all points answer one question.
    """

    def amount(given: Any, earlier: Any) -> Any:
        if isinstance(given, dict):
            return {key: amount(item, (earlier or {}).get(key)) for key, item in given.items()}
        if given is None:
            return None
        meant = in_fluid(given, gravity)
        is_same = earlier is not None and math.isclose(meant, earlier, rel_tol=SAME_AMOUNT)
        return earlier if is_same else meant

    binding = {key: value for key, value in stored.items() if key not in free_keys(stored)}
    minimums = {load["name"]: load["min_pressure"] for load in stored.get("loads", ())}
    loads = tuple(
        replace(load, min_pressure=amount(load.min_pressure, minimums.get(load.name)))
        for load in config.loads
    )
    amounts = {key: amount(getattr(config, key), binding.get(key)) for key in AMOUNTS}
    return replace(config, loads=loads, **amounts)
