"""Whether a changed question allows designs that the earlier search had no reason to look for."""

import math
from collections.abc import Iterator

from paretoflow._store.snapshot import Snapshot
from paretoflow._study.study import Study

# Options by the change that widens the choice. Any other change leaves the search brief.
_BY_RISING = (
    *("max_pressure", "max_velocity", "max_setting_change", "max_pressure_ratio"),
    *("closures", "effort"),
)
_BY_FALLING = (
    *("valve_open_loss", "service_days", "turnover_share", "delivery_share"),
    *("fire_pressure", "min_diameter", "proof_duration"),
)
_BY_LOSING_AN_ENTRY = ("forbidden_pipes", "forbidden_tags", "loads", "skip")
# Each pair is one list of pipes, and an empty list allows all.
_BY_GAINING_AN_ENTRY = (("allowed_pipes", "allowed_tags"), ("closable_pipes", "closable_tags"))
_BY_ANY_CHANGE = ("objectives", "zone", "zone_tags", "fixed_valves", "retune", "formulation")
_MOST_GROWTH = 2  # times the earlier number of valves. Beyond it, the seeds are the lesser part.
_ROUNDING = 1e-6


def reasons_to_search_in_full(old: Snapshot, study: Study) -> Iterator[str]:
    if old.counts["pending"] or old.lost_search_tasks:
        yield "the earlier run is unfinished"
    before = old.config
    now = study.config.as_json()
    for count in study.config.valves:
        if not any(own <= count <= _MOST_GROWTH * own or own == count for own in before["valves"]):
            yield f"the earlier study has no front near that of {count} valve{'s' * (count != 1)}"
            break
    if _has_lower_minimum(old, study):
        yield "the minimum pressure is lower"
    if _has_smaller_fire(old, study):
        yield "a fire is smaller or gone"
    factors = [1.0, *study.config.demand_factors]
    if not all(min(factors) <= factor <= max(factors) for factor in before["demand_factors"]):
        yield "demand_factors spans less"
    yield from (f"{k} is higher" for k in _BY_RISING if _number(now[k]) > _number(before[k]))
    yield from (f"{k} is lower" for k in _BY_FALLING if _number(now[k]) < _number(before[k]))
    yield from (f"{k} has lost an entry" for k in _BY_LOSING_AN_ENTRY if _lacks(now[k], before[k]))
    for keys in _BY_GAINING_AN_ENTRY:
        allows_all = not any(now[k] for k in keys)
        if any(before[k] for k in keys) and (
            allows_all or any(_lacks(before[k], now[k]) for k in keys)
        ):
            yield f"{keys[0]} allows more"
    yield from (f"{k} has changed" for k in _BY_ANY_CHANGE if now[k] != before[k])


def _number(value: object) -> float:
    """An upper limit or a duration that is not given is infinite."""
    return float(value) if isinstance(value, int | float) else math.inf


def _lacks(listed: object, wanted: object) -> bool:
    assert isinstance(listed, list) and isinstance(wanted, list)
    return any(entry not in listed for entry in wanted)


def _has_lower_minimum(old: Snapshot, study: Study) -> bool:
    before = dict(zip(old["junction"].tolist(), old["min_pressure"].tolist(), strict=True))
    now = zip(study.network.junction_ids, study.min_pressure.tolist(), strict=True)
    return any(least < before.get(name, least) - _ROUNDING for name, least in now)


def _has_smaller_fire(old: Snapshot, study: Study) -> bool:
    now = dict.fromkeys(study.network.junction_ids, 0.0)
    if fires := study.fires:
        now |= {
            study.network.node_ids[k]: q for k, q in zip(fires.hydrants, fires.flows, strict=True)
        }
    before = zip(old["junction"].tolist(), old["fire_flow"].tolist(), strict=True)
    return any(now.get(name, flow) < flow - _ROUNDING for name, flow in before)
