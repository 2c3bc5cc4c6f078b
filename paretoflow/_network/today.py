"""The network as it is today: one run in EPANET without new valves, summed up as it goes."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from paretoflow._network.graph import DryTank, dry_tank
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import clock
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged
from paretoflow._network.replay import Instant, Simulation, Switches, instants

# An instant is harder than its step if it has this share more demand, or if pressures are this
# much lower on average. Smaller differences are within EPANET's own accuracy.
_HARDER_DEMAND = 1e-3
HARDER_PRESSURE = 5e-3  # m
# EPANET crawls if it takes this many steps in a row that are shorter than `_TINY_STEP`. Ordinary
# switching gives a few at a time.
_CRAWLING_STEPS = 300
_TINY_STEP = 10  # s
_PROGRESS_EVERY = 5.0  # s

# It is called at every instant of a run, and may raise to stop it. Some calls carry a message.
OnProgress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Today:
    duration: int  # how long the run was asked to be
    count: int  # of its instants
    iterations: int  # EPANET's, over all instants
    balanced: bool  # whether EPANET found a balance at every instant
    unstable: tuple[int, ...]  # the times at which it gives its warning 2
    steps: Simulation  # at the steps of the horizon
    last: Simulation  # the instant at which the run ends
    between: Simulation  # for each step, up to two harder instants that share its settings
    lowest: np.ndarray  # the least head by node; for a junction, while it is supplied
    highest: np.ndarray
    reported_range: np.ndarray  # the same two rows, with the heads of cut-off junctions too
    forward: np.ndarray  # by link: the greatest flow from its first node to its second
    backward: np.ndarray  # and the greatest the other way
    mean_flow: np.ndarray
    serves: np.ndarray  # by junction: whether it ever has demand
    always_supplied: np.ndarray  # by junction
    first_head: np.ndarray  # by tank
    dry: DryTank | None  # the first tank that runs dry and leaves consumers without a source
    dry_at_step: DryTank | None  # the first that does so at a step of the horizon

    @property
    def end(self) -> int:
        """The time of the last instant. EPANET's last step may pass the duration."""
        return int(self.last.time[0])


def survey(network: Network, horizon: Horizon, duration: int, watch: OnProgress) -> Today:
    """Runs the network without new valves, and sums the run up. Raises NotConverged."""
    junctions = network.n_junctions
    step_times = set(horizon.times.tolist())
    lowest = np.full(len(network.node_ids), np.inf)
    highest = -lowest
    reported_range = np.array([lowest, highest])
    forward, backward, passed, flow = np.zeros((4, len(network.link_ids)))
    serves = np.zeros(junctions, dtype=bool)
    always_supplied = np.ones(junctions, dtype=bool)
    has_head = np.ones(len(network.node_ids), dtype=bool)
    hardest = _Hardest(horizon)
    crawl = _Crawl(network, horizon, duration, watch)
    balanced = True
    unstable = []
    count = iterations = reached = 0
    dry = dry_at_step = None
    with closing(instants(network, horizon, duration)) as run:
        for instant in run:
            if not instant.balanced and instant.time in step_times:
                raise NotConverged.at(network, instant.time)
            if not count:
                first_head = instant.head[network.tanks]
            count += 1
            iterations += instant.iterations
            balanced = balanced and instant.balanced
            if instant.unstable:
                unstable.append(instant.time)
            has_head[:junctions] = instant.supplied
            np.minimum(lowest, instant.head, out=lowest, where=has_head)
            np.maximum(highest, instant.head, out=highest, where=has_head)
            np.minimum(reported_range[0], instant.head, out=reported_range[0])
            np.maximum(reported_range[1], instant.head, out=reported_range[1])
            passed += (instant.time - reached) * flow
            reached = instant.time
            flow = instant.flow
            np.maximum(forward, flow, out=forward)
            np.maximum(backward, -flow, out=backward)
            serves |= instant.has_demand
            always_supplied &= instant.supplied
            if not dry_at_step and (found_dry := dry_tank(network, instant)):
                dry = dry or found_dry
                dry_at_step = found_dry if instant.time in step_times else None
            hardest.add(instant)
            crawl.add(instant)
            if instant.time >= duration:
                last = Simulation.of([instant.kept()])
    return Today(
        duration=duration,
        count=count,
        iterations=iterations,
        balanced=balanced,
        unstable=tuple(unstable),
        steps=Simulation.of(hardest.steps),
        last=last,
        between=Simulation.of(found) if (found := hardest.found()) else last[:0],
        lowest=lowest,
        highest=highest,
        reported_range=reported_range,
        forward=forward,
        backward=backward,
        mean_flow=passed / reached if reached else flow,
        serves=serves,
        always_supplied=always_supplied,
        first_head=first_head,
        dry=dry,
        dry_at_step=dry_at_step,
    )


class _Hardest:
    """Keeps each step, and two of the other instants that have the step's settings.

    The instant of most demand binds behind a valve, and that of least pressure in front of it.
    """

    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self.steps: list[Instant] = []
        self._records: dict[tuple[int, int], tuple[float, Instant]] = {}

    def add(self, instant: Instant) -> None:
        step = self._horizon.step_at(instant.time)
        if step == len(self.steps):
            self.steps.append(instant.kept())
        elif step >= 0 and instant.balanced:
            own = self.steps[step]
            more = (instant.demand.sum() - own.demand.sum()) / (np.abs(own.demand).sum() + 1e-9)
            lower = ((own.pressure - instant.pressure) * (own.supplied & instant.supplied)).clip(0)
            for kind, score in enumerate((more / _HARDER_DEMAND, lower.mean() / HARDER_PRESSURE)):
                if score > self._records.get((step, kind), (0.0,))[0] + 1:
                    self._records[step, kind] = score, instant.kept()

    def found(self) -> list[Instant]:
        """In the order of the steps, and for each step the instant of most demand first."""
        return list(dict.fromkeys(self._records[key][1] for key in sorted(self._records)))


class _Crawl:
    """Tells the user when links that keep switching slow EPANET to steps of seconds."""

    def __init__(
        self, network: Network, horizon: Horizon, duration: int, watch: OnProgress
    ) -> None:
        self._network = network
        self._horizon = horizon
        self._duration = duration
        self._watch = watch
        self._switches = Switches(network)
        self._time = 0
        self._tiny_steps = 0
        self._last_told = 0.0

    def add(self, instant: Instant) -> None:
        self._switches.add(instant.is_open[None])
        is_tiny = instant.time - self._time < min(_TINY_STEP, self._network.hydraulic_step)
        self._tiny_steps = max(self._tiny_steps + (1 if is_tiny else -1), 0)
        self._time = instant.time
        message = ""
        if not self._last_told and self._tiny_steps >= _CRAWLING_STEPS:
            message = self._advice()
        elif self._last_told and time.monotonic() > self._last_told + _PROGRESS_EVERY:
            message = f"EPANET has reached {self._reached()}."
        if message:
            self._last_told = time.monotonic()
        self._watch(message)

    def _reached(self) -> str:
        return f"{clock(self._time)} of {clock(self._duration)}"

    def _advice(self) -> str:
        horizon = self._horizon
        began = self._time - _CRAWLING_STEPS * _TINY_STEP
        steps = min(max((began - horizon.start) // horizon.step, 1), horizon.steps)
        return (
            f"EPANET crawls through {self._network.inp.name} in steps of seconds, and has reached "
            f"{self._reached()}. Links that keep switching: {self._switches.busiest()}. Give their "
            "controls a wider band, or keep their tanks from standing full or empty. To use only "
            f"the hours before this, set steps = {steps} and proof_duration = 0."
        )
