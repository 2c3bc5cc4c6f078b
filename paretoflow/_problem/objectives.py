"""What is minimised, as functions of the state: by step, all heads and then all flows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np
from scipy.linalg import block_diag

from paretoflow._errors import InputError
from paretoflow._network.model import LinkKind
from paretoflow._network.units import M3_A_DAY
from paretoflow._problem.options import NamedObjective
from paretoflow._problem.steps import Steps
from paretoflow._problem.study import Study

# Up to this many variables, PV's curvature is one dense product. With more, it pays to multiply
# only the pairs of steps that PV couples, provided that those are few.
_MOST_DENSE = 100
_LEAST_PRESSURE = 1e-6  # m, which keeps the derivatives of leakage finite near zero pressure


class StateFunction(ABC):
    """An objective on some steps of a study. `responses` is indexed (step, valve, state entry)."""

    name: str
    column: str
    label: str
    unit: str
    maximize = False
    # A change that matters, as a share of the value without valves. It puts objectives on one
    # scale before any anchor is known.
    typical_change = 0.1
    couples_all_steps = False  # whether its Hessian can join steps that are far apart
    is_linear = False
    logarithmic = False  # whether it spans orders of magnitude along a front

    def __init__(self, study: Study, steps: Steps) -> None:
        self.study = study
        self.steps = steps
        network = study.network
        self.junctions = network.n_junctions
        self.nodes = len(network.node_ids)
        self.shape = len(steps.index), self.nodes + len(network.link_ids)
        self.elevation = network.elevation[: self.junctions]

    @abstractmethod
    def value(self, state: np.ndarray) -> float: ...

    @abstractmethod
    def gradient(self, state: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def curvature(self, state: np.ndarray, responses: np.ndarray) -> np.ndarray | float:
        """The Hessian in the state, projected on the responses: a row for each step and valve."""

    def reported(self, state: np.ndarray) -> float:
        """The exact value, where `value` is a smooth stand-in."""
        return self.value(state)

    def _in_heads(self, by_junction: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.shape)
        gradient[:, : self.junctions] = by_junction
        return gradient

    def _pressure(self, state: np.ndarray) -> np.ndarray:
        return state[:, : self.junctions] - self.elevation


def _stepwise(responses: np.ndarray, second_derivative: np.ndarray) -> np.ndarray:
    """The curvature of a sum of terms that each depend on one state entry at one step."""
    return block_diag(*(responses * second_derivative[:, None]) @ responses.transpose(0, 2, 1))


class AveragePressure(StateFunction):
    """Equation 1, divided by the number of steps."""

    name = "azp"
    column = "azp_m"
    label = "Average zone pressure"
    unit = "m"
    is_linear = True

    def __init__(self, study: Study, steps: Steps) -> None:
        super().__init__(study, steps)
        weight = study.network.junction_weight * study.zone
        self._gradient = self._in_heads(np.outer(steps.share, weight / weight.sum()))
        self._ground = weight @ self.elevation / weight.sum()

    def value(self, state: np.ndarray) -> float:
        return float(np.vdot(self._gradient, state) - self._ground)

    def gradient(self, state: np.ndarray) -> np.ndarray:
        return self._gradient

    def curvature(self, state: np.ndarray, responses: np.ndarray) -> float:
        return 0.0


class PressureVariability(StateFunction):
    """Equation 2: squared changes of pressure between steps, the first following the last."""

    name = "pv"
    column = "pv_m2"
    label = "Pressure variability"
    unit = "m²"
    typical_change = 0.4
    logarithmic = True

    def __init__(self, study: Study, steps: Steps) -> None:
        super().__init__(study, steps)
        change = steps.spread - np.roll(steps.spread, 1, axis=0)
        self._form = change.T @ change
        self._pairs = np.nonzero(np.tril(self._form))
        self._zone = slice(self.junctions) if study.zone.all() else np.flatnonzero(study.zone)

    def value(self, state: np.ndarray) -> float:
        head = state[:, self._zone] - state[0, self._zone]
        return float(np.vdot(head, self._form @ head))

    def gradient(self, state: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.shape)
        gradient[:, self._zone] = 2 * self._form @ state[:, self._zone]
        return gradient

    def curvature(self, state: np.ndarray, responses: np.ndarray) -> np.ndarray:
        steps, valves, _ = responses.shape
        if steps * valves > _MOST_DENSE and 4 * len(self._pairs[0]) < steps**2:
            heads = responses[:, :, self._zone]
            one, other = self._pairs
            curvature = np.zeros((steps, valves, steps, valves))
            blocks = np.array([heads[t] @ heads[u].T for t, u in zip(one, other, strict=True)])
            blocks *= 2 * self._form[one, other, None, None]
            curvature[one, :, other] = blocks
            curvature[other, :, one] = blocks.mT
            return curvature.reshape(steps * valves, -1)
        heads = responses.reshape(steps * valves, -1)[:, self._zone]
        products = (heads @ heads.T).reshape(steps, valves, steps, valves)
        return (products * (2 * self._form)[:, None, :, None]).reshape(len(heads), -1)


class Leakage(StateFunction):
    """Pipe length times pressure to a power, scaled to a share of demand without new valves."""

    name = "leakage"
    column = "leakage_m3_per_day"
    label = "Leakage"
    unit = "m³/day"

    def __init__(self, study: Study, steps: Steps) -> None:
        super().__init__(study, steps)
        self._exponent = study.config.leakage_exponent
        weight = study.network.junction_weight * study.zone
        today = np.maximum(study.baseline.pressure(study.network), 0) ** self._exponent @ weight
        demand = M3_A_DAY * np.maximum(study.baseline.demand, 0) @ study.zone
        scale = study.config.leakage_share * demand.mean() / max(today.mean(), 1e-12)
        self._weight = scale * np.outer(steps.share, weight)

    def _power(self, state: np.ndarray, order: int) -> np.ndarray:
        pressure = self._pressure(state)
        positive = np.maximum(pressure, _LEAST_PRESSURE)
        return self._weight * (pressure > 0) * positive ** (self._exponent - order)

    def value(self, state: np.ndarray) -> float:
        return float(self._power(state, 0).sum())

    def gradient(self, state: np.ndarray) -> np.ndarray:
        return self._in_heads(self._exponent * self._power(state, 1))

    def curvature(self, state: np.ndarray, responses: np.ndarray) -> np.ndarray:
        second = self._exponent * (self._exponent - 1) * self._power(state, 2)
        return _stepwise(responses[:, :, : self.junctions], second)


class Resilience(StateFunction):
    """Todini's index: power left above the minimum pressure, over the most that could be left."""

    name = "resilience"
    column = "resilience"
    label = "Resilience (Todini's index)"
    unit = ""
    maximize = True
    typical_change = 0.3

    def __init__(self, study: Study, steps: Steps) -> None:
        super().__init__(study, steps)
        network = study.network
        demand = study.baseline.demand[steps.index]
        self._by_head = self._in_heads(demand)
        self._needed = demand @ (self.elevation + study.min_pressure)
        # Power supplied is a sum of terms: sign times the state at `heads` times that at `flows`.
        reservoir = np.arange(self.nodes) >= self.junctions
        reservoir[network.tanks] = False
        pump = network.link_kind == LinkKind.PUMP
        terms = [
            (sign, nodes[link], self.nodes + link)
            for nodes, sign, links in (
                (network.start, 1, reservoir[network.start]),
                (network.end, -1, reservoir[network.end]),
                (network.end, 1, pump),
                (network.start, -1, pump),
            )
            for link in np.flatnonzero(links)
        ]
        self._sign, self._heads, self._flows = np.array(terms, dtype=np.int64).reshape(-1, 3).T

    def _parts(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By step: the index, its denominator, and that denominator's gradient."""
        head = state[:, self._heads]
        flow = state[:, self._flows]
        available = (head * flow) @ self._sign - self._needed
        available = np.where(available == 0, np.inf, available)
        gradient = np.zeros(self.shape)
        np.add.at(gradient.T, self._heads, (flow * self._sign).T)
        np.add.at(gradient.T, self._flows, (head * self._sign).T)
        surplus = (self._by_head * state).sum(axis=1) - self._needed
        # Where tanks supply nearly all the water, the denominator passes through zero. The index is
        # clipped so that a design cannot exploit that.
        index = surplus / available
        return index.clip(-1, 1), np.where(np.abs(index) > 1, np.inf, available), gradient

    def value(self, state: np.ndarray) -> float:
        return float(self.steps.share @ self._parts(state)[0])

    def gradient(self, state: np.ndarray) -> np.ndarray:
        index, available, slope = self._parts(state)
        return (self._by_head - index[:, None] * slope) * (self.steps.share / available)[:, None]

    def curvature(self, state: np.ndarray, responses: np.ndarray) -> np.ndarray:
        index, available, slope = self._parts(state)
        d_index = responses @ self.gradient(state)[:, :, None]
        d_available = responses @ slope[:, :, None]
        products = (responses[:, :, self._heads] * self._sign) @ responses[:, :, self._flows].mT
        half = d_index @ d_available.mT + (self.steps.share * index)[:, None, None] * products
        return block_diag(*-(half + half.mT) / available[:, None, None])


class SelfCleaning(StateFunction):
    """The share of pipe length whose peak velocity passes a threshold.

    The solver sees s / (1 + s), where s sums (velocity / threshold) to a high power over steps.
    """

    name = "self_cleaning"
    column = "self_cleaning"
    label = "Self-cleaning share of pipes"
    unit = ""
    maximize = True
    couples_all_steps = True
    _POWER = 12  # a higher power follows the threshold more closely, but is harder to optimise

    def __init__(self, study: Study, steps: Steps) -> None:
        super().__init__(study, steps)
        network = study.network
        pipes = np.flatnonzero(network.is_pipe)
        self._entries = self.nodes + pipes
        self._share = network.length[pipes] / network.length[pipes].sum()
        self._threshold = study.config.self_cleaning_velocity * network.flow_per_velocity[pipes]

    def reported(self, state: np.ndarray) -> float:
        return float(self._share @ (np.abs(state[:, self._entries]).max(axis=0) > self._threshold))

    def _parts(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """1 + s, and the first and second derivative of s in each flow."""
        ratio = state[:, self._entries] / self._threshold
        power = self._POWER
        lower = np.abs(ratio) ** (power - 2)
        return (
            1 + (lower * ratio**2).sum(axis=0),
            power * lower * ratio / self._threshold,
            power * (power - 1) * lower / self._threshold**2,
        )

    def value(self, state: np.ndarray) -> float:
        return float(self._share @ (1 - 1 / self._parts(state)[0]))

    def gradient(self, state: np.ndarray) -> np.ndarray:
        total, first, _ = self._parts(state)
        gradient = np.zeros(self.shape)
        gradient[:, self._entries] = self._share * first / total**2
        return gradient

    def curvature(self, state: np.ndarray, responses: np.ndarray) -> np.ndarray:
        total, first, second = self._parts(state)
        flows = responses[:, :, self._entries]
        along = (flows * first[:, None]).reshape(-1, len(total))
        across_steps = (along * (2 * self._share / total**3)) @ along.T
        return _stepwise(flows, self._share * second / total**2) - across_steps


BUILT_IN: dict[str, type[StateFunction]] = {
    kind.name: kind
    for kind in (AveragePressure, PressureVariability, Leakage, Resilience, SelfCleaning)
}


# A user's own objective: the public protocol, and its adapter to the solver.

# Steps for finite differences, in m or L/s. Larger ones suffer from curvature, and smaller ones
# from rounding.
_CURVATURE_STEP = 1e-5
_CHECK_STEP = 1e-4
_CHECK_DIRECTIONS = 3  # how many random directions are tried, in pressure and again in flow
_CHECK_SHIFT = 0.01  # moves the state away from kinks at zero flow
_VALUE_NOISE = 1e-6  # a slope below this share of the value is too small to check


@dataclass(frozen=True, eq=False)
class State:
    """The hydraulics of one design over the horizon."""

    pressure: np.ndarray
    """In m, by (step, junction)."""
    flow: np.ndarray
    """In L/s from a link's first node to its second, by (step, link)."""
    junction_ids: tuple[str, ...]
    link_ids: tuple[str, ...]


class Objective(Protocol):
    """A smooth function of the hydraulics to minimise.

    Two attributes are optional: `maximize = True`, and a `unit` for the plots.
    """

    name: str

    def value(self, state: State) -> float: ...

    def gradient(self, state: State) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The derivatives in `state.pressure` and in `state.flow`; None for one that is zero."""


class Custom(StateFunction):
    """A user's objective as a function of the solver's state."""

    couples_all_steps = True

    def __init__(self, study: Study, steps: Steps, objective: Objective) -> None:
        super().__init__(study, steps)
        self._objective = objective
        self.name = self.column = self.label = objective.name
        self.unit = str(getattr(objective, "unit", ""))
        self.maximize = bool(getattr(objective, "maximize", False))

    def _public(self, state: np.ndarray) -> State:
        network = self.study.network
        state = self.steps.spread @ state
        flow = state[:, self.nodes :]
        return State(self._pressure(state), flow, network.junction_ids, network.link_ids)

    def value(self, state: np.ndarray) -> float:
        return float(self._objective.value(self._public(state)))

    def gradient(self, state: np.ndarray) -> np.ndarray:
        gradient = np.zeros((len(self.steps.spread), self.shape[1]))
        places = gradient[:, : self.junctions], gradient[:, self.nodes :]
        parts = self._objective.gradient(self._public(state))
        fits = isinstance(parts, tuple | list) and len(parts) == 2
        if not fits or any(
            part is not None and np.shape(part) != place.shape
            for part, place in zip(parts, places, strict=True)
        ):
            raise InputError(
                f"{self.name}.gradient must return a pair: arrays of shapes {places[0].shape} for "
                f"pressure and {places[1].shape} for flow, or None in place of either."
            )
        for part, place in zip(parts, places, strict=True):
            place[:] = 0.0 if part is None else part
        return self.steps.spread.T @ gradient

    def curvature(self, state: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """Uses differences of the gradient, so that users need write only first derivatives."""
        here = self.gradient(state)
        rows = []
        for step, valve in np.ndindex(responses.shape[:2]):
            size = _CURVATURE_STEP / max(np.abs(responses[step, valve]).max(), 1e-9)
            moved = state.copy()
            moved[step] += size * responses[step, valve]
            rows.append((responses @ (self.gradient(moved) - here)[:, :, None]).ravel() / size)
        return (np.array(rows) + np.array(rows).T) / 2


def build_objective(objective: str | NamedObjective, study: Study, steps: Steps) -> StateFunction:
    if isinstance(objective, str):
        return BUILT_IN[objective](study, steps)
    # The configuration knows a user's objective only by its name.
    return Custom(study, steps, cast(Objective, objective))


def gradient_error(function: StateFunction, state: np.ndarray) -> float:
    """The largest relative gap between the gradient and central differences, in random directions.

    Pressure and flow are moved separately, so that an error in one cannot hide behind the other.
    """
    generator = np.random.default_rng(0)
    worst = 0.0
    state = state + generator.normal(0, _CHECK_SHIFT, state.shape)
    gradient = function.gradient(state)
    for part in (slice(function.junctions), slice(function.nodes, None)) * _CHECK_DIRECTIONS:
        direction = np.zeros_like(state)
        direction[:, part] = generator.normal(size=direction[:, part].shape)
        up, down = (function.value(state + way * _CHECK_STEP * direction) for way in (1, -1))
        measured = (up - down) / (2 * _CHECK_STEP)
        claimed = np.vdot(gradient, direction)
        noise = _VALUE_NOISE * abs(up) + 1e-12
        scale = max(abs(measured), np.linalg.norm(gradient[:, part]), noise)
        error = float(abs(measured - claimed) / scale)
        worst = max(worst, error if np.isfinite(error) else np.inf)
    return worst
