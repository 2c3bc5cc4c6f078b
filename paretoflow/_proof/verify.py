"""EPANET has the last word: replay a design, and correct it until it holds."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.inp import clock
from paretoflow._network.model import Design
from paretoflow._network.replay import Instant, sampled
from paretoflow._problem.controls import controlled
from paretoflow._problem.instants import Instants
from paretoflow._problem.model import Model
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._proof.verdict import Verdict, judge
from paretoflow._solvers import sqp
from paretoflow._study.limits import TOLERANCE
from paretoflow._study.study import Study

_AGREEMENT = 0.02  # m
_SHUT_FLOW = 2e-3  # L/s
_CORRECTIONS = 8
_LEAST_MISS = TOLERANCE / 4


class Miss(NamedTuple):
    load: int
    time: int
    margins: np.ndarray


class Misses:
    """By step: the instant, of any load, at which a limit is missed most."""

    def __init__(self, study: Study) -> None:
        self._horizon = study.horizon
        self.worst: dict[int, Miss] = {}
        self.observers = [partial(self._observe, load) for load in range(len(study.loads))]

    def _observe(self, load: int, instant: Instant, margins: np.ndarray) -> None:
        if (least := margins.min()) < -_LEAST_MISS and instant.time >= self._horizon.start:
            step = self._horizon.step_at(instant.time)
            # Of equal instants the first counts, which may be one that the model has.
            if step not in self.worst or least < self.worst[step].margins.min() - _LEAST_MISS:
                self.worst[step] = Miss(load, instant.time, margins)


@dataclass(frozen=True, eq=False)
class Proof:
    verdict: Verdict
    disagreement: float  # the largest gap between the solver's heads and EPANET's, in m
    corrections: int = 0


def design_of(solved: Solved) -> Design:
    control, at = solved.problem.control, solved.at
    model, network = control.model, control.model.study.network
    setting = control.outlet_head(at) - [network.valve_elevation(site) for site in control.sites]
    idle = np.ones(setting.shape, dtype=bool)
    np.logical_and.at(idle, model.owner, at.state[:, control.flows] * control.way < _SHUT_FLOW)
    if not control.shuts_by_step:
        idle &= idle.all(axis=0)
    # A valve into a zone without demand passes nothing, but its setting still holds the pressure.
    is_open = model.frozen.is_open[: model.count].copy()
    is_open[:, control.links] = ~idle
    fed = np.pad(supplied_by_step(network, is_open), ((0, 0), (0, 1)), constant_values=True)
    idle &= fed[:, np.minimum(control.downstream, network.n_junctions)]
    if not control.shuts_by_step:
        idle &= idle.all(axis=0)
    return Design(control.sites, np.where(idle, np.nan, np.maximum(setting, 0.0)))


def worst_miss(solved: Solved) -> str:
    """Why a solution is infeasible, in the model."""
    model, state = solved.problem.control.model, solved.at.state
    excess = np.maximum(model.lower - state, state - model.upper)
    instant, entry = np.unravel_index(excess.argmax(), excess.shape)
    if excess[instant, entry] < solved.violation / 2:
        return "no design reaches this weight's part of the front within the limits"
    name, time = model.study.network.entry_name(int(entry)), int(model.frozen.time[instant])
    unit = "m" if entry < model.hydraulics.nodes else "L/s"
    miss = f"{name} stays {excess[instant, entry]:.3g} {unit} outside its limit at {clock(time)}"
    return model.study.loads[model.instants.load[instant]].under(miss)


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


def examine(study: Study, design: Design, expected_head: np.ndarray) -> tuple[Proof, Misses]:
    """Replay until EPANET settles on the expected heads, or has twice settled on others."""
    found: list[tuple[Proof, Misses]] = []
    for trial in _variants(study, design):
        misses = Misses(study)
        verdict, gap = judge(study, trial, misses.observers), np.inf
        if run := verdict.run:
            gaps = np.abs(run.head[:, : expected_head.shape[1]] - expected_head)
            gap = float(gaps.max(where=study.baseline.supplied, initial=0.0))
        found.append((Proof(verdict, gap), misses))
        if gap < _AGREEMENT or sum(proof.verdict.run is not None for proof, _ in found) > 1:
            break
    return min(found, key=lambda pair: (bool(pair[0].verdict.fault), pair[0].disagreement))


def prove(models: Models, solved: Solved) -> tuple[Proof, Solved]:
    """Replay; while that misses a limit, let the model learn from it and solve again."""
    study, model = models.study, solved.problem.control.model
    margin = np.zeros_like(model.today)
    for count in range(_CORRECTIONS + 1):
        head = solved.at.state[: model.count, : study.network.n_junctions]
        proof, misses = examine(study, design_of(solved), head)
        if not proof.verdict.fault or proof.verdict.run is None or count == _CORRECTIONS:
            break
        try:
            model, margin = _learn(models, model, margin, misses)
            control = controlled(model.tightened(margin), solved.sites)
            again = sqp.solve(control, solved.problem.goal, solved.inputs, iterations=20)
        except NoBalance:
            break
        if again.stalled:
            break
        solved = again
    return replace(proof, corrections=count), solved


def _learn(
    models: Models, model: Model, margin: np.ndarray, misses: Misses
) -> tuple[Model, np.ndarray]:
    """An instant that the model lacks joins it. At one that it has, the miss becomes a margin."""
    study, limits, margin = models.study, models.study.limits, margin.copy()
    known = list(zip(model.instants.load.tolist(), model.frozen.time.tolist(), strict=True))
    joining: dict[int, list[int]] = defaultdict(list)
    for load, time, margins in misses.worst.values():
        if (load, time) in known:
            miss = np.maximum(-margins, 0.0) / np.abs(limits.factor)
            np.add.at(margin[known.index((load, time))], limits.entry, miss)
        else:
            joining[load].append(time)
    between = model.between
    for load, times in sorted(joining.items()):
        run = sampled(study.loads[load].network, study.horizon, np.sort(times))
        between += Instants.under(load, run)
    if joining:
        model = models.with_instants(between)
    return model, np.pad(margin, ((0, len(model.today) - len(margin)), (0, 0)))


def prove_by_raising(study: Study, design: Design, expected_head: np.ndarray) -> Proof:
    """For designs that another model made: raise all settings by what each step is short."""
    proof, misses = examine(study, design, expected_head)
    disagreement = proof.disagreement
    for count in range(1, 2 * _CORRECTIONS + 2):
        if not proof.verdict.fault or proof.verdict.run is None:
            break
        short = np.zeros(study.horizon.steps)
        for step, miss in misses.worst.items():
            short[step] = -miss.margins[: study.limits.floors].min(initial=0.0)
        design = replace(design, setting=design.setting + short[:, None])
        proof, misses = examine(study, design, expected_head)
        proof = replace(proof, corrections=count)
    return replace(proof, disagreement=disagreement)
