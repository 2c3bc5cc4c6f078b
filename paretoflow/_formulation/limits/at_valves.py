"""All limits at a placement's valves, as arrays."""

from collections.abc import Sequence

import numpy as np

from paretoflow._formulation.limits.kinds import Breach, ValveLimit
from paretoflow._network.model import Network, Placement, site_link

PASSING = 0.01  # L/s: a valve with less flow has no duty, and so no limit


class ValveLimits:
    """Limit k of valve v has the margin `by_inlet[k] * inlet + by_outlet[k] * outlet + rest[k, v]`.

    Here the inlet and the outlet are heads. Existing PRVs have no such limits.
    """

    def __init__(self, limits: Sequence[ValveLimit], network: Network, sites: Placement) -> None:
        self._limits = limits
        self._network = network
        self._links = [site_link(site) for site in sites]
        self.by_inlet = np.array([limit.by_inlet for limit in limits])
        self.by_outlet = np.array([limit.by_outlet for limit in limits])
        ground = np.array([network.valve_elevation(site) for site in sites])
        bound = np.array([limit.bound for limit in limits])
        rest = -np.outer(self.by_inlet + self.by_outlet, ground) - bound[:, None]
        self.rest = np.where(network.is_pipe[self._links], rest, np.inf)

    def margins(self, valves: np.ndarray) -> np.ndarray:
        """By (instant, limit, valve), for `valves` as in `Block`."""
        inlet, outlet, flow = valves[:, :, None].swapaxes(0, 1)
        margin = self.by_inlet[:, None] * inlet + self.by_outlet[:, None] * outlet + self.rest
        return np.where(flow > PASSING, margin, np.inf)

    def breach(self, margins: np.ndarray, time: int) -> Breach:
        """The worst of one instant's margins."""
        number, valve = divmod(int(margins.argmin()), margins.shape[1])
        limit = self._limits[number]
        excess = -float(margins.min())
        return Breach(
            f"the valve on pipe {self._network.link_ids[self._links[valve]]}",
            f"{limit.how(excess)} at {self._network.when(time)}",
            excess,
            limit.wants_lower_setting,
            limit.option,
        )
