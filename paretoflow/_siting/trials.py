"""Finds sites by trial and error in EPANET, where their gain comes through a tank or a control."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from paretoflow._cluster.plan import Stage, Wave, gathered
from paretoflow._cluster.task import Done, Task
from paretoflow._network.model import NO_FLOW, LinkKind, Placement, site_link
from paretoflow._problem.goals import all_directions
from paretoflow._problem.study import Study, placement
from paretoflow._proof.one_load import Shortcuts
from paretoflow._settings.models import Models
from paretoflow._settings.run_trials import (
    RunIterate,
    Settings,
    affordable,
    bisect,
    clear_of_limits,
    run_seconds,
    run_with,
    shutting_head,
)
from paretoflow._settings.sources import carry_over
from paretoflow._settings.steady_model import Model
from paretoflow._siting.leaderboard import Leaderboard, Solution
from paretoflow._siting.ranking import distinct_lines, in_turns, promising_sites, sites_by_flow
from paretoflow._siting.screening import screen, screening_source

_MOST_RANKED = 150  # about as many sites as the budget lets a small network try
# A site is given up if, after so many runs, it gains less than this share of the best site's gain
# in every direction. By then its lowest setting is known to a sixteenth of its range.
_FIRST_LOOK = 6
_WORTH_GOING_ON = 0.2
# Most settings fail on their first day. A site gets the longer run only if it gains this share of
# the best site's gain on that day alone.
_WORTH_A_LONG_RUN = 0.5
_OVERDRAFT = 1.0  # s beyond the budget, in which a small network finishes its last site
_ON_THE_HORIZON = Shortcuts(horizon_only=True)


@dataclass(frozen=True, eq=False)
class TrialOutcome:
    holding: list[Solution]  # their variables are those of the study's control
    obstacles: list[tuple[str, str]]  # each junction, tank or pipe that stopped a design, and how


@dataclass(frozen=True, eq=False)
class Ranking(Task[list[int]]):
    """Every site that can take a valve. Those that promise most beside `sites` come first."""

    sites: Placement

    def run(self, models: Models) -> Done[list[int]]:
        network = models.study.network
        source = screening_source(models.frozen)
        ends = 0, all_directions(len(source.model.scale))[-1]
        parents = (screen(source, self.sites, source.model.goal(end)) for end in ends)
        first, last = (promising_sites(p, _MOST_RANKED) if p else [] for p in parents)
        # The frozen model cannot see what a valve does through a tank's level or a pump's cycle.
        flowing = sites_by_flow(models.study)
        pumped = network.end[network.link_kind == LinkKind.PUMP]
        drivers = {*network.tanks.tolist(), *pumped.tolist()}
        outlets = [site for site in flowing if network.valve_ends(site)[0] in drivers]
        mains = distinct_lines(models.study, flowing)
        ranked = in_turns(first[::2], outlets, mains, first[1::2], last)
        return Done(list(dict.fromkeys([*ranked, *flowing])))


@dataclass(frozen=True, eq=False)
class Trials(Task[TrialOutcome]):
    """Each site in turn joins a design with one fixed outlet, lowered as far as EPANET allows."""

    parent: Solution
    joining: list[int]  # a site that is in the design already is lowered anew
    seconds: float  # of budget. The sites for which they do not suffice stay untried.

    def is_on_runs(self, study: Study) -> bool:
        return True

    def run(self, models: Models) -> Done[TrialOutcome]:
        trials = _Trials(models, self.parent, self.seconds)
        for site in self.joining:
            settings = Settings(models.study, placement({*self.parent.sites, site}))
            high = settings.idle()
            carry_over(high, settings.sites, self.parent.variables, self.parent.sites)
            trials.lower(settings, site, high)
            if trials.seconds_left < 0:
                break
        return Done(trials.found)


class _Trials:
    def __init__(self, models: Models, parent: Solution, seconds: float) -> None:
        model = models.whole
        self._models = models
        self._costs = np.array([model.goal(d).cost for d in all_directions(len(model.scale))])
        self._parent_costs = self._costs @ parent.values
        self._best_gain = np.zeros(len(self._costs))
        self.found = TrialOutcome([], [])
        self.seconds_left = seconds

    def lower(self, settings: Settings, site: int, high: np.ndarray) -> None:
        study = self._models.study
        low = settings.fixed_at(high, site, shutting_head(study, site))
        if not self._may_gain(settings, site, high, low):
            return
        if study.limits.ends[-1] > 2 * study.horizon.end:
            attempts = self._bisected(settings, high, low, horizon_only=True)
            holding = clear_of_limits(attempts)
            if not holding or (self._gain(attempts) < _WORTH_A_LONG_RUN * self._best_gain).all():
                self._note_obstacle(attempts)
                return
            low = holding[-1].variables
        attempts = self._bisected(settings, high, low, horizon_only=False)
        self._best_gain = np.maximum(self._best_gain, self._gain(attempts))
        self._note_obstacle(attempts)
        if holding := clear_of_limits(attempts):
            best = (np.array([own.values for own in holding]) @ self._costs.T).argmin(axis=0)
            for own in (holding[k] for k in dict.fromkeys(best.tolist())):
                self.found.holding.append(Solution(own.sites, own.values.tolist(), own.variables))

    def _may_gain(self, settings: Settings, site: int, high: np.ndarray, low: np.ndarray) -> bool:
        """Most sites gain little even if they are shut and no limit is heeded, which one run shows.

        A valve also stops any flow the other way, so on such a pipe an open one is tried too.
        """
        today = self._models.study.today
        against = today.backward if site > 0 else today.forward
        for variables in (low, high) if against[site_link(site)] > NO_FLOW else (low,):
            if not self._best_gain.any():
                return True
            found = run_with(self._models, settings, variables, shortcuts=_ON_THE_HORIZON)
            self._pay(found)
            gain = self._parent_costs - self._costs @ found.values
            if found.verdict.run is None or (gain > _WORTH_A_LONG_RUN * self._best_gain).any():
                return True
        return False

    def _pay(self, found: RunIterate) -> None:
        verdict = found.verdict
        self.seconds_left -= run_seconds(self._models.study, verdict.count, verdict.iterations)

    def _bisected(
        self, settings: Settings, high: np.ndarray, low: np.ndarray, *, horizon_only: bool
    ) -> list[RunIterate]:
        attempts = []
        for found in bisect(self._models, settings, high, low, horizon_only=horizon_only):
            attempts.append(found)
            self._pay(found)
            gains_little = (self._gain(attempts) < _WORTH_GOING_ON * self._best_gain).all()
            is_too_costly = self.seconds_left < -_OVERDRAFT and not horizon_only
            if len(attempts) >= _FIRST_LOOK and (gains_little or is_too_costly):
                break
        return attempts

    def _gain(self, attempts: list[RunIterate]) -> np.ndarray:
        """By direction: how far the best that holds is below the parent."""
        costs = [self._costs @ own.values for own in attempts if own.holds]
        return np.asarray(self._parent_costs - np.min([self._parent_costs, *costs], axis=0))

    def _note_obstacle(self, attempts: list[RunIterate]) -> None:
        missed = (own.verdict for own in attempts if not own.holds)
        if nearest := min(missed, key=lambda verdict: verdict.excess, default=None):
            self.found.obstacles.append((nearest.culprit or nearest.fault, nearest.fault))


# What to tell the engineer if no valve helps, or no design meets the limits.

_NAMED = 3  # the most obstacles that a message lists
_NEARLY_TIGHTEST = 1.0  # m: a junction with this much more room than the tightest is not listed


def obstacles(study: Study, faults: list[tuple[str, str]]) -> list[str]:
    """An example fault for each of the culprits that stopped most designs.

    `faults` holds pairs of a culprit and a message. Without any, the junctions with the least
    pressure to spare are listed.
    """
    if faults:
        example = dict(reversed(faults))
        return [example[name] for name, _ in Counter(c for c, _ in faults).most_common(_NAMED)]
    spare = study.baseline.pressure(study.network) - study.floor
    least = spare.min(axis=0)
    tightest = np.argsort(least, kind="stable")[:_NAMED].tolist()
    return [
        f"{study.network.entry_name(i)} has {study.units.pressure.text(least[i], 2)} to spare at "
        f"{study.network.when(int(study.baseline.time[spare[:, i].argmin()]))}"
        for i in tightest
        if least[i] < least.min() + _NEARLY_TIGHTEST
    ]


# Rounds of trial and error: in each, one more valve with a fixed outlet joins the leading designs.
#
# It runs beside the search on our own hydraulics, which cannot see what a valve gains through a
# tank.

# Seconds of budget for the second round, which has several parents. The first has only one, and
# gets half. Later rounds get less and less, since they start from the sites that did well before.
_ROUND_SECONDS = 9.0
# A parent's sites are dealt to several tasks, so that workers can share a round. But each task
# learns for itself which sites to give up, so it should have the budget for many runs.
_MOST_TASKS_A_PARENT = 4
_LEAST_RUNS_A_TASK = 30
_RETRIED_LEADERS = 4  # at each end of the front, whose sites the next round tries first
# The ranking is accurate for sites that are not coupled, so a parent tries only its best few.
_MOST_UNCOUPLED = 3
_PARENT_SECONDS = 0.2  # of budget. Divided by the cost of one run, it gives how many designs lead.
_FURTHER_SHARE = 0.4  # of a round's budget, where its parents come from an earlier study


def round_seconds(study: Study) -> list[float]:
    """The budget of each round."""
    rounds = study.config.valves[-1] + len(study.retuned) - len(study.pinned)
    return [_ROUND_SECONDS * study.config.effort * min(2 / k, k / 2) for k in range(1, rounds + 1)]


def trials(model: Model) -> Stage[list[Solution]]:
    """Every design that held. Their variables are those of the study's control."""
    study = model.study
    found = TrialOutcome([], [])
    today = model.values(study.baseline.state).tolist()
    parents = [Solution(study.pinned, today, Settings(study, study.pinned).idle())]
    for site in study.pinned:
        leaderboard = yield from _round(model, [Trials(parents[0], [site], np.inf)], found)
        parents = [own.solution for own in leaderboard.leaders(None, 0, 1)] or parents
    did_well: list[int] = []
    rounds = round_seconds(study)
    for number, seconds in enumerate(rounds, 1):
        tasks = yield from _tasks(model, parents, did_well, seconds, is_last=number == len(rounds))
        leaderboard = yield from _round(model, tasks, found)
        did_well = _did_well(leaderboard)
        if not (parents := _parents(leaderboard)):
            break
    yield Wave("scout", [], obstacles=obstacles(study, found.obstacles))
    return found.holding


def further_trials(model: Model, short: dict[int, list[Solution]]) -> Stage[list[Solution]]:
    """Only the last rounds, on designs that are `short` of so many valves."""
    found = TrialOutcome([], [])
    rounds = round_seconds(model.study)
    leaderboard = Leaderboard(model)
    for left in range(max(short, default=0), 0, -1):
        for solution in short.get(left, ()):
            leaderboard.add_solution(solution)
        seconds = rounds[-left] * _FURTHER_SHARE
        tasks = yield from _tasks(model, _parents(leaderboard), [], seconds, is_last=left == 1)
        leaderboard = yield from _round(model, tasks, found)
    return found.holding


def _did_well(leaderboard: Leaderboard) -> list[int]:
    ends = (
        leaderboard.leaders(None, end, _RETRIED_LEADERS) for end in (0, leaderboard.directions[-1])
    )
    return in_turns(*([site for own in end for site in own.sites] for end in ends))


def _parents(leaderboard: Leaderboard) -> list[Solution]:
    """The designs that the next round builds on."""
    study = leaderboard.model.study
    leading = leaderboard.leaders(None, 0, _RETRIED_LEADERS)
    # Valves in separate districts hardly affect each other, so one such parent is enough.
    surplus = [own for own in leading if not study.is_coupled(own.sites)][1:]
    leading = [own for own in leading if own not in surplus]
    leading = leading[: affordable(study, _PARENT_SECONDS, 1, 3)]
    leading += leaderboard.leaders(None, leaderboard.directions[-1], 1)
    distinct = {(own.sites, own.variables.tobytes()): own for own in leading}
    return [own.solution for own in distinct.values()]


def _tasks(
    model: Model, parents: list[Solution], did_well: list[int], seconds: float, *, is_last: bool
) -> Stage[list[Trials]]:
    """The parents share the round's seconds equally."""
    rankings = {parent.sites: Ranking(parent.sites) for parent in parents}
    results = yield Wave("scout", list(rankings.values()))
    is_coupled = model.study.is_coupled
    tasks = []
    for parent in parents:
        sites = parent.sites
        ranked = in_turns(did_well, *results.of([rankings[sites]]))
        free = [site for site in ranked if site not in sites and -site not in sites]
        # With no coupled valve, a design is only of use as a parent: the other search finds it.
        most = 0 if is_last and sites and not is_coupled(sites) else _MOST_UNCOUPLED
        surplus = set([site for site in free if not is_coupled([site])][most:])
        free = [site for site in free if site not in surplus]
        own_seconds = seconds / len(parents)
        runs = own_seconds / run_seconds(model.study)
        parts = int(np.clip(runs // _LEAST_RUNS_A_TASK, 1, _MOST_TASKS_A_PARENT))
        tasks += [
            Trials(parent, free[part::parts], own_seconds / parts)
            for part in range(min(parts, len(free)))
        ]
    return tasks


def _round(model: Model, tasks: list[Trials], found: TrialOutcome) -> Stage[Leaderboard]:
    results = yield from gathered("scout", tasks)
    holding = [own for tried in results for own in tried.holding]
    found.holding.extend(holding)
    found.obstacles.extend(obstacle for tried in results for obstacle in tried.obstacles)
    return Leaderboard.of_solutions(model, holding)
