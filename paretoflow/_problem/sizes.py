"""Valves' nominal sizes, in mm."""

import math

from paretoflow._network.units import ShownUnits

# Each nominal size, with its name in inches.
_INCHES = {25: 1, 32: 1.25, 40: 1.5, 50: 2, 65: 2.5, 80: 3, 100: 4, 125: 5}
_INCHES |= {size: size / 25 for size in (*range(150, 501, 50), *range(600, 3001, 100))}
# Sizes this near are one size in two systems, such as DN 80 and 3 in. Neighbours differ by more.
_SAME_SIZE = 0.94
SMALLEST = min(_INCHES)


def velocity(flow: float, size: float) -> float:
    """In m/s, of a flow in L/s."""
    return 4e3 * flow / (math.pi * size**2)


def size_for(flow: float, most_velocity: float) -> int:
    """The smallest nominal size that keeps a flow within a velocity."""
    bore = math.sqrt(4e3 * flow / (math.pi * most_velocity))
    return next((size for size in _INCHES if size >= bore), math.ceil(bore / 100) * 100)


def at_least(bore: float) -> int:
    """The smallest nominal size that stands for this bore or a larger one."""
    return next((size for size in _INCHES if covers(size, bore)), math.ceil(bore / 100) * 100)


def after(size: int) -> int:
    """The next larger nominal size."""
    return next((own for own in _INCHES if own > size), size + 100)


def covers(listed: float, size: float) -> bool:
    """Whether a size in a price list is at least this one."""
    return listed >= _SAME_SIZE * size


def size_text(size: float, units: ShownUnits) -> str:
    """Such as "DN 150" or "6 in"."""
    is_nominal = size in _INCHES
    if units.is_us:
        return f"{_INCHES[int(size)] if is_nominal else round(units.diameter.of(size), 1):g} in"
    return f"DN {size:.0f}" if is_nominal else f"{size:.0f} mm"
