"""Sketches placements with real valves: those that are given, and those around the leaders."""

from collections.abc import Iterable, Sequence

import numpy as np

from paretoflow._cluster.plan import Plan, Stage, gathered
from paretoflow._network.controls import Fixed
from paretoflow._network.design import Design
from paretoflow._network.model import Placement, closed_links, closure, site_link, valves_of
from paretoflow._problem.goals import Goal
from paretoflow._problem.study import placement
from paretoflow._settings.models import Models
from paretoflow._settings.run_trials import affordable
from paretoflow._settings.unseen import needs_whole_runs
from paretoflow._siting.leaderboard import Leaderboard, Promoted, Solution, united
from paretoflow._siting.search import Search
from paretoflow._sweep.scheme_tasks import SchemeSketch, Sketched

_SKETCHED = 5  # of the search's placements, for each goal. It grows with `effort`.
# Seconds of budget. Divided by the cost of one run, it gives how many coupled ones are sketched.
_COUPLED_SECONDS = 0.15
_MOST_COUPLED = 3
# A coupled placement gets controllers only if its fixed outlets lose no more than this share of
# the best gain.
_WORTH_CONTROLLERS = 0.4


class Sketching:
    """Sketches placements with real valves.

    Each of its stages returns all that it has sketched so far.
    """

    def __init__(self, models: Models, goals: Sequence[Goal]) -> None:
        self._models = models
        self._study = models.study
        self._goals = goals
        self._controls = tuple(models.study.config.controls)
        self._asked: set[tuple[Placement, Goal | str]] = set()
        self._found: list[Sketched] = []

    def from_search(
        self, search: Search, number: int, directions: Sequence[int]
    ) -> Stage[list[Sketched]]:
        """Sketches the search's leaders.

        `number` is the front's place in `config.valves`. Each goal is one direction's.
        """
        study = self._study
        siting = self._models.siting
        size = study.config.valves[number] + len(siting.study.retuned)
        tried = list((yield from search.tried.result())) if search.tried else []
        tried += search.inheritance.adapted if search.inheritance else []
        leaderboard = Leaderboard.of_solutions(
            siting.whole, (s for s in tried if len(valves_of(s.sites)) <= size)
        )
        promoted: Promoted = dict(search.inheritance.steady) if search.inheritance else {}
        for subplans in search.scouted:
            promoted = united(promoted, (yield from subplans[number].result()))
        coupled = affordable(study, _COUPLED_SECONDS, 1, _MOST_COUPLED)
        tasks = []
        for direction, goal in zip(directions, self._goals, strict=True):
            for own in leaderboard.leaders(None, direction, coupled):
                tasks += self._tasks([own.sites], goal, self._ideal_design(own.solution))
            near = [
                s for s, at in promoted.items() if direction in at and len(valves_of(s)) <= size
            ]
            near.sort(key=lambda sites: abs(np.mean(promoted[sites]) - direction) // 2)
            apart = [sites for sites in near if not needs_whole_runs(self._models, sites)]
            tasks += self._tasks(apart[: leaderboard.breadth(_SKETCHED)], goal)
            tasks += self._tasks([sites for sites in near if sites not in apart][:coupled], goal)
        return (yield from self._with_neighbours(tasks))

    def from_designs(self, designs: Iterable[Design]) -> Stage[list[Sketched]]:
        """At their own sites, and with no new valve at all."""
        tasks = []
        for design in designs:
            sites = placement(
                [
                    *(v.site for v in design.valves if not v.is_closed),
                    *map(closure, design.shut_links),
                ]
            )
            tasks += [task for goal in self._goals for task in self._tasks([sites], goal, design)]
        if not self._study.fixed:
            tasks += self._retuning()
        return (yield from self._with_neighbours(tasks))

    def from_placements(self, placements: Sequence[Placement]) -> Stage[list[Sketched]]:
        tasks = [task for goal in self._goals for task in self._tasks(placements, goal)]
        return (yield from self._with_neighbours(tasks))

    def without_new_valves(self) -> Stage[list[Sketched]]:
        yield from self._sketch(self._retuning())
        yield from self._with_controllers()
        return self._found

    def least(self, objective: str) -> float:
        """Of the sketches that keep the limits, or minus infinity if it is not optimised."""
        names = [own.name for own in self._models.whole.objectives]
        if objective not in names:
            return -np.inf
        values = (own.values[names.index(objective)] for own in self._found if not own.excess)
        return min(values, default=np.inf)

    def _retuning(self) -> list[SchemeSketch]:
        """Of the existing PRVs that can move no tank, and of all."""
        placements = self._models.siting.study.retuned, self._study.retuned
        return [task for goal in self._goals for task in self._tasks(placements, goal)]

    def _with_neighbours(self, tasks: list[SchemeSketch]) -> Stage[list[Sketched]]:
        yield from self._sketch(tasks)
        yield from self._sketch(
            [task for goal in self._goals for task in self._around_leaders(goal)]
        )
        yield from self._with_controllers()
        return self._found

    def _tasks(
        self, placements: Iterable[Placement], goal: Goal, known: Design | None = None
    ) -> list[SchemeSketch]:
        """A placement that costs whole runs has only fixed outlets at first."""
        tasks = []
        for given in placements:
            # A new valve just behind an existing one can do nothing that that one cannot.
            sites = placement({self._study.stand_ins.get(site, site) for site in given})
            if sites and (sites, goal) not in self._asked:
                self._asked.add((sites, goal))
                is_on_runs = needs_whole_runs(self._models, sites)
                tasks.append(
                    SchemeSketch(
                        sites, goal, (Fixed.name,) if is_on_runs else self._controls, known
                    )
                )
        return tasks

    def _sketch(self, tasks: list[SchemeSketch]) -> Plan:
        for found in (yield from gathered("sketch", tasks)):
            self._found += found

    def _ideal_design(self, tried: Solution) -> Design:
        valves = valves_of(tried.sites)
        setting = (tried.variables - self._study.valve_elevations(valves)).clip(0)
        return Design.of_settings(valves, setting, closed=tuple(closed_links(tried.sites)))

    def _around_leaders(self, goal: Goal) -> list[SchemeSketch]:
        """Each with a valve less, or closed, and with all existing PRVs set anew too."""
        study = self._study
        leaders = (best_sketches(self._models, self._found, own, goal, 1) for own in self._controls)
        placements = [own.design.placement for each in leaders for own in each]
        others = []
        for sites in dict.fromkeys(placements or [own.design.placement for own in self._found[:1]]):
            others.append(placement({*sites, *study.retuned}))
            for site in (own for own in valves_of(sites) if own not in study.fixed):
                rest = [other for other in sites if other != site]
                others.append(placement(rest))
                link = site_link(site)
                if study.network.is_pipe[link] and study.may_stay_shut(
                    [*closed_links(sites), link]
                ):
                    others.append(placement([*rest, closure(link)]))
        return self._tasks(others, goal)

    def _with_controllers(self) -> Plan:
        """For the best one on whole runs at the first and last goals, if it rivals the rest."""
        controls = tuple(name for name in self._controls if name != Fixed.name)
        holding = [own for own in self._found if not own.excess]
        on_runs = [own for own in holding if own.design.valves and own.is_on_runs]
        today = self._models.whole.values(self._study.baseline.state)
        tasks = []
        for goal in (
            dict.fromkeys((self._goals[0], self._goals[-1])) if controls and on_runs else ()
        ):
            scores = {own: goal.score(np.array(own.values)) for own in holding}
            best = min(on_runs, key=scores.__getitem__)
            least = min(scores.values())
            is_rival = scores[best] - least <= _WORTH_CONTROLLERS * abs(goal.score(today) - least)
            if is_rival and best.control == Fixed.name:
                tasks.append(SchemeSketch(best.design.placement, goal, controls))
        yield from self._sketch(tasks)


def best_sketches(
    models: Models, sketches: Sequence[Sketched], control: str, goal: Goal, count: int
) -> list[Sketched]:
    """Of so many placements, and if that is more than one, a few to fall back on.

    Fixed outlets stand in where a coupled placement has no controllers.
    """
    fitting = (
        own
        for own in sketches
        if own.values and (own.control == control or (own.is_on_runs and own.control == Fixed.name))
    )
    by_placement: dict[Placement, Sketched] = {}
    for own in sorted(fitting, key=lambda own: own.rank(goal, models.whole.logarithmic)):
        by_placement.setdefault(own.design.placement, own)
    ranked = list(by_placement.values())
    if count == 1:
        return ranked[:1]
    # One that our own hydraulics can solve is the surest to hold. The others cost nothing unless
    # those before them fail.
    surest = [own for own in ranked if not own.is_on_runs][:1]
    spare = [own for own in ranked if own.is_on_runs][: count + 1]
    return list(dict.fromkeys([*ranked[:count], *surest, *spare]))
