"""Tank limits for a model, whose pumps are frozen: a level changes by the change in net inflow.

That is cautious where a pump would run for longer. `_dynamics` lets pumps respond.
"""

import numpy as np

from paretoflow._network.model import Network
from paretoflow._problem.rows import Rows
from paretoflow._problem.steps import Steps
from paretoflow._study.study import Study

_ALLOWANCE = 1e-3  # m


def rise_per_flow(network: Network) -> np.ndarray:
    """By (tank, link): in m a second for each L/s."""
    tanks = network.tanks[:, None]
    return ((network.end == tanks) * 1.0 - (network.start == tanks)) / (
        1e3 * network.tank_area[:, None]
    )


def tank_rows(study: Study, steps: Steps, flow: np.ndarray) -> Rows:
    """Each tank's level when it is lowest, and at the end. `flow` is today's, by solved step."""
    network, limits, rows = study.network, study.limits, []
    nodes, head = len(network.node_ids), study.baseline.head[:, network.tanks]
    closing = study.today.closing_head - limits.closing_floor
    for k, rise in enumerate(rise_per_flow(network)):
        links, lowest = np.flatnonzero(rise).tolist(), int(head[:, k].argmin())
        for until, spare in ((lowest, head[lowest, k] - limits.tank_floor[k]), (None, closing[k])):
            if until != 0 and np.isfinite(spare):
                seconds = steps.spread[:until].sum(axis=0) * study.horizon.step
                terms = [(t, nodes + j, -s * rise[j]) for t, s in enumerate(seconds) for j in links]
                rows.append((terms, spare + _ALLOWANCE - seconds @ flow @ rise))
    return Rows.of(rows)
