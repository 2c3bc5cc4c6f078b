"""Tries settings on whole EPANET runs, lowers them by bisection, and counts what that costs."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._network.controls import Closed
from paretoflow._network.design import Design
from paretoflow._network.model import SHUT_FLOW, Placement, closed_links, site_link, valves_of
from paretoflow._problem.goals import Goal
from paretoflow._problem.study import Study
from paretoflow._proof.misses import LEAST_MISS
from paretoflow._proof.one_load import Shortcuts, Verdict
from paretoflow._proof.verdict import WHOLE_RUNS, judge
from paretoflow._settings.models import Models
from paretoflow._settings.run_tangents import DerivativeTracker, Linearisation, linearisation

# Variables lie on a grid of so many points a metre. They are then exact in single precision, so
# a design that comes back from the store's journal runs exactly as it did.
GRID = 1024


class Settings:
    def __init__(self, study: Study, sites: Placement) -> None:
        self.study = study
        self.control = study.control
        self.placement = sites
        self.sites = valves_of(sites)
        self._ground = study.valve_elevations(self.sites)
        # No setting is negative.
        at_zero = self.control.constant(self._ground, np.zeros((1, len(self.sites))), 0.0)
        self.least = np.ceil(self.control.pack(at_zero) * GRID) / GRID
        self.size = len(self.least)
        # The schedule limits, as `schedule_rows @ x <= schedule_bounds`.
        matrix = np.empty((0, 1))
        bound = np.empty(0)
        if study.limits.on_schedules:
            matrix, bound = study.limits.schedule_rows(self.control.period)
        self.schedule_rows = np.kron(matrix, np.eye(len(self.sites))).reshape(-1, self.size or 1)
        self.schedule_bounds = (bound[:, None] + np.outer(matrix.sum(axis=1), self._ground)).ravel()

    def idle_heads(self) -> np.ndarray:
        """Those nearest to today's network: new valves are open, and retuned ones as they were."""
        study = self.study
        heads = study.open_head(self.sites)
        for k, site in enumerate(self.sites):
            given = study.baseline.link_setting[0, site_link(site)]
            if site in study.retuned and given:
                heads[k] = self._ground[k] + given * study.network.units.pressure
        return heads

    def idle(self) -> np.ndarray:
        links = [site_link(site) for site in self.sites]
        runs = (run for load in self.study.loads for run in (load.baseline, load.today.between))
        flow = np.vstack([run.flow[:, links] for run in runs]) * np.sign(self.sites)
        return self.control.constant(self.idle_heads(), flow, self.study.greatest_fire_flow)

    def with_heads(self, variables: np.ndarray, heads: np.ndarray) -> np.ndarray:
        changed = variables.copy()
        changed[: self.control.head_rows] = heads
        return changed

    def fixed_at(self, variables: np.ndarray, site: int, head: float) -> np.ndarray:
        heads = variables[: self.control.head_rows]
        return self.with_heads(variables, np.where(np.equal(self.sites, site), head, heads))

    def valid(self, variables: np.ndarray) -> np.ndarray:
        """On the grid, and raised until no setting is negative or breaks a schedule limit."""
        control = self.control
        heads = np.maximum(variables[: control.head_rows], self._ground)
        variables = self.with_heads(np.round(variables * GRID), np.ceil(heads * GRID)) / GRID
        x = np.maximum(control.pack(variables), self.least)
        row, lifted = np.nonzero(self.schedule_rows < 0)
        for _ in range(len(x) if len(row) else 0):
            excess = self.schedule_rows @ x - self.schedule_bounds
            if excess.max() <= 0:
                break
            lift = np.zeros(len(x))
            np.maximum.at(lift, lifted, -excess[row] / self.schedule_rows[row, lifted])
            x = x + np.ceil(lift * GRID) / GRID
        return control.unpack(x, variables)

    def design(self, variables: np.ndarray) -> Design:
        setting, curves = self.control.settings(variables, self._ground)
        closed = tuple(closed_links(self.placement))
        return Design.of_settings(self.sites, setting, self.study.accuracy, curves, closed)


# Some settings, and what EPANET's run makes of them.

_SAME = 1e-3  # of a change in an objective that matters


@dataclass(frozen=True, eq=False)
class RunIterate:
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
        """Whether it keeps the limits, as far as it was run."""
        return not self.verdict.fault

    def score(self, goal: Goal) -> float:
        return np.inf if self.verdict.run is None else goal.score(self.values)


def run_with(
    models: Models,
    settings: Settings,
    variables: np.ndarray,
    *,
    with_derivatives: bool = False,
    shortcuts: Shortcuts = WHOLE_RUNS,
    hydrants: Collection[int] | None = (),
) -> RunIterate:
    """Runs some settings in EPANET. `shortcuts` and `hydrants` are those of `judge`."""
    study = models.study
    variables = settings.valid(variables)
    loads = study.loads if with_derivatives else ()
    trackers = [
        DerivativeTracker(load, models.topology, settings.placement, variables) for load in loads
    ]
    design = settings.design(variables)
    verdict = judge(study, design, trackers, shortcuts=shortcuts, hydrants=hydrants)
    linear = linearisation(models.whole, trackers, verdict) if trackers else None
    return RunIterate(variables, verdict, _values(models, verdict), linear)


def with_idle_valves_closed(models: Models, found: RunIterate) -> RunIterate:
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


# How far some settings can be lowered, found by EPANET alone. No derivative need be right.

_RESOLUTION = 0.04  # m: twice the limits' tolerance. The trust-region method does the rest.
# A miss larger than this may come from one pump switch that fell badly. The settings a little to
# either side are then tried before the lower half is given up.
_JUMP = 0.3  # m
_SHARES = (0.5, 0.56, 0.44)


def bisect(
    models: Models,
    settings: Settings,
    high: np.ndarray,
    low: np.ndarray,
    *,
    horizon_only: bool = False,
) -> Iterator[RunIterate]:
    """Both ends, and then settings between them, until the lowest that hold are found."""
    shortcuts = Shortcuts(at_first_miss=True, horizon_only=horizon_only)
    yield (top := run_with(models, settings, high, shortcuts=shortcuts))
    if not (top.holds or top.verdict.wants_lower_setting):
        return
    yield (bottom := run_with(models, settings, low, shortcuts=shortcuts))
    while not _is_clear(bottom, top) and np.abs(high - low).max() > _RESOLUTION:
        for share in _SHARES:
            middle = run_with(models, settings, high + share * (low - high), shortcuts=shortcuts)
            yield middle
            if horizon_only or not _may_be_chance(models.study, middle, bottom):
                break
        # Settings are raised to be valid, so the middle can fall on an end, and get no further.
        if any(np.array_equal(middle.variables, end) for end in (high, low)):
            return
        if _is_clear(middle, top) or middle.verdict.wants_lower_setting:
            high = middle.variables
        else:
            low = middle.variables


def clear_of_limits(attempts: list[RunIterate]) -> list[RunIterate]:
    """Those of one bisection on which another valve can build."""
    return [own for own in attempts if _is_clear(own, attempts[0])]


def _is_clear(found: RunIterate, top: RunIterate) -> bool:
    """A design that uses up the tolerance would fail as soon as one more valve disturbs it."""
    return found.holds and found.verdict.tightest > min(top.verdict.tightest, 0.0) - LEAST_MISS


def _may_be_chance(study: Study, failed: RunIterate, bottom: RunIterate) -> bool:
    """Whether a miss is a jump that is cheap to try again, and not where the bottom missed."""
    verdict = failed.verdict
    is_cheap = verdict.count < study.longest_run.count / 2
    return is_cheap and verdict.excess > _JUMP and verdict.culprit != bottom.verdict.culprit


def shutting_head(study: Study, site: int) -> float:
    """An outlet head below any that the node behind a valve may have."""
    network = study.network
    node = network.valve_ends(site)[1]
    heads = [study.today.lowest[node]]
    if node < network.n_junctions:
        floors = study.floor[:, node]
        heads += (network.elevation[node] + floors[np.isfinite(floors)]).tolist()
    elif node in network.tanks:
        heads.append(network.tank_heads[network.tanks == node, 0].item())
    return float(min(heads)) - _RESOLUTION


# What EPANET's runs cost, and how many a search can afford.
#
# Budgets are in the seconds of a nominal machine and not of the clock, so that a front does not
# depend on the speed of the machine that finds it.

# Fitted to runs of the public networks with tanks, from 13 to 3,892 links. Each is a constant and
# a part for every link, in seconds.
_TO_OPEN = 4e-3, 6e-6
_AN_INSTANT = 2.5e-5, 6e-8
_AN_ITERATION = 0.0, 5e-8
_FIRES_A_STEP = 3  # that a run of the search solves


def run_seconds(study: Study, instants: int | None = None, iterations: int = 0) -> float:
    """Of a verdict on whole runs, or of one that solved only so many instants.

    If its iterations are not known, each instant is taken to need as many as it does today.
    """
    links = len(study.network.link_ids)
    to_open, an_instant, an_iteration = (
        constant + links * by_link for constant, by_link in (_TO_OPEN, _AN_INSTANT, _AN_ITERATION)
    )
    if instants is None:
        instants = sum(load.longest_run.count for load in study.loads)
        instants += _FIRES_A_STEP * study.horizon.steps if study.fires else 0
    usual = instants * study.longest_run.iterations / study.longest_run.count
    return len(study.loads) * to_open + instants * an_instant + (iterations or usual) * an_iteration


def affordable(study: Study, seconds: float, least: int, most: int) -> int:
    """How many runs fit into some seconds, within bounds. The option `effort` scales the result."""
    count = min(max(seconds // run_seconds(study), least), most)
    return math.ceil(count * math.sqrt(study.config.effort))
