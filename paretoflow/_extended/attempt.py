"""Some settings, and what EPANET's run makes of them."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._controls import Closed
from paretoflow._extended.linearisation import Linearisation, Tracker, linearisation
from paretoflow._extended.settings import Settings
from paretoflow._front.goal import Goal
from paretoflow._network.model import SHUT_FLOW, Placement, site_link
from paretoflow._proof.one_load import Shortcuts, Verdict
from paretoflow._proof.verdict import WHOLE_RUNS, judge
from paretoflow._steady.models import Models

_SAME = 1e-3  # of a change in an objective that matters


@dataclass(frozen=True, eq=False)
class Attempt:
    variables: np.ndarray  # as the study's control has them
    verdict: Verdict
    values: np.ndarray  # the objectives, signed; infinite if the run did not pass all steps
    linear: Linearisation | None = None

    @property
    def sites(self) -> Placement:
        return self.verdict.design.placement

    @property
    def state(self) -> np.ndarray:
        assert self.verdict.run is not None
        return self.verdict.run.state

    @property
    def holds(self) -> bool:
        """As far as it was run."""
        return not self.verdict.fault

    def score(self, goal: Goal) -> float:
        return np.inf if self.verdict.run is None else goal.score(self.values)


def attempt(
    models: Models,
    settings: Settings,
    variables: np.ndarray,
    *,
    with_derivatives: bool = False,
    shortcuts: Shortcuts = WHOLE_RUNS,
    hydrants: Collection[int] | None = (),
) -> Attempt:
    """`shortcuts` and `hydrants` are those of `judge`."""
    study = models.study
    variables = settings.valid(variables)
    loads = study.loads if with_derivatives else ()
    trackers = [Tracker(load, models.topology, settings.placement, variables) for load in loads]
    design = settings.design(variables)
    verdict = judge(study, design, trackers, shortcuts=shortcuts, hydrants=hydrants)
    linear = linearisation(models.whole, trackers, verdict) if trackers else None
    return Attempt(variables, verdict, _values(models, verdict), linear)


def with_idle_valves_closed(models: Models, found: Attempt) -> Attempt:
    """A valve that passes nothing becomes a closed boundary valve, if the design is as good so."""
    design = found.verdict.design
    if (run := found.verdict.run) is None:
        return found
    links = [site_link(site) for site in design.sites]
    is_idle = (np.abs(run.flow[:, links]) < SHUT_FLOW).all(axis=0)
    if not is_idle.any():
        return found
    pairs = zip(design.valves, is_idle, strict=True)
    closed = design.with_controls(Closed() if idle else valve.control for valve, idle in pairs)
    verdict = judge(models.study, closed, shortcuts=Shortcuts(at_first_miss=True))
    other = replace(found, verdict=verdict, values=_values(models, verdict))
    is_alike = np.abs(other.values - found.values) < _SAME * models.whole.scale
    return other if other.holds and is_alike.all() else found


def _values(models: Models, verdict: Verdict) -> np.ndarray:
    if verdict.run is None:
        return np.full(len(models.whole.sign), np.inf)
    return models.whole.values(verdict.run.state)
