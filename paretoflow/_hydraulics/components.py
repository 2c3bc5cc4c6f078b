"""Turns EPANET's components into the tables that the kernels read.

The numbers in the head loss formulas are EPANET's own, for feet and cubic feet a second.
"""

import numpy as np

from paretoflow._hydraulics import laws, newton
from paretoflow._network import toolkit as en
from paretoflow._network.model import LinkKind, Network
from paretoflow._network.reader import CFS
from paretoflow._network.replay import Simulation
from paretoflow._network.units import FOOT

# A loss is rounded off near zero flow, up to this velocity or this friction loss, whichever comes
# first. Wider smoothing helps Newton's method, but moves heads away from EPANET's.
_SMOOTHED_VELOCITY = 1e-3  # m/s
_SMOOTHED_LOSS = 1e-5  # m
_LEAST_SMOOTHING = 1e-4  # L/s, for a link without a diameter, such as a pump
_STOPPED_FLOW = 1e-2  # L/s: a constant-power pump with less flow has stopped
_HORSEPOWER = 8.814 * FOOT * CFS  # m L/s


def link_laws(network: Network) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each link's law, its coefficients, and the table of curve points."""
    kind = network.link_kind
    pipes = network.is_pipe
    law = np.full(len(kind), laws.FITTING)
    table = np.zeros((len(kind), 5))
    table[:, laws.MINOR] = network.minor_loss * loss_per_coefficient(network.diameter)
    table[:, laws.SMOOTHING] = np.maximum(
        _SMOOTHED_VELOCITY * network.flow_per_velocity, _LEAST_SMOOTHING
    )
    law[pipes], table[pipes, :3] = _pipe_laws(network)
    power = law == laws.POWER
    slight = (_SMOOTHED_LOSS / table[power, laws.A]) ** (1 / table[power, laws.B])
    table[power, laws.SMOOTHING] = np.minimum(table[power, laws.SMOOTHING], slight)
    law[np.isin(kind, (LinkKind.TCV, LinkKind.PCV))] = laws.THROTTLE
    law[kind == LinkKind.PBV] = laws.BREAKER

    points: list[np.ndarray] = []
    for link in np.flatnonzero(np.isin(kind, (LinkKind.PUMP, LinkKind.GPV))).tolist():
        curve = network.curves.get(link)
        is_pump = kind[link] == LinkKind.PUMP
        table[link, laws.MINOR] = 0.0
        if network.pump_power[link] > 0 or curve is None:
            law[link] = laws.PUMP_POWER
            table[link, laws.A] = _HORSEPOWER * network.pump_power[link]
        elif is_pump and (len(curve) == 1 or (len(curve) == 3 and curve[0, 0] == 0)):
            law[link] = laws.PUMP_FORMULA
            table[link, :3] = _pump_formula(curve)
        else:
            law[link] = laws.PUMP_CURVE if is_pump else laws.LOSS_CURVE
            table[link, :2] = len(points), len(points) + len(curve)
            points.extend(curve)
    return law, table, np.array(points).reshape(-1, 2)


def loss_per_coefficient(diameter: np.ndarray) -> np.ndarray:
    """The head loss in m per (L/s)², for a minor-loss coefficient of one in a bore in m."""
    feet = np.where(diameter > 0, diameter / FOOT, np.inf)
    return 0.02517 / feet**4 * FOOT / CFS**2


def _pipe_laws(network: Network) -> tuple[int, np.ndarray]:
    pipes = network.is_pipe
    length = network.length[pipes]
    feet = network.diameter[pipes] / FOOT
    roughness = network.roughness[pipes]
    ones = np.ones(pipes.sum())
    if network.headloss_formula == "H-W":
        resistance = 4.727 * length / (roughness * CFS) ** 1.852 / feet**4.871
        return laws.POWER, np.column_stack([resistance, 1.852 * ones, ones])
    area = np.pi / 4 * feet**2
    if network.headloss_formula == "C-M":
        resistance = (roughness / (1.49 * area * CFS)) ** 2 * (feet / 4) ** -1.333 * length
        return laws.POWER, np.column_stack([resistance, 2 * ones, ones])
    resistance = length / (2 * 32.2 * feet * (area * CFS) ** 2)
    reynolds = feet / (area * CFS) / (network.viscosity / FOOT**2)
    return laws.DARCY, np.column_stack([resistance, roughness / network.diameter[pipes], reynolds])


def _pump_formula(curve: np.ndarray) -> tuple[float, float, float]:
    """A, B and C of the gain C - A q^B. One point is extended to three, as in EPANET."""
    if len(curve) == 1:
        flow, gain = curve[0]
        curve = np.array([[0, 1.33334 * gain], [flow, gain], [2 * flow, 0]])
    flows = curve[1:, 0]
    drops = curve[0, 1] - curve[1:, 1]
    exponent = np.log(drops[1] / drops[0]) / np.log(flows[1] / flows[0])
    return drops[0] / flows[0] ** exponent, exponent, curve[0, 1]


def outflow_terms(network: Network) -> np.ndarray:
    """By junction, the terms of `laws.outflow`; empty where nothing depends on pressure."""
    junctions = network.n_junctions
    terms = np.zeros((junctions, 3, 3))
    terms[:, :, 1] = network.emitter_exponent, 0.5, 1.5
    terms[:, 0, 0] = network.emitter
    terms[:, 0, 2] = network.emitter_backflow
    inner_ends = np.maximum((network.start < junctions) * 1 + (network.end < junctions), 1)
    for end in (network.start, network.end):
        at = network.is_pipe & (end < junctions)
        np.add.at(terms[:, 1:, 0], end[at], (network.leak / inner_ends[:, None])[at])
    return terms if terms[:, :, 0].any() else terms[:0]


def link_modes(network: Network, run: Simulation) -> tuple[np.ndarray, np.ndarray]:
    """Mode and setting by (step, link), as the controls and rules left them in `run`.

    A status that follows from a link's own heads and flow is left for our solver to decide.
    """
    kind = network.link_kind
    state = run.link_state
    given = run.link_setting
    mode = np.zeros(state.shape, dtype=np.int8)
    setting = np.zeros(state.shape)
    closed = ~run.is_open
    pressure = given * network.units.pressure
    # A valve held open or closed by a control reports a setting of zero.
    has_setting = (given != 0) | (state > en.OPEN)
    for which, regulation, value in (
        (LinkKind.PRV, newton.REDUCE, pressure + network.elevation[network.end]),
        (LinkKind.PSV, newton.SUSTAIN, pressure + network.elevation[network.start]),
    ):
        at = (kind == which) & has_setting
        mode[at] = regulation | newton.FORWARD_ONLY
        setting[at] = value[at]
        closed[at] = False
    at = (kind == LinkKind.FCV) & has_setting
    mode[at] = newton.LIMIT_FLOW
    setting[at] = given[at] * network.units.flow
    at = kind == LinkKind.PBV
    setting[:, at] = pressure[:, at]
    coefficient = np.where(has_setting & (kind == LinkKind.TCV), given, network.minor_loss)
    for link in np.flatnonzero(kind == LinkKind.PCV).tolist():
        opening = _relative_capacity(network.curves.get(link), given[:, link])
        coefficient[:, link] /= np.where(has_setting[:, link], opening, 1.0) ** 2
    at = np.isin(kind, (LinkKind.TCV, LinkKind.PCV))
    setting[:, at] = (coefficient * loss_per_coefficient(network.diameter))[:, at]
    at = kind == LinkKind.PUMP
    mode[:, at] = newton.FORWARD_ONLY
    setting[:, at] = np.where(given > 0, given, 1.0)[:, at]
    closed[:, at] &= (state[:, at] != en.PUMP_STALLED) | (given[:, at] == 0)
    # Once a constant-power pump has no flow, EPANET never starts it again, though it calls it open.
    closed |= (network.pump_power > 0) & (run.flow < _STOPPED_FLOW)
    at = (network.pump_power > 0) & ~closed
    setting[at] = np.cbrt(
        (delivered_power(network, run) / np.maximum(network.pump_power, 1e-9))[at]
    )
    at = kind == LinkKind.CHECK_VALVE
    mode[:, at] = newton.FORWARD_ONLY
    closed[:, at] &= state[:, at] != en.CLOSED
    mode[closed] = newton.CLOSED
    return mode, setting


def delivered_power(network: Network, run: Simulation) -> np.ndarray:
    """By (step, link), in horsepower. EPANET's versions differ on what a pump's rating means."""
    return run.flow * (run.head[:, network.end] - run.head[:, network.start]) / _HORSEPOWER


def _relative_capacity(curve: np.ndarray | None, percent_open: np.ndarray) -> np.ndarray:
    points = np.array([[0, 0], *(() if curve is None else curve), [100, 100]], dtype=float)
    return np.clip(np.interp(percent_open, points[:, 0], points[:, 1]) / 100, 1e-6, 1.0)
