"""A schedule of outlet heads, run in EPANET, and what such runs may cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._network.model import Design, Placement, site_link
from paretoflow._problem.models import Models
from paretoflow._proof.verdict import Observer, Verdict, judge
from paretoflow._study.study import Study

_GRID = 1024  # heads on it are exact in single precision, so a stored one runs as it did


@dataclass(frozen=True, eq=False)
class Attempt:
    heads: np.ndarray  # by (step, valve)
    verdict: Verdict
    values: np.ndarray  # the objectives, signed; infinite where the run was broken off

    @property
    def sites(self) -> Placement:
        return self.verdict.design.sites

    @property
    def holds(self) -> bool:
        return not self.verdict.fault

    def score(self, goal: Goal) -> float:
        if self.verdict.run is None:
            return np.inf
        return goal.score(self.values)


def on_grid(study: Study, sites: Placement, heads: np.ndarray) -> np.ndarray:
    """The heads that a design gets: raised where a setting is negative, or changes too much."""
    ground = [study.network.valve_elevation(site) for site in sites]
    heads = np.ceil(np.maximum(heads, ground) * _GRID) / _GRID
    if (most := study.config.max_setting_change) is None:
        return np.asarray(heads)
    while True:
        needed = (
            np.maximum(*(np.roll(heads, way, axis=0) for way in (1, -1)))
            - int(most * _GRID) / _GRID
        )
        by_period = np.full(heads.shape, -np.inf)
        np.maximum.at(by_period, study.period, needed)
        if (by_period[study.period] <= heads).all():
            return np.asarray(heads)
        heads = np.maximum(heads, by_period[study.period])


def attempt(
    models: Models,
    sites: Placement,
    heads: np.ndarray,
    observers: Sequence[Observer] = (),
    *,
    hasty: bool = False,
) -> Attempt:
    study = models.study
    ground = [study.network.valve_elevation(site) for site in sites]
    heads = on_grid(study, sites, heads)
    design = Design(sites, heads - ground, min(study.network.accuracy, 1e-3))
    return _measured(models, heads, judge(study, design, observers, hasty=hasty))


def with_idle_valves_closed(models: Models, found: Attempt) -> Attempt:
    """A valve that passes nothing is a closed boundary valve, if the design holds as well so."""
    design, run = found.verdict.design, found.verdict.run
    if run is None:
        return found
    idle = (np.abs(run.flow[:, [site_link(site) for site in design.sites]]) < 2e-3).all(axis=0)
    if not idle.any():
        return found
    closed = replace(design, setting=np.where(idle, np.nan, design.setting))
    other = _measured(models, found.heads, judge(models.study, closed, hasty=True))
    alike = np.abs(other.values - found.values) < 1e-3 * models.whole.scale
    return other if other.holds and alike.all() else found


def _measured(models: Models, heads: np.ndarray, verdict: Verdict) -> Attempt:
    model, run = models.whole, verdict.run
    values = np.full(len(model.sign), np.inf) if run is None else model.values(run.state)
    return Attempt(heads, verdict, values)


def idle_heads(study: Study, sites: Placement) -> np.ndarray:
    """The schedule nearest to today's network: new valves open, and retuned ones as they are."""
    network, heads = study.network, study.open_head(sites)
    for k, site in enumerate(sites):
        given = study.baseline.link_setting[0, site_link(site)]
        if site in study.retuned and given:
            heads[k] = network.valve_elevation(site) + given * network.units.pressure
    return np.tile(heads, (study.horizon.steps, 1))


def nominal_seconds(study: Study, instants: int | None = None) -> float:
    """Of a verdict, on a nominal machine. Budgets count these, so that no clock shapes a front."""
    links = len(study.network.link_ids)
    count = sum(load.today.count for load in study.loads) if instants is None else instants
    return len(study.loads) * (2e-3 + 5e-6 * links) + count * (6e-5 + 2.5e-7 * links)
