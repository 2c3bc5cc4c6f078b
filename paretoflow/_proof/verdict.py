"""EPANET's verdict on a design: it is run as it is exported, under every load and in every fire."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from paretoflow._network.blocks import Block
from paretoflow._network.design import Design
from paretoflow._network.model import site_link
from paretoflow._network.open_file import NotConverged
from paretoflow._network.replay import as_exported
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._problem.study import Study
from paretoflow._proof.misses import LEAST_MISS, fire_margins
from paretoflow._proof.one_load import Margin, Observer, Shortcuts, Verdict, judge_load

# Where the file's own load binds about as tightly as a further one, the further one is the news.
_TIE = 0.01  # m
WHOLE_RUNS = Shortcuts()


def judge(
    study: Study,
    design: Design,
    observers: Sequence[Observer] = (),
    *,
    shortcuts: Shortcuts = WHOLE_RUNS,
    hydrants: Collection[int] | None = None,
) -> Verdict:
    """The verdict has the run under the file's own load, and the worst fault and margin of any.

    There is one observer for each load, or none. Given `hydrants`, it leaves out the costly checks
    of `completed`, and so is no proof: it tries only those fires and the few that threaten most.
    """
    parts: list[Verdict] = []
    for number, load in enumerate(study.loads):
        observe = observers[number] if observers else None
        part = judge_load(load, number, design, observe, shortcuts)
        parts.append(replace(part, fault=study.under(number, part.fault)))
        was_given_up = not (part.is_whole or shortcuts.horizon_only)
        if part.run is None or was_given_up or (shortcuts.at_first_miss and part.fault):
            return replace(_combined(parts), is_whole=False)
    verdict = _combined(parts)
    return completed(study, verdict) if hydrants is None else _with_fires(study, verdict, hydrants)


def needs_completing(study: Study) -> bool:
    return bool(study.fires) or study.control.follows_flow


def completed(study: Study, verdict: Verdict) -> Verdict:
    """Completes a verdict.

    With every fire, and with the schedule that stands in for controllers in the export.
    """
    verdict = _with_fires(study, verdict, None)
    if verdict.fault or not verdict.design.answers:
        return verdict
    schedule = as_exported(study.network, study.horizon, verdict.design, study.today.duration)
    exported = judge_load(study, 0, schedule, None, Shortcuts(at_first_miss=True))
    if fault := exported.fault or _other_pressures(study, verdict, exported):
        excess = max(exported.excess, TOLERANCE)
        fault = f"{fault}, under the schedule in the exported file"
        return replace(verdict, culprit=exported.culprit, fault=fault, excess=excess)
    return verdict


def _other_pressures(study: Study, stated: Verdict, exported: Verdict) -> str:
    """A pump that switches a moment later can give the exported file other objectives."""
    assert stated.run is not None and exported.run is not None
    difference = stated.run.pressure(study.network) - exported.run.pressure(study.network)
    if (gap := np.abs(difference[:, study.zone]).mean(axis=1).max()) > TOLERANCE:
        by = study.units.pressure.text(gap, 2)
        return f"the zone's pressures differ from those under the controllers by {by}"
    return ""


def _with_fires(study: Study, verdict: Verdict, hydrants: Collection[int] | None) -> Verdict:
    """A verdict on finished runs, with its fires tried anew."""
    if not study.fires or verdict.run is None:
        return verdict
    parts = verdict.parts[: len(study.loads)]
    try:
        tightest, valves, count = fire_margins(study, verdict.design, verdict.run, hydrants)
    except NotConverged as error:
        return _combined([*parts, Verdict.broken(verdict.design, 0, error, " in a fire")])
    part = Verdict(verdict.design, verdict.run, count, valve_misses=tuple(valves.by_step.values()))
    breaches = [worst] if (worst := valves.worst()) else []
    if fire := min(tightest, key=lambda fire: fire.metres, default=None):
        load = len(study.loads) + fire.hydrant
        part = replace(part, margin=Margin(fire.metres, fire.junction, fire.time, load))
        breaches.append((study.limits.breach(fire.junction, fire.metres, fire.time), load))
    if breaches:
        breach, load = max(breaches, key=lambda pair: pair[0].excess)
        part = part.with_breach(breach)
        part = replace(part, fault=study.under(load, part.fault))
    return replace(_combined([*parts, part]), fires=tuple(tightest))


def _combined(parts: Sequence[Verdict]) -> Verdict:
    margins = (part.margin for part in parts)
    return replace(
        max(parts, key=lambda part: part.excess),
        run=None if parts[-1].run is None else parts[0].run,
        count=sum(part.count for part in parts),
        tightest=min(part.tightest for part in parts),
        iterations=sum(part.iterations for part in parts),
        margin=min(margins, key=lambda margin: margin.metres - _TIE * bool(margin.load)),
        parts=tuple(parts),
        valve_misses=tuple(miss for part in parts for miss in part.valve_misses),
        is_whole=all(part.is_whole for part in parts),
    )


def without_cuts(study: Study, verdict: Verdict) -> Verdict:
    """Checks a verdict for customers who are cut off.

    With a fault if it cuts a customer off, since a junction has no limit while it is so.
    """
    today = study.baseline
    if verdict.fault or verdict.run is None:
        return verdict
    if not len(lost := np.argwhere(today.supplied & (today.demand > 0) & ~verdict.run.supplied)):
        return verdict
    step, junction = lost[0].tolist()
    when = study.network.when(int(today.time[step]))
    fault = f"{study.network.entry_name(junction)} is cut off from every source at {when}"
    return replace(verdict, fault=fault)


# Runs one design in EPANET, and compares the result with what the solver expected.

_AGREEMENT = 0.02  # m, which is the limits' tolerance
_NUDGE = 0.003  # m: enough to end a cycle of statuses, and too little to matter


class Miss(NamedTuple):
    load: int
    time: int
    margins: np.ndarray


class Misses:
    """By step: the instant, of any load, at which a limit is missed most."""

    def __init__(self, study: Study) -> None:
        self._horizon = study.horizon
        self.worst: dict[int, Miss] = {}
        self.observers = [partial(self._observe, load) for load in range(len(study.loads))]

    def _observe(self, load: int, block: Block, margins: np.ndarray) -> None:
        least = margins.min(axis=1)
        is_missed = (least < -LEAST_MISS) & (block.time >= self._horizon.start)
        for k in np.flatnonzero(is_missed).tolist():
            step = self._horizon.step_at(int(block.time[k]))
            # Among equal misses the first is kept, since the model may have its instant already.
            if step not in self.worst or least[k] < self.worst[step].margins.min() - LEAST_MISS:
                self.worst[step] = Miss(load, int(block.time[k]), margins[k].copy())


@dataclass(frozen=True, eq=False)
class Proof:
    verdict: Verdict
    disagreement: float  # the largest gap between the solver's heads and EPANET's, in m
    corrections: int = 0
    surprises: tuple[int, ...] = ()  # hydrants that failed only once all were tried


def at_each_accuracy(study: Study, design: Design) -> Iterator[Design]:
    own = study.network.accuracy
    for accuracy in dict.fromkeys((min(own, 1e-3), min(own, 1e-4), own)):
        yield replace(design, accuracy=accuracy)


def _variants(study: Study, design: Design) -> Iterator[Design]:
    """The design at a few accuracies, and then with its settings moved by a few millimetres.

    An optimal valve is often just open or just shut, where EPANET's status checks can cycle.
    """
    own = study.network.accuracy
    yield from at_each_accuracy(study, design)
    for nudge in (_NUDGE, -_NUDGE) if not design.answers else ():
        stagger = nudge * np.linspace(1, 2, len(design.sites))
        nudged = design.with_setting(np.maximum(design.setting + stagger, 0.0))
        yield replace(nudged, accuracy=min(own, 1e-3))


def examine(
    study: Study, design: Design, expected_head: np.ndarray, hydrants: Collection[int] = ()
) -> tuple[Proof, Misses]:
    """Replay until EPANET settles on the expected heads, or has twice settled on others."""
    found: list[tuple[Proof, Misses]] = []
    for trial in _variants(study, design):
        misses = Misses(study)
        verdict = judge(study, trial, misses.observers, hydrants=hydrants)
        gap = np.inf
        if run := verdict.run:
            gaps = np.abs(run.head[:, : expected_head.shape[1]] - expected_head)
            gap = float(gaps.max(where=study.baseline.supplied, initial=0.0))
        found.append((Proof(verdict, gap), misses))
        if (
            gap < _AGREEMENT
            or verdict.unsettled
            or sum(proof.verdict.run is not None for proof, _ in found) > 1
        ):
            break
    return min(found, key=lambda pair: (bool(pair[0].verdict.fault), pair[0].disagreement))


# Whether a design is of the kind that the options ask for. That needs no run.


def unasked_for(study: Study, design: Design) -> str:
    """The first way in which a design is not of the kind that the options ask for, if any."""
    return next(_departures(study, design), "")


def _departures(study: Study, design: Design) -> Iterator[str]:
    config = study.config
    network = study.network
    for site in set(study.pinned) - set(design.sites):
        yield f"it lacks the valve {network.site_name(site)}, which every design must have"
    for site in set(design.sites) - set(study.pinned):
        if not study.candidates[site_link(site)]:
            yield f"{network.link_ids[site_link(site)]} may not get a valve"
    if (count := len(design.sites) - len(study.retuned)) > config.valves[-1]:
        yield f"it has {count} new valves, but valves allows {config.valves[-1]}"
    if len(design.closed) > config.closures:
        yield f"it closes more pipes than closures = {config.closures}"
    if design.closed and not study.may_close(list(design.closed)):
        yield f"pipe {', '.join(network.link_ids[k] for k in design.closed)} may not be closed"
    if departure := study.control.departure(design):
        yield departure
