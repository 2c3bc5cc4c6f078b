"""What was proven of a scheme, and what was not."""

from paretoflow._formulation.limits.tank_floor import TANK_SHARE
from paretoflow._network.horizon import DAY
from paretoflow._results import tables
from paretoflow._results.advice import Advice
from paretoflow._results.notes import search_claim
from paretoflow._results.scheme import Scheme
from paretoflow._store.snapshot import Snapshot

_WEEK = 7 * DAY


def proven(advice: Advice, scheme: Scheme) -> list[str]:
    snapshot = scheme.snapshot
    found = [
        f"EPANET ran this very scheme {snapshot.proof}.",
        _floors(snapshot) + tables.nearest_limit_text(snapshot, scheme.point),
    ]
    if len(snapshot.network.tanks) and "service_until" in snapshot.attributes:
        found.append(f"No tank falls over {TANK_SHARE:.0%} of its range below today's lowest.")
    found += filter(None, [tables.unseen_text(snapshot, scheme.point)])
    return [*found, search_claim(advice.store)]


def _floors(snapshot: Snapshot) -> str:
    config = snapshot.config
    least = snapshot.units.pressure.text(config["min_pressure"])
    own = ", or their own minimum" * bool(config["junction_min_pressure"])
    who = "Junctions" if config["min_pressure_no_demand"] is None else "Customers"
    below = (snapshot["baseline_pressure"] < snapshot["min_pressure"]).any()
    lower = "; those with less today keep about what they have" * bool(below)
    return f"{who} keep {least}{own}{lower}."


def not_proven(scheme: Scheme) -> list[str]:
    snapshot = scheme.snapshot
    found = []
    if snapshot.untried:
        kinds = {"higher demand": "under a higher demand than the model's", "fire": "in a fire"}
        found.append(f"That it holds {', or '.join(kinds[kind] for kind in snapshot.untried)}.")
    new = snapshot.design(scheme.point).new_prvs(snapshot.network)
    if "fire" in snapshot.untried and any(not valve.size for valve in new):
        found.append(
            "That these sizes of PRV pass a fire: the flows above assume their pipes' bore."
        )
    if max(snapshot.service_until, snapshot.duration) < _WEEK:
        found.append("That it holds for a week: the proof is shorter.")
    found.append("That the model matches the real network. Log pressures on site before ordering.")
    if not snapshot.network.models_leakage:
        found.append("The saving: the model has no leaks, so it is an estimate.")
    return [*found, "Surges, a valve that fails, and water quality."]
