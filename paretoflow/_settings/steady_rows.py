"""Constraints that are linear in the state. Every row means `value <= 0`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics.compiling import kernel
from paretoflow._problem.limit_set import ValveLimits
from paretoflow._problem.steps import Steps
from paretoflow._problem.study import Study

Terms = list[tuple[int, int, float]]  # each is a step, a state entry and a coefficient


@dataclass(frozen=True, eq=False)
class Rows:
    """Row r is the sum of its terms, `coefficient * state[step, entry]`, less `bound[r]`."""

    row: np.ndarray
    step: np.ndarray
    entry: np.ndarray
    coefficient: np.ndarray
    bound: np.ndarray

    @classmethod
    def single(
        cls, step: np.ndarray, entry: np.ndarray, sign: np.ndarray, bound: np.ndarray
    ) -> "Rows":
        """Rows of one term each."""
        return cls(np.arange(len(step)), step, entry, sign, bound)

    @classmethod
    def of(cls, rows: list[tuple[Terms, float]]) -> "Rows":
        """Build the rows from pairs of terms and a bound."""
        numbered = [(r, *term) for r, (terms, _) in enumerate(rows) for term in terms]
        table = np.array(numbered).reshape(-1, 4)
        row, step, entry = table[:, :3].T.astype(np.int64, order="C")
        bounds = np.array([bound for _, bound in rows], dtype=float)
        return cls(row, step, entry, table[:, 3].copy(), bounds)

    def __len__(self) -> int:
        return len(self.bound)

    def __add__(self, other: "Rows") -> "Rows":
        if not (len(self) and len(other)):
            return self if len(self) else other
        return Rows(
            np.concatenate([self.row, other.row + len(self)]),
            np.concatenate([self.step, other.step]),
            np.concatenate([self.entry, other.entry]),
            np.concatenate([self.coefficient, other.coefficient]),
            np.concatenate([self.bound, other.bound]),
        )

    def values(self, state: np.ndarray) -> np.ndarray:
        return _values(self.row, self.step, self.entry, self.coefficient, self.bound, state)

    def jacobian(self, responses: np.ndarray, variable: np.ndarray, out: np.ndarray) -> None:
        """Add the rows' derivatives to `out`. Valve v at step t is set by `variable[t, v]`."""
        _jacobian(self.row, self.step, self.entry, self.coefficient, responses, variable, out)

    def add_gradient(self, multipliers: np.ndarray, out: np.ndarray) -> None:
        np.add.at(out, (self.step, self.entry), self.coefficient * multipliers[self.row])


NO_ROWS = Rows.of([])


@kernel
def _values(
    row: np.ndarray,
    step: np.ndarray,
    entry: np.ndarray,
    coefficient: np.ndarray,
    bound: np.ndarray,
    state: np.ndarray,
) -> np.ndarray:
    total = np.zeros(len(bound))
    for k in range(len(row)):
        total[row[k]] += coefficient[k] * state[step[k], entry[k]]
    return total - bound


@kernel
def _jacobian(
    row: np.ndarray,
    step: np.ndarray,
    entry: np.ndarray,
    coefficient: np.ndarray,
    responses: np.ndarray,
    variable: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(row)):
        for v in range(variable.shape[1]):
            out[row[k], variable[step[k], v]] += coefficient[k] * responses[step[k], v, entry[k]]


@kernel
def tightest(
    state: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By step: the limit that is most exceeded or has least room, and by how much it is exceeded.

    A limit is numbered twice its flat index in the state, plus one for an upper limit.
    """
    steps, size = state.shape
    limit = np.zeros(steps, dtype=np.int64)
    excess = np.full(steps, -np.inf)
    for t in range(steps):
        worst = -np.inf
        for i in range(size):
            below = lower[t, i] - state[t, i]
            above = state[t, i] - upper[t, i]
            if below > worst or above > worst:
                worst = max(below, above)
                limit[t] = 2 * (t * size + i) + (above > below)
        excess[t] = worst
    return limit, excess


@kernel
def tightest_by_valve(
    state: np.ndarray, lower: np.ndarray, upper: np.ndarray, responses: np.ndarray, above: float
) -> np.ndarray:
    """By (step, valve): the worst limit among those exceeded by more than `above`, or -1.

    Each limit belongs to the valve that moves its state entry most.
    """
    steps, valves, size = responses.shape
    limit = np.full((steps, valves), -1, dtype=np.int64)
    for t in range(steps):
        worst = np.full(valves, above)
        for i in range(size):
            below = lower[t, i] - state[t, i]
            beyond = state[t, i] - upper[t, i]
            excess = max(below, beyond)
            if excess > above:
                own = 0
                for v in range(1, valves):
                    if abs(responses[t, v, i]) > abs(responses[t, own, i]):
                        own = v
                if excess > worst[own]:
                    worst[own] = excess
                    limit[t, own] = 2 * (t * size + i) + (beyond > below)
    return limit


def limit_rows(limits: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Rows:
    """The rows of limits numbered as by `tightest`."""
    flat, is_upper = np.divmod(limits, 2)
    step, entry = np.divmod(flat, lower.shape[1])
    bound = np.where(is_upper, upper[step, entry], -lower[step, entry])
    return Rows.single(step, entry, 2.0 * is_upper - 1.0, bound)


# The limits at valves, as constraints of the steady-state problem.


class Outlets(NamedTuple):
    """Heads by (instant, valve), as `factor * state[instant, entry] + in_x @ x + constant`."""

    in_x: np.ndarray
    instant: np.ndarray | int = 0
    entry: np.ndarray | int = 0
    factor: np.ndarray | float = 0.0
    constant: np.ndarray | float = 0.0


def valve_rows(
    limits: ValveLimits, inlets: np.ndarray, outlets: Outlets, is_shut: np.ndarray, margin: float
) -> tuple[Rows, np.ndarray]:
    """One for each limit, instant and valve: their terms in the state, and those in x.

    The rows of a shut valve are empty, so that all keep their places.
    """
    applies = np.isfinite(limits.rest)[:, None] & ~is_shut
    by_inlet = -limits.by_inlet[:, None, None] * applies
    by_outlet = -limits.by_outlet[:, None, None] * applies
    room = limits.rest[:, None] - margin - by_outlet * outlets.constant
    row = np.arange(applies.size).reshape(applies.shape)
    instant = np.arange(len(is_shut))[:, None]
    inlet_terms = np.broadcast_arrays(row, instant, inlets, by_inlet)
    outlet_terms = np.broadcast_arrays(
        row, outlets.instant, outlets.entry, by_outlet * outlets.factor
    )
    rows, instants, entries, coefficients = (
        np.concatenate(pair, axis=None) for pair in zip(inlet_terms, outlet_terms, strict=True)
    )
    in_state = Rows(rows, instants, entries, coefficients, np.where(applies, room, 1.0).ravel())
    return in_state, (by_outlet[..., None] * outlets.in_x).reshape(applies.size, -1)


def unused_valve_rows(limits: ValveLimits, instants: int, size: int) -> tuple[Rows, np.ndarray]:
    """As many empty rows, to keep their places until there is an iterate."""
    count = limits.rest.size * instants
    return Rows.of([([], 1.0)] * count), np.zeros((count, size))


# The limits on whole runs and on tanks' levels, as constraints of the steady-state problem.
#
# Each is replaced by its tangent at today's run. The pumps are taken to run as they do today, so a
# level changes by the change in its tank's net inflow. That is cautious where a pump would run for
# longer, and serves only to propose placements that a whole run then judges.

_ALLOWANCE = 1e-3  # m, so that doing nothing is strictly feasible


def run_rows(study: Study, steps: Steps, today: np.ndarray) -> tuple[Rows, np.ndarray]:
    """The run limits as rows. `today` is our own state at the model's steps.

    Also returns, by row, its number among the run limits, or -1 for a state limit on a tank.
    """
    network = study.network
    on_runs = study.limits.on_runs
    margins = on_runs.margins(on_runs.today)
    tangents: list[tuple[int, float, np.ndarray, np.ndarray]] = []
    for limit, rows, gradient in zip(
        on_runs.limits, on_runs.rows, on_runs.gradient_today, strict=True
    ):
        for row in range(rows.start, rows.stop) if limit.stand_in is None else ():
            own = limit.row == row - rows.start
            scaled = gradient[:, own] * on_runs.factor[row]
            tangents.append((row, margins[row], limit.entry[own], scaled))
    baseline = study.baseline[steps.index]
    for on_states in study.limits.on_states[0] if study.is_frozen else ():
        margin = on_states.factor * today[:, on_states.entry] - on_states.bounds(baseline, baseline)
        for k in np.flatnonzero(np.isin(on_states.entry, network.tanks)).tolist():
            gradient = np.zeros((study.horizon.steps + 1, 1))
            gradient[steps.index[margin[:, k].argmin()]] = on_states.factor[k]
            tangents.append((-1, margin[:, k].min(), on_states.entry[[k]], gradient))
    found = []
    numbers = []
    for number, spare, entries, gradient in tangents:
        terms = _terms(study, steps, entries, gradient, spare) if np.isfinite(spare) else []
        if terms:
            at_today = sum(factor * today[step, entry] for step, entry, factor in terms)
            found.append((terms, spare + _ALLOWANCE + at_today))
            numbers.append(number)
    return Rows.of(found), np.array(numbers, dtype=np.int64)


def _terms(
    study: Study, steps: Steps, entries: np.ndarray, gradient: np.ndarray, spare: float
) -> Terms:
    """Of the fall in a margin. `gradient` is as in `RunLimits.gradient_today`."""
    network = study.network
    by_entry: list[tuple[int, np.ndarray]] = []
    for entry, own in zip(entries.tolist(), gradient.T, strict=True):
        if entry not in network.tanks:
            by_entry.append((entry, own[:-1]))
        elif study.is_frozen and np.abs(own).max() > 1e-9:
            # A step's inflow adds to the level at all later times.
            later = np.cumsum(own[::-1])[::-1][1:]
            tank = network.tanks.tolist().index(entry)
            head = np.append(study.baseline.head[:, entry], study.today.last.head[0, entry])
            area = network.mean_tank_area(tank, head[np.abs(own).argmax()], max(spare, 0.0))
            [signs] = network.inflow_signs(np.array([entry]))
            rise = later * study.horizon.step / (1e3 * area)
            links = np.flatnonzero(signs).tolist()
            by_entry += [(len(network.node_ids) + link, signs[link] * rise) for link in links]
    return [
        (step, entry, -factor)
        for entry, by_step in by_entry
        for step, factor in enumerate((by_step @ steps.spread).tolist())
        if abs(factor) > 1e-12
    ]
