"""Choosing one design from a front."""

import contextlib
import math
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from paretoflow._errors import InputError, suggestion
from paretoflow._network.pressure_units import specific_gravity
from paretoflow._problem import quantities as q
from paretoflow._problem.pareto import normalised
from paretoflow._problem.values import Parser, number
from paretoflow._report import money, tables
from paretoflow._report.notes import why_empty
from paretoflow._report.wording import shown_objectives
from paretoflow._store.snapshot import Snapshot

# Without prices, each PRV must lower AZP by this share of today's, or halve PV, or do some of
# each. It is this project's own choice, and saves about 2% of the leakage.
_WORTH_A_VALVE = 0.02
_CALM = 1.0  # m²: halving a smaller PV is worth little


class NoValue(InputError):
    """No design has a yearly figure that can be trusted."""


@dataclass(frozen=True)
class Choice:
    """A design of the store, and what it was chosen by."""

    point: int
    limits: dict[str, float]  # the worst acceptable value of objectives, by name
    best_values: tuple[int, ...] = ()  # if it was chosen by value: the best of each front


def pick(snapshot: Snapshot, valves: int | None, limits: Mapping[str, float | str]) -> int:
    """The design within the limits that has the least sum of the objectives without a limit.

    Each objective is scaled to run from 0 to 1, PV by its logarithm. Without limits this is the
    knee: the point furthest in front of the line between the front's ends. For buildable schemes
    the scales reach to today's network, so that a little AZP is never bought with much PV.
    """
    points = _within(snapshot, _front_points(snapshot, valves), limits)
    points = points if limits else _lowering_azp(snapshot, points)
    return int(points[_scores(snapshot, points, limits).argmin()])


def _scores(snapshot: Snapshot, points: np.ndarray, limited: Container[str] = ()) -> np.ndarray:
    """By point: the sum of its scaled objectives, but for those that are `limited`."""
    names = [objective["name"] for objective in snapshot.objectives if objective["optimised"]]
    values = snapshot.fronts.values[points]
    if snapshot.is_buildable:
        values = np.vstack([values, np.maximum(snapshot.fronts.today, values.min(axis=0))])
    if "pv" in names:
        values[:, names.index("pv")] = np.log(np.maximum(values[:, names.index("pv")], 1e-9))
    free = [k for k, name in enumerate(names) if name not in limited] or list(range(len(names)))
    return np.asarray(normalised(values)[: len(points), free].sum(axis=1))


def best_value(snapshot: Snapshot, valves: int | None, limits: Mapping[str, float | str]) -> int:
    """The design within the limits that has the greatest net present value.

    It may be on any front, unless `valves` names one.
    """
    points = _front_points(snapshot, valves)
    if valves is None:
        points = snapshot.front["point"].unique()
    within = np.sort(_lowering_azp(snapshot, _within(snapshot, points, limits))).tolist()
    values = {point: money.value(snapshot, point) for point in within}
    if not (valued := [point for point in within if not values[point]["no_value_because"]]):
        raise NoValue(
            f"No design has a yearly value, because {values[within[0]]['no_value_because']}. "
            "Choose without --best-value, or give a model and a horizon whose days can repeat."
        )
    return int(max(valued, key=lambda point: values[point]["npv"]))


def choose(
    snapshot: Snapshot,
    point: int | None,
    valves: int | None,
    limits: Mapping[str, float | str],
    *,
    by_value: bool,
) -> Choice:
    """A `point` that is given must keep the limits too."""
    rivals = []
    if point is not None:
        snapshot.design(point)  # refuses a point that has none
        rivals = _within(snapshot, np.array([point]), limits).tolist()
    elif by_value:
        point = best_value(snapshot, valves, limits)
        for count in snapshot.front["n_valves"].unique().tolist() if valves is None else [valves]:
            with contextlib.suppress(InputError):  # that front has no design within the limits
                rivals.append(best_value(snapshot, count, limits))
    elif snapshot.is_buildable and not limits:
        return recommended(snapshot, valves)
    else:
        point = pick(snapshot, valves, limits)
    parsed = {name: parsed_limit(snapshot, name, given) for name, given in limits.items()}
    return Choice(point, parsed, tuple(dict.fromkeys(rivals)) if by_value else ())


def recommended(snapshot: Snapshot, valves: int | None = None) -> Choice:
    """The best value if there are prices. Otherwise a knee: if buildable, the one worth most."""
    if snapshot.config["costs"]:
        with contextlib.suppress(NoValue):
            return choose(snapshot, None, valves, {}, by_value=True)
    if valves is None and _is_weighed(snapshot):
        knees = (
            pick(snapshot, count, {}) for count in snapshot.front["n_valves"].unique().tolist()
        )
        return Choice(max(knees, key=lambda point: _worth(snapshot, point)), {})
    return Choice(pick(snapshot, valves, {}), {})


def gains_little(snapshot: Snapshot, point: int) -> bool:
    """Whether a buildable scheme does too little for its PRVs, if prices are not to decide."""
    return _is_weighed(snapshot) and _worth(snapshot, point) < 0 < snapshot["n_prvs"][point]


def _is_weighed(snapshot: Snapshot) -> bool:
    """`_worth` knows nothing of other objectives than AZP and PV."""
    optimised = {own["name"] for own in snapshot.objectives if own["optimised"]}
    return snapshot.is_buildable and not snapshot.front.empty and optimised <= {"azp", "pv"}


def _worth(snapshot: Snapshot, point: int) -> float:
    """How many PRVs its gains are worth, less those that it has."""
    azp, pv = snapshot["value"][point, :2]
    today = snapshot.baseline
    halvings = np.log2((today["pv_m2"] + _CALM) / (pv + _CALM))
    return float((1 - azp / today["azp_m"]) / _WORTH_A_VALVE + halvings - snapshot["n_prvs"][point])


def best_of(snapshot: Snapshot, points: np.ndarray) -> int:
    """As `recommended` chooses, but among these points."""
    points = _lowering_azp(snapshot, points)
    if snapshot.config["costs"]:
        npv = np.array([money.value(snapshot, point)["npv"] for point in points.tolist()])
        if not np.isnan(npv).all():
            return int(points[np.nanargmax(npv)])
    return int(points[_scores(snapshot, points).argmin()])


def _lowering_azp(snapshot: Snapshot, points: np.ndarray) -> np.ndarray:
    """Those whose AZP is no higher than today's, unless there is none."""
    lowering = points[snapshot["value"][points, 0] <= snapshot.baseline["azp_m"]]
    return np.asarray(lowering if len(lowering) else points)


def _within(
    snapshot: Snapshot, points: np.ndarray, limits: Mapping[str, float | str]
) -> np.ndarray:
    described = {objective["name"]: objective for objective in snapshot.objectives}
    for name, given in limits.items():
        if name not in described:
            hint = suggestion(name, described) or f" It has {', '.join(described)}."
            raise InputError(f"The store has no objective '{name}'.{hint}")
        limit = parsed_limit(snapshot, name, given)
        sign = -1 if described[name]["maximize"] else 1
        values = sign * snapshot["value"][points, list(described).index(name)]
        if not (within := values <= sign * limit).any():
            raise InputError(
                f"No design meets the limit of {value_text(snapshot, name, limit)} on {name}; the "
                f"best has {value_text(snapshot, name, sign * values.min())}. Loosen the limit, or "
                "use more valves."
            )
        points = points[within]
    return points


def _front_points(snapshot: Snapshot, valves: int | None) -> np.ndarray:
    front = snapshot.front
    if front.empty and why_empty(snapshot):
        raise InputError(f"{snapshot.location.name} has no design. {why_empty(snapshot)}")
    if front.empty:
        raise InputError(f"{snapshot.location.name} has no design yet. Let the run go on.")
    counts = front["n_valves"].unique().tolist()
    if valves is not None and valves not in counts:
        known = ", ".join(map(str, counts))
        raise InputError(f"There is no front for valves = {valves}. Choose from {known}.")
    wanted = max(counts) if valves is None else valves
    return np.asarray(front.loc[front["n_valves"] == wanted, "point"])


# The worst value of an objective that the engineer accepts, as given to `pick`.

_PARSERS: dict[str, Parser[float]] = {
    "azp": q.pressure(-math.inf),
    "pv": q.variability(-math.inf),
    "leakage": q.daily_volume(-math.inf),
}


def parsed_limit(snapshot: Snapshot, name: str, given: object) -> float:
    try:
        limit = _PARSERS.get(name, number(-math.inf))(given)
    except ValueError as error:
        raise InputError(f"The limit on {name}, {given!r:.80}, is not valid. {error}") from None
    if q.is_bare(given):
        return limit
    return q.in_fluid(limit, specific_gravity(snapshot.network.inp), power=1 + (name == "pv"))


def value_text(snapshot: Snapshot, name: str, value: float) -> str:
    """In the unit of a bare number, and in the shown one too if that differs."""
    [stored] = (own["unit"] for own in snapshot.objectives if own["name"] == name)
    [unit] = (own.unit for own in shown_objectives(snapshot) if own.name == name)
    text = f"{value:,.6g} {stored}".strip()
    return text if unit.name == stored else f"{text} ({tables.number(unit.of(value))} {unit.name})"


def bare_limits(snapshot: Snapshot, limits: Mapping[str, object]) -> Iterator[str]:
    """How each limit without a unit was read, where the text around it has other units."""
    for shown in shown_objectives(snapshot):
        if shown.unit.size != 1 and q.is_bare(limits.get(shown.name)):
            limit = parsed_limit(snapshot, shown.name, limits[shown.name])
            text = value_text(snapshot, shown.name, limit)
            yield f"The limit on {shown.short} has no unit, so it is {text}."
