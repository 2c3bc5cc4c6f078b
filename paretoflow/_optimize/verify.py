"""EPANET has the last word: replay a design, and correct it until it holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.model import Design
from paretoflow._network.replay import NotConverged, Simulation, replay
from paretoflow._optimize import sqp
from paretoflow._optimize.model import Correction, Model, Workspace, state_limits
from paretoflow._optimize.program import Solved
from paretoflow._optimize.settings import SettingsProblem
from paretoflow._optimize.study import Study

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


def design_of(solved: Solved) -> Design:
    problem, at = solved.program.problem, solved.at
    study, network = problem.model.study, problem.model.study.network
    setting = problem.outlet_head(at) - [network.valve_elevation(site) for site in problem.sites]
    idle = at.state[:, problem.flows] * problem.way < _SHUT_FLOW
    if not problem.by_loss or study.config.max_setting_change is not None:
        idle &= idle.all(axis=0)
    # A valve into a zone without demand passes nothing, but its setting still holds the pressure.
    is_open = problem.model.frozen.is_open
    is_open[:, problem.links] = ~idle
    fed = np.pad(supplied_by_step(network, is_open), ((0, 0), (0, 1)), constant_values=True)
    idle &= fed[:, np.minimum(problem.downstream, network.n_junctions)]
    if not problem.by_loss or study.config.max_setting_change is not None:
        idle &= idle.all(axis=0)
    return Design(problem.sites, np.where(idle, np.nan, np.maximum(setting, 0.0)))


def shortfall(study: Study, run: Simulation) -> np.ndarray:
    """By step and state entry: how far the replay is outside the limits."""
    (lower, upper), state = state_limits(study), np.hstack([run.head, run.flow])
    return np.maximum(np.maximum(lower - state, state - upper), 0.0)


def fault(study: Study, run: Simulation) -> str:
    network, nodes, excess = study.network, run.head.shape[1], shortfall(study, run)
    t, node = np.unravel_index(excess[:, :nodes].argmax(), run.head.shape)
    if excess[t, node] > PRESSURE_TOLERANCE:
        name = network.node_ids[node]
        return f"junction {name} is {excess[t, node]:.2f} m outside its limits at step {t}"
    if (most := study.config.max_velocity) is not None:
        over = excess[:, nodes:].max(axis=0) / np.maximum(network.flow_per_velocity, 1e-9)
        if over.max() > VELOCITY_TOLERANCE * most:
            return f"pipe {network.link_ids[over.argmax()]} is {over.max():.2f} m/s too fast"
    low = study.tank_floor - run.final_head[network.tanks]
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
        proofs.append(Proof(trial, run, fault(study, run), gap))
        agrees = gap < _AGREEMENT and not proofs[-1].fault
        if agrees or study.is_frozen or sum(proof.run is not None for proof in proofs) > 1:
            break
    return min(proofs, key=lambda proof: (bool(proof.fault), proof.disagreement))


def prove(workspace: Workspace, solved: Solved) -> tuple[Proof, Solved]:
    """Replay; while that misses a limit or departs from the solver, solve again from the replay."""
    study, first = workspace.study, solved
    junctions, band = study.network.n_junctions, solved.program.problem.model.tank_band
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
        low = study.tank_floor - proof.run.final_head[study.network.tanks]
        misses.append(max(shortfall(study, proof.run).max(), low.max(initial=0)))
        if len(misses) > 2 and misses[-1] > 0.8 * misses[-3] and proof.fault:
            break  # the cause lies between the steps, where no correction reaches
        frozen = proof.run if study.is_frozen else study.baseline
        if count or not study.is_frozen:  # a first miss may come from the frozen levels alone
            margin = margin + shortfall(study, proof.run)
        band /= 2
        try:
            model = Model(
                study, workspace.topology, workspace.whole, band, Correction(frozen, margin)
            )
            problem = SettingsProblem(model, solved.sites)
            solved = sqp.solve(problem, first.program.goal, solved.inputs, iterations=15)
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
