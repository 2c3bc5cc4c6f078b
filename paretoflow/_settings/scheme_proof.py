"""EPANET's verdict on a buildable design: a plain design's proof, and the rules for real valves."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paretoflow._network.blocks import Block
from paretoflow._network.design import Design
from paretoflow._network.model import site_link
from paretoflow._network.open_file import NotConverged
from paretoflow._network.units import DAY
from paretoflow._problem.limit_kinds import TOLERANCE, Breach
from paretoflow._problem.study import Study
from paretoflow._proof.evidence import (
    Evidence,
    Load,
    Recorder,
    UnderLoad,
    evidence_of,
    recorded_run,
)
from paretoflow._proof.misses import ValveMiss
from paretoflow._proof.one_load import Observer, Verdict
from paretoflow._proof.verdict import Misses, at_each_accuracy, completed, judge, without_cuts
from paretoflow._settings.models import Models
from paretoflow._settings.scheme_solver import at_size
from paretoflow._settings.scheme_terms import least_drops
from paretoflow._settings.unseen import WATCHED_DAYS, DayOutcome, needs_whole_runs, search_days

_LEAST_LASTING_GAIN = 0.25  # as a share of the gain in AZP on the first day
_NOTICEABLE = 0.1  # m of AZP


@dataclass(frozen=True, eq=False)
class Trial:
    verdict: Verdict
    misses: Misses
    recorders: list[Recorder]  # by load
    evidence: Evidence | None = None  # None if EPANET could not finish its runs
    spare_drop: np.ndarray | None = None  # by valve: what it has above its least, in m
    fading: float = 0.0  # m: how much less AZP falls on later days than on the first

    @property
    def design(self) -> Design:
        return self.verdict.design

    @property
    def holds(self) -> bool:
        return not self.verdict.fault


def tried(models: Models, design: Design, hydrants: Collection[int] = ()) -> Trial:
    """Runs a design in EPANET.

    With only the fires that threaten most, and those at `hydrants`. See `in_full`.
    """
    study = models.study
    variants = list(at_each_accuracy(study, design))
    if study.config.reliability and search_days(models).depend_on_accuracy:
        variants = [replace(design, accuracy=study.network.accuracy)]
    for variant in variants:
        misses = Misses(study)
        recorders = [Recorder(load, study.horizon) for load in _loads(study)]
        observers = list(map(_both, misses.observers, recorders))
        verdict = judge(study, variant, observers, hydrants=hydrants)
        if verdict.run is not None or verdict.unsettled:
            break
    trial = Trial(without_cuts(study, verdict), misses, recorders)
    return _with_evidence(study, trial, in_fires=False)


def _both(observer: Observer, recorder: Recorder) -> Observer:
    def observe(block: Block, margins: np.ndarray) -> None:
        observer(block, margins)
        recorder.add(block)

    return observe


def in_full(study: Study, trial: Trial) -> Trial:
    """A trial that holds, with every fire, and with the schedules that its export has."""
    trial = replace(trial, verdict=completed(study, trial.verdict))
    if trial.holds and study.fires:
        trial = _with_evidence(study, trial, in_fires=True)
    return trial


def large_enough(study: Study, trial: Trial) -> Design:
    """The design, with a larger valve wherever one was seen to pass water too fast."""
    design = trial.design
    rules = study.rules
    valves = list(design.valves)
    for k, work in enumerate(trial.evidence.valves if trial.evidence else ()):
        calm, burning = (
            own.max(initial=0.0) for own in (work.flow[~work.in_fire], work.flow[work.in_fire])
        )
        if (size := valves[k].size) and size < rules.real_size(0.0, calm, burning):
            valves[k] = at_size(study, valves[k], calm, burning)
    return replace(design, valves=tuple(valves))


def _with_evidence(study: Study, trial: Trial, *, in_fires: bool) -> Trial:
    verdict = trial.verdict
    design = trial.design
    if verdict.run is None:
        return trial
    fire_flow = np.zeros(study.network.n_junctions)
    if study.fires and in_fires:
        fire_flow[study.fires.hydrants] = study.fires.flows
    try:
        evidence = evidence_of(design, study.horizon, trial.recorders, fire_flow)
    except NotConverged as error:
        return replace(trial, verdict=Verdict.broken(design, verdict.count, error))
    trial = _with_drops(study, replace(trial, evidence=evidence), evidence)
    for valve, larger in zip(design.valves, large_enough(study, trial).valves, strict=True):
        if valve != larger:
            breach = Breach(_name(study, valve.link), "is too small", 1.0, option="valve_rules")
            trial = replace(trial, verdict=trial.verdict.with_breach(breach))
    return _with_fading(study, trial, evidence)


def _with_drops(study: Study, trial: Trial, evidence: Evidence) -> Trial:
    """A valve must regulate whenever it passes water in the file's own run."""
    verdict = trial.verdict
    design = trial.design
    spare = np.full(len(design.valves), np.inf)
    misses = []
    for k, (work, least) in enumerate(
        zip(evidence.valves, least_drops(study, design), strict=True)
    ):
        is_own_run = (work.load == 0) & (work.time <= study.today.duration)
        if not (least and is_own_run.any()):
            continue
        own = np.where(is_own_run, work.drop - least, np.inf)
        spare[k] = own.min()
        short = np.flatnonzero(own < -TOLERANCE)
        short = short[np.argsort(own[short], kind="stable")]
        worst_of_steps = short[
            np.unique(study.horizon.steps_at(work.time[short]), return_index=True)[1]
        ]
        misses += [ValveMiss(-own[i], 0, int(work.time[i]), own[[i]]) for i in worst_of_steps]
        how = f"has a drop of only {study.units.pressure.text(work.drop[own.argmin()], 2)}"
        culprit = _name(study, design.valves[k].link)
        breach = Breach(culprit, f"{how} {work.when[own.argmin()]}", -spare[k], True, "least_drop")
        verdict = verdict.with_breach(breach)
    verdict = replace(verdict, valve_misses=(*verdict.valve_misses, *misses))
    return replace(trial, verdict=verdict, spare_drop=spare)


def _with_fading(study: Study, trial: Trial, evidence: Evidence) -> Trial:
    """A design can lower the first day's pressure by letting a tank fall, but only once."""
    run = trial.verdict.run
    if (
        run is None
        or not study.is_coupled(trial.design.placement)
        or evidence.loads[0].until < 2 * DAY
    ):
        return trial
    weight = study.network.junction_weight * study.zone
    weight = weight / weight.sum()
    at_first = (study.baseline.pressure(study.network) - run.pressure(study.network)).mean(
        axis=0
    ) @ weight
    later = (_today(study).later - evidence.loads[0].later) @ weight
    trial = replace(trial, fading=max(float(at_first - later), 0.0))
    if trial.fading < _NOTICEABLE or later >= _LEAST_LASTING_GAIN * at_first:
        return trial
    text = study.units.pressure.text
    how = f"falls by {text(at_first, 2)} on the first day, but by {text(later, 2)} on later ones"
    return replace(trial, verdict=trial.verdict.with_breach(Breach("AZP", how, trial.fading)))


def _name(study: Study, link: int) -> str:
    return f"the valve on {study.network.link_ids[link]}"


def _loads(study: Study) -> list[Load]:
    return [
        Load(load.load_name, load.network, load.limits.ends[-1], load.floor.min(axis=0))
        for load in study.loads
    ]


@lru_cache(maxsize=2)
def _today(study: Study) -> UnderLoad:
    return recorded_run(
        Design((), study.horizon.steps), study.horizon, _loads(study)[0]
    ).under_load()


# A round design after its proof, with any valve that never opens made a closure.

DAYS_OF_MEANS = 40  # by which schemes are compared with each other


@dataclass(frozen=True, eq=False)
class FinishedScheme:
    trial: Trial | None  # None if no settings were found that are worth a proof
    days: Sequence[DayOutcome]  # on the first of the search's, if it holds
    blocked: str  # what binds if it holds, and otherwise why it does not
    holds: bool = False
    corrections: int = 0


def for_means(models: Models, design: Design) -> list[DayOutcome]:
    days = search_days(models)
    return (
        list(days.outcomes(design, days.first(DAYS_OF_MEANS), steps_suffice=True))
        if models.study.config.reliability
        else []
    )


def proven(
    models: Models, design: Design, hydrants: Iterable[int], *, is_full: bool = True
) -> Trial:
    """Proves a round design.

    A new valve that never opens becomes a closure, if the design holds so too.
    """
    study = models.study
    trial = tried(models, design, tuple(hydrants))
    if trial.holds and is_full:
        trial = in_full(study, trial)
    if not (trial.holds and trial.evidence):
        return trial
    pairs = zip(design.valves, trial.evidence.valves, strict=True)
    idle = [own.site for own, work in pairs if own.size and not len(work.flow)]
    if idle and (shut := _with_closures(study, design, idle)):
        other = proven(models, shut, hydrants, is_full=is_full)
        if other.holds and _holds_as_often(models, other.design, design):
            return other
    return trial


def _holds_as_often(models: Models, design: Design, rival: Design) -> bool:
    """A valve that stays shut on the model's day may be needed on others."""
    if not models.study.config.reliability:
        return True
    days = search_days(models)
    numbers, may_fail = days.to_meet(rival)
    outcomes = (
        days.in_epanet(design, numbers)
        if needs_whole_runs(models, design.placement)
        else days.worst_first(design, numbers, may_fail + WATCHED_DAYS)
    )
    failing = (own for own in outcomes if own.shortfall > TOLERANCE)
    return len(list(itertools.islice(failing, may_fail + 1))) <= may_fail


def _with_closures(study: Study, design: Design, sites: list[int]) -> Design | None:
    """With these new valves' pipes closed in their place, if they can be."""
    links = [site_link(site) for site in sites]
    if set(sites) & set(study.fixed) or not study.may_stay_shut([*design.closed, *links]):
        return None
    valves = tuple(valve for valve in design.valves if valve.site not in sites)
    return replace(design, valves=valves, closed=tuple(sorted([*design.closed, *links])))
