"""Equations 3 to 11 of Pecci, Abraham and Stoianov (2017), as published: the baseline.

Each step has a pressure for each junction and two directed flows for each pipe. The binaries follow
the last step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from paretoflow._errors import InputError, some
from paretoflow._hydraulics import components, laws
from paretoflow._network.design import Design
from paretoflow._network.model import LinkKind
from paretoflow._problem.goals import Goal
from paretoflow._problem.limits import MinPressure
from paretoflow._problem.study import Study, placement
from paretoflow._proof.verdict import Proof, examine
from paretoflow._settings import ipopt
from paretoflow._settings.ipopt import IpoptOutcome, IpoptPoint

DELTA = 1e-4  # the paper's regularisation of PV
# This scaling was tuned on the case study. In L/s, L-BFGS stalls far from the optimum.
_FLOW_UNIT = 100.0  # L/s
_OBJECTIVE_SCALE = 1e3
# The paper does not say how far its fit of head loss reaches. Here it reaches beyond each pipe's
# peak flow, or to a typical flow if that is more. That gives heads much nearer EPANET's than one
# velocity for all pipes does.
_BEYOND_PEAK = 1.5
_TYPICAL_VELOCITY = 0.3  # m/s
_TYPICAL_LOSS = 5.0  # m: a typical flow loses no more than this
_HEADROOM = 0.1  # m above the highest source, so that the bound on a head is never binding


def quadratic_fit(resistance: np.ndarray, top_flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The a and b that minimise the integral of (a q² + b q - r q^1.852)² up to `top_flow`."""
    a, b = np.linalg.solve([[1 / 5, 1 / 4], [1 / 4, 1 / 3]], [1 / 4.852, 1 / 3.852])
    return a * resistance * top_flow**-0.148, b * resistance * top_flow**0.852


class PaperNlp(ipopt.Nlp):
    """Rows: the linear ones (3a, 4a, 4b), then 3b, 3c, the bounds of 11, and the goal's."""

    def __init__(self, study: Study, count: int, goal: Goal) -> None:
        network = study.network
        self.study = study
        self.goal = goal
        steps = study.horizon.steps
        self.junctions = network.n_junctions
        pipes = len(network.link_ids)
        self.links = 2 * pipes
        self.width = self.junctions + 2 * pipes
        self.binaries = slice(steps * self.width, steps * self.width + self.links)
        self.start = np.r_[network.start, network.end]
        self.end = np.r_[network.end, network.start]
        self._weight = network.junction_weight * study.zone
        self._weight = self._weight / self._weight.sum() / steps
        self._bound_heads_and_flows()

        step, link = np.indices((steps, self.links))
        flow_at = step * self.width + self.junctions + link
        incidence = sparse.eye_array(self.junctions, len(network.node_ids), format="csc")
        net_inflow = incidence[:, self.end] - incidence[:, self.start]
        no_pressure = sparse.csc_array((self.junctions, self.junctions))
        balance = sparse.kron(sparse.eye_array(steps), sparse.hstack([no_pressure, net_inflow]))
        one_way = sparse.hstack([sparse.eye_array(pipes)] * 2)
        choice = sparse.vstack([one_way, sparse.coo_array(np.ones((1, self.links)))])
        self._linear = sparse.block_diag([balance, choice], format="coo")
        self._linear.eliminate_zeros()
        self.linear_count = self._linear.shape[0]
        self.nonlinear_count = 2 * steps * self.links

        row = self.linear_count + step * self.links + link
        self._inner = [
            np.broadcast_to(n < self.junctions, row.shape) for n in (self.start, self.end)
        ]
        entries = [(self._linear.row, self._linear.col)]
        for rows in (row, row + row.size):
            entries += [(rows, flow_at)] + [
                (rows[inner], (step * self.width + node)[inner])
                for node, inner in zip((self.start, self.end), self._inner, strict=True)
            ]
        first = self.linear_count + self.nonlinear_count
        self._rounding = slice(first, first + self.links)
        pressures = (np.arange(steps)[:, None] * self.width + np.arange(self.junctions)).ravel()
        entries += [(row + row.size, self.binaries.start + link)]
        entries += [(first + link[0], self.binaries.start + link[0])]
        entries += [
            (0 * pressures + first + self.links + r, pressures) for r in range(len(goal.bound))
        ]
        self.jacobian_entries = tuple(
            np.concatenate([e[k].ravel() for e in entries]) for k in (0, 1)
        )

        demand = study.baseline.demand.ravel()
        unbounded = np.full(row.size, np.inf)
        goal_floor = goal.bound if goal.exact else np.full(len(goal.bound), -np.inf)
        self.constraint_bounds = (
            np.r_[
                demand,
                -unbounded[:pipes],
                count,
                np.zeros(row.size),
                -unbounded,
                -unbounded[: self.links],
                goal_floor,
            ],
            np.r_[
                demand,
                np.ones(pipes),
                count,
                unbounded,
                np.zeros(row.size),
                np.ones(self.links),
                goal.bound,
            ],
        )
        by_variable = np.ones(self.binaries.stop)
        by_row = np.ones(len(self.constraint_bounds[0]))
        by_variable[flow_at] = by_row[: len(demand)] = by_row[row] = 1 / _FLOW_UNIT
        self.scaling = _OBJECTIVE_SCALE, by_variable, by_row
        flow = study.baseline.flow
        today = np.hstack(
            [study.baseline.pressure(network), np.maximum(np.hstack([flow, -flow]), 0)]
        )
        self.cold = np.r_[today.ravel(), np.full(self.links, count / self.links)]

    def _bound_heads_and_flows(self) -> None:
        study = self.study
        network = self.study.network
        junctions = self.junctions
        ground = network.elevation[:junctions]
        source = study.baseline.head[:, junctions:]
        top = source.max(axis=1, keepdims=True) - ground + _HEADROOM
        top = np.minimum(top, study.config.max_pressure or np.inf)
        highest = np.hstack([top + ground, source])
        lowest = np.hstack([study.floor + ground, source])
        self._big_m = np.maximum(highest[:, self.start] - lowest[:, self.end], 0.0)
        resistance = np.tile(components.link_laws(network)[1][:, laws.A], 2)
        at_one_m_s = np.tile(network.flow_per_velocity, 2)
        peak = np.tile(np.abs(study.baseline.flow).max(axis=0), 2)
        typical = np.minimum(
            _TYPICAL_VELOCITY * at_one_m_s, (_TYPICAL_LOSS / resistance) ** (1 / 1.852)
        )
        self._a, self._b = quadratic_fit(resistance, np.maximum(_BEYOND_PEAK * peak, typical))
        greatest = study.config.max_velocity
        most = greatest * at_one_m_s if greatest else np.maximum(2 * at_one_m_s, 2 * peak)
        most = np.broadcast_to(most, self._big_m.shape)
        sites = np.r_[1 : self.links // 2 + 1, -1 : -self.links // 2 - 1 : -1]
        self.sites = sites
        fixed = np.isin(sites, study.fixed)
        self.x_bounds = (
            np.r_[np.hstack([study.floor, 0 * most]).ravel(), fixed],
            np.r_[np.hstack([top, most]).ravel(), np.tile(study.candidates, 2) | fixed],
        )

    def set_bound(self, bound: float) -> None:
        self.constraint_bounds[1][self._rounding] = bound

    def violation(self, x: np.ndarray) -> float:
        lower, upper = self.constraint_bounds
        values = self.constraints(x)
        return float(np.maximum(lower - values, values - upper).max())

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pressures, flows, and the head that each directed link loses beyond friction."""
        by_step = x[: self.binaries.start].reshape(-1, self.width)
        pressure = by_step[:, : self.junctions]
        flow = by_step[:, self.junctions :]
        head = self.heads(pressure)
        return (
            pressure,
            flow,
            head[:, self.start] - head[:, self.end] - flow * (self._a * flow + self._b),
        )

    def heads(self, pressure: np.ndarray) -> np.ndarray:
        ground = self.study.network.elevation[: self.junctions]
        return np.hstack([pressure + ground, self.study.baseline.head[:, self.junctions :]])

    def values(self, pressure: np.ndarray, delta: float = DELTA) -> np.ndarray:
        inside = pressure * self.study.zone
        variability = ((inside - np.roll(inside, 1, axis=0)) ** 2).sum() + delta * (inside**2).sum()
        return np.array([(pressure @ self._weight).sum(), variability])

    def _slopes(self, pressure: np.ndarray) -> np.ndarray:
        inside = pressure * self.study.zone
        around = np.roll(inside, 1, axis=0) + np.roll(inside, -1, axis=0)
        variability = 2 * ((2 + DELTA) * inside - around)
        return np.array([np.tile(self._weight, len(pressure)), variability.ravel()])

    def objective(self, x: np.ndarray) -> float:
        return float(self.goal.cost @ self.values(self.split(x)[0]))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        pressure = self.split(x)[0]
        gradient = np.zeros(len(x))
        by_step = gradient[: self.binaries.start].reshape(-1, self.width)
        by_step[:, : self.junctions] = (self.goal.cost @ self._slopes(pressure)).reshape(
            pressure.shape
        )
        return gradient

    def constraints(self, x: np.ndarray) -> np.ndarray:
        pressure, flow, extra = self.split(x)
        v = x[self.binaries]
        parts = self._linear @ x, flow * extra, extra - self._big_m * v, fischer_burmeister(v)[0]
        return np.concatenate([*parts, self.goal.rows @ self.values(pressure)], axis=None)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        pressure, flow, extra = self.split(x)
        slope = -(2 * self._a * flow + self._b)
        parts = [self._linear.data]
        for by_flow, by_head in ((extra + flow * slope, flow), (slope, np.ones_like(flow))):
            parts += [by_flow, by_head[self._inner[0]], -by_head[self._inner[1]]]
        parts += [-self._big_m, fischer_burmeister(x[self.binaries])[1]]
        return np.concatenate([*parts, self.goal.rows @ self._slopes(pressure)], axis=None)


# The paper's Algorithm 1: shrink the Fischer-Burmeister bound until the valves are whole.


def fischer_burmeister(v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The function that is zero only at 0 and 1 and peaks at 0.293, and its two derivatives."""
    root = np.sqrt(1 + 2 * v * (v - 1))
    return 1 - root, (1 - 2 * v) / root, -1 / root**3


def tighten(
    solve: Callable[[float, IpoptPoint], IpoptOutcome],
    start: IpoptPoint,
    binaries: slice,
    bounds: Sequence[float],
    tolerance: float,
) -> list[IpoptOutcome]:
    """Solve REL(t) for each t in turn, each from the last solution and its multipliers."""
    stages = []
    for bound in bounds:
        stages.append(solve(bound, start))
        start = stages[-1].point
        if np.minimum(start.x[binaries], 1 - start.x[binaries]).max() < tolerance:
            break
    return stages


# The paper's way to solve its formulation: IPOPT with L-BFGS, under ever tighter bounds.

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
    warm_start: ipopt.IpoptPoint  # without the goal's multipliers


def solve_as_published(
    study: Study, count: int, goal: Goal, after: ipopt.IpoptPoint | None
) -> PaperSolution:
    nlp = PaperNlp(study, count, goal)
    rows = len(goal.bound)

    def stage(bound: float, start: ipopt.IpoptPoint) -> ipopt.IpoptOutcome:
        nlp.set_bound(bound)
        warm = {} if start.constraints is None else _WARM_OPTIONS
        return ipopt.minimise(nlp, start, _OPTIONS | warm | study.config.ipopt)

    start = ipopt.IpoptPoint(nlp.cold)
    if after and after.constraints is not None and "warm-start" not in study.config.skip:
        start = ipopt.IpoptPoint(
            after.x, np.pad(after.constraints, (0, rows)), after.lower, after.upper
        )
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
        warm_start=ipopt.IpoptPoint(point.x, kept, point.lower, point.upper),
    )


# Proves a design of the paper's formulation, whose fit of head loss may leave a junction short.

# A junction that other sources also feed gains only a part of each raising, so it may take many.
_MOST_RAISINGS = 17


def prove_by_raising(study: Study, design: Design, expected_head: np.ndarray) -> Proof:
    """Raise all settings of each step by that step's shortfall, until the design holds."""
    proof, misses = examine(study, design, expected_head)
    disagreement = proof.disagreement
    for count in range(1, _MOST_RAISINGS + 1):
        if not proof.verdict.fault or proof.verdict.run is None:
            break
        short = np.zeros(study.horizon.steps)
        for step, miss in misses.worst.items():
            short[step] = -miss.margins[: study.network.n_junctions].min(initial=0.0)
        design = design.with_setting(design.setting + short[:, None])
        proof, misses = examine(study, design, expected_head)
        proof = replace(proof, corrections=count)
    return replace(proof, disagreement=disagreement)


# Deliveries are no constraint of the paper, but the proof rejects a design that cuts them.
_PAPER_LIMITS = (*MinPressure.options, "max_pressure", "max_velocity", "delivery_share")


def check_supported(study: Study) -> None:
    """The networks and options that the paper's formulation covers."""
    network = study.network
    config = study.config
    others = (network.link_kind != LinkKind.PIPE) | ~study.baseline.is_open.all(axis=0)
    unknown_limits = [key for key in study.limits.options if key not in _PAPER_LIMITS]
    faults = {
        f"link {some(network.link_ids[i] for i in np.flatnonzero(others))}": others.any(),
        f"{network.headloss_formula} head loss": network.headloss_formula != "H-W",
        "tanks, controls or pressure-driven demand": bool(
            len(network.tanks) or network.n_controls or network.n_rules or network.required_pressure
        ),
        "a network that paretoflow's own hydraulics cannot follow": study.epanet_alone,
        "minor losses": network.minor_loss.any(),
        "emitters or leakage": network.emitter.any() or network.leak.any(),
        "other objectives than azp,pv, or one demand state": study.objectives != ("azp", "pv"),
        f"control = {config.control}": config.control != "timed",
        "further loads": len(study.load_names) > 1,
        "closures": config.closures > 0,
        some(unknown_limits): bool(unknown_limits),
    }
    if found := [name for name, present in faults.items() if present]:
        raise InputError(
            "formulation = paper covers reservoirs, junctions and open Hazen-Williams pipes under "
            f"timed control, and not: {'; '.join(found)}. Use the default formulation."
        )
