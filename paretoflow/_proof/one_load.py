"""Runs a design under one load, and holds every instant against the limits."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from paretoflow._network.blocks import Block, blocks
from paretoflow._network.design import Design
from paretoflow._network.open_file import NotConverged, NotSettled, Unstable
from paretoflow._network.replay import Simulation, Switches
from paretoflow._problem.limit_kinds import TOLERANCE, Breach
from paretoflow._problem.study import Study
from paretoflow._proof.misses import FireMargin, ValveMiss, ValveMisses

# A design chatters if it takes this many times today's instants, and the allowance besides. A
# pump that merely cycles more often stays well within that.
_CHATTER_FACTOR = 2
_CHATTER_ALLOWANCE = 200

Observer = Callable[[Block, np.ndarray], None]  # of each block, with its state limits' margins


@dataclass(frozen=True)
class Margin:
    """The least pressure margin of a run."""

    metres: float = np.inf
    junction: int = -1
    time: int = -1
    load: int = 0


@dataclass(frozen=True, eq=False)
class Verdict:
    design: Design
    run: Simulation | None  # at the steps; None where the run was broken off before their end
    count: int  # of the instants solved
    fault: str = ""  # empty where the design holds
    culprit: str = ""  # the junction, tank, pipe or valve that is furthest outside its limit
    excess: float = 0.0  # over that limit, in m
    wants_lower_setting: bool = False
    option: str = ""  # the key that would loosen that limit, if any does
    margin: Margin = field(default_factory=Margin)
    run_margins: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the run limits
    parts: tuple["Verdict", ...] = ()  # one for each load that was run
    fires: tuple[FireMargin, ...] = ()  # the tightest at each instant
    valve_misses: tuple[ValveMiss, ...] = ()
    unsettled: bool = False  # the controllers do not come to rest
    tightest: float = np.inf  # the least margin of any state limit or run limit
    iterations: int = 0  # EPANET's, in the runs without a fire
    is_whole: bool = True  # whether every run went on to its end

    @classmethod
    def broken(cls, design: Design, count: int, error: Exception, where: str = "") -> "Verdict":
        unsettled = isinstance(error, NotSettled)
        fault = f"{error}{where}"
        return cls(design, None, count, fault, excess=np.inf, unsettled=unsettled, is_whole=False)

    def with_breach(self, breach: Breach | None) -> "Verdict":
        """This verdict with the breach as its fault, unless it has a worse one already."""
        if breach is None or breach.excess <= max(self.excess, TOLERANCE):
            return self
        return replace(
            self,
            fault=f"{breach.culprit} {breach.how}",
            culprit=breach.culprit,
            excess=breach.excess,
            wants_lower_setting=breach.wants_lower_setting,
            option=breach.option,
        )


@dataclass(frozen=True)
class Shortcuts:
    """Ways in which a search may end a run early. A verdict that took one is no proof."""

    at_first_miss: bool = False
    horizon_only: bool = False
    # Given the steps of a run: whether the design is worth running on.
    is_worthwhile: Callable[[Simulation], bool] | None = None


class _JunctionCutOff(Exception):
    """A junction that counts is cut off at a step."""


def judge_load(
    study: Study, number: int, design: Design, observe: Observer | None, shortcuts: Shortcuts
) -> Verdict:
    """The verdict under one load. `study` is that of one load, and `number` is that load's."""
    limits = study.limits
    horizon = study.horizon
    is_worthwhile = None if number else shortcuts.is_worthwhile
    ends = [horizon.end] if shortcuts.horizon_only else limits.ends
    ends = [horizon.end, *ends] if is_worthwhile else ends
    record = _Record(study, number, design)
    run = blocks(study.network, horizon, ends, design, start_small=shortcuts.at_first_miss)
    try:
        with closing(run), closing(TodaysRun(study)) as today:
            for block in run:
                margins = limits.margins(
                    block, today.at(block.time) if limits.follows_today else None
                )
                record.add(block, margins)
                # A valve's own limit does not end the run: a floor that is missed later decides.
                if shortcuts.at_first_miss and record.least < -TOLERANCE:
                    break
                if is_worthwhile and (steps := record.steps()) is not None:
                    if not is_worthwhile(steps):
                        break
                    is_worthwhile = None
                if observe:
                    observe(block, margins)
            else:
                return replace(record.verdict(), is_whole=ends[-1] == limits.ends[-1])
    except (NotConverged, _JunctionCutOff) as error:
        return Verdict.broken(design, record.count, error)
    return replace(record.verdict(), is_whole=False)


class _Record:
    """What a verdict needs of a run, in memory that the run's length does not change."""

    def __init__(self, study: Study, number: int, design: Design) -> None:
        self._study = study
        self._number = number
        self._design = design
        self._step_times = study.horizon.times
        self._steps: list[Simulation] = []
        self._totals = np.zeros(len(study.limits.on_runs))
        self._switches = Switches(study.network)
        self._valves = ValveMisses(study, design)
        self._pressure = Margin(load=number)
        self._tightest = (0, 0)  # the row and the time of `least`
        self._reached = -1
        self.least = np.inf  # of all margins of the state limits
        self.count = 1
        self._unstable: set[int] = set()  # times
        self._iterations = 0

    def add(self, block: Block, margins: np.ndarray) -> None:
        study = self._study
        self.count += len(block.time) - 1
        self._iterations += block.iterations
        due = self._step_times[sum(map(len, self._steps)) :]
        steps = np.searchsorted(block.time, due[due <= block.time[-1]])
        self._check_balance(block, steps)
        self._check_stability(block)
        self._check_chatter(block)
        if len(steps):
            self._check_zone(block, steps)
            self._steps.append(block.at(steps))
        self._reached = int(block.time[-1])
        self._totals += study.limits.on_runs.total(block)
        self._valves.add(block.time, block.valves, self._number)
        instant, row = divmod(int(margins.argmin()), margins.shape[1])
        if margins[instant, row] < self.least:
            self.least = float(margins[instant, row])
            self._tightest = row, int(block.time[instant])
        first = int(np.searchsorted(block.time, study.horizon.start))
        pressures = margins[first:, : study.network.n_junctions]
        if len(pressures) and (least := pressures.min(axis=1)).min() < self._pressure.metres:
            junction = int(pressures[least.argmin()].argmin())
            time = int(block.time[first + least.argmin()])
            self._pressure = Margin(float(least.min()), junction, time, self._number)

    def steps(self) -> Simulation | None:
        """The run at the steps, once it has passed them all."""
        if sum(map(len, self._steps)) < len(self._step_times):
            return None
        self._steps = [sum(self._steps[1:], self._steps[0])]
        return self._steps[0]

    def verdict(self) -> Verdict:
        limits = self._study.limits
        run_margins = limits.on_runs.margins(self._totals, self._reached)
        verdict = Verdict(
            self._design,
            self.steps(),
            self.count,
            tightest=run_margins.min(initial=self.least),
            iterations=self._iterations,
            margin=self._pressure,
            run_margins=run_margins,
            valve_misses=tuple(self._valves.by_step.values()),
        )
        if self.least < -TOLERANCE:
            row, time = self._tightest
            verdict = verdict.with_breach(limits.breach(row, self.least, time))
        if run_margins.min(initial=0) < -TOLERANCE:
            verdict = verdict.with_breach(limits.on_runs.breach(run_margins.argmin(), self._totals))
        was_broken_off = verdict.fault and self._reached < self._study.horizon.end
        if not was_broken_off and (worst := self._valves.worst()):
            verdict = verdict.with_breach(worst[0])
        return (
            verdict if verdict.fault else verdict.with_breach(limits.schedule_breach(self._design))
        )

    def _check_balance(self, block: Block, steps: np.ndarray) -> None:
        """Where today's run is not always balanced, only the steps must be."""
        if block.balanced.all():
            return
        study = self._study
        must_balance = np.where(
            block.time <= study.today.end, study.today.balanced, study.longest_run.balanced
        )
        must_balance[steps] = True
        if (unbalanced := must_balance & ~block.balanced).any():
            raise NotConverged.at(study.network, int(block.time[unbalanced.argmax()]))

    def _check_stability(self, block: Block) -> None:
        """A run may be unstable only in the steps in which today's is.

        With tanks, pumps switch at other times than today, so only the number of instants counts.
        """
        if not block.unstable.any():
            return
        study = self._study
        times = block.time[block.unstable]
        today = np.array(study.longest_run.unstable, dtype=np.int64)
        self._unstable.update(times.tolist())
        if len(study.network.tanks):
            is_new = np.full(len(times), len(self._unstable) > len(today))
        else:
            is_new = ~np.isin(study.horizon.steps_at(times), study.horizon.steps_at(today))
        if is_new.any():
            raise Unstable.at(study.network, int(times[is_new.argmax()]))

    def _check_chatter(self, block: Block) -> None:
        usual = self._study.longest_run.count
        self._switches.add(block.is_open)
        if self.count > _CHATTER_FACTOR * usual + _CHATTER_ALLOWANCE:
            raise NotConverged(
                f"the design makes the network chatter: {self.count:,} instants by "
                f"{self._study.network.when(int(block.time[-1]))}, against {usual:,} in today's "
                f"whole run. Switching most: {self._switches.busiest()}"
            )

    def _check_zone(self, block: Block, steps: np.ndarray) -> None:
        """Between a stopped pump and a shut valve, a head is noise that could pass for a gain."""
        network = self._study.network
        if len(network.tanks) and (trapped := self._study.zone & ~block.supplied[steps]).any():
            step, junction = np.unravel_index(trapped.argmax(), trapped.shape)
            when = network.when(int(block.time[steps[step]]))
            name = network.entry_name(int(junction))
            raise _JunctionCutOff(f"{name} is cut off at {when}, and so has no pressure to count")


# Today's run at the instants of a design's, for the limits that follow it.


@dataclass(frozen=True, eq=False)
class TodaysStates:
    time: np.ndarray
    state: np.ndarray
    supplied: np.ndarray


class TodaysRun:
    """Gives today's states at any times.

    Only the steps of today's run are kept. For other instants it is run again, as needed.
    """

    def __init__(self, study: Study) -> None:
        self._kept = study.today.steps + study.today.last
        self._run = blocks(study.network, study.horizon, study.limits.ends)
        self._block: Block | None = None

    def at(self, times: np.ndarray) -> TodaysStates:
        """The instant that is in force at each time. Times must not go back between calls."""
        if np.isin(times, self._kept.time).all():
            run = self._kept[np.searchsorted(self._kept.time, times)]
            return TodaysStates(times, run.state, run.supplied)
        states = []
        supplied = []
        left = times
        while len(left):
            block = self._block or next(self._run)
            following = next(self._run, None) if left[-1] > block.time[-1] else None
            within = left <= block.time[-1] if following else np.ones(len(left), dtype=bool)
            rows = np.searchsorted(block.time, left[within], side="right") - 1
            states.append(block.state[rows])
            supplied.append(block.supplied[rows])
            left = left[~within]
            self._block = following or block
        return TodaysStates(times, np.vstack(states), np.vstack(supplied))

    def close(self) -> None:
        self._run.close()
