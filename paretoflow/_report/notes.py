"""What a store's run wants the engineer to know."""

import shlex
from collections import Counter
from collections.abc import Iterator

from paretoflow._errors import counted, some
from paretoflow._network.variants import inflows
from paretoflow._problem.options import leakage_share_doubts
from paretoflow._store.snapshot import Snapshot

_UNTRIED = {
    "higher demand": "These designs have no margin for a higher demand than the file's own, and "
    "may fail under one. --demand-factors 1.2 makes them hold with a fifth more too.",
    "fire": "No fire was tried. --hydrants and --fire-flow make the designs hold in fires too.",
}

_OUTCOMES = "solved", "ruled_out", "unsettled"  # of an exhaustive run's placements


def notes(snapshot: Snapshot) -> list[str]:
    found = [*run_notes(snapshot), *_told(snapshot, "note"), *doubts(snapshot)]
    found += filter(None, [why_empty(snapshot) or _why_no_new_valve(snapshot)])
    if not snapshot.front.empty:
        found += [_UNTRIED[kind] for kind in snapshot.untried]
    if lost := snapshot.lost_search_tasks:
        found.append(
            f"{len(lost)} tasks of the placement search were lost, because "
            f"{some(dict.fromkeys(lost), 3)}. Better placements may have been missed. To "
            "search in full, remove the cause and run again with another --out."
        )
    return list(found)


def search_claim(snapshot: Snapshot) -> str:
    """One sentence on how sure it is that no better placement exists."""
    if snapshot.attributes.get("started_from", {}).get("is_brief"):
        return "The search for sites started from an earlier study's, so a better one may exist."
    if not snapshot.config["exhaustive"]:
        return "The search for sites was wide but not complete, so a better placement may exist."
    if snapshot.counts["pending"]:
        return "This exhaustive run is unfinished, so a better placement may exist."
    if snapshot.lost_search_tasks:
        return "This exhaustive run lost some of its tasks, so a better placement may exist."
    counts: Counter[str] = Counter()
    for entry in snapshot.journal:
        if entry.get("stage") == "enumerate":
            counts.update({name: entry["memo"][name] for name in _OUTCOMES})
    solved, ruled_out, unsettled = (counts[name] for name in _OUTCOMES)
    claim = f"Every placement on the allowed pipes was tried: {solved:,} were solved"
    if snapshot.attributes["hydrants"]:
        claim += ", with an estimate in place of the fires"
    if ruled_out:
        claim += f", and {ruled_out:,} more cut customers off or have a valve that can never open"
    claim += "; the settings of each that meets the limits are a local optimum"
    if unsettled:
        claim += f", except for {unsettled:,} on which the solver stopped short"
    return f"{claim}."


def why_empty(snapshot: Snapshot) -> str:
    """Which fronts have no design, and what stood in the way. Points that crashed prove nothing."""
    empty = sorted(set(snapshot.config["valves"]) - set(snapshot.front["n_valves"]))
    points = snapshot.points[snapshot.points["n_valves"].isin(empty)]
    if not empty or points["status"].isin(["pending", "failed"]).any():
        return ""
    missed = points.loc[points["status"] == "rejected", "message"].unique()[:1]
    faults = [*missed, *_told(snapshot, "obstacle")]
    told = points.loc[points["message"].str.startswith("Infeasible: "), "message"]
    if snapshot.is_buildable and len(told):
        faults = [told.iloc[0].removeprefix("Infeasible: ").removesuffix(".")]
    valves = f"up to {counted(empty[-1], 'new valve')}"
    if snapshot.attributes.get("baseline_holds"):
        verdict = f"No valve helps: no design found with {valves} holds and beats today's network"
    else:
        verdict = f"No design with {valves} was found that meets the limits"
        faults = faults if snapshot.is_buildable else [*told[:1], *faults]
    return f"{verdict}. In the way: {'; '.join(faults or points['message'][:1])}."


def _why_no_new_valve(snapshot: Snapshot) -> str:
    """A buildable front may hold nothing but the existing PRVs, set anew."""
    points = snapshot.points.query("n_valves > 0")
    told = points.loc[points["message"].str.startswith("Infeasible: "), "message"]
    if not snapshot.is_buildable or told.empty or (points["status"] != "infeasible").any():
        return ""
    fault = told.iloc[0].removeprefix("Infeasible: ")
    return f"No scheme with a new valve was found that holds. In the way: {fault}"


def _told(snapshot: Snapshot, kind: str) -> list[str]:
    """Sorted, since the journal has them in whatever order their subplans ran."""
    return sorted(entry[kind] for entry in snapshot.journal if kind in entry)


# What to doubt in a store, mostly where the release that wrote it proved less than it said.

_FIRST_SOUND_PLAN = 4
_FIRST_PLAN_WITH_EVERY_CHANGE = 7
_AGAIN = "Run the study again with another --out"
_NO_CUT = ", and no design cuts their supply."


def run_notes(snapshot: Snapshot) -> list[str]:
    """What the run noted, without a promise that older releases could not keep."""
    notes = list(snapshot.attributes["notes"])
    if _is_old(snapshot) and any(_NO_CUT in note for note in notes) and len(snapshot.network.tanks):
        true = ", if they do today. Others may get less water: `paretoflow pick` says how much."
        return [note.replace(_NO_CUT, true) for note in notes]
    return notes


def doubts(snapshot: Snapshot) -> Iterator[str]:
    yield from leakage_share_doubts(snapshot.config["leakage_share"])
    if "proven_until" not in snapshot.attributes:
        yield (
            "This store's designs were proven at the steps only, and may fail between them or "
            "after the horizon. Run again with another --out to prove them at every instant."
        )
    if "service_until" not in snapshot.attributes:
        yield (
            f"This store's designs were proven {snapshot.proof}, and not for a week of service, "
            "for tanks' turnover or for deliveries to reservoirs. The timers in their exports end "
            "with the file's run. `paretoflow stress STORE` tries them for a week."
        )
    if snapshot.attributes["plan_version"] < _FIRST_PLAN_WITH_EVERY_CHANGE:
        yield from _of_unseen_states(snapshot)
    if not _is_old(snapshot):
        return
    config = snapshot.config
    network = snapshot.network
    if snapshot.attributes.get("hydrants"):
        yield (
            "An older release proved this store's fires. It could miss a hydrant's own pressure, "
            "carry a tripped control into the next fire, or draw less than the whole flow. Try "
            f"them again with `paretoflow stress STORE {_fire_flags(snapshot)}`."
        )
    factors = [*config["demand_factors"], *(load["demand_factor"] for load in config["loads"])]
    loads = snapshot.loads.values() if (scaled := [f"{f:g}" for f in factors if f != 1]) else ()
    if any(next(inflows(load), None) for load in loads):
        yield (
            "An older release scaled this network's wells along with its consumption, so its "
            "designs may fail under their demand factors. Try them again with `paretoflow stress "
            f"STORE --demand-factors {','.join(dict.fromkeys(scaled))}`."
        )
    if config["max_setting_change"] is not None or config["control"] == "flow":
        unchecked = "exported schedules" if config["control"] == "flow" else "max_setting_change"
        yield (
            f"An older release did not check this store's {unchecked} in its proof. "
            "`paretoflow stress STORE` does."
        )
    if config["steps"] == 1 and not network.duration and len(network.tanks):
        yield (
            "An older release ran this snapshot on for a step, even past an empty tank, which can "
            f"keep a design from its least AZP. {_AGAIN}."
        )
    if len(network.pumps) and any(note.startswith("Cut off") for note in run_notes(snapshot)):
        yield (
            "An older release took a pump that runs with no flow for a closed one, so AZP and PV "
            f"may leave out junctions that are not cut off. {_AGAIN}."
        )


def _of_unseen_states(snapshot: Snapshot) -> Iterator[str]:
    loads = snapshot.loads.values()
    if any(load.steps_over_changes(snapshot.horizon) for load in loads):
        yield (
            "An older release did not solve the instants at which this file's Pattern Start makes "
            "demands change, so its designs may fail there. `paretoflow stress STORE` tries them "
            "at those instants."
        )
    if any(load.pressure_switched.any() for load in loads):
        yield (
            "An older release did not read EPANET's warning 2, which this file's controls on "
            "pressure can bring. `paretoflow stress STORE` does."
        )


def _is_old(snapshot: Snapshot) -> bool:
    return bool(snapshot.attributes["plan_version"] < _FIRST_SOUND_PLAN)


def _fire_flags(snapshot: Snapshot) -> str:
    """For a shell. Flows by hydrant have no flag, so the greatest stands in for them."""
    config = snapshot.config
    flows = snapshot["fire_flow"]
    named = ",".join(config["hydrants"])
    if config["hydrant_flows"] or config["hydrant_tags"]:
        named = ",".join(snapshot["junction"][flows > 0])
    return f"--hydrants={shlex.quote(named)} --fire-flow {flows.max():g}"
