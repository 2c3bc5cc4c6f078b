"""Finds the settings and sizes of real valves at given sites, on our own hydraulics."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paretoflow._buildable.conditions import MODELS_OWN
from paretoflow._buildable.problem import SchemeIterate, SchemeProblem, SchemeSolved
from paretoflow._buildable.scenario import Scenario
from paretoflow._buildable.valve_rows import least_drops
from paretoflow._controls import CONTROLS, Control, Fixed
from paretoflow._controls.survey import Survey
from paretoflow._formulation import sizes
from paretoflow._formulation.variables.day_night import DayNight
from paretoflow._front.goal import Goal
from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.days import HOUR
from paretoflow._network.design import Design, Valve
from paretoflow._network.horizon import DAY
from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._solvers.trust_region import TrustRegion
from paretoflow._steady import sqp
from paretoflow._steady.models import Models
from paretoflow._steady.optimisers import Effort
from paretoflow._study.study import Study

_TOLERANCE = 5e-4  # of the goal's cost, which is two millimetres on an AZP of 40 m
_ITERATIONS = 12
_FIRST_LOOK = 4  # iterations, after which only the best of a control's proposals goes on
_IDEAL_ITERATIONS = 6
# A valve whose settings span less than this is not worth its controller.
_LEAST_SPAN = 1.0  # m
_SPARE_RANGE = 2.0  # m beyond the outlet pressures that a controller was seen to need


@dataclass(frozen=True, eq=False)
class Solver:
    """Each of its methods raises NoBalance where the hydraulics have no solution."""

    models: Models
    scenario: Scenario
    goal: Goal
    effort: Effort
    held: Collection[int] = ()  # the sites of valves whose settings are given

    def begin(self, design: Design) -> TrustRegion[SchemeProblem, SchemeIterate]:
        problem = SchemeProblem(self.scenario, self.models.topology, design, self.goal, self.held)
        return TrustRegion(problem, problem.start, _TOLERANCE)

    def solved(self, design: Design) -> SchemeSolved:
        """From the design's own settings, and again if its valves then need other sizes."""
        solved = self._finished(self.begin(design))
        if (resized := sized(self.models.study, solved)).valves != solved.at.design.valves:
            return self._finished(self.begin(resized))
        return solved

    def with_fixed_outlets(self, sites: Placement) -> SchemeSolved:
        """From the solution for ideal valves, whose solver is not trapped by one that is shut."""
        study = self.models.study
        valves = valves_of(sites)
        settings = np.zeros(0)
        if valves:
            model = self.scenario.model.for_variant(_ideal(self.models))
            region = sqp.begin(sqp.valves_on(model, sites), Goal.weighted(self.goal.cost))
            settings = region.advance(_IDEAL_ITERATIONS).variables[0] - study.valve_elevations(
                valves
            )
        ideal = Design.of_settings(
            valves, settings.clip(0)[None], closed=tuple(closed_links(sites))
        )
        design = replace(ideal, steps=study.horizon.steps, accuracy=study.accuracy)
        return self.solved(sized(study, self.begin(design).solved))

    def under(self, control: str, known: SchemeSolved) -> SchemeSolved | None:
        """The best of a control's proposals from a solution under any control, if it has one."""
        regions = []
        for proposal in CONTROLS[control].proposals(survey(self.models.study, known)):
            with suppress(NoBalance):
                regions.append(self.begin(self._with(known, proposal)))
                regions[-1].advance(_FIRST_LOOK)
        if not regions:
            return None
        solved = self._finished(min(regions, key=lambda region: region.solved.lagrangian))
        resized = sized(self.models.study, solved)
        return solved if resized.valves == solved.at.design.valves else self.solved(resized)

    def without_idle_controllers(self, solved: SchemeSolved) -> SchemeSolved:
        """A valve whose setting hardly moves, or that never regulates, gets a fixed outlet."""
        at = solved.at
        status = at.rest.balance.status[:, solved.problem.valves.places.links]
        controls = list(at.design.loops.controls)
        for k, valve in enumerate(at.design.valves):
            working = at.rest.setting[status[:, k] == newton.ACTIVE, k]
            span = np.ptp(at.rest.setting[:, k]) if len(working) else 0.0
            if span < _LEAST_SPAN and valve.control.price_keys and valve.site not in self.held:
                highest = working.max() if len(working) else at.rest.setting[:, k].min()
                controls[k] = Fixed((float(highest),))
        if controls == list(at.design.loops.controls):
            return solved
        return self.solved(at.design.with_controls(controls))

    def _with(self, known: SchemeSolved, proposal: tuple[Control | None, ...]) -> Design:
        design = known.at.design
        usual = np.median(known.at.rest.setting, axis=0).tolist()
        return design.with_controls(
            valve.control if valve.site in self.held else own or Fixed((setting,))
            for valve, own, setting in zip(design.valves, proposal, usual, strict=True)
        )

    def _finished(self, region: TrustRegion[SchemeProblem, SchemeIterate]) -> SchemeSolved:
        solved = region.finish(_ITERATIONS)
        self.effort.sqp_iterations += solved.iterations
        return solved


@lru_cache(maxsize=2)
def _ideal(models: Models) -> Study:
    return models.frozen.study.with_ideal_valves("fixed")


def sized(study: Study, solved: SchemeSolved) -> Design:
    """The design with each new valve at the size for its flows."""
    problem = solved.problem
    design = solved.at.design
    flow = problem.valves.flows(solved.at.state)
    in_fire = problem.conditions.load >= len(study.loads)
    is_open = solved.at.rest.balance.status[:, problem.valves.places.links] == newton.OPEN
    valves = []
    for k, valve in enumerate(design.valves):
        calm, burning = (own.max(initial=0.0) for own in (flow[~in_fire, k], flow[in_fire, k]))
        # What a wide-open valve loses in a fire is lost to the hydrant, so it gets all the bore
        # that `sizing_velocity` asks for.
        is_in_the_way = is_open[in_fire, k].any()
        valves.append(at_size(study, valve, calm, burning, is_in_the_way=is_in_the_way))
    return replace(design, valves=tuple(valves))


def at_size(
    study: Study, valve: Valve, flow: float, fire_flow: float, *, is_in_the_way: bool = False
) -> Valve:
    """For its greatest flows without a fire and in one. In a fire it never gets smaller."""
    network = study.network
    if not network.is_pipe[valve.link] or valve.is_closed:
        return valve
    rules = study.rules
    main = 1e3 * network.diameter[valve.link]
    size = max(rules.real_size(main, flow, fire_flow), (valve.size or 0) * (fire_flow > 0))
    if is_in_the_way:
        size = max(
            size, min(sizes.size_for(fire_flow, rules.sizing_velocity), sizes.at_least(main))
        )
    return replace(valve, size=size, loss_coefficient=rules.open_loss_coefficient)


def trimmed(solved: SchemeSolved) -> Design:
    """The design with no controller free to go far beyond the outlet pressures that it needs."""
    valves = solved.problem.valves
    at = solved.at
    status = at.rest.balance.status[:, valves.places.links]
    behind, before = (
        at.state[:, nodes] - valves.ground
        for nodes in (valves.places.downstream, valves.places.upstream)
    )
    outlet = np.where(status == newton.SHUT, behind, np.minimum(at.rest.setting, before))
    lowest = (outlet.min(axis=0) - _SPARE_RANGE).clip(0)
    highest = outlet.max(axis=0) + _SPARE_RANGE
    ranges = zip(at.design.loops.controls, lowest.tolist(), highest.tolist(), strict=True)
    return at.design.with_controls(control.trimmed(low, high) for control, low, high in ranges)


def survey(study: Study, solved: SchemeSolved) -> Survey:
    problem = solved.problem
    at = solved.at
    network = study.network
    valves = problem.valves
    junctions = slice(network.n_junctions)
    names = (objective.name for objective in problem.model.objectives)
    price = dict(zip(names, problem.weights(at.values).clip(0).tolist(), strict=True))
    weight = network.junction_weight * study.zone
    highest = at.state[:, valves.places.upstream] - valves.ground - least_drops(study, at.design)
    is_own_run = (problem.conditions.day == MODELS_OWN) & (problem.conditions.load == 0)
    clock = (study.horizon.times + network.start_clock) % DAY
    return Survey(
        days=problem.scenario.days,
        step=problem.conditions.step,
        setting=at.rest.setting,
        flow=valves.flows(at.state),
        highest=np.where(is_own_run[:, None], highest, np.inf),
        pressure=at.state[:, junctions] - network.elevation[junctions],
        room=(at.state - problem.lower)[:, junctions],
        pressure_by_setting=at.responses[:, :, junctions],
        flow_by_setting=valves.flows(at.responses).mT,
        hour=clock // HOUR,
        is_night=DayNight(study.config, network, study.horizon).periods(clock),
        azp_price=price.get("azp", 1.0) * weight / weight.sum(),
        pv_price=price.get("pv", 0.0) * study.zone,
        may_be_read=study.may_be_read,
    )
