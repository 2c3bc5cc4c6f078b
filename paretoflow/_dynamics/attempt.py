"""Settings, run in EPANET, and what such runs may cost."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._dynamics.settings import settings_of
from paretoflow._front.goal import Goal
from paretoflow._network.model import SHUT_FLOW, Placement, site_link
from paretoflow._problem.models import Models
from paretoflow._proof.verdict import Observer, Verdict, judge
from paretoflow._study.study import Study

_FIRES = 3  # that an attempt solves at each step, or so


@dataclass(frozen=True, eq=False)
class Attempt:
    inputs: np.ndarray  # see `Settings`
    verdict: Verdict
    values: np.ndarray  # the objectives, signed; infinite where the run was broken off

    @property
    def sites(self) -> Placement:
        return self.verdict.design.placement

    @property
    def holds(self) -> bool:
        return not self.verdict.fault

    def score(self, goal: Goal) -> float:
        if self.verdict.run is None:
            return np.inf
        return goal.score(self.values)


def attempt(
    models: Models,
    sites: Placement,
    inputs: np.ndarray,
    observers: Sequence[Observer] = (),
    *,
    hasty: bool = False,
    hydrants: Collection[int] | None = (),
) -> Attempt:
    """`hasty` and `hydrants` are those of `judge`."""
    settings = settings_of(models.study, sites)
    inputs = settings.valid(inputs)
    verdict = judge(
        models.study, settings.design(inputs), observers, hasty=hasty, hydrants=hydrants
    )
    return _measured(models, inputs, verdict)


def with_idle_valves_closed(models: Models, found: Attempt) -> Attempt:
    """A valve that passes nothing is a closed boundary valve, if the design holds as well so."""
    design, run = found.verdict.design, found.verdict.run
    if run is None:
        return found
    links = [site_link(site) for site in design.sites]
    idle = (np.abs(run.flow[:, links]) < SHUT_FLOW).all(axis=0)
    if not idle.any():
        return found
    closed = replace(design, setting=np.where(idle, np.nan, design.setting))
    other = _measured(models, found.inputs, judge(models.study, closed, hasty=True))
    alike = np.abs(other.values - found.values) < 1e-3 * models.whole.scale
    return other if other.holds and alike.all() else found


def _measured(models: Models, inputs: np.ndarray, verdict: Verdict) -> Attempt:
    model, run = models.whole, verdict.run
    values = np.full(len(model.sign), np.inf) if run is None else model.values(run.state)
    return Attempt(inputs, verdict, values)


def nominal_seconds(study: Study, instants: int | None = None) -> float:
    """Of a verdict, on a nominal machine. Budgets count these, so that no clock shapes a front."""
    links = len(study.network.link_ids)
    count = instants or sum(
        load.today.count for load in study.loads
    ) + _FIRES * study.horizon.steps * bool(study.fires)
    return len(study.loads) * (2e-3 + 5e-6 * links) + count * (6e-5 + 2.5e-7 * links)
