"""Constraints that are linear in the state. Every row means `value <= 0`."""

from dataclasses import dataclass

import numpy as np

from paretoflow._hydraulics.compiling import kernel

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
