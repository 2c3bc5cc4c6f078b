"""EPANET has the last word: replay a design, and correct it until it holds."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.model import Design
from paretoflow._network.replay import NotConverged, Simulation, replay
from paretoflow._problem.controls import controlled
from paretoflow._problem.model import Correction, state_limits
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._solvers import sqp
from paretoflow._study.study import Study

PRESSURE_TOLERANCE = 0.02  # m
TANK_TOLERANCE = 0.02  # m
VELOCITY_TOLERANCE = 0.01  # of the limit
_AGREEMENT = 0.02  # m
_SHUT_FLOW = 2e-3  # L/s
_CORRECTIONS = 6


@dataclass(frozen=True, eq=False)
class Proof:
    design: Design
    run: Simulation | None  # None where EPANET did not converge
    fault: str  # empty where the design holds
    disagreement: float  # the largest gap between the solver's heads and EPANET's, in m
    corrections: int = 0
    shortfall: np.ndarray = field(default_factory=lambda: np.zeros(0))  # by step and state entry
    tank_deficit: float = 0.0  # the most by which a tank ends too low


def design_of(solved: Solved) -> Design:
    control, at = solved.problem.control, solved.at
    network = control.model.study.network
    setting = control.outlet_head(at) - [network.valve_elevation(site) for site in control.sites]
    idle = at.state[:, control.flows] * control.way < _SHUT_FLOW
    if not control.shuts_by_step:
        idle &= idle.all(axis=0)
    # A valve into a zone without demand passes nothing, but its setting still holds the pressure.
    is_open = control.model.frozen.is_open.copy()
    is_open[:, control.links] = ~idle
    fed = np.pad(supplied_by_step(network, is_open), ((0, 0), (0, 1)), constant_values=True)
    idle &= fed[:, np.minimum(control.downstream, network.n_junctions)]
    if not control.shuts_by_step:
        idle &= idle.all(axis=0)
    return Design(control.sites, np.where(idle, np.nan, np.maximum(setting, 0.0)))


def _judged(study: Study, design: Design, run: Simulation, disagreement: float) -> Proof:
    (lower, upper), state = state_limits(study), np.hstack([run.head, run.flow])
    excess = np.maximum(np.maximum(lower - state, state - upper), 0.0)
    low = study.tank_floor - run.final_head[study.network.tanks]
    fault = _fault(study, excess, low)
    return Proof(design, run, fault, disagreement, 0, excess, low.max(initial=0))


def _fault(study: Study, excess: np.ndarray, low: np.ndarray) -> str:
    network, nodes = study.network, len(study.network.node_ids)
    t, node = np.unravel_index(excess[:, :nodes].argmax(), (len(excess), nodes))
    if excess[t, node] > PRESSURE_TOLERANCE:
        name = network.node_ids[node]
        return f"junction {name} is {excess[t, node]:.2f} m outside its limits at step {t}"
    if (most := study.config.max_velocity) is not None:
        over = excess[:, nodes:].max(axis=0) / np.maximum(network.flow_per_velocity, 1e-9)
        if over.max() > VELOCITY_TOLERANCE * most:
            return f"pipe {network.link_ids[over.argmax()]} is {over.max():.2f} m/s too fast"
    if low.max(initial=0) > TANK_TOLERANCE:
        return (
            f"tank {network.node_ids[network.tanks[low.argmax()]]} ends {low.max():.2f} m too low"
        )
    return ""


def _variants(study: Study, design: Design) -> Iterator[Design]:
    """The design at a few accuracies, then with settings a few millimetres apart from these.

    An optimal valve is often just open or just shut, where EPANET's status checks can cycle.
    """
    own = study.network.accuracy
    for accuracy in dict.fromkeys((min(own, 1e-3), min(own, 1e-4), own)):
        yield replace(design, accuracy=accuracy)
    for nudge in (0.003, -0.003):
        stagger = nudge * np.linspace(1, 2, len(design.sites))
        yield Design(design.sites, np.maximum(design.setting + stagger, 0.0), min(own, 1e-3))


def examine(study: Study, design: Design, expected_head: np.ndarray) -> Proof:
    """Replay until EPANET settles on the expected heads, or has twice settled on others."""
    proofs = []
    for trial in _variants(study, design):
        try:
            run = replay(study.network, study.horizon, trial)
        except NotConverged as error:
            proofs.append(Proof(trial, None, str(error), np.inf))
            continue
        gap = float(np.abs(run.head[:, : expected_head.shape[1]] - expected_head).max())
        proofs.append(_judged(study, trial, run, gap))
        agrees = gap < _AGREEMENT and not proofs[-1].fault
        if agrees or study.is_frozen or sum(proof.run is not None for proof in proofs) > 1:
            break
    return min(proofs, key=lambda proof: (bool(proof.fault), proof.disagreement))


def prove(models: Models, solved: Solved) -> tuple[Proof, Solved]:
    """Replay; while that misses a limit or departs from the solver, solve again from the replay."""
    study, first = models.study, solved
    junctions, band = study.network.n_junctions, solved.problem.control.model.tank_band
    margin = np.zeros_like(solved.at.state)
    held: list[tuple[Proof, Solved]] = []
    misses: list[float] = []
    for count in range(_CORRECTIONS + 1):
        proof = examine(study, design_of(solved), solved.at.state[:, :junctions])
        proof = replace(proof, corrections=count)
        if not proof.fault:
            held.append((proof, solved))
            if not study.is_frozen or proof.disagreement < _AGREEMENT or len(held) > 1:
                break
        if proof.run is None or count == _CORRECTIONS:
            break
        misses.append(max(proof.shortfall.max(), proof.tank_deficit))
        if len(misses) > 2 and misses[-1] > 0.8 * misses[-3] and proof.fault:
            break  # the cause lies between the steps, where no correction reaches
        frozen = proof.run if study.is_frozen else study.baseline
        if count or not study.is_frozen:  # a first miss may come from the frozen levels alone
            margin = margin + proof.shortfall
        band /= 2
        try:
            control = controlled(models.corrected(band, Correction(frozen, margin)), solved.sites)
            solved = sqp.solve(control, first.problem.goal, solved.inputs, iterations=15)
        except NoBalance:
            break
    return min(held, key=lambda pair: pair[0].disagreement) if held else (proof, solved)


def prove_by_raising(study: Study, design: Design, expected_head: np.ndarray) -> Proof:
    """For designs that another model made: raise all settings by what each step is short."""
    first = proof = examine(study, design, expected_head)
    for count in range(1, 3 * _CORRECTIONS):
        if not proof.fault or proof.run is None:
            break
        short = np.maximum(study.floor - proof.run.pressure(study.network), 0).max(axis=1)
        design = replace(design, setting=design.setting + short[:, None])
        proof = replace(examine(study, design, expected_head), corrections=count)
    return replace(proof, disagreement=first.disagreement)
