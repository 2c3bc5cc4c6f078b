"""The search for placements as a whole, and how what it finds reaches each front's pool.

Every study and every later question finds its sites through `screening`, on our own hydraulics.
Those cannot see what a valve gains through a tank, so `trials` also tries sites in EPANET.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._cluster.plan import Plan, Stage, Subplan, Wave, forked, gathered, under
from paretoflow._network.model import Placement
from paretoflow._problem.study import EarlierStudy, Seed
from paretoflow._settings.steady_model import Model
from paretoflow._siting.filling import HoldingSeeds, PoolFiller
from paretoflow._siting.leaderboard import Leaderboard, Promoted, Solution, united
from paretoflow._siting.moves import AdaptSeed, NearestMiss, SolveInAllDirections
from paretoflow._siting.scouting import brief_scouts, scouts
from paretoflow._siting.trials import further_trials, obstacles, trials


@dataclass(frozen=True, eq=False)
class Search:
    """A search that is under way."""

    model: Model
    scouted: list[list[Subplan[Promoted]]]  # by search on our own hydraulics, and then by front
    tried: Subplan[list[Solution]] | None
    inheritance: HoldingSeeds | None = None

    def fill(self, number: int, filling: PoolFiller) -> Plan:
        """The pool of the front with this place among the study's."""
        promoted: Promoted = {}
        for search in self.scouted:
            promoted = (yield from search[number].result()) | promoted
        if self.tried:
            promoted = filling.adopt((yield from self.tried.result())) | promoted
        if self.inheritance:
            promoted = united(promoted, filling.inherit(self.inheritance))
        yield from filling.sketch(promoted)
        if not self.tried:  # the trials tell their own obstacles
            tasks = [] if filling.pool else [NearestMiss(sites) for sites in list(promoted)[:1]]
            faults = [(fault, fault) for fault in (yield from gathered("sketch", tasks)) if fault]
            yield Wave("sketch", [], obstacles=obstacles(self.model.study, faults))


def full_search(model: Model) -> Stage[Search]:
    """Starts the search for sites.

    Where some sites are coupled, the search is made twice, and trials run beside it. The first
    search has only the other sites, for which it is exact. The second has all sites, with the tanks
    frozen, and proposes placements for whole runs to judge.
    """
    study = model.study
    is_scouted = study.is_searched and not study.is_coupled(study.pinned)
    scouted = [(yield from scouts(model))] if is_scouted else []
    tried = None
    if study.has_coupled_sites:
        scouted.append((yield from under("frozen", scouts(model))))
        tried = yield from forked(trials(model))
    return Search(model, scouted, tried)


# The search of a study that starts from an earlier one.
#
# The earlier designs are tried first. If they still do well, the search is brief. Otherwise they
# join a full search.

# Shares of their earlier reduction of AZP that the seeds keep. Below the first, trials look for a
# dropped valve's new site. Below the second, the search is made in full. Higher shares guard better
# against a question that has made other sites best, and save time less often.
_KEPT_WITHOUT_TRIALS = 0.8
_KEPT_WITHOUT_SEARCH = 0.5

_Holding = list[tuple[Seed, Solution]]


def seeded_search(model: Model, origin: EarlierStudy) -> Stage[Search]:
    study = model.study
    on_runs, steady = yield from _tried(model, origin.seeds)
    holding = [solution for _, solution in (*on_runs, *steady)]
    kept = _share_kept(model, origin, holding)
    is_brief = origin.is_brief and kept >= _KEPT_WITHOUT_SEARCH
    if is_brief:
        search = yield from _brief_search(model, origin, on_runs, kept)
    else:
        if origin.is_brief:
            why = "No earlier design could be made to meet the limits"
            if holding:
                why = f"The earlier designs keep only {kept:.0%} of their reduction of AZP"
            yield Wave("scout", [], notes=[f"{why}, so the search was made in full after all."])
        search = yield from full_search(model)
    directions: dict[Placement, set[int]] = defaultdict(set)
    for seed, _ in steady:
        directions[seed.sites].add(seed.direction)
    inheritance = HoldingSeeds(
        Leaderboard(model).widened(directions, 1),
        [solution for seed, solution in on_runs if study.is_coupled(seed.sites)],
        {seed.sites for seed in origin.seeds if not seed.is_moved},
        is_brief,
    )
    return replace(search, inheritance=inheritance)


def _tried(model: Model, seeds: tuple[Seed, ...]) -> Stage[tuple[_Holding, _Holding]]:
    """The seeds that meet the limits on whole runs, and those that do on our own hydraulics.

    One that is not coupled needs whole runs only if the trials may build on it.
    """
    is_coupled = model.study.is_coupled
    adapting = [
        (seed, AdaptSeed(seed.sites, seed.direction, np.array(seed.variables)))
        for seed in seeds
        if seed.variables and (seed.spare or seed.lost or is_coupled(seed.sites))
    ]
    tracing = [
        (seed, SolveInAllDirections(seed.sites)) for seed in seeds if not is_coupled(seed.sites)
    ]
    results = yield Wave("scout", [*(t for _, t in adapting), *(t for _, t in tracing)])
    on_runs = [(seed, f) for seed, task in adapting for own in results.of([task]) for f in own]
    traced = [(seed, f) for seed, task in tracing for own in results.of([task]) for f in own]
    return on_runs, [(seed, found.solution) for seed, found in traced if not found.excess]


def _share_kept(model: Model, origin: EarlierStudy, holding: list[Solution]) -> float:
    """Of the earlier reduction of AZP. Where there was none, it suffices that a seed holds."""
    names = [objective.name for objective in model.objectives]
    if not holding or "azp" not in names or origin.azp_reduction <= 0:
        return float(bool(holding))
    azp = names.index("azp")
    today = model.values(model.study.baseline.state)[azp]
    return max(float(today - min(own.values[azp] for own in holding)) / origin.azp_reduction, 0.0)


def _brief_search(
    model: Model, origin: EarlierStudy, on_runs: _Holding, kept: float
) -> Stage[Search]:
    """It has the parts of a full search, each started from the seeds."""
    study = model.study
    scouted = []
    if not study.is_coupled(study.pinned):
        steady = [seed for seed in origin.seeds if not study.is_coupled(seed.sites)]
        scouted.append((yield from brief_scouts(model, steady)))
    if not study.has_coupled_sites:
        return Search(model, scouted, None)
    scouted.append((yield from under("frozen", brief_scouts(model, origin.seeds))))
    short: dict[int, list[Solution]] = defaultdict(list)
    for seed, solution in on_runs:
        short[seed.spare + seed.lost * (kept < _KEPT_WITHOUT_TRIALS)].append(solution)
    return Search(model, scouted, (yield from forked(further_trials(model, short))))
