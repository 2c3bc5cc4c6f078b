"""How the network's own PRVs are set today."""

from functools import lru_cache

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.replay import sampled
from paretoflow._store.snapshot import Snapshot


@lru_cache(maxsize=64)
def setting_today(snapshot: Snapshot, link: int) -> float:
    """In m, or infinite if the file holds it open. No control moves a PRV that may be retuned."""
    network = snapshot.network
    run = sampled(network, snapshot.horizon, snapshot.horizon.times[:1])
    setting = float(run.link_setting[0, link])
    is_held_open = not setting and run.link_state[0, link] == en.OPEN
    return np.inf if is_held_open else setting * network.units.pressure
