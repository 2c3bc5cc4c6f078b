"""What a store's run wants the engineer to know."""

from collections import Counter

from paretoflow._errors import some
from paretoflow._results.doubts import doubts, run_notes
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
    valves = f"up to {empty[-1]} new valve{'s' * (empty[-1] != 1)}"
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
    """Sorted, since the journal has them in whatever order their strands ran."""
    return sorted(entry[kind] for entry in snapshot.journal if kind in entry)
