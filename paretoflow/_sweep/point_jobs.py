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
from paretoflow._optimize.relaxation import RELAXATION_STEPS, WarmStart, relax
from paretoflow._optimize.search import SCREENING_STEPS, screen
from paretoflow._optimize.settings import SettingsProblem
from paretoflow._optimize.verify import Proof, prove, prove_by_raising
from paretoflow._store.layout import Point, Status
from paretoflow._sweep.task import Done, Memo, pack, unpack

_SQP_ITERATIONS = 12


def point(
    workspace: Workspace,
    band: float,
    goal: Goal,
    starts: list[tuple[Placement, np.ndarray]],
    shortlist: Placement = (),
    after: Memo = None,
    is_anchor: bool = False,
) -> Done:
    """Relax over the shortlist; solve the settings of that placement and of `starts`; keep the best.

    An anchor's memo carries its relaxation, which the weights near it start from as `after`.
    """
    study, model = workspace.study, workspace.model(band)
    warm = "warm-start" not in study.config.skip
    candidates: dict[Placement, np.ndarray | None] = {s: u if warm else None for s, u in starts}
    memo, iterations = {}, 0
    if len(shortlist) > len(leader := starts[0][0]):
        with contextlib.suppress(NoBalance):
            before = (
                WarmStart(_start(after), np.array(after["watched"], np.int64)) if after else None
            )
            relaxed = relax(
                workspace.model(band, RELAXATION_STEPS), shortlist, len(leader), goal, before
            )
            iterations = relaxed.iterations
            if relaxed.sites not in candidates and _is_rival(
                workspace, band, goal, relaxed.sites, leader
            ):
                candidates[relaxed.sites] = None
            if is_anchor:
                memo["relaxation"] = _packed(relaxed.warm_start.point)
                memo["relaxation"]["watched"] = relaxed.warm_start.watched.tolist()
    solved = []
    for sites, inputs in candidates.items():
        with contextlib.suppress(NoBalance):
            problem = SettingsProblem(model, sites)
            solved.append(sqp.solve(problem, goal, inputs, iterations=_SQP_ITERATIONS))
    if not solved:
        return Done({}, Point(Status.FAILED, {"message": "the hydraulics have no solution"}))
    best = min(solved, key=lambda s: (s.violation if s.violation > 0.02 else 0.0, s.promise))
    best, polishing, message = polish(best, warm=warm)
    best = min([best, *solved], key=lambda s: s.rank) if not best.feasible else best
    effort = {"iterations": iterations + polishing, "message": message}
    effort["sqp_iterations"] = sum(s.iterations for s in solved)
    if not best.feasible:
        return Done(memo, Point(Status.INFEASIBLE, effort))
    proof, best = prove(workspace, best)
    memo |= {"sites": list(best.sites), "values": best.at.values.tolist()}
    memo |= {"inputs": pack(best.inputs), "holds": not proof.fault}
    by_solver = [objective.reported(best.at.state) for objective in workspace.reported]
    return Done(memo, _proven(workspace, proof, effort | {"solver_value": by_solver}))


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
