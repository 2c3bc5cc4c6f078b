"""What workers do for one subproblem: solve it, and prove the design in EPANET."""

import contextlib
from typing import Any

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.model import Placement
from paretoflow._optimize import ipopt, paper, sqp
from paretoflow._optimize.model import Workspace
from paretoflow._optimize.polish import polish
from paretoflow._optimize.program import Solved
from paretoflow._optimize.relaxation import RELAXATION_STEPS, WarmStart, relax
from paretoflow._optimize.search import SCREENING_STEPS, screen
from paretoflow._optimize.settings import SettingsProblem
from paretoflow._optimize.verify import Proof, prove, prove_by_raising
from paretoflow._store.layout import Point, Status
from paretoflow._sweep.task import Done, Memo, pack, unpack

_FIRST_LOOK, _SQP_ITERATIONS = 4, 8


def seed(workspace: Workspace, band: float, goal: Goal, shortlist: Placement, size: int) -> Done:
    """The plain relaxation at an anchor: the predecessor of the weights nearest to it."""
    try:
        model = workspace.model(band, RELAXATION_STEPS)
        found = relax(model, shortlist, size, goal, rounding=False).warm_start
    except NoBalance:
        return Done(None)
    return Done(_packed(found.point) | {"watched": found.watched.tolist()})


def point(
    workspace: Workspace,
    band: float,
    goal: Goal,
    starts: list[tuple[Placement, np.ndarray]],
    shortlist: Placement = (),
    after: Memo = None,
) -> Done:
    """Relax over the shortlist, solve that placement and those of `starts`, and keep the best."""
    warm, leader = "warm-start" not in workspace.study.config.skip, starts[0][0]
    candidates: dict[Placement, np.ndarray | None] = {s: u if warm else None for s, u in starts}
    iterations, solved = 0, []
    if len(shortlist) > len(leader):
        before = WarmStart(_start(after), np.array(after["watched"], np.int64)) if after else None
        with contextlib.suppress(NoBalance):
            few_steps = workspace.model(band, RELAXATION_STEPS)
            relaxed = relax(few_steps, shortlist, len(leader), goal, before)
            [sites], iterations = relaxed.placements(), relaxed.iterations
            if sites not in candidates and _is_rival(workspace, band, goal, sites, leader):
                candidates[sites] = None
    for sites, inputs in candidates.items():
        with contextlib.suppress(NoBalance):
            problem = SettingsProblem(workspace.model(band), sites)
            solved.append(sqp.solve(problem, goal, inputs, iterations=_FIRST_LOOK))
    done = Done({}, Point(Status.FAILED, {"message": "the hydraulics have no solution"}))
    sqp_iterations = sum(rough.iterations for rough in solved)
    # The runners-up are finished only where the best turns out infeasible or fails in EPANET.
    for rough in sorted(solved, key=lambda s: (s.rough_violation, s.promise)):
        if done.point and done.point.status == Status.INFEASIBLE and not rough.feasible:
            continue
        if not rough.converged:
            problem = rough.program.problem
            rough = sqp.solve(problem, goal, rough.inputs, near=rough, iterations=_SQP_ITERATIONS)
            sqp_iterations += rough.iterations
        best, polishing, message = polish(rough, warm=warm)
        iterations += polishing
        columns = {"iterations": iterations, "sqp_iterations": sqp_iterations, "message": message}
        if best.feasible:
            done = _finished(workspace, best, columns)
            if done.memo["holds"]:
                break
        elif not done.memo:
            done = Done({}, Point(Status.INFEASIBLE, columns))
    return done


def _finished(workspace: Workspace, solved: Solved, columns: dict[str, Any]) -> Done:
    proof, solved = prove(workspace, solved)
    memo: Memo = {"sites": list(solved.sites), "values": solved.at.values.tolist()}
    memo |= {"inputs": pack(solved.inputs), "holds": not proof.fault}
    by_solver = [objective.reported(solved.at.state) for objective in workspace.reported]
    return Done(memo, _proven(workspace, proof, columns | {"solver_value": by_solver}))


def _is_rival(
    workspace: Workspace, band: float, goal: Goal, sites: Placement, leader: Placement
) -> bool:
    """Whether a few steps leave any chance that `sites` beats the pool's best placement."""
    model = workspace.model(band, SCREENING_STEPS)
    ours, theirs = (screen(model, placement, goal, iterations=6) for placement in (sites, leader))
    return ours is not None and (theirs is None or ours.promise < theirs.promise + 0.02)


def paper_point(workspace: Workspace, count: int, goal: Goal, after: Memo = None) -> Done:
    study = workspace.study
    found = paper.solve(study, count, goal, _start(after) if after else None)
    effort = {"iterations": found.iterations, "message": found.message}
    if not found.feasible:
        return Done({}, Point(Status.INFEASIBLE, effort))
    proof = prove_by_raising(study, found.design, found.head)
    memo = {"values": found.values.tolist(), "start": _packed(found.warm_start)}
    return Done(memo, _proven(workspace, proof, effort | {"solver_value": found.plain_values}))


def _packed(start: ipopt.Start) -> dict[str, Any]:
    return {name: pack(array) for name, array in vars(start).items()}


def _start(memo: Memo) -> ipopt.Start:
    return ipopt.Start(*(unpack(memo[name]) for name in ("x", "constraints", "lower", "upper")))


def _proven(workspace: Workspace, proof: Proof, columns: dict[str, Any]) -> Point:
    sites = np.array(proof.design.sites)
    links, direction = np.abs(sites) - 1, np.sign(sites)
    columns |= {"valve_link": links, "valve_direction": direction, "setting": proof.design.setting}
    columns |= {"accuracy": proof.design.accuracy, "corrections": proof.corrections}
    if proof.run is not None:
        columns["value"], columns["disagreement"] = workspace.measure(proof.run), proof.disagreement
        columns["pressure"] = proof.run.pressure(workspace.study.network).astype(np.float32)
        columns["valve_flow"] = proof.run.flow[:, links] * direction
    if proof.fault:
        return Point(Status.REJECTED, columns | {"message": f"In EPANET, {proof.fault}"})
    return Point(Status.VERIFIED, columns)
