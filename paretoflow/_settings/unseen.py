"""Sets of unseen days: today's network on each, and the days on which a design holds.

A day holds if no customer falls more than the allowed shortfall below the minimum, or below its
own lowest pressure on that day without the design, if that is lower.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics import components, newton
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.days import Day, DayRuns, Spreads, day_runs
from paretoflow._network.design import Design
from paretoflow._network.model import Placement
from paretoflow._network.open_file import NotConverged
from paretoflow._network.replay import Simulation
from paretoflow._network.units import DAY
from paretoflow._settings.models import Models, disagreement
from paretoflow._settings.scheme_hydraulics import Conditions, Equilibrium, RealValves

FRESH_DAYS = 100
# Of days that are ranked, only the hardest are solved in full: those that may fail, and these.
WATCHED_DAYS = 20
_SEARCH, _FRESH = 1, 2  # in a day's seed, so that the two sets share none
# The search has so many days that this many would fail at the reliability asked for. With fewer,
# the share that holds on other days would be less sure. Whole runs cost more, and use a part.
_FAILING_DAYS = 15
_PART_ON_RUNS = 0.4
_LARGE = 50_000  # links times instants in a day, beyond which half as many days are used
_LEAST_DAYS = 60
# A design is fitted to its days, so fewer of those may fail than of all days.
_CAUTION = 0.6
_MOST_DISAGREEMENT = 0.1  # m from EPANET, beyond which our own hydraulics count no days
_CUT_OFF = -50.0  # m: EPANET shows a customer that has no source as a huge negative pressure
_BATCH_ENTRIES = 150_000  # heads and flows that are solved at once, which a processor's cache holds
# Curves that fight with a greater loop gain than this may never settle in the field.
_MOST_LOOP_GAIN = 0.95

InstantIndex = np.ndarray | slice  # places among a day's
ALL = slice(None)


class DayOutcome(NamedTuple):
    """Of a design on one day."""

    day: int
    shortfall: float  # m below the day's floors; the day holds unless it is positive
    by_instant: np.ndarray  # likewise, at the instants of the run that found it
    junction: int  # where it is greatest
    time: int
    values: np.ndarray  # the reported objectives, which are true only if the whole day was solved
    # On our own hydraulics, by valve: rows of its least and its greatest outlet pressure, and the
    # most that it loses while wide open.
    outlets: np.ndarray | None = None
    open_loss: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class _Today:
    """The network without new valves on one day, from the horizon's start."""

    day: Day
    time: np.ndarray
    source_head: np.ndarray
    mode: np.ndarray  # these two have a single row if they never change
    setting: np.ndarray  # of the links that are no pipes
    floor: np.ndarray  # by junction
    mean_pressure: np.ndarray  # by instant, of the customers
    swing: float  # the sum of the squared changes of pressure from step to step
    is_sound: bool  # whether every junction that counts has a true pressure all day


class UnseenDays:
    """A day on which even today's network finds no balance in EPANET is left out."""

    def __init__(self, models: Models, purpose: int, count: int) -> None:
        self._models = models
        study = self._study = models.study
        network = study.network
        self._spreads = Spreads(**study.config.unseen_days)
        runs_for = study.longest_run.duration if network.has_memory else DAY
        self._until = max(study.horizon.end, min(DAY, runs_for), 1) - 1
        self._customers = study.today.serves & study.today.always_supplied
        self._others = np.flatnonzero(~network.is_pipe)
        self._count = count
        self._seed = study.config.seed, purpose
        self._known: list[_Today] = []
        self._drawn = 0
        with self._runs(None) as runs:
            self._demands = runs.demands

    def first(self, count: int | None = None) -> range:
        """The numbers of so many days, or of all. Today's network is run on each of them once."""
        wanted = min(count or self._count, self._count)
        if len(self._known) < wanted and self._drawn < 2 * wanted:
            with self._runs(None) as runs:
                while len(self._known) < wanted and self._drawn < 2 * wanted:
                    self._drawn += 1
                    seed = (*self._seed, self._drawn)
                    day = Day.drawn(self._study.network, self._spreads, self._until, seed)
                    with suppress(NotConverged):
                        self._known.append(self._today(day, runs.run(day)))
        return range(min(wanted, len(self._known)))

    def typical(self, days: Sequence[int], count: int) -> list[int]:
        """So many of these, spread from calm days to restless ones, and from early ones to late."""
        days = [day for day in days if self._known[day].is_sound]
        by_swing = sorted(days, key=lambda day: self._known[day].swing)
        shifts = sorted(self._known[day].day.hours_late for day in days)
        parts = np.array_split(by_swing, min(count, len(days))) if days else []
        chosen = []
        for k, part in enumerate(parts):
            shift = shifts[int(((k + len(parts) // 2) % len(parts) + 0.5) / len(parts) * len(days))]
            usual = np.mean([self._known[day].swing for day in part])
            known = {day: self._known[day] for day in part.tolist()}
            chosen.append(
                min(
                    known,
                    key=lambda day: (
                        known[day].day.hours_late != shift,
                        abs(known[day].swing - usual),
                    ),
                )
            )
        return sorted(chosen)

    @cached_property
    def depend_on_accuracy(self) -> bool:
        """Whether days fail merely because EPANET's `Accuracy` is finer than the file's.

        Tanks then take another course, which no setting can mend. So schemes keep the file's.
        """
        study = self._study
        if not study.network.has_memory or study.accuracy == study.network.accuracy:
            return False
        nothing = Design((), study.horizon.steps, study.accuracy)
        return any(own.shortfall > 0 for own in self.in_epanet(nothing, self.first(_LEAST_DAYS)))

    def to_meet(self, design: Design) -> tuple[range, int]:
        """The days that a design is searched on, and how many of them it may fail."""
        is_on_runs = needs_whole_runs(self._models, design.placement)
        share = _PART_ON_RUNS if is_on_runs else 1.0
        if (
            len(self._study.network.link_ids) * len(self._known[0].time if self.first(1) else ())
            > _LARGE
        ):
            share /= 2
        days = self.first(max(round(share * self._count), _LEAST_DAYS))
        # A design that is only raised until it holds is fitted to one day: the last that it mends.
        may_fail = _CAUTION * (1 - self._study.config.reliability) * len(days) - is_on_runs
        return days, max(math.floor(may_fail + 1e-9), 0)

    def floor(self, days: np.ndarray) -> np.ndarray:
        """The least pressure by (day given, junction)."""
        return np.array([self._known[day].floor for day in days.tolist()])

    def steps(self, day: int) -> np.ndarray:
        """The places of the horizon's steps among a day's instants."""
        return np.searchsorted(self._known[day].time, self._study.horizon.times, side="right") - 1

    def hardest(self, days: range, rank: int) -> list[tuple[int, int]]:
        """For each step: the day and instant with the lowest pressure, but for `rank` days."""
        lowest = np.array([self._lowest(day) for day in days])
        pressure = [self._known[day].mean_pressure[lowest[day]] for day in days]
        chosen = np.argsort(pressure, axis=0, kind="stable")[min(rank, len(days) - 1)]
        return [(day, int(lowest[day, step])) for step, day in enumerate(chosen.tolist())]

    def _lowest(self, day: int) -> np.ndarray:
        """By step: the place of its instant with the lowest mean pressure today."""
        today = self._known[day]
        order = np.argsort(-today.mean_pressure, kind="stable")  # so the lowest is written last
        lowest = self.steps(day)
        lowest[self._study.horizon.steps_at(today.time[order])] = order
        return lowest

    def worst_first(self, design: Design, days: Sequence[int], in_full: int) -> list[DayOutcome]:
        """Days are ranked on one instant of each step. So many of the worst are solved at all."""

        def ranked(outcomes: Iterable[DayOutcome]) -> list[DayOutcome]:
            return sorted(outcomes, key=lambda own: -own.shortfall)

        rough = ranked(self.on_own_hydraulics(design, {day: self._lowest(day) for day in days}))
        partly = {own.day: ALL for own in rough[:in_full] if np.isinf(own.by_instant).any()}
        rest = (own for own in rough if own.day not in partly)
        return ranked([*self.on_own_hydraulics(design, partly), *rest])

    def conditions(self, day: int, instants: InstantIndex) -> Conditions:
        today = self._known[day]
        network = self._study.network
        model = self._models.whole
        time = today.time[instants]
        step = self._study.horizon.steps_at(time)
        mode, others = (
            np.broadcast_to(own, (len(today.time), own.shape[1]))[instants]
            for own in (today.mode, today.setting)
        )
        setting = np.zeros(mode.shape)
        setting[:, self._others] = others
        state = model.today[step]
        state[:, network.n_junctions : len(network.node_ids)] = today.source_head[instants]
        status = np.where(
            mode == model.hydraulics.drives.mode[step], model.today_status[step], newton.OPEN
        )
        return Conditions(
            day=np.full(len(time), day),
            load=np.zeros(len(time), dtype=np.int64),
            time=time,
            step=step,
            demand=self._demands.on(today.day, time),
            mode=np.ascontiguousarray(mode),
            setting=setting,
            friction=np.tile(today.day.friction, (len(time), 1)),
            state=state,
            status=status.astype(np.int8),
        )

    def outcomes(
        self, design: Design, days: Sequence[int], *, steps_suffice: bool = False
    ) -> Iterator[DayOutcome]:
        """On the cheapest hydraulics that are true for the design. Objectives need only steps."""
        if needs_whole_runs(self._models, design.placement):
            return self.in_epanet(design, days)
        wanted = {day: np.unique(self.steps(day)) if steps_suffice else ALL for day in days}
        return self.on_own_hydraulics(design, wanted)

    def in_epanet(self, design: Design, days: Iterable[int]) -> Iterator[DayOutcome]:
        with self._runs(design) as runs:
            for day in days:
                try:
                    run = self._from_start(runs.run(self._known[day].day))
                except NotConverged:
                    values = np.full(len(self._models.reported), np.nan)
                    yield DayOutcome(day, np.inf, np.zeros(0), -1, 0, values)
                    continue
                yield self._outcome(day, run.time, run.state, np.zeros(len(run)))

    def on_own_hydraulics(
        self, design: Design, wanted: Mapping[int, InstantIndex]
    ) -> Iterator[DayOutcome]:
        """At some instants of some days, with tanks and pumps as they are without the design."""
        model = self._models.frozen.whole
        try:
            steps = RealValves(self._models.topology, Conditions.of(model)[: model.count], design)
            usual = steps.at_rest(design.loops)
        except NoBalance:
            usual = None
        batch: dict[int, InstantIndex] = {}
        entries = 0
        for day, instants in wanted.items():
            batch[day] = instants
            entries += len(self._known[day].time[instants]) * model.today.shape[1]
            if entries > _BATCH_ENTRIES:
                yield from self._batch(design, batch, usual)
                batch, entries = {}, 0
        if batch:
            yield from self._batch(design, batch, usual)

    def _batch(
        self, design: Design, wanted: Mapping[int, InstantIndex], usual: Equilibrium | None
    ) -> Iterator[DayOutcome]:
        """`usual` is the design on the model's own day, which is the first guess."""
        conditions = Conditions.joined(self.conditions(*pair) for pair in wanted.items())
        valves = RealValves(self._models.topology, conditions, design)
        try:
            rest = valves.at_rest(design.loops, usual.as_guess(conditions.step) if usual else None)
        except NoBalance:
            if len(wanted) == 1 and not usual:
                yield from self.in_epanet(design, wanted)
                return
            for day, instants in wanted.items():
                yield from self._batch(design, {day: instants}, None)
            return
        doubt = 1.0 * ~rest.has_settled
        flow = valves.flows(rest.state)
        steepness = [
            own.steepness(flow[:, k]) @ own.settings for k, own in enumerate(design.loops.controls)
        ]
        if np.any(steepness) and len(design.valves) > 1:
            loop = (
                np.transpose(steepness)[:, :, None]
                * valves.flows(valves.responses(rest.balance)).mT
            )
            steep = np.flatnonzero(np.trace(loop, axis1=1, axis2=2) > _MOST_LOOP_GAIN)
            doubt[steep] += np.linalg.eigvals(loop[steep]).real.max(axis=1) > _MOST_LOOP_GAIN
        outlets = valves.outlets(rest)
        losses = valves.open_losses(rest)
        for day, instants in wanted.items():
            own = conditions.day == day
            ends = np.array([outlets[own].min(axis=0), outlets[own].max(axis=0)])
            found = self._outcome(day, conditions.time[own], rest.state[own], doubt[own])
            by_instant = np.full(len(self._known[day].time), -np.inf)
            by_instant[instants] = found.by_instant
            yield found._replace(
                by_instant=by_instant, outlets=ends, open_loss=losses[own].max(axis=0)
            )

    def _outcome(
        self, day: int, time: np.ndarray, state: np.ndarray, doubt: np.ndarray
    ) -> DayOutcome:
        """An instant at which the controllers are in `doubt` counts as that far short."""
        network = self._study.network
        junctions = slice(network.n_junctions)
        short = self._known[day].floor + network.elevation[junctions] - state[:, junctions]
        by_instant = np.where(doubt > 0, np.maximum(short.max(axis=1), doubt), short.max(axis=1))
        worst = int(by_instant.argmax())
        steps = np.searchsorted(time, self._study.horizon.times, side="right") - 1
        values = self._models.measure(state[steps])
        if not self._known[day].is_sound or by_instant[worst] > -_CUT_OFF:
            values *= np.nan  # a customer who is cut off has an absurd head
        junction = int(short[worst].argmax())
        return DayOutcome(
            day, float(by_instant[worst]), by_instant, junction, int(time[worst]), values
        )

    def _today(self, day: Day, run: Simulation) -> _Today:
        network = self._study.network
        run = self._from_start(run)
        pressure = run.pressure(network)
        lowest = pressure.min(axis=0)
        at_steps = pressure[np.searchsorted(run.time, self._study.horizon.times, side="right") - 1]
        has_floor = self._customers & run.supplied.all(axis=0) & (lowest > _CUT_OFF)
        floor = np.minimum(self._study.min_pressure, lowest) - self._spreads.allowed_shortfall
        mode, setting = components.link_modes(network, run)
        mode, setting = (
            own[:1].copy() if (own == own[0]).all() else own
            for own in (mode, setting[:, self._others])
        )
        return _Today(
            day=day,
            time=run.time,
            source_head=run.head[:, network.n_junctions :].copy(),
            mode=mode,
            setting=setting,
            floor=np.where(has_floor, floor, -np.inf),
            is_sound=bool((run.supplied.all(axis=0) & (lowest > _CUT_OFF))[self._study.zone].all()),
            swing=float((np.diff(at_steps[:, has_floor], axis=0) ** 2).sum()),
            mean_pressure=pressure @ has_floor / max(has_floor.sum(), 1),
        )

    def _from_start(self, run: Simulation) -> Simulation:
        return run[run.time >= self._study.horizon.start]

    def _runs(self, design: Design | None) -> AbstractContextManager[DayRuns]:
        study = self._study
        # A day may switch more than the model's own, but one that never stops would never end.
        most = 4 * study.longest_run.count + 400
        return day_runs(study.network, study.horizon, self._until, design, most)


def needs_whole_runs(models: Models, sites: Placement) -> bool:
    """Whether only EPANET can say what a design at these sites does on an unseen day."""
    return models.study.is_coupled(sites) or _is_beyond_own_hydraulics(models)


@lru_cache(maxsize=2)
def _is_beyond_own_hydraulics(models: Models) -> bool:
    """They draw every demand in full, whatever the pressure."""
    is_pressure_driven = models.study.network.required_pressure is not None
    return is_pressure_driven or disagreement(models) > _MOST_DISAGREEMENT


@lru_cache(maxsize=2)
def search_days(models: Models) -> UnseenDays:
    """Those that shape a design."""
    count = round(_FAILING_DAYS / (1 - models.study.config.reliability))
    return UnseenDays(models, _SEARCH, max(count, _LEAST_DAYS))


@lru_cache(maxsize=2)
def fresh_days(models: Models) -> UnseenDays:
    """Those on which a finished design is only counted."""
    return UnseenDays(models, _FRESH, FRESH_DAYS)


def mean_values(outcomes: Sequence[DayOutcome]) -> np.ndarray | None:
    """Of the objectives, over the days that have them, if any has."""
    values = [own.values for own in outcomes if np.isfinite(own.values).all()]
    return np.asarray(np.mean(values, axis=0)) if values else None
