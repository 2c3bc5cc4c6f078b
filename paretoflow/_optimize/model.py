"""Hydraulics, limits and objectives on a set of steps: all of a problem but its valves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paretoflow._errors import InputError
from paretoflow._hydraulics.newton import SHUT
from paretoflow._hydraulics.solver import TOLERANCE, Hydraulics, NoBalance, Topology
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.replay import Simulation
from paretoflow._optimize import custom
from paretoflow._optimize.objectives import StateFunction
from paretoflow._optimize.steps import Steps, representative_steps
from paretoflow._optimize.study import Study
from paretoflow._optimize.tanks import tank_rows

_MOST_DISAGREEMENT = 1.0  # m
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
        tank_band: float,
        correction: Correction | None = None,
    ) -> None:
        """`tank_band` is how far a tank's inflow may change, as a share of its peak.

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
        today = Hydraulics(topology, study.baseline, steps.index)
        solution = today.solve(today.inputs)
        self.today, self.today_status = solution.state, solution.status
        floor = self.lower[:, :junctions]
        np.minimum(floor, self.today[:, :junctions] - _INTERIOR, out=floor)
        flow = self.frozen.flow[steps.index] if correction else self.today[:, today.nodes :]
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


class Workspace:
    """The models of one study, built once in each process."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.topology = Topology(study.network)
        self.whole = Steps.whole(study.horizon.steps)
        self._models: dict[tuple[int | None, float], Model] = {}

    def model(self, tank_band: float = 0.0, most_steps: int | None = None) -> Model:
        if (key := (most_steps, tank_band)) not in self._models:
            study, steps = self.study, self.whole
            if most_steps:
                period = study.period * (study.config.control != "timed")
                steps = representative_steps(study.baseline, period, most_steps)
            self._models[key] = Model(study, self.topology, steps, tank_band)
        return self._models[key]

    @cached_property
    def reported(self) -> list[StateFunction]:
        """What is measured on every replay: AZP, PV, and any other objective."""
        others = [o for o in self.study.config.objectives if o not in ("azp", "pv")]
        return [custom.build(o, self.study, self.whole) for o in ("azp", "pv", *others)]

    def measure(self, run: Simulation) -> np.ndarray:
        state = np.hstack([run.head, run.flow])
        return np.array([objective.reported(state) for objective in self.reported])

    def _gaps(self) -> np.ndarray:
        """By junction: the largest gap between our head and EPANET's, without new valves.

        A junction that closed links cut off has no true head, in either.
        """
        network, run = self.study.network, self.study.baseline
        try:
            gap = np.abs(self.model().today[:, : len(network.node_ids)] - run.head)
        except NoBalance:
            return np.full(network.n_junctions, np.inf)
        fed = supplied_by_step(network, self.model().today_status != SHUT)
        return np.asarray((gap[:, : network.n_junctions] * fed).max(axis=0))

    def disagreement(self) -> float:
        return float(self._gaps().max())

    def check_agreement(self) -> None:
        if (gaps := self._gaps()).max() > _MOST_DISAGREEMENT:
            network = self.study.network
            raise InputError(
                f"paretoflow's hydraulics differ from EPANET's by {gaps.max():.2f} m at junction "
                f"{network.node_ids[gaps.argmax()]} of {network.inp.name}. Lower Accuracy in "
                "[OPTIONS], or mend the pump or valve near there that EPANET's report warns of."
            )
