"""Finds the settings and sizes of real valves at given sites, on our own hydraulics."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.control import Control, Survey
from paretoflow._network.controls import CONTROLS, Fixed
from paretoflow._network.design import Design, Valve
from paretoflow._network.model import Placement, closed_links, valves_of
from paretoflow._network.units import DAY, HOUR
from paretoflow._problem import sizes
from paretoflow._problem.goals import Goal
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._problem.study import Study
from paretoflow._settings.models import Models
from paretoflow._settings.scheme_hydraulics import MODELS_OWN
from paretoflow._settings.scheme_problem import (
    NEGLIGIBLE,
    SchemeIterate,
    SchemeLocalModel,
    SchemeProblem,
    SchemeSolved,
)
from paretoflow._settings.scheme_terms import Scenario, Variables
from paretoflow._settings.steady_finish import Effort
from paretoflow._settings.steady_problem import begin_sqp, valves_on
from paretoflow._settings.trust_region import TrustRegion
from paretoflow._settings.unseen import DayOutcome

_TOLERANCE = 5e-4  # of the goal's cost, which is two millimetres on an AZP of 40 m
_ITERATIONS = 12
_PROPOSALS = 2  # of a control that are solved
_A_LOOK = 2  # iterations, after which only the best third of those go on
_IDEAL_ITERATIONS = 6
# A valve whose settings span less than this is not worth its controller.
_LEAST_SPAN = 1.0  # m
# A valve that loses more than this while it stands wide open takes pressure that is needed then.
IN_THE_WAY = 0.5  # m
# On a day when customers are short even without it, only a larger valve loses little enough. It
# may then grow until it has this share of its main's bore, which is one or two sizes more.
_MOST_OVER_MAIN = 1.3
_SPARE_RANGE = 1.0  # m beyond the outlet pressures that a controller was seen to need

SchemeRegion = TrustRegion[SchemeProblem, SchemeIterate]


@dataclass(frozen=True, eq=False)
class SchemeSolver:
    """Solves real valves for one goal.

    Each of its methods raises NoBalance where the hydraulics have no solution.
    """

    models: Models
    scenario: Scenario
    goal: Goal
    effort: Effort
    held: Collection[int] = ()  # the sites of valves whose settings are given

    def begin(self, design: Design, near: SchemeSolved | None = None) -> SchemeRegion:
        """Starts a solve.

        `near` is a solution at the same sites, from whose heads and flows the solve starts.
        """
        rest = near.at.rest if near and near.problem.scenario is self.scenario else None
        topology = self.models.topology
        problem = SchemeProblem(self.scenario, topology, design, self.goal, self.held, rest)
        return TrustRegion(problem, problem.start, _TOLERANCE)

    def solved(self, design: Design, near: SchemeSolved | None = None) -> SchemeSolved:
        """Solves from the design's own settings, and again if its valves need other sizes."""
        solved = self._finished(self.begin(design, near))
        while (resized := sized(self.models.study, solved)).valves != solved.at.design.valves:
            solved = self._finished(self.begin(resized, solved))
        return solved

    def with_fixed_outlets(self, sites: Placement, given: Iterable[Valve] = ()) -> SchemeSolved:
        """Solves a placement with fixed outlets.

        From the solution for ideal valves, whose solver is not trapped by one that is shut. The
        valves that are `given` take the place of those at their sites.
        """
        study = self.models.study
        valves = valves_of(sites)
        settings = np.zeros(0)
        if valves:
            model = self.scenario.model.for_variant(_ideal(self.models))
            region = begin_sqp(valves_on(model, sites), Goal.weighted(self.goal.cost))
            settings = region.advance(_IDEAL_ITERATIONS).variables[0] - study.valve_elevations(
                valves
            )
        ideal = Design.of_settings(
            valves, settings.clip(0)[None], closed=tuple(closed_links(sites))
        )
        by_site = {valve.site: valve for valve in (*ideal.valves, *given)}
        design = Design(tuple(by_site.values()), study.horizon.steps, study.accuracy, ideal.closed)
        unsized = self.begin(design).solved
        return self.solved(sized(study, unsized), unsized)

    def under(
        self, control: str, known: SchemeSolved, proposals: int = _PROPOSALS
    ) -> SchemeSolved | None:
        """The best of a control's proposals from a solution under any control, if it has one."""
        designs = self.proposed(control, known)[:proposals]
        while len(designs) > 1:
            looks = sorted(self._looks(designs, known), key=lambda look: look[0])
            designs = [design for _, design in looks[: max((len(designs) + 1) // 3, 1)]]
        return self.solved(designs[0], known) if designs else None

    def proposed(self, control: str, known: SchemeSolved) -> list[Design]:
        proposals = CONTROLS[control].proposals(survey(self.models.study, known))
        return [self._with(known, proposal) for proposal in proposals]

    def _looks(self, designs: list[Design], near: SchemeSolved) -> Iterator[tuple[float, Design]]:
        """Each after a few iterations, with its merit. A solve holds too much memory to keep."""
        for design in designs:
            with suppress(NoBalance):
                solved = self.begin(design, near).advance(_A_LOOK)
                yield solved.lagrangian, solved.at.design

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
        return self.solved(at.design.with_controls(controls), solved)

    def _with(self, known: SchemeSolved, proposal: tuple[Control | None, ...]) -> Design:
        design = known.at.design
        usual = np.median(known.at.rest.setting, axis=0).tolist()
        return design.with_controls(
            valve.control if valve.site in self.held else own or Fixed((setting,))
            for valve, own, setting in zip(design.valves, proposal, usual, strict=True)
        )

    def _finished(self, region: SchemeRegion) -> SchemeSolved:
        """It may miss a limit by the proof's tolerance, since it is yet to be rounded."""
        solved = region.advance(_ITERATIONS)
        if solved.rough_violation:
            solved = region.finish(_A_LOOK)
        self.effort.sqp_iterations += solved.iterations
        return solved


@lru_cache(maxsize=2)
def _ideal(models: Models) -> Study:
    return models.frozen.study.with_ideal_valves("fixed")


def sized(study: Study, solved: SchemeSolved) -> Design:
    """The design with each new valve large enough for its flows."""
    problem = solved.problem
    design = solved.at.design
    flow = problem.valves.flows(solved.at.state)
    in_fire = problem.conditions.load >= len(study.loads)
    losses = problem.valves.open_losses(solved.at.rest)
    is_short = (solved.at.state < problem.lower - TOLERANCE).any(axis=1)
    is_short &= (problem.conditions.day != MODELS_OWN) & bool(solved.iterations)
    valves = []
    for k, valve in enumerate(design.valves):
        calm, burning = (own.max(initial=0.0) for own in (flow[~in_fire, k], flow[in_fire, k]))
        valve = at_size(study, valve, calm, burning)
        if (losses[is_short, k] > IN_THE_WAY / 2).any():
            valve = one_size_up(study, valve, _MOST_OVER_MAIN)
        elif (losses[in_fire, k] > IN_THE_WAY).any():
            valve = one_size_up(study, valve)
        valves.append(valve)
    return replace(design, valves=tuple(valves))


def at_size(study: Study, valve: Valve, flow: float, fire_flow: float) -> Valve:
    """Sizes a valve. For its greatest flows without a fire and in one. It never gets smaller."""
    network = study.network
    if not network.is_pipe[valve.link] or valve.is_closed or study.rules.are_valves_ideal:
        return valve
    size = study.rules.real_size(1e3 * network.diameter[valve.link], flow, fire_flow)
    return replace(
        valve, size=max(size, valve.size or 0), loss_coefficient=study.rules.open_loss_coefficient
    )


def one_size_up(study: Study, valve: Valve, share_of_main: float = 1.0) -> Valve:
    """Unless it has that share of its main's bore already."""
    main = 1e3 * study.network.diameter[valve.link]
    if not valve.size or sizes.covers(valve.size, share_of_main * main):
        return valve
    return replace(valve, size=sizes.after(valve.size))


def trimmed(solved: SchemeSolved, days: Iterable[DayOutcome] = ()) -> Design:
    """The design with no controller free to go far beyond the outlet pressures that it needs."""
    at = solved.at
    outlets = np.vstack(
        [
            solved.problem.valves.outlets(at.rest),
            *(own.outlets for own in days if own.outlets is not None),
        ]
    )
    lowest = (outlets.min(axis=0) - _SPARE_RANGE).clip(0)
    highest = outlets.max(axis=0) + _SPARE_RANGE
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
    clock = (study.horizon.times + network.start_clock) % DAY
    return Survey(
        days=problem.scenario.days,
        step=problem.conditions.step,
        setting=at.rest.setting,
        flow=valves.flows(at.state),
        pressure=at.state[:, junctions] - network.elevation[junctions],
        room=(at.state - problem.lower)[:, junctions],
        pressure_by_setting=at.responses[:, :, junctions],
        flow_by_setting=valves.flows(at.responses).mT,
        hour=clock // HOUR,
        is_night=study.config.is_night(clock),
        azp_price=price.get("azp", 1.0) * weight / weight.sum(),
        pv_price=price.get("pv", 0.0) * study.zone,
        may_be_read=study.may_be_read,
        grid=study.rules.grid,
    )


# Rounds a solution to settings that a crew can make.
#
# Rounding each setting on its own would miss limits, and unbalance valves that share a zone. So the
# grid near the solution is searched on the problem's tangents, and only what promises most is
# solved.

_MOST_SOLVES = 8
_MOST_MOVES = 30
_MISS_PRICE = 100.0  # for a metre. Costs are scaled so that changes of order one matter.
_LEAST_GAIN = 1e-6
_NEARLY_ON_GRID = 0.02  # of a step: a setting this far above the grid is not rounded up
_REACH = 4  # steps of the grid, beyond which tangents are not trusted


def on_grid(solved: SchemeSolved, grid: float) -> SchemeSolved:
    """The best point that was found, which may miss a limit. Raises NoBalance if there is none."""
    problem = solved.problem
    if not problem.size:
        return solved
    moves = _moves(problem.layout)
    tried: dict[bytes, SchemeSolved] = {}
    here = solved.at
    for _ in range(_MOST_SOLVES):
        tangents = SchemeLocalModel(problem, here)
        starts = np.ceil(here.x / grid - _NEARLY_ON_GRID), np.round(here.x / grid)
        ends = [_descended(tangents, here, levels, moves, grid) for levels in starts]
        wanted = [levels + 0.0 for _, levels in sorted(ends, key=lambda end: end[0])]
        if (levels := next((k for k in wanted if k.tobytes() not in tried), None)) is None:
            break
        tried[levels.tobytes()] = replace(solved, violation=np.inf)
        with suppress(NoBalance):
            at = tangents.at(levels * grid)
            problem.extend_working_set(at.state, at.responses, -grid)
            tried[levels.tobytes()] = replace(solved, at=at, violation=problem.violation(at))
            here = at
    best = min(tried.values(), key=lambda own: own.rank)
    if np.isinf(best.violation):
        raise NoBalance
    return best


def _descended(
    tangents: SchemeLocalModel,
    here: SchemeIterate,
    levels: np.ndarray,
    moves: np.ndarray,
    grid: float,
) -> tuple[float, np.ndarray]:
    """The point at which no move promises more, after its merit."""
    reach = _REACH * grid
    near = tangents.constraints > -reach * np.abs(tangents.jacobian).sum(axis=1)
    constraints, jacobian = tangents.constraints[near], tangents.jacobian[near]
    merit = np.inf
    for _ in range(_MOST_MOVES):
        changes = (levels + moves) * grid - here.x
        missed = (constraints + changes @ jacobian.T - NEGLIGIBLE / 2).clip(0)
        merits = tangents.problem.costs(tangents.values(changes))
        merits += _MISS_PRICE * np.sqrt((missed**2).sum(axis=1))
        merits[(levels + moves < 0).any(axis=1) | (np.abs(changes) > reach).any(axis=1)] = np.inf
        best = int(merits.argmin())
        merit = merits[0]
        if merits[best] > merit - _LEAST_GAIN:
            break
        levels = levels + moves[best]
    return float(merit), levels


def _moves(layout: Variables) -> np.ndarray:
    """Changes of level: none; of one setting, one valve or all; and of any two of those."""
    units = np.eye(layout.size)
    valves = [units[own].sum(axis=0) for own in layout.of_valve.values()]
    singles = np.unique([*units, *valves, np.ones(layout.size)], axis=0)
    singles = np.vstack([singles, -singles])
    pairs = [one + other for one, other in itertools.combinations(singles, 2)]
    return np.vstack([np.zeros(layout.size), singles, *pairs])
