"""Plans from which a search on the grid can start."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paretoflow._controls.flow import KNOTS
from paretoflow._formulation.valve_rules import Rules
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.design import Design
from paretoflow._plain import kinds, variants
from paretoflow._plain.aim import Aim
from paretoflow._plain.kinds import Kind
from paretoflow._plain.plan import Layout, Plan
from paretoflow._steady import sqp
from paretoflow._steady.models import Models
from paretoflow._steady.problem import SteadySolved
from paretoflow._study.study import Study

_ITERATIONS = 25  # after which a solution moves by far less than the grid
_TOLERANCE = 1e-5
# A solution that misses a limit by more than this is not worth any of EPANET's runs.
_HOPELESS = 1.0  # m
_ROOM_FOR_PV = 0.9  # the share of a bound on PV that is solved for, since rounding adds to it
_NEARLY_ON_GRID = 0.01  # levels: a setting this far above one is not rounded up to the next
# A valve that is shut through a step gets a setting this far below the pressure behind it.
_SHUTTING_GAP = 0.5  # m


@dataclass(frozen=True, eq=False)
class Request:
    """One layout, to be set under one kind of control."""

    layout: Layout
    kind: Kind
    aim: Aim
    rules: Rules
    grid: float  # m
    known: Design | None = None  # a design that shares some valves, and whose settings may suit
    held: tuple[int, ...] = ()  # valves that must keep their settings in `known`
    fixed_outlets: tuple[int, ...] = ()  # valves that get no controller, whatever the kind


def proposals(models: Models, request: Request) -> Iterator[Plan]:
    """The most promising first. Each is worked out only when it is asked for."""
    study = models.study
    # Half a level more of drop leaves room for rounding.
    drop = request.rules.least_drop and request.rules.least_drop + request.grid / 2
    strict = variants.with_least_drop(study, drop)
    known = _known_settings(study, request)
    periods = _periods(models, strict, request, known)
    yield from _solved_plans(models, strict, request, periods)
    if known is not None:
        yield _rounded(study, request, known, periods, _known_flows(request))
    if study.fires or study.is_coupled(request.layout.for_solver):
        # In a fire a valve may stand open, and a tank can give it more drop than it has today.
        loose = variants.with_least_drop(study, 0.0)
        yield from _solved_plans(models, loose, request, periods)


def _periods(
    models: Models, strict: Study, request: Request, known: np.ndarray | None
) -> np.ndarray:
    """By row."""
    study = models.study
    if request.kind == "flow":
        return np.arange(KNOTS)
    if request.kind not in kinds.CHOSEN_PERIODS:
        return kinds.periods(study, request.kind)
    needed = known
    if needed is None or not study.is_coupled(request.layout.for_solver):
        timed = strict.with_control("timed")
        if solved := next(_solutions(models, timed, request), None):
            needed = _settings(solved)[0]
    if needed is None:
        return kinds.periods(study, "day-night")
    return kinds.best_periods(study, needed, kinds.CHOSEN_PERIODS[request.kind])


def _solved_plans(
    models: Models, study: Study, request: Request, periods: np.ndarray
) -> Iterator[Plan]:
    if request.kind in kinds.CHOSEN_PERIODS:
        study = variants.with_periods(study, periods)
    else:
        study = study.with_control(request.kind)
    for solved in _solutions(models, study, request):
        settings, flows = _settings(solved)
        yield _rounded(study, request, settings, periods, flows)


def _solutions(models: Models, study: Study, request: Request) -> Iterator[SteadySolved]:
    """Those that keep a bound on PV and have low enough an AZP, and then the one of least AZP."""
    aim = request.aim
    steps = study.horizon.steps
    free = _solved(models, study, request, np.inf)
    if free is None or free.violation > _HOPELESS:
        return
    for bound in aim.missed_pv_bounds(values := models.measure(free.at.state[:steps])):
        calmer = _solved(models, study, request, _ROOM_FOR_PV * bound)
        if calmer and not calmer.rough_violation:
            gives_up_azp = aim.is_short_of_azp(models.measure(calmer.at.state[:steps]))
            if aim.is_short_of_azp(values) or not gives_up_azp:
                yield calmer
    yield free


def _solved(models: Models, study: Study, request: Request, most_pv: float) -> SteadySolved | None:
    if not request.layout.valves:
        return None
    model = models.whole.for_variant(study)
    goal = request.aim.goal(model, most_pv)
    try:
        valves = sqp.valves_on(model, request.layout.for_solver)
        return sqp.begin(valves, goal, tolerance=_TOLERANCE).finish(_ITERATIONS)
    except NoBalance:
        return None


def _settings(solved: SteadySolved) -> tuple[np.ndarray, np.ndarray | None]:
    """In m by (row, valve), and the knots' flows if there are curves."""
    valves = solved.problem.valves
    model = valves.model
    ground = model.study.valve_elevations(valves.sites)
    if model.study.control.follows_flow:
        variables = valves.control_variables(solved.at)
        return variables[:KNOTS] - ground, variables[KNOTS:]
    state = solved.at.state[: model.count]
    heads = np.minimum(valves.outlet_head(solved.at), state[:, valves.upstream])
    return heads - ground, None


def _known_settings(study: Study, request: Request) -> np.ndarray | None:
    """The known design's, by (row, valve). A valve that it lacks stands wide open."""
    valves = request.layout.valves
    if not valves:
        return np.empty((study.horizon.steps, 0))
    if (known := request.known) is None:
        return None
    table = known.setting
    if request.kind == "flow":
        if not known.answers or not set(valves) <= set(known.sites):
            return None
        table = np.transpose([own.settings or [np.nan] * KNOTS for own in known.loops.controls])
    wide_open = study.open_head(valves) - study.valve_elevations(valves)
    settings = np.tile(wide_open, (len(table), 1))
    for k, site in enumerate(valves):
        if site in known.sites and not np.isnan(own := table[:, known.sites.index(site)]).all():
            shutting = np.nan if site in request.held else np.nanmin(own) - _SHUTTING_GAP
            settings[:, k] = np.where(np.isnan(own), shutting, own)
    return settings


def _known_flows(request: Request) -> np.ndarray | None:
    known = request.known
    if request.kind != "flow" or known is None or not known.answers:
        return None
    return np.transpose(
        [known.valves[known.sites.index(site)].control.flows for site in request.layout.valves]
    )


def _rounded(
    study: Study,
    request: Request,
    settings: np.ndarray,
    periods: np.ndarray,
    flows: np.ndarray | None,
) -> Plan:
    """Each period takes its highest setting, rounded up, which errs towards more pressure."""
    valves = request.layout.valves
    levels = settings / request.grid
    if known := request.known:
        for site in request.held:
            levels[:, valves.index(site)] = known.setting[:, known.sites.index(site)] / request.grid
    by_valve = np.outer(periods[: len(levels)], ~np.isin(valves, request.fixed_outlets))
    hours = kinds.hour_numbers(study) if request.kind in kinds.CHOSEN_PERIODS else None
    plan = Plan(request.layout, levels, by_valve, request.grid, flows, request.held, hours)
    return plan.with_levels(
        np.ceil(plan.highest_in_period(np.nan_to_num(levels)) - _NEARLY_ON_GRID)
    )
