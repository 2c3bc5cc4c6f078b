"""The instants at which a buildable design is solved, and what is asked at each."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paretoflow._buildable.conditions import MODELS_OWN, Conditions
from paretoflow._buildable.unseen import UnseenDays, search_days
from paretoflow._hydraulics.solver import Drives, NoBalance
from paretoflow._steady.model import Model
from paretoflow._steady.models import Models

# The objectives are means over so many unseen days. A controller's few settings cannot be fitted
# to the chance events of even these.
_SAMPLE_DAYS = 4
# The sample, and the first guess at the instants that bind, are taken from so many days.
_DAYS_RANKED = 60
_INTERIOR = 1e-3  # m below today's own head, so that doing nothing is feasible


@dataclass(frozen=True, eq=False)
class Scenario:
    """Its instants are the sample's days, then the model's own, and then further hard ones."""

    model: Model
    sample: "Floored"  # whole days, over which the objectives are taken; or else no instants
    hard: "Floored"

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
        """With nothing asked on these days."""
        is_excused = np.isin(self.sample.at.day, list(days))[:, None]
        sample = Floored(self.sample.at, np.where(is_excused, -np.inf, self.sample.least_head))
        kept = ~np.isin(self.hard.at.day, list(days))
        return replace(
            self, sample=sample, hard=Floored(self.hard.at[kept], self.hard.least_head[kept])
        )

    def with_hard(self, models: Models, instants: Iterable[tuple[int, int]]) -> "Scenario":
        """Each is one of the search's days, and the place of an instant in it."""
        days = search_days(models)
        more = (_floored(models, days, day, np.array([instant])) for day, instant in instants)
        return replace(self, hard=_joined(self.model, [self.hard, *filter(None, more)]))


@dataclass(frozen=True, eq=False)
class Floored:
    """Instants of unseen days."""

    at: Conditions
    least_head: np.ndarray  # by (instant, junction)


@lru_cache(maxsize=2)
def first_scenario(models: Models) -> Scenario:
    """With tanks and pumps as they are today, and a first guess at the days that bind."""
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


def _floored(models: Models, days: UnseenDays, day: int, instants: np.ndarray) -> Floored | None:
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
    return Floored(solved, np.minimum(least, today.state[:, junctions] - _INTERIOR))


def _joined(model: Model, parts: list[Floored]) -> Floored:
    none = Floored(Conditions.of(model)[:0], np.empty((0, model.study.network.n_junctions)))
    parts = [none, *parts]
    return Floored(
        Conditions.joined(own.at for own in parts), np.vstack([own.least_head for own in parts])
    )
