"""Corrects valve settings that a store of format 1 measured from a placeholder elevation."""

from collections.abc import Callable

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.model import Network, site_link


def remeasured(network: Network, design: Design, pressure: Callable[[], np.ndarray]) -> Design:
    """The design with every setting measured at `valve_elevation`.

    A setting is a pressure, so the head below the valve minus the setting is the elevation from
    which it was measured. The old and the new elevation are tens of metres apart, so the point's
    stored `pressure` tells which of them was used.
    """
    setting = design.setting.copy()
    for column, site in zip(setting.T, design.sites, strict=True):
        ends = network.valve_ends(site)
        level = network.valve_elevation(site)
        if not network.is_pipe[site_link(site)] or np.isnan(column).all():
            continue
        old_level = min(network.elevation[node] for node in ends if node < network.n_junctions)
        if old_level == level:
            continue
        head_below = network.elevation[ends[1]]
        if ends[1] < network.n_junctions:
            head_below = head_below + pressure()[:, ends[1]]
        implied_level = np.nanmedian(head_below - column)
        if abs(implied_level - old_level) < abs(implied_level - level):
            column += old_level - level
    return design.with_setting(setting)
