"""Limits that keep tanks near the levels at which the hydraulics hold them frozen."""

import numpy as np

from paretoflow._network.model import Network
from paretoflow._problem.rows import Rows
from paretoflow._problem.steps import Steps
from paretoflow._study.study import Study

_LEAST_BAND = 1e-3  # L/s
END_ALLOWANCE = 1e-3  # m


def tank_inflow(network: Network, flow: np.ndarray) -> np.ndarray:
    """By (step, tank), in L/s."""
    return flow @ _incidence(network).T


def _incidence(network: Network) -> np.ndarray:
    tanks = network.tanks[:, None]
    return (network.end == tanks) * 1.0 - (network.start == tanks)


def tank_rows(
    study: Study, steps: Steps, flow: np.ndarray, final_head: np.ndarray, band: float
) -> Rows:
    """Inflow stays within `band` times its peak of that in `flow`, and no tank ends too low.

    `flow` is by solved step, and `final_head` is where the tanks end with it.
    """
    network, rows = study.network, []
    nodes, inflow = len(network.node_ids), tank_inflow(network, flow)
    peaks = np.abs(tank_inflow(network, study.baseline.flow)).max(axis=0, initial=0)
    seconds = steps.share * study.horizon.steps * study.horizon.step
    spare = final_head[network.tanks] - study.tank_floor + END_ALLOWANCE
    for k, signs in enumerate(_incidence(network)):
        links, width = np.flatnonzero(signs).tolist(), band * peaks[k] + _LEAST_BAND
        for t, way in np.ndindex(len(flow), 2):
            sign = 1 - 2 * way
            terms = [(t, nodes + link, sign * signs[link]) for link in links]
            rows.append((terms, sign * inflow[t, k] + width))
        rise = seconds / 1e3 / network.tank_area[k]  # m for each L/s
        terms = [(t, nodes + j, -rise[t] * signs[j]) for t in range(len(flow)) for j in links]
        rows.append((terms, spare[k] - rise @ inflow[:, k]))
    return Rows.of(rows)
