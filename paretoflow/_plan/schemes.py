"""The plan of a buildable study: sites, sketches with real valves, and a front for each control.

Sites are sought once, for ideal valves that keep their least drop. That search is many times
cheaper than one with real valves, and its leaders are good under every control.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from paretoflow._buildable import blocking
from paretoflow._controls import Fixed
from paretoflow._extended.budget import affordable
from paretoflow._front.directions import main_directions
from paretoflow._front.goal import Goal
from paretoflow._front.scalarize import Payoff
from paretoflow._network.design import Design
from paretoflow._network.model import Placement, closed_links, closure, site_link, valves_of
from paretoflow._placement.relaxation import Relaxed
from paretoflow._plan.board import Board, Promoted, united
from paretoflow._plan.goals import corner_goal, weight_goal
from paretoflow._plan.search import Search, full_search
from paretoflow._plan.seeded import seeded_search
from paretoflow._plan.slots import ANCHOR
from paretoflow._plan.wave import (
    Plan,
    Stage,
    Strand,
    Wave,
    forked,
    gathered,
    joined,
    together,
    under,
)
from paretoflow._steady.models import Models
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._study.study import placement
from paretoflow._tasks.schemes import SchemeSketch, SchemeSubproblem, Sketched
from paretoflow._tasks.task import Under
from paretoflow._tasks.weight import AnchorRelaxation

_SKETCHED = 5  # of the search's placements, in each main direction. It grows with `effort`.
# Seconds of budget. Divided by the cost of one run, it gives how many coupled ones are sketched.
_COUPLED_SECONDS = 0.15
_MOST_COUPLED = 3
# A coupled placement gets controllers only if its fixed outlets have this share of the best gain.
_WORTH_CONTROLLERS = 0.6
_STARTS = 2  # placements that a subproblem solves
_ANCHORS_LOOKS = 3  # at a control's proposals. The ends of a front are worth more than a weight.
_SPARE_SITES = 2  # that a weight relaxes over, beyond its number of valves
_LITTLE = 1.0  # m: if AZP falls by less than this, a note says what is in the way


def scheme_waves(models: Models, slots: list[Slot]) -> Plan:
    study = models.study
    siting = models.siting.whole
    searching = seeded_search(siting, study.origin) if study.origin else full_search(siting)
    search = yield from under("siting", searching)
    sketches: dict[int, Strand[list[Sketched]]] = {}
    for number, count in enumerate(study.config.valves):
        if count:
            sketches[count] = yield from forked(_Sketching(models, count).of_search(search, number))
    for count, strand in sketches.items():
        yield from forked(_fronts(models, slots, count, strand.result()))
    if any(slot.n_valves == 0 for slot in slots):
        without = _Sketching(models, 0).without_new_valves(list(sketches.values()))
        yield from forked(_fronts(models, slots, 0, without))


class _Sketching:
    """The sketches for one number of valves."""

    def __init__(self, models: Models, count: int) -> None:
        self._models = models
        self._study = study = models.study
        self._count = count
        self._controls = tuple(study.config.controls)
        self._directions = main_directions(len(models.whole.scale))
        self._asked: set[tuple[Placement, float]] = set()
        self._found: list[Sketched] = []
        self._coupled: list[SchemeSketch] = []  # those that have had only fixed outlets so far

    def of_search(self, search: Search, number: int) -> Stage[list[Sketched]]:
        tasks = []
        size = self._count + len(self._models.siting.study.retuned)
        tried = (yield from search.tried.result()) if search.tried else []
        tried += search.inheritance.adapted if search.inheritance else []
        fitting = (own for own in tried if len(valves_of(own.sites)) <= size)
        board = Board.of_solutions(self._models.siting.whole, fitting)
        coupled = affordable(self._study, _COUPLED_SECONDS, 1, _MOST_COUPLED)
        for direction in self._directions:
            for own in board.leaders(None, direction, coupled):
                tasks += self._tasks(
                    [own.sites], direction, self._outlets(own.sites, own.variables)
                )
        promoted: Promoted = dict(search.inheritance.steady) if search.inheritance else {}
        for strands in search.scouted:
            promoted = united(promoted, (yield from strands[number].result()))
        for direction in self._directions:
            near = [
                s for s, at in promoted.items() if direction in at and len(valves_of(s)) <= size
            ]
            near.sort(key=lambda sites: abs(np.mean(promoted[sites]) - direction) // 2)
            breadth = board.breadth(_SKETCHED)
            tasks += self._tasks(
                [s for s in near if not self._study.is_coupled(s)][:breadth], direction
            )
            tasks += self._tasks(
                [s for s in near if self._study.is_coupled(s)][:coupled], direction
            )
        yield from self._sketch(tasks)
        yield from self._sketch(self._around_leaders())
        yield from self._with_controllers()
        return self._found

    def without_new_valves(self, others: list[Strand[list[Sketched]]]) -> Stage[list[Sketched]]:
        """The existing PRVs set anew, and the closures that other fronts have come upon."""
        retuned = dict.fromkeys((self._models.siting.study.retuned, self._study.retuned))
        yield from self._sketch(
            [t for d in self._directions for t in self._tasks(filter(None, retuned), d)]
        )
        yield from self._with_controllers()
        network = self._study.network
        found = [own for each in (yield from joined(others)) for own in each]
        return self._found + [own for own in found if not own.design.new_prvs(network)]

    def _tasks(
        self, placements: Iterable[Placement], direction: float, outlets: Design | None = None
    ) -> list[SchemeSketch]:
        tasks = []
        for sites in placements:
            if sites and (sites, direction) not in self._asked:
                self._asked.add((sites, direction))
                if self._study.is_coupled(sites):
                    tasks.append(SchemeSketch(sites, direction, (Fixed.name,), outlets))
                else:
                    tasks.append(SchemeSketch(sites, direction, self._controls))
        return tasks

    def _sketch(self, tasks: list[SchemeSketch]) -> Plan:
        for found in (yield from gathered("sketch", tasks)):
            self._found += found

    def _outlets(self, sites: Placement, heads: np.ndarray) -> Design:
        study = self._study
        valves = valves_of(sites)
        setting = (heads.max(axis=0) - study.valve_elevations(valves)).clip(0)
        by_step = np.tile(setting, (study.horizon.steps, 1))
        return Design.of_settings(
            valves, by_step, study.accuracy, closed=tuple(closed_links(sites))
        )

    def _around_leaders(self) -> list[SchemeSketch]:
        """Each leader with a valve less, or closed, and with the coupled PRVs set anew too."""
        study = self._study
        tasks = []
        for direction in self._directions:
            goal = self._models.whole.goal(direction)
            leaders = (_best(self._models, self._found, own, goal, 1) for own in self._controls)
            for sites in dict.fromkeys(own.design.placement for each in leaders for own in each):
                others = [placement({*sites, *study.retuned})]
                for site in set(valves_of(sites)) - set(study.fixed):
                    rest = [other for other in sites if other != site]
                    others.append(placement(rest))
                    is_new = study.network.is_pipe[site_link(site)]
                    if is_new and study.may_stay_shut([*closed_links(sites), site_link(site)]):
                        others.append(placement([*rest, closure(site_link(site))]))
                tasks += self._tasks(others, direction)
        return tasks

    def _with_controllers(self) -> Plan:
        """For the best coupled placement at each end of the front, if it can rival the others."""
        model = self._models.whole
        controls = tuple(name for name in self._controls if name != Fixed.name)
        fixed = [own for own in self._found if own.control == Fixed.name and not own.excess]
        tasks = []
        for direction in self._directions[:: max(len(self._directions) - 1, 1)] if controls else ():
            cost = model.goal(direction).cost
            today = cost @ model.values(self._study.baseline.state)
            gains = {own: today - cost @ own.values for own in fixed}
            coupled = [own for own in fixed if self._study.is_coupled(own.design.placement)]
            best = max(coupled, key=gains.__getitem__, default=None)
            if (
                best
                and best.design.valves
                and gains[best]
                >= min(_WORTH_CONTROLLERS * max(gains.values()), max(gains.values()))
            ):
                tasks.append(SchemeSketch(best.design.placement, direction, controls))
        yield from self._sketch(tasks)


def _best(
    models: Models, sketches: Sequence[Sketched], control: str, goal: Goal, count: int
) -> list[Sketched]:
    """Of different placements. Fixed outlets stand in where a coupled one has no controllers."""
    fitting = (
        own
        for own in sketches
        if own.values and (own.control == control or (own.is_on_runs and own.control == Fixed.name))
    )
    by_placement: dict[Placement, Sketched] = {}
    for own in sorted(fitting, key=lambda own: own.rank(goal, models.whole.logarithmic)):
        by_placement.setdefault(own.design.placement, own)
    ranked = list(by_placement.values())
    # One that our own hydraulics can solve is the surest to hold, and may gain most from a solve.
    surest = [own for own in ranked if not own.is_on_runs][: count > 1]
    # The others cost nothing unless those before them fail.
    spare = [own for own in ranked if own.is_on_runs][: 2 * count - 1]
    return list(dict.fromkeys([*ranked[:count], *surest, *spare]))[: None if count > 1 else 1]


def _fronts(
    models: Models, slots: list[Slot], count: int, sketching: Stage[list[Sketched]]
) -> Plan:
    study = models.study
    sketches = yield from sketching
    fronts = (_Front(models, slots, count, name, sketches) for name in study.config.controls)
    found = [own for each in (yield from together(own.solved() for own in fronts)) for own in each]
    if not count:
        return
    nearest = sorted((own for own in sketches if own.blocked), key=lambda own: own.excess)
    blocked = [own.blocked for own in nearest[:1]] or [blocking.tightest_today(study)]
    yield Wave("weights", [], notes=list(_if_little_helps(models, count, found)), obstacles=blocked)


def _if_little_helps(models: Models, count: int, found: list[Sketched]) -> Iterator[str]:
    study = models.study
    best = min(found, key=lambda own: own.azp, default=None)
    if best and best.azp > models.measure(study.baseline.state)[0] - _LITTLE:
        yield (
            f"With {count} valve{'s' * (count != 1)}, AZP falls by under "
            f"{study.units.pressure.text(_LITTLE)}. In the way: "
            f"{best.blocked or blocking.tightest_today(study)}."
        )


class _Front:
    """The anchors and weights of one number of valves under one control."""

    def __init__(
        self, models: Models, slots: list[Slot], count: int, control: str, sketches: list[Sketched]
    ) -> None:
        self._models = models
        self._control = control
        self._sketches = sketches.copy()
        own = {i: s for i, s in enumerate(slots) if (s.n_valves, s.control) == (count, control)}
        self._anchors = {i: slot for i, slot in own.items() if slot.method == ANCHOR}
        self._weights = {i: slot for i, slot in own.items() if slot.method != ANCHOR}
        self._shortlist = self._leading_sites(count) if count and self._weights else ()
        self._is_optional = count == 0 and 0 not in models.study.config.valves

    def solved(self) -> Stage[list[Sketched]]:
        """Returns the schemes that hold."""
        scale = self._models.whole.scale
        corners = {i: corner_goal(scale, slot.weight) for i, slot in self._anchors.items()}
        tasks = [
            replace(self._subproblem(i, goal), looks=_ANCHORS_LOOKS) for i, goal in corners.items()
        ]
        if not (tasks and tasks[0].starts):
            status = Status.UNUSED if self._is_optional else Status.INFEASIBLE
            point = Point(status, message="No valves were found that keep the limits.")
            yield Wave("anchors", [], dict.fromkeys([*self._anchors, *self._weights], point))
            return []
        relaxations = [
            Under("siting", AnchorRelaxation(goal, self._shortlist)) for goal in corners.values()
        ]
        results = yield Wave("anchors", [*tasks, *relaxations * bool(self._shortlist)])
        found = list(filter(None, results.of(tasks)))
        self._sketches += found
        # An anchor that was not found has the other's values, which makes the front one point.
        ends = [
            min(found, key=lambda own: goal.score(np.array(own.values)))
            for goal in corners.values()
            if found
        ]
        if not ends or (payoff := Payoff(np.array([own.values for own in ends]))).is_point:
            yield Wave("weights", [], dict.fromkeys(self._weights, Point(Status.UNUSED)))
            return found
        after = [results[own] if self._shortlist else None for own in relaxations]
        weights = {}
        taken = {task.starts[0].design.valves for task in tasks if task.starts[0].is_on_runs}
        taken |= {own.design.valves for own in found if own.is_on_runs}
        for i, slot in self._weights.items():
            task = self._subproblem(i, weight_goal(slot, payoff, scale))
            if not all(own.is_on_runs and own.design.valves in taken for own in task.starts[:1]):
                taken.add(task.starts[0].design.valves)
                nearest = after[int(np.argmax(slot.weight))]
                weights[i] = replace(
                    task,
                    shortlist=self._shortlist,
                    after=nearest if isinstance(nearest, Relaxed) else None,
                )
        unused = {i: Point(Status.UNUSED) for i in self._weights if i not in weights}
        results = yield Wave("weights", list(weights.values()), unused)
        return found + list(filter(None, results.of(weights.values())))

    def _subproblem(self, slot: int, goal: Goal) -> SchemeSubproblem:
        starts = _best(self._models, self._sketches, self._control, goal, _STARTS)
        pooled = frozenset(own.design.placement for own in self._sketches)
        return SchemeSubproblem(self._control, goal, starts, pooled=pooled, slot=slot)

    def _leading_sites(self, count: int) -> Placement:
        """The valves of the best sketches, or none if they leave the relaxation nothing to choose."""
        model = self._models.whole
        study = self._models.siting.study
        size = count + len(study.retuned)
        steady = [own for own in self._sketches if not own.is_on_runs]
        rankings = (
            _best(self._models, steady, self._control, model.goal(direction), len(steady))
            for direction in main_directions(len(model.scale))
        )
        sites = {site_link(site): site for site in study.pinned}
        for rank in zip(*rankings, strict=True):
            for site in (site for own in rank for site in own.design.sites):
                if len(sites) < size + _SPARE_SITES:
                    sites.setdefault(site_link(site), site)
        is_relaxed = len(sites) > size and "relaxation" not in study.config.skip
        return placement(sites.values()) if is_relaxed else ()
