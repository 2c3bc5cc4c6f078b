"""How far a design misses the limits at its valves, and those in fires."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.fires import FireRuns
from paretoflow._network.open_file import NotConverged, Unstable
from paretoflow._network.replay import Simulation, sampled
from paretoflow._problem.limit_kinds import TOLERANCE, Breach
from paretoflow._problem.study import Study

LEAST_MISS = TOLERANCE / 4  # a smaller one is not worth correcting


class ValveMiss(NamedTuple):
    excess: float  # m
    load: int
    time: int
    margins: np.ndarray  # by (limit, valve)


class ValveMisses:
    """Keeps the worst miss of each step."""

    def __init__(self, study: Study, design: Design) -> None:
        self._horizon = study.horizon
        self.limits = study.limits.at_valves(design.sites)
        self.by_step: dict[int, ValveMiss] = {}

    def add(self, times: np.ndarray, valves: np.ndarray, load: int) -> None:
        """Notes the misses at some instants. `valves` is as in `Block`."""
        if not self.limits:
            return
        margins = self.limits.margins(valves)
        excess = -margins.min(axis=(1, 2))
        for k in np.flatnonzero((excess > LEAST_MISS) & (times >= self._horizon.start)).tolist():
            step = self._horizon.step_at(int(times[k]))
            if step not in self.by_step or excess[k] > self.by_step[step].excess + LEAST_MISS:
                self.by_step[step] = ValveMiss(float(excess[k]), load, int(times[k]), margins[k])

    def worst(self) -> tuple[Breach, int] | None:
        """The worst miss and its load, if any is beyond the tolerance."""
        miss = max(self.by_step.values(), key=lambda miss: miss.excess, default=None)
        if not (self.limits and miss and miss.excess > TOLERANCE):
            return None
        return self.limits.breach(miss.margins, miss.time), miss.load


# A design's margins in fires, from EPANET.

# A partial proof tries only the hydrants that threaten most. Trying more makes each replay slower,
# and a failure in the whole proof less likely.
_THREATS = 4  # hydrants at each instant
_WITHIN = 8.0  # m: a hydrant that is estimated to leave more to spare is no threat
_KEPT = 2  # fires reported for each instant, each tightest at a different junction


class FireMargin(NamedTuple):
    metres: float
    time: int
    hydrant: int
    junction: int


def fire_margins(
    study: Study, design: Design, run: Simulation, hydrants: Collection[int] | None
) -> tuple[list[FireMargin], ValveMisses, int]:
    """The tightest fires of each instant, the valves' own misses, and how many fires were solved.

    `run` is the design's run at the steps. If `hydrants` is None, all are tried. Otherwise those
    given are tried, with those that threaten most.
    """
    fires = study.fires
    network = study.network
    assert fires
    if len(fires.calm) > len(run):
        run = sampled(network, study.horizon, fires.calm.time, design)
    runs = FireRuns(network, study.horizon, design, run, fires.hydrants, fires.flows)
    pressure = run.pressure(network)
    if hydrants is None:
        solved = runs.every(fires.room(pressure), fires.customers, fires.excused)
    else:
        threats = (fires.threatening(k, row, _WITHIN, _THREATS) for k, row in enumerate(pressure))
        solved = runs.solved({k: sorted({*own, *hydrants}) for k, own in enumerate(threats)})
    found: dict[int, dict[int, FireMargin]] = defaultdict(dict)
    count = 0
    valves = ValveMisses(study, design)
    for fire in solved:
        margins = fire.pressure - fires.floor(fire.instant, fire.hydrant)
        count += 1
        junction = int(margins.argmin())
        own = found[fire.instant]
        margin = FireMargin(
            float(margins[junction]), int(fires.calm.time[fire.instant]), fire.hydrant, junction
        )
        if valves.limits and fire.solution.balanced:
            valves.add(
                np.array([margin.time]), fire.solution.valves[None], len(study.loads) + fire.hydrant
            )
        if np.isfinite(margin.metres):
            if not fire.solution.balanced:
                raise NotConverged.at(network, margin.time)
            if fire.solution.unstable and fire.hydrant not in fires.unstable:
                raise Unstable.at(network, margin.time)
            own[junction] = min(margin, own.get(junction, margin))
    return [fire for own in found.values() for fire in sorted(own.values())[:_KEPT]], valves, count
