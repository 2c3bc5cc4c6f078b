"""Hydraulics, limits and objectives on a set of steps: all of a problem but its valves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paretoflow._hydraulics.solver import TOLERANCE, Hydraulics, Solution, Topology
from paretoflow._network.replay import Simulation
from paretoflow._problem import custom
from paretoflow._problem.steps import Steps
from paretoflow._problem.tanks import tank_rows
from paretoflow._study.study import Study

_SCREENING_TOLERANCE = 1e-3  # m, before a last Newton step
_INTERIOR = 1e-4  # m: room below today's pressure, so that doing nothing is strictly feasible


@dataclass(frozen=True, eq=False)
class Correction:
    """What replays have taught about one design."""

    frozen: Simulation  # supplies tank levels, link states and delivered demand
    margin: np.ndarray  # by step and state entry: how far to stay inside the limits


class Model:
    def __init__(
        self,
        study: Study,
        topology: Topology,
        steps: Steps,
        today: Solution,
        tank_band: float,
        correction: Correction | None = None,
    ) -> None:
        """`today` is our solution without new valves. `tank_band` is how far
        a tank's inflow may change, as a share of its peak.

        At zero, valves go on branches only, where they cannot reach a tank even between steps.
        """
        on_branch = study.cut_labels == 0
        self.candidates = study.candidates & (
            on_branch | (tank_band > 0 or not len(study.network.tanks))
        )
        self.study, self.steps, self.tank_band = study, steps, tank_band
        self.tolerance = TOLERANCE if steps.is_whole else _SCREENING_TOLERANCE
        self.frozen = correction.frozen if correction else study.baseline
        self.hydraulics = Hydraulics(topology, self.frozen, steps.index)
        self.objectives = [custom.build(o, study, steps) for o in study.objectives]
        self.sign = np.array([-1.0 if o.maximize else 1.0 for o in self.objectives])
        self.period = np.unique(study.period[steps.index], return_inverse=True)[1]
        self.lower, self.upper = (bound[steps.index] for bound in state_limits(study))
        if correction:
            self.lower += correction.margin[steps.index]
            self.upper -= correction.margin[steps.index]
        # A floor at today's pressure is one at our own value of it, which differs a little.
        junctions = study.network.n_junctions
        self.today, self.today_status = today.state, today.status
        floor = self.lower[:, :junctions]
        np.minimum(floor, self.today[:, :junctions] - _INTERIOR, out=floor)
        flow = (
            self.frozen.flow[steps.index] if correction else self.today[:, self.hydraulics.nodes :]
        )
        self.tank_rows = tank_rows(study, steps, flow, self.frozen.final_head, tank_band)

    def values(self, state: np.ndarray) -> np.ndarray:
        """The objectives, each signed so that less is better."""
        return self.sign * [objective.value(state) for objective in self.objectives]

    @cached_property
    def scale(self) -> np.ndarray:
        """A change in each objective that matters."""
        shares = [objective.typical_change for objective in self.objectives]
        size = np.abs(self.values(self.today)) * shares
        return np.where(size > 1e-9, size, 1.0)


def state_limits(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The bounds on every head and flow, by step (equations 4c and 4d)."""
    network, config = study.network, study.config
    junctions, nodes = network.n_junctions, len(network.node_ids)
    upper = np.full((study.horizon.steps, nodes + len(network.link_ids)), np.inf)
    if config.max_velocity is not None:
        greatest = config.max_velocity * network.flow_per_velocity
        upper[:, nodes:] = np.where(network.is_pipe, greatest, np.inf)
    lower = -upper
    lower[:, :junctions] = network.elevation[:junctions] + study.floor
    if config.max_pressure is not None:
        upper[:, :junctions] = network.elevation[:junctions] + config.max_pressure
    return lower, upper
