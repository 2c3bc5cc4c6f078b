"""EPANET has the last word: a steady-state solution is replayed, and corrected until it holds."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.replay import sampled
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._problem.study import Study
from paretoflow._proof.misses import LEAST_MISS
from paretoflow._proof.one_load import Verdict
from paretoflow._proof.verdict import Miss, Misses, Proof, completed, examine
from paretoflow._settings.models import Models
from paretoflow._settings.steady_finish import Effort, FinishedSolve, optimiser
from paretoflow._settings.steady_model import Instants, Margins, Model, burning
from paretoflow._settings.steady_problem import (
    SteadyRegion,
    SteadySolved,
    begin_sqp,
    steady_design,
    valves_on,
)

# A round adds one instant a step. Most points need none or one, but many fires can bind at a step.
_MOST_CORRECTIONS = 12
# If EPANET's heads are this far from ours under curves, the valves have come to rest elsewhere.
_ASTRAY = 0.3  # m


def prove(
    models: Models, found: FinishedSolve, effort: Effort, hydrants: Collection[int] = ()
) -> tuple[Proof, FinishedSolve]:
    """While the replay misses a limit, the model learns from it and is solved again.

    Every replay tries a fire at `hydrants`, besides those that threaten most.
    """
    study = models.study
    model = found.solved.problem.model
    margins = model.no_margins()
    suspects = set(hydrants)
    surprises: set[int] = set()
    for count in range(_MOST_CORRECTIONS + 1):
        solved = found.solved
        head = solved.at.state[: model.count, : study.network.n_junctions]
        proof, misses = examine(study, steady_design(solved), head, suspects)
        if not proof.verdict.fault:  # only now is every hydrant worth its cost
            proof = replace(proof, verdict=completed(study, proof.verdict))
            surprises |= failed_hydrants(study, proof.verdict)
        verdict = proof.verdict
        is_broken = verdict.run is None and not verdict.unsettled
        if not verdict.fault or is_broken or count == _MOST_CORRECTIONS:
            break
        suspects |= failed_hydrants(study, verdict)
        try:
            model, margins = learn(models, model, margins, proof, misses)
            again = _solved_again(model.tightened(margins), solved, effort)
        except NoBalance:
            break
        is_unchanged = np.array_equal(again.solved.at.x, solved.at.x)
        if again.solved.violation > 2 * LEAST_MISS and (again.solved.stalled or is_unchanged):
            break
        message = f"Solved again, after EPANET showed a limit missed. {again.message}"
        found = FinishedSolve(again.solved, message)
    return replace(proof, corrections=count, surprises=tuple(sorted(surprises))), found


def _solved_again(model: Model, before: SteadySolved, effort: Effort) -> FinishedSolve:
    goal = before.problem.goal
    start = begin_sqp(valves_on(model, before.sites), goal, before.variables)
    again = optimiser(start, effort).correct()
    if again.solved.violation <= 2 * LEAST_MISS:
        return again
    # A valve that is shut or wide open has no slope, so a fresh start may do better.
    start = begin_sqp(valves_on(model, before.sites), goal)
    return optimiser(start, effort).correct(is_cold=True)


def failed_hydrants(study: Study, verdict: Verdict) -> set[int]:
    at_valves = {miss.load - len(study.loads) for miss in verdict.valve_misses}
    short = {fire.hydrant for fire in verdict.fires if fire.metres < -TOLERANCE}
    return short | {hydrant for hydrant in at_valves if hydrant >= 0}


def _missed_instants(study: Study, verdict: Verdict, misses: Misses) -> Iterator[Miss]:
    rows = len(study.limits.entry)
    yield from misses.worst.values()
    for fire in verdict.fires:
        if fire.metres < -LEAST_MISS:
            margins = np.zeros(rows)
            margins[fire.junction] = fire.metres
            yield Miss(len(study.loads) + fire.hydrant, fire.time, margins)
    for miss in verdict.valve_misses:
        yield Miss(miss.load, miss.time, np.zeros(rows))


def learn(
    models: Models, model: Model, margins: Margins, proof: Proof, misses: Misses
) -> tuple[Model, Margins]:
    """An instant that the model lacks joins it. Any other miss becomes a margin."""
    study = models.study
    verdict = proof.verdict
    # Curves can have a second state of rest, far from the solver's. Flatter ones have not.
    if verdict.unsettled or (study.control.follows_flow and proof.disagreement > _ASTRAY):
        return model, replace(margins, loop_gain=margins.loop_gain / 3)
    known = model.instants.keys()
    state = margins.state.copy()
    joining: dict[int, set[int]] = defaultdict(set)
    between = model.between
    for load, time, by_row in _missed_instants(study, verdict, misses):
        if (load, time) in known:
            miss = np.maximum(-by_row, 0.0) / np.abs(study.limits.factor)
            np.add.at(state[known.index((load, time))], study.limits.entry, miss)
        elif load < len(study.loads):
            joining[load].add(time)
        else:
            between += burning(study, time, load - len(study.loads))
    for load, times in sorted(joining.items()):
        run = sampled(study.loads[load].network, study.horizon, np.array(sorted(times)))
        between += Instants.under(load, run)
    if len(between) > len(model.between):
        model = models.with_instants(between, estimate_fires=model.estimates_fires)
    at_valves = (own.excess for own in verdict.valve_misses if (own.load, own.time) in known)
    return model, Margins(
        state=np.pad(state, ((0, len(model.today) - len(state)), (0, 0))),
        run=margins.run + np.maximum(-verdict.parts[0].run_margins, 0.0),
        valve=margins.valve + max(at_valves, default=0.0),
        loop_gain=margins.loop_gain,
    )


# Puts the few fires that bind in place of the estimate for all of them.

# Each fire that joins is one more hydraulic state to solve. One that is left out and then fails
# in the proof costs a further solve.
_MOST = 2  # fires at each instant
_WITHIN = 1.0  # m: a fire with less to spare than this is near to binding


def with_binding_fires(models: Models, solved: SteadySolved) -> SteadyRegion | None:
    """A new solve from `solved`, with the fires that nearly bind. None if there are none."""
    try:
        if not (model := binding_fires(models, solved.problem.valves.model, solved.at.state)):
            return None
        return begin_sqp(valves_on(model, solved.sites), solved.problem.goal, solved.variables)
    except NoBalance:
        return None


def binding_fires(models: Models, model: Model, state: np.ndarray) -> Model | None:
    """The model with the fires that nearly bind at a state, if any do. Raises NoBalance."""
    study = models.study
    if not (fires := study.fires):
        return None
    between = model.between
    ground = study.network.elevation[: study.network.n_junctions]
    at = {time: k for k, time in enumerate(fires.calm.time.tolist())}
    for row in np.flatnonzero(model.instants.load == 0).tolist():
        if (time := int(model.frozen.time[row])) in at:
            pressure = state[row, : len(ground)] - ground
            for hydrant in fires.threatening(at[time], pressure, _WITHIN, _MOST):
                between += burning(study, time, hydrant)
    if len(between) == len(model.between):
        return None
    return models.with_instants(between, estimate_fires=False)
