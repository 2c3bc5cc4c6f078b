"""The terms of a problem with real valves: its variables, its valves' limits and its instants."""

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import Drives, NoBalance
from paretoflow._network.design import Design
from paretoflow._problem.limit_set import PASSING
from paretoflow._problem.study import Study
from paretoflow._settings.models import Models
from paretoflow._settings.scheme_hydraulics import MODELS_OWN, Conditions, Equilibrium, RealValves
from paretoflow._settings.steady_model import Model
from paretoflow._settings.unseen import UnseenDays, search_days


class Variables:
    def __init__(self, design: Design, held: Collection[int] = ()) -> None:
        """The valves at the `held` sites keep their settings, and have no variables."""
        self._design = design
        places: dict[Hashable, int] = {}
        self.of_valve = {
            k: np.array(
                [
                    places.setdefault(key or (k, own), len(places))
                    for own, key in enumerate(valve.control.shared)
                ]
            )
            for k, valve in enumerate(design.valves)
            if valve.site not in held and valve.control.settings
        }
        self.size = len(places)
        self.first = np.zeros(self.size)
        for k, own in self.of_valve.items():
            self.first[own] = design.valves[k].control.settings

    def design(self, x: np.ndarray) -> Design:
        return self._design.with_controls(
            control.with_settings(x[self.of_valve[k]]) if k in self.of_valve else control
            for k, control in enumerate(self._design.loops.controls)
        )

    def spread(self, valve: int, by_setting: np.ndarray) -> np.ndarray:
        """A table with a column for each of a valve's settings, with one for each variable."""
        table = np.zeros((len(by_setting), self.size))
        if valve in self.of_valve:
            table[:, self.of_valve[valve]] = by_setting
        return table

    def lifted(self, x: np.ndarray, by_valve: np.ndarray) -> np.ndarray:
        """Moves the settings.

        With all of each valve's settings moved. One that is shared takes the least move.
        """
        move = np.full(self.size, np.inf)
        for k, own in self.of_valve.items():
            move[own] = np.minimum(move[own], by_valve[k])
        return np.asarray(np.maximum(x + move, 0.0))

    @property
    def ordering(self) -> np.ndarray:
        """Rows whose products with x may not be positive."""
        rows = [np.zeros((0, self.size))]
        for k in self.of_valve:
            control = self._design.valves[k].control
            unit = np.eye(len(control.settings))
            rows += [
                self.spread(k, (unit[low] - unit[high])[None]) for low, high in control.ordered
            ]
        return np.vstack(rows)


# What a valve must keep whenever it passes water: its least drop, and the user's own limits.
#
# Each can be met in two ways: by the valve's pressures, or by its being shut. At an iterate, a row
# takes the way that is nearer.

_MARGIN = 0.03  # m, for the difference between our hydraulics and EPANET's


def least_drops(study: Study, design: Design) -> np.ndarray:
    """By valve. An existing PRV that lacks its drop even today is not asked to find it."""
    today = study.baseline
    network = study.network
    drops = np.full(len(design.valves), study.rules.least_drop)
    for k, valve in enumerate(design.valves):
        inlet, outlet = network.valve_ends(valve.site)
        drop = (today.head[:, inlet] - today.head[:, outlet])[today.flow[:, valve.link] > PASSING]
        if not network.is_pipe[valve.link] and (drop < drops[k]).any():
            drops[k] = 0.0
    return drops


class Linear(NamedTuple):
    """Rows that may not be positive, each of which depends on one instant's settings."""

    instant: np.ndarray
    value: np.ndarray
    by_setting: np.ndarray  # by (row, valve)


class ValveRows:
    def __init__(
        self, model: Model, conditions: Conditions, valves: RealValves, design: Design
    ) -> None:
        study = model.study
        self._valves = valves
        drops = least_drops(study, design)
        is_models = conditions.day == MODELS_OWN
        # Under further loads, on later days and on unseen ones, a valve may stand wide open.
        is_own_run = is_models & (conditions.load == 0) & (conditions.time <= study.today.duration)
        rules = [(1.0, -1.0, np.where(drops > 0, -drops, np.inf), is_own_run)]
        if own := study.limits.at_valves(design.sites):
            rules += [
                (*rule, is_models)
                for rule in zip(own.by_inlet, own.by_outlet, own.rest, strict=True)
            ]
        rows = [
            (instant, valve, by_inlet, by_outlet, rest[valve] - _MARGIN - model.valve_margin)
            for by_inlet, by_outlet, rest, applies in rules
            for instant in np.flatnonzero(applies)
            for valve in np.flatnonzero(np.isfinite(rest))
        ]
        table = np.array(rows).reshape(-1, 5).T
        self.instant, self.valve = table[:2].astype(np.int64)
        self._by_inlet, self._by_outlet, self._rest = table[2:]

    def __len__(self) -> int:
        return len(self.instant)

    def at(self, rest: Equilibrium, responses: np.ndarray) -> Linear:
        valves = self._valves
        places = valves.places
        instant, valve = self.instant, self.valve
        own = np.eye(len(places.sites))[valve]
        outlet = rest.setting[instant, valve] + valves.ground[valve]

        def state(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return rest.state[instant, entries[valve]], responses[instant, :, entries[valve]]

        inlet, inlet_slope = state(places.upstream)
        missed = -(self._by_inlet * inlet + self._by_outlet * outlet + self._rest)
        missed_slope = -(self._by_inlet[:, None] * inlet_slope + self._by_outlet[:, None] * own)
        # How far the setting is above that at which the valve shuts.
        flow, flow_slope = state(places.flows)
        flow, flow_slope = flow * places.way[valve], flow_slope * places.way[valve, None]
        rate = (flow_slope * own).sum(axis=1).clip(1e-9)
        behind, behind_slope = state(places.downstream)
        is_shut = rest.balance.status[instant, places.links[valve]] == newton.SHUT
        opening = np.where(is_shut, np.minimum(outlet, inlet) - behind, flow / rate) + _MARGIN
        is_held_back = (outlet < inlet)[:, None]
        shut_slope = np.where(is_held_back, own, inlet_slope) - behind_slope
        opening_slope = np.where(is_shut[:, None], shut_slope, flow_slope / rate[:, None])
        by_shutting = opening < missed
        value = np.where(by_shutting, opening, missed)
        # With nothing to supply, or nothing to drive its flow, no setting gives a valve a duty.
        is_idle = (flow < PASSING / 2) & (~is_shut | ~is_held_back[:, 0])
        slope = np.where(by_shutting[:, None], opening_slope, missed_slope)
        return Linear(instant, np.where(is_idle, np.minimum(value, 0.0), value), slope)


# The instants at which a buildable design is solved, and what is asked at each.

# The objectives are means over so many unseen days. A controller's few settings cannot be fitted
# to the chance events of even these.
_SAMPLE_DAYS = 4
# The sample, and the first guess at the instants that bind, are taken from so many days.
_DAYS_RANKED = 60
_INTERIOR = 1e-3  # m below today's own head, so that doing nothing is feasible


@dataclass(frozen=True, eq=False)
class Scenario:
    """The instants at which a design is solved.

    Its instants are the sample's days, then the model's own, and then further hard ones.
    """

    model: Model
    sample: (
        "InstantsWithFloors"  # whole days, over which the objectives are taken; or else no instants
    )
    hard: "InstantsWithFloors"

    @property
    def conditions(self) -> Conditions:
        return Conditions.joined([self.sample.at, Conditions.of(self.model), self.hard.at])

    @property
    def days(self) -> int:
        """How many whole days come first. Without unseen ones, that is the model's own."""
        return max(len(self.sample.at) // self.model.count, 1)

    @property
    def own(self) -> slice:
        """The place of the model's instants."""
        return slice(len(self.sample.at), len(self.sample.at) + len(self.model.owner))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """By (instant, state entry)."""
        heads = np.vstack([self.sample.least_head, self.hard.least_head])
        lower = np.full((len(heads), self.model.lower.shape[1]), -np.inf)
        lower[:, : heads.shape[1]] = heads
        upper = np.full(lower.shape, np.inf)
        first = self.own.start
        return (
            np.vstack([lower[:first], self.model.lower, lower[first:]]),
            np.vstack([upper[:first], self.model.upper, upper[first:]]),
        )

    def excusing(self, days: Collection[int]) -> "Scenario":
        """This scenario, with nothing asked on these days."""
        is_excused = np.isin(self.sample.at.day, list(days))[:, None]
        sample = InstantsWithFloors(
            self.sample.at, np.where(is_excused, -np.inf, self.sample.least_head)
        )
        kept = ~np.isin(self.hard.at.day, list(days))
        return replace(
            self,
            sample=sample,
            hard=InstantsWithFloors(self.hard.at[kept], self.hard.least_head[kept]),
        )

    def with_hard(self, models: Models, instants: Iterable[tuple[int, int]]) -> "Scenario":
        """Each is one of the search's days, and the place of an instant in it."""
        days = search_days(models)
        more = (_floored(models, days, day, np.array([instant])) for day, instant in instants)
        return replace(self, hard=_joined(self.model, [self.hard, *filter(None, more)]))


@dataclass(frozen=True, eq=False)
class InstantsWithFloors:
    """Instants of unseen days."""

    at: Conditions
    least_head: np.ndarray  # by (instant, junction)


@lru_cache(maxsize=2)
def first_scenario(models: Models) -> Scenario:
    """The scenario that every solve starts with.

    With tanks and pumps as they are today, and a first guess at the days that bind.
    """
    model = models.frozen.whole
    nothing = _joined(model, [])
    reliability = models.study.config.reliability
    if not reliability:
        return Scenario(model, nothing, nothing)
    days = search_days(models)
    ranked = days.first(_DAYS_RANKED)
    whole = (
        _floored(models, days, day, days.steps(day)) for day in days.typical(ranked, _SAMPLE_DAYS)
    )
    scenario = Scenario(model, _joined(model, list(filter(None, whole))), nothing)
    if not ranked:
        return scenario
    return scenario.with_hard(models, days.hardest(ranked, int((1 - reliability) * len(ranked))))


def _floored(
    models: Models, days: UnseenDays, day: int, instants: np.ndarray
) -> InstantsWithFloors | None:
    """None if our own hydraulics find no balance there even without valves."""
    assert day != MODELS_OWN
    network = models.study.network
    at = days.conditions(day, instants)
    today = models.topology.unsolved(at.state, at.status)
    drives = Drives(at.mode, at.setting, np.zeros(at.mode.shape), at.friction)
    try:
        models.topology.solve(today, at.demand, drives, _INTERIOR)
    except NoBalance:
        return None
    junctions = slice(network.n_junctions)
    least = network.elevation[junctions] + days.floor(at.day)
    solved = replace(at, state=today.state, status=today.status)
    return InstantsWithFloors(solved, np.minimum(least, today.state[:, junctions] - _INTERIOR))


def _joined(model: Model, parts: list[InstantsWithFloors]) -> InstantsWithFloors:
    none = InstantsWithFloors(
        Conditions.of(model)[:0], np.empty((0, model.study.network.n_junctions))
    )
    parts = [none, *parts]
    return InstantsWithFloors(
        Conditions.joined(own.at for own in parts), np.vstack([own.least_head for own in parts])
    )
