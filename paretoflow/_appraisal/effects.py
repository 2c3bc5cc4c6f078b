"""What else a design changes, by EPANET."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from paretoflow._network.model import DAY, Design, Network
from paretoflow._network.open_file import NotConverged
from paretoflow._network.operation import Operation, operate, water_age
from paretoflow._store.snapshot import Snapshot

_AGE_RUN = 7 * DAY
_MOVING = 0.01  # m/s


@lru_cache(maxsize=4)
def operation(snapshot: Snapshot, point: int | None) -> Operation:
    """Of a design, or of the network as it is."""
    design = None if point is None else snapshot.design(point)
    return operate(snapshot.network, snapshot.horizon, snapshot.duration, design)


def side_effects(snapshot: Snapshot, point: int) -> dict[str, Any]:
    network, (before, after) = snapshot.network, (operation(snapshot, p) for p in (None, point))
    sources = _sources(network, before, after)
    aged, until = _for_age(snapshot)

    def figures(run: Operation, design: Design | None) -> dict[str, Any]:
        supply = run.supply[sources].clip(0)
        found = {
            "pump_energy_kwh_per_day": run.energy,
            "pumped_m3_per_day": run.pumped,
            "greatest_pressure_m": float(run.highest.max()),
            "greatest_pressure_junction": network.node_ids[run.highest.argmax()],
            "source_shares": {
                network.node_ids[node]: float(given / max(supply.sum(), 1e-9))
                for node, given in zip(sources, supply, strict=True)
            },
        }
        try:
            age = water_age(aged, snapshot.horizon, until, design)
        except NotConverged:
            return found | {"mean_age_h": np.nan, "greatest_age_h": np.nan, "oldest_junction": ""}
        found |= {"mean_age_h": age.mean, "greatest_age_h": age.greatest}
        return found | {"oldest_junction": network.node_ids[age.junction]}

    return {
        "before": figures(before, None),
        "after": figures(after, snapshot.design(point)),
        "age_run_h": until / 3600,
        "reversed_pipes": [network.link_ids[k] for k in _reversed(network, before, after)],
    }


def _for_age(snapshot: Snapshot) -> tuple[Network, int]:
    """Age takes days to settle, so a short model runs on, unless its controls may not repeat."""
    network = snapshot.network
    operated = network.n_controls or network.n_rules
    if operated or not snapshot.horizon.repeats or network.duration >= _AGE_RUN:
        return network, snapshot.duration
    until = max(_AGE_RUN, snapshot.duration)
    return replace(network, duration=until), until


def _sources(network: Network, *runs: Operation) -> list[int]:
    """Reservoirs and junctions that give water. Tanks count only where nothing else does."""
    giving = np.flatnonzero(np.max([run.supply for run in runs], axis=0) > 1.0).tolist()
    return [node for node in giving if node not in network.tanks] or giving


def _reversed(network: Network, before: Operation, after: Operation) -> list[int]:
    """The pipes that run a way in which they never do today, or mostly the other way."""
    least = _MOVING * network.flow_per_velocity
    today, then = (np.array([run.forward, run.backward]) for run in (before, after))
    is_new = ((then > least) & (today < least / 10) & (today[::-1] > least)).any(axis=0)
    means = np.array([before.mean_flow, after.mean_flow])
    turned = (means.prod(axis=0) < 0) & (np.abs(means) > least).all(axis=0)
    return list(np.flatnonzero(network.is_pipe & (is_new | turned)).tolist())
