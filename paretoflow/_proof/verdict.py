"""Runs a design as it is exported, and holds every instant against the limits."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

import numpy as np

from paretoflow._network.inp import clock
from paretoflow._network.model import Design
from paretoflow._network.replay import Instant, NotConverged, Simulation, Switches, instants
from paretoflow._study.limits import TOLERANCE
from paretoflow._study.study import Study

_CHATTER_FACTOR, _CHATTER_ALLOWANCE = 2, 200  # a design's instants, against today's

Observer = Callable[[Instant, np.ndarray], None]  # of each instant, with its margins


@dataclass(frozen=True)
class Margin:
    """The least pressure above a junction's floor."""

    metres: float = np.inf
    junction: int = -1
    time: int = -1


@dataclass(frozen=True, eq=False)
class Verdict:
    design: Design
    run: Simulation | None  # at the steps; None where the run was broken off
    count: int  # of the instants solved
    culprit: str = ""  # the junction, tank or pipe that is furthest outside its limit
    fault: str = ""  # empty where the design holds
    excess: float = 0.0  # over that limit, in m
    too_high: bool = False  # that limit is a greatest pressure or velocity
    margin: Margin = field(default_factory=Margin)
    closing: np.ndarray = field(default_factory=lambda: np.zeros(0))  # `Limits.closing_margins`


def judge(
    study: Study, design: Design, observe: Observer | None = None, *, hasty: bool = False
) -> Verdict:
    """With `hasty`, the run is broken off at the first limit that it misses."""
    network, horizon, limits, today = study.network, study.horizon, study.limits, study.today
    junctions, wanted = network.n_junctions, set(horizon.times.tolist())
    most = _CHATTER_FACTOR * today.count + _CHATTER_ALLOWANCE
    totals, switches, margin, count = limits.totals(), Switches(network), Margin(), 0
    worst, steps = (0.0, 0, 0), []  # the margin, its limit and its time
    try:
        with ExitStack() as stack:
            floors = stack.enter_context(closing(_Floors(study)))
            for instant in stack.enter_context(
                closing(instants(network, horizon, today.duration, design))
            ):
                time, count = instant.time, count + 1
                if not instant.balanced and (today.balanced or time in wanted):
                    raise NotConverged(f"the hydraulics did not converge at {clock(time)}")
                switches.add(instant)
                if count > most:
                    raise NotConverged(
                        f"the design makes the network chatter: {count:,} instants by "
                        f"{clock(time)}, against {today.count:,} in today's whole run. Switching "
                        f"most: {switches.busiest()}"
                    )
                margins = limits.margins(instant, floors.at(time))
                if time < horizon.start:  # the valves are not at work yet
                    margins[limits.floors :] = np.inf
                elif margins[least := int(margins[:junctions].argmin())] < margin.metres:
                    margin = Margin(float(margins[least]), least, time)
                if margins[least := int(margins.argmin())] < worst[0]:
                    worst = float(margins[least]), least, time
                    if hasty and worst[0] < -TOLERANCE:
                        break
                if time in wanted:
                    steps.append(instant.kept())
                totals.add(instant)
                if observe:
                    observe(instant, margins)
    except NotConverged as error:
        return Verdict(design, None, count, fault=str(error), excess=np.inf)
    broken_off = hasty and worst[0] < -TOLERANCE
    run, last = (
        (None, np.zeros(0))
        if broken_off
        else (Simulation.of(steps), limits.closing_margins(totals))
    )
    excess, too_high = -worst[0], worst[1] >= limits.floors
    culprit, how = limits.breach(worst[1], worst[0], worst[2])
    if last.min(initial=0) < worst[0]:
        excess, too_high = float(-last.min()), False
        culprit, how = limits.closing_breach(int(last.argmin()), -excess)
    if excess <= TOLERANCE:
        return Verdict(design, run, count, margin=margin, closing=last)
    return Verdict(design, run, count, culprit, f"{culprit} {how}", excess, too_high, margin, last)


class _Floors:
    """Floors that follow today's run. Beyond the instants kept of it, it runs alongside."""

    def __init__(self, study: Study) -> None:
        self._study, today = study, study.today
        self._kept = {
            time: (run, k)
            for run in (today.steps, today.last)
            for k, time in enumerate(run.time.tolist())
        }
        self._run = instants(study.network, study.horizon, today.duration)
        self._floors = self._alongside()
        self._now: np.ndarray | None = None
        self._next: tuple[float, np.ndarray | None] = (-1, None)

    def at(self, time: int) -> np.ndarray | None:
        limits, network = self._study.limits, self._study.network
        if not limits.follows_today:
            return None
        if time in self._kept:
            run, k = self._kept[time]
            return limits.floor(run[k : k + 1].pressure(network)[0], run.supplied[k])
        while self._next[0] <= time:
            self._now, self._next = self._next[1], next(self._floors, (np.inf, None))
        return self._now

    def close(self) -> None:
        self._run.close()

    def _alongside(self) -> Iterator[tuple[float, np.ndarray | None]]:
        return ((i.time, self._study.limits.floor(i.pressure, i.supplied)) for i in self._run)
