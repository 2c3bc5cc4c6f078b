"""How much more a design bears than it was made for, by bisection in EPANET."""

import contextlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paretoflow._errors import InputError
from paretoflow._network.design import Design
from paretoflow._network.fires import FireRuns, concerned
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.replay import Simulation, sampled
from paretoflow._problem.fire_limits import fire_instants
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._problem.limits import SWING
from paretoflow._problem.loads import finer_loads, further_load
from paretoflow._problem.study import Study
from paretoflow._problem.values import LoadOptions
from paretoflow._proof.one_load import Shortcuts
from paretoflow._proof.verdict import judge

# The ends of the searches. A design that bears this much is reported as bearing it "or more".
MOST_PERCENT = 100  # of further demand
MOST_FLOW = 512.0  # L/s at a hydrant
_LEAST_FLOW = 0.125  # L/s; a hydrant that cannot give this is rated at nothing
_RATED_AT_ONCE = 9  # hydrants, of those that may be the weakest
_STRESS_PRECISION = 2e-4  # as a share, which is 0.1 L/s at the most
_HASTY = Shortcuts(at_first_miss=True)


def spare_demand(study: Study, design: Design) -> float:
    """How many percent more demand the design bears, up to `MOST_PERCENT`.

    It is NaN if the design does not hold under the file's own demand.
    """
    low = -1
    high = MOST_PERCENT + 1
    while high - low > 1:
        middle = (low + high) // 2
        scaled = _scaled(study, middle)
        holds = scaled is not None and not judge(scaled, design, shortcuts=_HASTY).fault
        if holds:
            low = middle
        else:
            high = middle
    return low if low >= 0 else np.nan


@lru_cache(maxsize=8)
def _scaled(study: Study, percent: int) -> Study | None:
    """The study with more demand, or None if the network fails so even without valves."""
    with contextlib.suppress(InputError):
        alone = replace(study, further=(), fires=None)
        scaled = further_load(alone, LoadOptions("", 1 + percent / 100), lambda _: None)
        if _still_serves(study, scaled):
            return replace(scaled, further=tuple(finer_loads([scaled], lambda _: None)))
    return None


def _still_serves(own: Study, scaled: Study) -> bool:
    """A load's floors follow today's pressures down, so a design could keep them at any demand.

    So customers who have the minimum under the file's own demand must keep it, and no pressure may
    turn negative, or fall further if it is.
    """
    junctions = slice(own.network.n_junctions)
    before, after = ((s.today.lowest - own.network.elevation)[junctions] for s in (own, scaled))
    has_minimum = own.today.serves & (before >= own.min_pressure)
    floor = np.where(has_minimum, own.min_pressure, np.where(before < 0, before - SWING, 0.0))
    is_cut_off = own.today.serves & own.today.always_supplied & ~scaled.today.always_supplied
    return bool(((after >= floor - TOLERANCE) & ~is_cut_off).all())


Ratings = dict[int, tuple[float, int]]  # by hydrant: its flow, and the junction that limits that


@dataclass(frozen=True, eq=False)
class FlowTests:
    """Finds the greatest flow that hydrants give, each by itself, at every instant of `calm`."""

    network: Network
    horizon: Horizon
    design: Design | None
    calm: Simulation
    residual: float  # m
    keeps: np.ndarray  # by (instant, junction): whether it has the residual today without a fire
    customers: np.ndarray  # by junction
    precision: float  # as a share of the flow

    def rated(self, hydrants: np.ndarray) -> Ratings:
        """Bisects all of these together, on a logarithmic scale up to `MOST_FLOW`."""
        low = np.full(len(hydrants), _LEAST_FLOW)
        high = np.full(len(hydrants), MOST_FLOW)
        limited_by = np.full(len(hydrants), -1)
        while (high > low * (1 + self.precision)).any():
            flows = np.sqrt(low * high)
            spare, junction = self._spare(hydrants, flows)
            low = np.where(spare >= 0, flows, low)
            high = np.where(spare >= 0, high, flows)
            limited_by = np.where(spare >= 0, limited_by, junction)
        flows = np.select([high == MOST_FLOW, low == _LEAST_FLOW], [MOST_FLOW, 0.0], low)
        return {int(k): (flows[i], limited_by[i]) for i, k in enumerate(hydrants)}

    def add_weakest(self, hydrants: np.ndarray, rated: Ratings) -> None:
        """Rates more of these hydrants, until all others give what the weakest rated one does."""
        left = hydrants[~np.isin(hydrants, list(rated))]
        while len(left):
            least = min((rated[k][0] for k in hydrants if k in rated), default=MOST_FLOW)
            if not least:
                return
            spare = self._spare(left, np.full(len(left), (1 - 2 * self.precision) * least))[0]
            weaker = left[np.argsort(spare, kind="stable")[: (spare < 0).sum()]]
            if least == MOST_FLOW and not len(weaker):
                weaker = left[:1]  # so that there is a figure
            rated |= self.rated(weaker[:_RATED_AT_ONCE])
            left = weaker[_RATED_AT_ONCE:]

    def _spare(self, hydrants: np.ndarray, flows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By hydrant: the least that its fire leaves above the residual pressure, and where."""
        runs = FireRuns(self.network, self.horizon, self.design, self.calm, hydrants, flows)
        least = np.full(len(hydrants), np.inf)
        junction = np.full(len(hydrants), -1)
        for fire in runs.solved(dict.fromkeys(range(len(self.calm)), range(len(hydrants)))):
            counts = self.keeps[fire.instant] & concerned(self.customers, hydrants[fire.hydrant])
            pressure = np.where(counts, fire.pressure, np.inf)
            if (own := pressure.min() if fire.solution.balanced else -np.inf) < least[fire.hydrant]:
                least[fire.hydrant], junction[fire.hydrant] = own, pressure.argmin()
        return least - self.residual, junction


def fire_flow(study: Study, design: Design | None, hydrants: list[int]) -> tuple[float, int]:
    """The greatest flow that every hydrant can give, and the hydrant that limits it, or -1."""
    network, horizon, residual = study.network, study.horizon, study.config.fire_pressure
    today = fire_instants(network, study.today)
    keeps = today.supplied & (today.pressure(network) >= residual)
    calm = sampled(network, horizon, today.time, design) if design else today
    hard = np.sort(
        FireRuns(network, horizon, design, calm, np.array(hydrants), np.zeros(0)).hardest()
    )
    tests = FlowTests(
        network,
        horizon,
        design,
        calm[hard],
        residual,
        keeps[hard],
        study.today.serves,
        _STRESS_PRECISION,
    )
    rated: Ratings = {}
    tests.add_weakest(np.array(hydrants), rated)
    flow, weakest = min((float(flow), hydrant) for hydrant, (flow, _) in rated.items())
    return flow, weakest if flow < MOST_FLOW else -1
