"""How much more a design bears than it was made for, by bisection in EPANET."""

import contextlib
from dataclasses import replace
from functools import lru_cache

import numpy as np

from paretoflow._config.values import LoadOptions
from paretoflow._errors import InputError
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._formulation.limits.min_pressure import SWING
from paretoflow._network.design import Design
from paretoflow._network.fires import FireRuns, concerned
from paretoflow._network.replay import NotConverged, sampled
from paretoflow._proof.one_load import Shortcuts
from paretoflow._proof.verdict import judge
from paretoflow._study.fires import fire_instants
from paretoflow._study.loads import finer_loads, further_load
from paretoflow._study.study import Study

# The ends of the searches. A design that bears this much is reported as bearing it "or more".
MOST_PERCENT = 100  # of further demand
MOST_FLOW = 512.0  # L/s at a hydrant
_FLOW_RESOLUTION = 0.1  # L/s; each halving costs one more round of fires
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


def fire_flow(study: Study, design: Design | None, hydrants: list[int]) -> tuple[float, int]:
    """The greatest flow that every hydrant can give, and the hydrant that limits it.

    The residual pressure must be kept at the hydrant and at the junctions with demand, wherever
    they have it today without a fire.
    """
    network = study.network
    residual = study.config.fire_pressure
    today = fire_instants(network, study.today)
    keeps = today.supplied & (today.pressure(network) >= residual)
    calm = sampled(network, study.horizon, today.time, design) if design else today
    runs = FireRuns(network, study.horizon, design, calm, np.array(hydrants), np.zeros(0))
    instants = runs.hardest()
    suspects = list(range(len(hydrants)))

    def failing(flow: float) -> list[int]:
        """The suspect hydrants that cannot give this flow, lowest pressure first."""
        drawing = replace(runs, flows=np.full(len(hydrants), flow))
        short = []
        try:
            for burn in drawing.solved(dict.fromkeys(instants, suspects)):
                counts = keeps[burn.instant] & concerned(study.today.serves, hydrants[burn.hydrant])
                least = burn.pressure.min(where=counts, initial=np.inf)
                short.append((least if burn.solution.balanced else -np.inf, burn.hydrant))
        except NotConverged:
            return suspects
        return list(dict.fromkeys(hydrant for least, hydrant in sorted(short) if least < residual))

    # A hydrant that passes a flow passes every smaller one, so each failure narrows the suspects.
    low = 0.0
    high = 1.0
    while not (failed := failing(high)):
        if high >= MOST_FLOW:
            return MOST_FLOW, -1
        low = high
        high = 2 * high
    suspects = failed
    while high - low > _FLOW_RESOLUTION:
        if failed := failing(middle := (low + high) / 2):
            high = middle
            suspects = failed
        else:
            low = middle
    return low, hydrants[suspects[0]]
