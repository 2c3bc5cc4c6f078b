"""The paper's way to solve its formulation: IPOPT with L-BFGS, under ever tighter bounds."""

from dataclasses import dataclass

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._network.design import Design
from paretoflow._paper.complementarity import tighten
from paretoflow._paper.formulation import PaperNlp
from paretoflow._solvers import ipopt
from paretoflow._study.study import Study, placement

# The bound t of each stage. On the case study, 0.25 in place of 0.1 rounded to worse pipes.
_BOUNDS = (1.0, 0.1, 1e-2, 1e-3)
_WHOLE = 2e-3  # stages end once every binary is this near to 0 or 1
_FEASIBLE = 1e-2  # the largest violation accepted; the proof in EPANET has the last word
_OPTIONS = {
    "hessian_approximation": "limited-memory",
    "mu_strategy": "adaptive",
    "mu_oracle": "loqo",
    "tol": 1e-4,
    "acceptable_tol": 1e-2,
    "acceptable_constr_viol_tol": 1e-3,
    # The rest are our choices, each the best of several tried on the case study. L-BFGS often
    # misses its tolerance while the binaries are fractional, so stages are cut short.
    "max_iter": 200,
    "bound_relax_factor": 1e-5,  # or 3b and 3c leave no interior for a pipe without a valve
    "limited_memory_aug_solver": "extended",
}
_WARM_OPTIONS = {
    f"warm_start_{name}": 1e-4
    for name in (
        "bound_push",
        "bound_frac",
        "slack_bound_push",
        "slack_bound_frac",
        "mult_bound_push",
    )
}


@dataclass(frozen=True, eq=False)
class PaperSolution:
    design: Design
    head: np.ndarray
    values: np.ndarray  # AZP and PV with the regularisation, which the scalarisations see
    plain_values: np.ndarray
    feasible: bool
    message: str
    iterations: int
    warm_start: ipopt.Start  # without the goal's multipliers


def solve(study: Study, count: int, goal: Goal, after: ipopt.Start | None) -> PaperSolution:
    nlp = PaperNlp(study, count, goal)
    rows = len(goal.bound)

    def stage(bound: float, start: ipopt.Start) -> ipopt.Outcome:
        nlp.set_bound(bound)
        warm = {} if start.constraints is None else _WARM_OPTIONS
        return ipopt.minimise(nlp, start, _OPTIONS | warm | study.config.ipopt)

    start = ipopt.Start(nlp.cold)
    if after and after.constraints is not None and "warm-start" not in study.config.skip:
        start = ipopt.Start(after.x, np.pad(after.constraints, (0, rows)), after.lower, after.upper)
    stages = tighten(stage, start, nlp.binaries, _BOUNDS, _WHOLE)
    if nlp.violation(stages[-1].point.x) > _FEASIBLE:  # the last stage was cut short too soon
        stages.append(stage(_BOUNDS[-1], stages[-1].point))
    point = stages[-1].point
    assert point.constraints is not None
    pressure, _, extra = nlp.split(point.x)
    chosen = np.argsort(-point.x[nlp.binaries], kind="stable")[:count]
    chosen = chosen[np.argsort(np.abs(nlp.sites[chosen]))]
    sites = placement(nlp.sites[chosen])
    head = nlp.heads(pressure)
    outlet = head[:, nlp.start[chosen]] - np.maximum(extra[:, chosen], 0.0)
    setting = np.maximum(outlet - [study.network.valve_elevation(site) for site in sites], 0.0)
    kept = point.constraints[: len(point.constraints) - rows]
    return PaperSolution(
        design=Design.of_settings(sites, setting),
        head=head[:, : nlp.junctions],
        values=nlp.values(pressure),
        plain_values=nlp.values(pressure, delta=0.0),
        feasible=nlp.violation(point.x) <= _FEASIBLE,
        message=stages[-1].message,
        iterations=sum(outcome.iterations for outcome in stages),
        warm_start=ipopt.Start(point.x, kept, point.lower, point.upper),
    )
