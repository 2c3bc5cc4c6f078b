"""Whether a changed question allows designs that the earlier search had no reason to look for."""

import math
from collections.abc import Iterator, Mapping

from paretoflow._config.options import OPTIONS
from paretoflow._store.snapshot import Snapshot
from paretoflow._study.study import Study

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
    yield from filter(None, (_loosening(key, before, now) for key in now))


def _loosening(key: str, before: Mapping[str, object], now: Mapping[str, object]) -> str:
    """A clause on how an option was loosened, or nothing."""
    match OPTIONS[key].metadata["loosened_by"]:
        case "higher" if _number(now[key]) > _number(before[key]):
            return f"{key} is higher"
        case "lower" if _number(now[key]) < _number(before[key]):
            return f"{key} is lower"
        case "fewer" if _lacks(now[key], before[key]):
            return f"{key} has lost an entry"
        case "other" if now[key] != before[key]:
            return f"{key} has changed"
        case "more":
            # Pipes by ID and by tag make up one list, and an empty list allows all.
            keys = key, key.replace("_pipes", "_tags")
            has_grown = any(_lacks(before[k], now[k]) for k in keys)
            if any(before[k] for k in keys) and (has_grown or not any(now[k] for k in keys)):
                return f"{key} allows more"
    return ""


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
