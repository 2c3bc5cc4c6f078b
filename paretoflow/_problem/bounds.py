"""The bounds on every head and flow of a model (equations 4c and 4d)."""

import numpy as np

from paretoflow._network.replay import Simulation
from paretoflow._problem.instants import Instants
from paretoflow._study.limits import SWING
from paretoflow._study.study import Study

TRIGGER_MARGIN = 0.03  # m or L/s
_INTERIOR = 1e-4  # m: room beyond today's state, so that doing nothing is strictly feasible


def state_bounds(
    study: Study, instants: Instants, today: np.ndarray, *, estimate_fires: bool
) -> tuple[np.ndarray, np.ndarray]:
    """By (instant, state entry). `today` is our own solution there, without new valves.

    With `estimate_fires`, each junction also keeps room for the greatest drop that any fire gives
    it today. That covers every hydrant at no cost, but valves change those drops.
    """
    lower, upper = np.full(today.shape, -np.inf), np.full(today.shape, np.inf)
    for number, load in enumerate(study.loads):
        own = instants.load == number
        lower[own], upper[own] = _under_load(load, instants.run[own], today[own])
    if fires := study.fires:
        ground = study.network.elevation[: study.network.n_junctions]
        at = {time: k for k, time in enumerate(fires.calm.time.tolist())}
        for row, (load, time) in enumerate(
            zip(instants.load.tolist(), instants.run.time.tolist(), strict=True)
        ):
            if (hydrant := load - len(study.loads)) >= 0:
                floor = fires.floor(at[time], hydrant)
            elif estimate_fires and not load and time in at:
                floor = fires.needed(at[time])
            else:
                continue
            least = np.minimum(ground + floor, today[row, : len(ground)] - _INTERIOR)
            np.maximum(lower[row, : len(ground)], least, out=lower[row, : len(ground)])
    return lower, upper


def _under_load(study: Study, run: Simulation, today: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
