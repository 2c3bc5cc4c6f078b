"""The bounds on every head and flow of a model (equations 4c and 4d)."""

import numpy as np

from paretoflow._network.replay import Simulation
from paretoflow._study.limits import SWING
from paretoflow._study.study import Study

TRIGGER_MARGIN = 0.03  # m or L/s
_INTERIOR = 1e-4  # m: room beyond today's state, so that doing nothing is strictly feasible


def state_bounds(study: Study, run: Simulation, today: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By (instant, state entry). `today` is our own solution at the instants of `run`."""
    network, config, limits = study.network, study.config, study.limits
    junctions, nodes = network.n_junctions, len(network.node_ids)
    upper = np.full(today.shape, np.inf)
    if config.max_velocity is not None:
        greatest = config.max_velocity * network.flow_per_velocity
        upper[:, nodes:] = np.where(network.is_pipe, greatest, np.inf)
    lower, ground, pressure = -upper, network.elevation[:junctions], run.pressure(network)
    floor = limits.floor(pressure, run.supplied)
    # Kept at every instant, this keeps the limit on the mean shortfall.
    steady = np.minimum(limits.minimum, pressure)[:, limits.watched] - SWING
    floor[:, limits.watched] = np.maximum(floor[:, limits.watched], steady)
    # A floor at today's pressure is one at our own value of it, which differs a little.
    lower[:, :junctions] = np.minimum(ground + floor, today[:, :junctions] - _INTERIOR)
    if config.max_pressure is not None:
        upper[:, :junctions] = np.where(run.supplied, ground + config.max_pressure, np.inf)
    # The model's links are frozen, so it holds only while no control or rule is tripped.
    for entry, threshold in zip(*network.hydraulic_triggers, strict=True):
        value = today[:, entry]
        least = np.minimum(threshold + TRIGGER_MARGIN, value - _INTERIOR)
        most = np.maximum(threshold - TRIGGER_MARGIN, value + _INTERIOR)
        np.maximum(lower[:, entry], least, out=lower[:, entry], where=value > threshold)
        np.minimum(upper[:, entry], most, out=upper[:, entry], where=value <= threshold)
    return lower, upper
