"""EPANET's verdict on a design: it is run as it is exported, under every load and in every fire."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._network.design import Design
from paretoflow._network.replay import NotConverged, as_exported
from paretoflow._proof.fires import fire_margins
from paretoflow._proof.one_load import Margin, Observer, Shortcuts, Verdict, judge_load
from paretoflow._study.study import Study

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
    """With every fire, and with the schedule that stands in for controllers in the export."""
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
    """With a fault if it cuts a customer off, since a junction has no limit while it is so."""
    today = study.baseline
    if verdict.fault or verdict.run is None:
        return verdict
    if not len(lost := np.argwhere(today.supplied & (today.demand > 0) & ~verdict.run.supplied)):
        return verdict
    step, junction = lost[0].tolist()
    when = study.network.when(int(today.time[step]))
    fault = f"{study.network.entry_name(junction)} is cut off from every source at {when}"
    return replace(verdict, fault=fault)
