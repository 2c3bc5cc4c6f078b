"""Head loss along a link and outflow at a junction, each with its first two derivatives.

These are EPANET's equations in m and L/s, smoothed where those have no second derivative.
"""

import math

import numpy as np

from paretoflow._hydraulics.compiling import inlined, kernel

# The laws of head loss, and what each means by a link's coefficients A, B and C.
POWER = 0  # pipes: A q^B
FITTING = 1  # open valves
THROTTLE = 2  # the setting replaces MINOR
BREAKER = 3  # the setting is the loss
DARCY = 4  # pipes: f A q², with B the relative roughness and C the Reynolds number at 1 L/s
LOSS_CURVE = 5  # rows A to B of the curve table
PUMP_FORMULA = 6  # gain C - A q^B; the setting is the speed
PUMP_CURVE = 7  # rows A to B of the curve table
PUMP_POWER = 8  # gain A / q
A, B, C, MINOR, SMOOTHING = range(5)

LEAST_SLOPE = 1e-8  # m per L/s, added to every link so that none has zero resistance
_LEAST_PUMPED = 1e-2  # L/s: below this, a constant-power pump's gain is linear, and so finite
_LEAST_PRESSURE = 1e-2  # m: outflow is rounded off within this of zero pressure

Triple = tuple[float, float, float]  # a value, and its first and second derivative


@inlined
def _power(q: float, exponent: float, smoothing: float) -> Triple:
    """q |q|^(exponent - 1), with |q| rounded off within `smoothing` of zero."""
    square = q * q + smoothing * smoothing
    half = 0.5 * (exponent - 1.0)
    base = square**half
    share = q / square
    ratio = 2.0 * half * share
    return q * base, base * (1.0 + q * ratio), base * ratio * (3.0 + 2.0 * (half - 1.0) * q * share)


@kernel
def _friction(reynolds: float, roughness: float) -> Triple:
    """The friction factor: Swamee-Jain above Re = 4000, and Dunlop's cubic from 2000 to 4000."""
    term = 5.74 / max(reynolds, 4000.0) ** 0.9
    inner = roughness / 3.7 + term
    log = math.log(inner)
    f = (math.log(10.0) / 2.0 / log) ** 2
    rate = 0.9 * term / inner  # minus the derivative of `log` in log Re
    first = 2.0 * f * rate / log
    if reynolds >= 4000.0:
        second = first * (3.0 * rate / log + rate - 1.9)
        return f, first / reynolds, second / reynolds**2
    # The cubic that meets the laminar and the turbulent law in value and slope.
    s = reynolds / 2000.0 - 1.0
    low = 0.032
    low_slope = -0.032
    high_slope = first / 2.0
    c2 = 3.0 * (f - low) - 2.0 * low_slope - high_slope
    c3 = 2.0 * (low - f) + low_slope + high_slope
    value = low + s * (low_slope + s * (c2 + s * c3))
    return value, (low_slope + s * (2 * c2 + 3 * s * c3)) / 2e3, (2 * c2 + 6 * s * c3) / 4e6


@kernel
def _darcy(q: float, resistance: float, roughness: float, per_flow: float) -> Triple:
    size = abs(q)
    if size * per_flow <= 2000.0:
        return 64.0 * resistance / per_flow * q, 64.0 * resistance / per_flow, 0.0
    f, df, ddf = _friction(size * per_flow, roughness)
    df = df * per_flow * size
    ddf = ddf * (per_flow * size) ** 2
    signed = math.copysign(resistance, q)
    return signed * f * q * q, resistance * size * (2 * f + df), signed * (2 * f + 4 * df + ddf)


@kernel
def _segment(x: float, curves: np.ndarray, first: int, stop: int) -> tuple[float, float]:
    """Intercept and slope of a piecewise-linear curve at x, extended beyond its ends."""
    k = first + 1
    while k < stop - 1 and curves[k, 0] < x:
        k += 1
    slope = (curves[k, 1] - curves[k - 1, 1]) / (curves[k, 0] - curves[k - 1, 0])
    return curves[k - 1, 1] - slope * curves[k - 1, 0], slope


@kernel
def other_loss(
    law: int,
    a: float,
    b: float,
    c: float,
    smoothing: float,
    curves: np.ndarray,
    setting: float,
    q: float,
) -> Triple:
    """What `common_loss` leaves out: Darcy-Weisbach friction, curves and pumps."""
    if law == DARCY:
        return _darcy(q, a, b, c)
    if law == LOSS_CURVE:
        intercept, slope = _segment(abs(q), curves, int(a), int(b))
        slope = max(slope, 0.0)  # where a curve falls, EPANET keeps only the segment's intercept
        sign, d_sign, dd_sign = _power(q, 0.0, 1e-3)
        return intercept * sign + slope * q, intercept * d_sign + slope, intercept * dd_sign
    if law == PUMP_FORMULA:
        value, slope, bend = _power(q, b, smoothing)
        scale = a * setting ** (2.0 - b)
        return scale * value - c * setting**2, scale * slope, scale * bend
    if law == PUMP_CURVE:
        intercept, slope = _segment(q / setting, curves, int(a), int(b))
        return -intercept * setting**2 - slope * setting * q, -slope * setting, 0.0
    work = a * setting**3
    at = max(q, _LEAST_PUMPED)
    bend = -2.0 * work / at**3 if q > _LEAST_PUMPED else 0.0
    return work * (q - 2.0 * at) / at**2, work / at**2, bend


@inlined
def pipe_loss(a: float, b: float, minor: float, smoothing: float, q: float) -> Triple:
    """The law POWER, with a minor loss. `a` and `q` may be lanes."""
    value, first, second = _power(q, b, smoothing)
    loss = a * value + LEAST_SLOPE * q
    slope = a * first + LEAST_SLOPE
    bend = a * second
    if minor > 0.0:
        value, first, second = _power(q, 2.0, smoothing)
        loss = loss + minor * value
        slope = slope + minor * first
        bend = bend + minor * second
    return loss, slope, bend


@kernel
def common_loss(
    law: int, a: float, b: float, minor: float, smoothing: float, setting: float, q: float
) -> Triple:
    """Power laws and minor losses. It takes no array, since Numba's reference counts are slow."""
    if law == POWER:
        return pipe_loss(a, b, minor, smoothing, q)
    if law == BREAKER and setting > minor * q * q:
        return setting + LEAST_SLOPE * q, LEAST_SLOPE, 0.0
    minor = setting if law == THROTTLE else minor
    if minor > 0.0:
        return pipe_loss(minor, 2.0, 0.0, smoothing, q)
    return LEAST_SLOPE * q, LEAST_SLOPE, 0.0


@kernel
def outflow(terms: np.ndarray, pressure: float) -> Triple:
    """Emitters and leakage. Each row of `terms` is (coefficient, exponent, may flow back)."""
    flow = 0.0
    slope = 0.0
    bend = 0.0
    for k in range(len(terms)):
        if terms[k, 0] > 0.0 and (pressure > 0.0 or terms[k, 2] > 0.0):
            value, first, second = _power(pressure, terms[k, 1], _LEAST_PRESSURE)
            flow = flow + terms[k, 0] * value
            slope = slope + terms[k, 0] * first
            bend += terms[k, 0] * second
    return flow, slope, bend
