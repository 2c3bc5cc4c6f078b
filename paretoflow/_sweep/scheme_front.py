"""The plan of a buildable study: sites, sketches with real valves, and a front for each control.

Sites are sought once, for ideal valves that keep their least drop. That search is many times
cheaper than one with real valves, and its leaders are good under every control.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paretoflow._cluster.plan import Plan, Stage, Subplan, Wave, forked, joined, together, under
from paretoflow._cluster.task import OnVariant
from paretoflow._errors import counted
from paretoflow._network.model import Placement, site_link
from paretoflow._problem.goals import Goal, Payoff, main_directions
from paretoflow._problem.study import placement
from paretoflow._settings import blocking
from paretoflow._settings.models import Models
from paretoflow._siting.relaxation import Relaxed
from paretoflow._siting.search import full_search, seeded_search
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._sweep.first_designs import first_designs
from paretoflow._sweep.scheme_tasks import SchemeSubproblem, Sketched
from paretoflow._sweep.sketching import Sketching, best_sketches
from paretoflow._sweep.slots import ANCHOR, FIRST, corner_goal, weight_goal
from paretoflow._sweep.weight import AnchorRelaxation

_STARTS = 2  # placements that a subproblem solves
_ANCHORS_LOOKS = 3  # at a control's proposals. The ends of a front are worth more than a weight.
_SPARE_SITES = 2  # that a weight relaxes over, beyond its number of valves
_LITTLE = 1.0  # m: if AZP falls by less than this, a note says what is in the way


def scheme_waves(models: Models, slots: list[Slot]) -> Plan:
    study = models.study
    yield from forked(first_designs(study, slots))
    siting = models.siting.whole
    searching = seeded_search(siting, study.origin) if study.origin else full_search(siting)
    search = yield from under("siting", searching)
    directions = main_directions(len(siting.scale))
    goals = [models.whole.goal(direction) for direction in directions]
    sketches: dict[int, Subplan[list[Sketched]]] = {}
    for number, count in enumerate(study.config.valves):
        if count:
            sketching = Sketching(models, goals).from_search(search, number, directions)
            sketches[count] = yield from forked(sketching)
            yield from forked(_fronts(models, slots, count, sketches[count].result()))
    if any(slot.n_valves == 0 for slot in slots):
        without = _without_new_valves(models, goals, list(sketches.values()))
        yield from forked(_fronts(models, slots, 0, without))


def _without_new_valves(
    models: Models, goals: list[Goal], others: list[Subplan[list[Sketched]]]
) -> Stage[list[Sketched]]:
    """The existing PRVs set anew, and the closures that other fronts have come upon."""
    retuned = yield from Sketching(models, goals).without_new_valves()
    found = [own for each in (yield from joined(others)) for own in each]
    network = models.study.network
    return retuned + [own for own in found if not (own.excess or own.design.new_prvs(network))]


def _fronts(
    models: Models, slots: list[Slot], count: int, sketching: Stage[list[Sketched]]
) -> Plan:
    study = models.study
    sketches = yield from sketching
    fronts = (_SchemeFront(models, slots, count, name, sketches) for name in study.config.controls)
    found = [own for each in (yield from together(own.solved() for own in fronts)) for own in each]
    if not count:
        return
    blocked = [blocking.nearest_miss(study, [(own.excess, own.blocked) for own in sketches])]
    yield Wave("weights", [], notes=list(_if_little_helps(models, count, found)), obstacles=blocked)


def _if_little_helps(models: Models, count: int, found: list[Sketched]) -> Iterator[str]:
    study = models.study
    best = min(found, key=lambda own: own.azp, default=None)
    if best and best.azp > models.measure(study.baseline.state)[0] - _LITTLE:
        yield (
            f"With {counted(count, 'valve')}, AZP falls by under "
            f"{study.units.pressure.text(_LITTLE)}. In the way: "
            f"{best.blocked or blocking.tightest_today(study)}."
        )


class _SchemeFront:
    """The anchors and weights of one number of valves under one control."""

    def __init__(
        self, models: Models, slots: list[Slot], count: int, control: str, sketches: list[Sketched]
    ) -> None:
        self._models = models
        self._control = control
        self._sketches = sketches.copy()
        own = {i: s for i, s in enumerate(slots) if (s.n_valves, s.control) == (count, control)}
        self._anchors = {i: slot for i, slot in own.items() if slot.method == ANCHOR}
        self._weights = {i: slot for i, slot in own.items() if slot.method not in (ANCHOR, FIRST)}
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
            OnVariant("siting", AnchorRelaxation(goal, self._shortlist))
            for goal in corners.values()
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
        starts = best_sketches(self._models, self._sketches, self._control, goal, _STARTS)
        pooled = frozenset(own.design.placement for own in self._sketches)
        return SchemeSubproblem(self._control, goal, starts, pooled=pooled, slot=slot)

    def _leading_sites(self, count: int) -> Placement:
        """The valves of the best sketches, or none if the relaxation would have no choice."""
        model = self._models.whole
        study = self._models.siting.study
        size = count + len(study.retuned)
        steady = [own for own in self._sketches if not own.is_on_runs]
        rankings = (
            best_sketches(self._models, steady, self._control, model.goal(direction), len(steady))
            for direction in main_directions(len(model.scale))
        )
        sites = {site_link(site): site for site in study.pinned}
        for rank in zip(*rankings, strict=True):
            for site in (site for own in rank for site in own.design.sites):
                if len(sites) < size + _SPARE_SITES:
                    sites.setdefault(site_link(site), site)
        is_relaxed = len(sites) > size and "relaxation" not in study.config.skip
        return placement(sites.values()) if is_relaxed else ()
