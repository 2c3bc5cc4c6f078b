"""EPANET has the last word: replay a design, and correct it until it holds."""

from collections import defaultdict
from collections.abc import Collection, Iterator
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
from paretoflow._problem.instants import Instants, burning
from paretoflow._problem.model import Model
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._proof.verdict import Verdict, judge, with_fires
from paretoflow._solvers import sqp
from paretoflow._study.limits import TOLERANCE
from paretoflow._study.study import Study

_AGREEMENT, _ASTRAY = 0.02, 0.3  # m
_SHUT_FLOW = 2e-3  # L/s
_CORRECTIONS = 12
_RAISINGS = 18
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
    ground = np.array([network.valve_elevation(site) for site in control.sites])
    setting, curves = control.outlet_head(at) - ground, control.curves(at)
    if curves is not None:
        curves[:, :, 1] = np.maximum(curves[:, :, 1] - ground[:, None], 0.0)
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
    return Design(control.sites, np.where(idle, np.nan, np.maximum(setting, 0.0)), curves=curves)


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
    return model.study.under(int(model.instants.load[instant]), miss)


def _variants(study: Study, design: Design) -> Iterator[Design]:
    """The design at a few accuracies, then with settings a few millimetres apart from these.

    An optimal valve is often just open or just shut, where EPANET's status checks can cycle.
    """
    own = study.network.accuracy
    for accuracy in dict.fromkeys((min(own, 1e-3), min(own, 1e-4), own)):
        yield replace(design, accuracy=accuracy)
    for nudge in (0.003, -0.003) if design.curves is None else ():
        stagger = nudge * np.linspace(1, 2, len(design.sites))
        yield Design(design.sites, np.maximum(design.setting + stagger, 0.0), min(own, 1e-3))


def examine(
    study: Study, design: Design, expected_head: np.ndarray, hydrants: Collection[int] = ()
) -> tuple[Proof, Misses]:
    """Replay until EPANET settles on the expected heads, or has twice settled on others."""
    found: list[tuple[Proof, Misses]] = []
    for trial in _variants(study, design):
        misses = Misses(study)
        verdict, gap = judge(study, trial, misses.observers, hydrants=hydrants), np.inf
        if run := verdict.run:
            gaps = np.abs(run.head[:, : expected_head.shape[1]] - expected_head)
            gap = float(gaps.max(where=study.baseline.supplied, initial=0.0))
        found.append((Proof(verdict, gap), misses))
        if (
            gap < _AGREEMENT
            or verdict.unsettled
            or sum(proof.verdict.run is not None for proof, _ in found) > 1
        ):
            break
    return min(found, key=lambda pair: (bool(pair[0].verdict.fault), pair[0].disagreement))


def prove(models: Models, solved: Solved) -> tuple[Proof, Solved]:
    """Replay; while that misses a limit, let the model learn from it and solve again."""
    study, model = models.study, solved.problem.control.model
    margin, loop_gain = np.zeros_like(model.today), model.loop_gain
    suspects: set[int] = set()
    for count in range(_CORRECTIONS + 1):
        head = solved.at.state[: model.count, : study.network.n_junctions]
        proof, misses = examine(study, design_of(solved), head, suspects)
        if not proof.verdict.fault:  # only now is every hydrant worth its cost
            proof = replace(proof, verdict=with_fires(study, proof.verdict))
        verdict = proof.verdict
        if (
            not verdict.fault
            or (verdict.run is None and not verdict.unsettled)
            or count == _CORRECTIONS
        ):
            break
        missed = [*misses.worst.values(), *_fire_misses(study, verdict)]
        suspects |= {fire.hydrant for fire in verdict.fires if fire.metres < -TOLERANCE}
        # Curves can have a second state of rest, far from the solver's. Flatter ones have not.
        if verdict.unsettled or (
            verdict.design.curves is not None and proof.disagreement > _ASTRAY
        ):
            loop_gain, missed = loop_gain / 3, []
        try:
            model, margin = _learn(models, model, margin, missed)
            control = controlled(model.tightened(margin, loop_gain), solved.sites)
            again = sqp.solve(control, solved.problem.goal, solved.inputs, iterations=20)
            if again.violation > 2 * _LEAST_MISS:  # a valve shut or wide open there has no slope
                again = sqp.solve(control, solved.problem.goal)
        except NoBalance:
            break
        if again.stalled and again.violation > 2 * _LEAST_MISS:
            break
        solved = again
    return replace(proof, corrections=count), solved


def _fire_misses(study: Study, verdict: Verdict) -> Iterator[Miss]:
    for fire in verdict.fires:
        if fire.metres < -_LEAST_MISS:
            margins = np.zeros(len(study.limits.entry))
            margins[fire.junction] = fire.metres
            yield Miss(len(study.loads) + fire.hydrant, fire.time, margins)


def _learn(
    models: Models, model: Model, margin: np.ndarray, missed: list[Miss]
) -> tuple[Model, np.ndarray]:
    """An instant that the model lacks joins it. At one that it has, the miss becomes a margin."""
    study, limits, margin = models.study, models.study.limits, margin.copy()
    known = list(zip(model.instants.load.tolist(), model.frozen.time.tolist(), strict=True))
    joining: dict[int, list[int]] = defaultdict(list)
    between = model.between
    for load, time, margins in missed:
        if (load, time) in known:
            miss = np.maximum(-margins, 0.0) / np.abs(limits.factor)
            np.add.at(margin[known.index((load, time))], limits.entry, miss)
        elif load < len(study.loads):
            joining[load].append(time)
        else:
            between += burning(study, time, load - len(study.loads))
    for load, times in sorted(joining.items()):
        run = sampled(study.loads[load].network, study.horizon, np.sort(times))
        between += Instants.under(load, run)
    if len(between) > len(model.between):
        model = models.with_instants(between, estimate_fires=model.estimates_fires)
    return model, np.pad(margin, ((0, len(model.today) - len(margin)), (0, 0)))


def prove_by_raising(study: Study, design: Design, expected_head: np.ndarray) -> Proof:
    """For designs that another model made: raise all settings by what each step is short."""
    proof, misses = examine(study, design, expected_head)
    disagreement = proof.disagreement
    for count in range(1, _RAISINGS):
        if not proof.verdict.fault or proof.verdict.run is None:
            break
        short = np.zeros(study.horizon.steps)
        for step, miss in misses.worst.items():
            short[step] = -miss.margins[: study.limits.floors].min(initial=0.0)
        design = replace(design, setting=design.setting + short[:, None])
        proof, misses = examine(study, design, expected_head)
        proof = replace(proof, corrections=count)
    return replace(proof, disagreement=disagreement)
