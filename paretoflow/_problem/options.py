"""Every option, declared once with its default, its parser and its help.

The same names serve as TOML keys, keyword arguments and (with hyphens) flags. docs/reference.py
writes the manual's tables from these declarations.
"""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar, cast

import numpy as np

from paretoflow._errors import InputError, suggestion
from paretoflow._network.controls import CONTROLS
from paretoflow._network.days import Spreads
from paretoflow._network.units import DAY
from paretoflow._problem import quantities as q
from paretoflow._problem import values as v
from paretoflow._problem.prices import COSTS, VALVE_RULES, Cost
from paretoflow._problem.values import choice

# The option `objectives`: the built-in names, and what a user's own objective must have.

BUILT_IN_OBJECTIVES = ("azp", "pv", "resilience", "leakage", "self_cleaning")


class NamedObjective(Protocol):
    """A user's own objective, as far as the options need to know it."""

    name: str


def objective(value: object) -> str | NamedObjective:
    if isinstance(value, str):
        return choice(*BUILT_IN_OBJECTIVES)(value)
    name = getattr(value, "name", None)
    if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
        raise ValueError("Your own objective needs a name made of letters, digits and _.")
    if name in BUILT_IN_OBJECTIVES:
        raise ValueError(f"The name '{name}' belongs to a built-in objective; choose another.")
    if not all(callable(getattr(value, method, None)) for method in ("value", "gradient")):
        raise ValueError(f"Give '{name}' the methods value(state) and gradient(state).")
    return cast(NamedObjective, value)


_KEYS: dict[str, v.Parser[object]] = {
    "name": v.identifier,
    "demand_factor": v.factor,
    "network": v.text,
    "closed_pipes": v.identifiers,
    "min_pressure": q.pressure(0, 1000),
}


def parse_loads(value: object) -> tuple[v.LoadOptions, ...]:
    """The parser of the option `loads`."""
    if not isinstance(value, list | tuple) or not all(isinstance(t, Mapping) for t in value):
        raise ValueError("Give a list of tables; in TOML, head each with [[loads]].")
    found = []
    for position, given in enumerate(value, 1):
        try:
            # The values differ in type, and become the fields of LoadOptions.
            parsed: dict[str, Any] = {"name": f"load {position}", **v.named(_KEYS)(given)}
        except ValueError as error:
            raise ValueError(f"Mend load {position}. {error}") from None
        if not parsed.keys() & {"demand_factor", "network", "closed_pipes"}:
            raise ValueError(f"Give load {position} a demand_factor, a network or closed_pipes.")
        found.append(v.LoadOptions(**parsed))
    return tuple(found)


T = TypeVar("T")

# Higher limits admit larger studies, but let a mistyped number start a very long run.
MAX_CLOSURES = 20
MAX_STEPS = 2016  # a week in steps of five minutes
MAX_POINTS = 10_000  # no page or table can tell more designs of one front apart
_CONTROLS = tuple(name for name in CONTROLS if name != "closed")
_UNSEEN_DAYS: dict[str, v.Parser[float]] = {each.name: v.share for each in fields(Spreads)}
_UNSEEN_DAYS["allowed_shortfall"] = q.pressure(0, 100)


# The change of an option that admits designs which an earlier search had no reason to look for:
# a higher or a lower number, a list with fewer entries or with more, or any other value.
Loosening = Literal["higher", "lower", "fewer", "more", "other"]


def _option(default: T, parse: v.Parser[T], help: str, loosened_by: Loosening | None = None) -> T:
    metadata = {"parse": parse, "help": help, "loosened_by": loosened_by}
    if isinstance(default, dict):
        return field(default_factory=lambda: copy.copy(default), metadata=metadata)
    return field(default=default, metadata=metadata)


def _controls(value: object) -> str:
    """Their names in a fixed order, with commas between them. "clock" stands for timed."""
    words = ("timed" if str(word).lower() == "clock" else word for word in v.items(value))
    given = v.several(v.choice(*_CONTROLS), least=1)(list(words))
    return ",".join(name for name in _CONTROLS if name in given)


@dataclass(frozen=True)
class Config:
    """The problem to solve. A store belongs to one network and one Config."""

    valves: tuple[int, ...] = _option((1, 2, 3, 4), v.valve_counts, "new valves: 3, 1-4 or 1,3")
    closures: int = _option(
        0, v.integer(0, MAX_CLOSURES), "pipes that may be closed besides", "higher"
    )
    methods: tuple[str, ...] = _option(
        ("ws", "nbi", "nnc"),
        v.several(v.choice("ws", "nbi", "nnc", "nnc-first"), least=1),
        "scalarisations: ws, nbi, nnc, nnc-first",
    )
    points: int = _option(
        20, v.integer(2, MAX_POINTS), "weights for each method; up to as many again fill gaps"
    )
    objectives: tuple[str | NamedObjective, ...] = _option(
        ("azp", "pv"),
        v.several(objective, least=2),
        f"two or more of {', '.join(BUILT_IN_OBJECTIVES)}",
        "other",
    )
    formulation: str = _option(
        "reduced", v.choice("reduced", "paper"), "reduced, or paper for the published one", "other"
    )
    effort: float = _option(
        1.0, v.number(0.1, 100), "breadth of the placement search, from 0.1 to 100", "higher"
    )
    exhaustive: bool = _option(False, v.boolean, "solve every placement, in place of the search")
    buildable: bool = _option(False, v.boolean, "real valves that hold on unseen days")
    control: str = _option("timed", _controls, ", ".join(_CONTROLS))
    sensor_junctions: tuple[str, ...] = _option(
        (), v.identifiers, "junctions that may get a sensor, if not all those with customers"
    )
    night_start: int = _option(23 * 3600, v.clock_time, "clock time when the night setting starts")
    night_end: int = _option(6 * 3600, v.clock_time, "clock time when the day setting starts")
    retune: bool = _option(
        False, v.boolean, "set existing PRVs too; with valves = 0, only those", "other"
    )

    min_pressure: float = _option(30.0, q.pressure(0, 1000), "least pressure, m")
    min_pressure_no_demand: float | None = _option(
        None, q.pressure(0, 1000), "least pressure at junctions without demand, if it differs, m"
    )
    junction_min_pressure: dict[str, float] = _option(
        {}, q.ByJunction(q.pressure(0, 1000)), "least pressure by junction ID, m"
    )
    max_pressure: float | None = _option(
        None, q.pressure(0), "greatest pressure, which the valves must achieve, m", "higher"
    )
    max_velocity: float | None = _option(
        None, q.velocity(0.01), "greatest pipe velocity, m/s", "higher"
    )
    max_setting_change: float | None = _option(
        None, q.pressure(0.001), "greatest change of a setting between steps, m", "higher"
    )
    max_pressure_ratio: float | None = _option(
        None,
        v.number(1.01, 100),
        "greatest ratio of a new valve's inlet to its outlet pressure",
        "higher",
    )
    valve_open_loss: float = _option(
        0.0,
        q.pressure(0, 100),
        "what a new valve loses when fully open, and so its least drop, m",
        "lower",
    )

    service_days: int = _option(7, v.days, "days that a design must last; 0 for no more", "lower")
    turnover_share: float = _option(
        0.5, v.share, "share of its turnover that a tank must keep; 0 for none", "lower"
    )
    delivery_share: float = _option(
        0.9, v.share, "share of its water that a receiving reservoir must keep; 0 for none", "lower"
    )

    reliability: float = _option(
        0.95,
        v.fraction(0, 0.99, "Give a share of days from 0 to 0.99, such as 0.95 for 95%."),
        "share of unseen days on which a buildable scheme must hold, up to 0.99; 0 for none",
    )
    unseen_days: dict[str, float] = _option(
        {}, v.named(_UNSEEN_DAYS), "how far those days differ from the model's"
    )
    seed: int = _option(0, v.integer(0, 2**32 - 1), "from which the unseen days are drawn")
    demand_factors: tuple[float, ...] = _option(
        (), v.number_list(v.factor), "limits also hold with all demand times each of these: 0.8,1.2"
    )
    loads: tuple[v.LoadOptions, ...] = _option(
        (), parse_loads, "other models, or pipes out of service", "fewer"
    )
    hydrants: tuple[str, ...] = _option(
        (),
        v.identifiers,
        "junctions with a fire; all for those with demand; mains for those on 100 mm or more",
    )
    hydrant_tags: tuple[str, ...] = _option((), v.identifiers, "tags of such junctions")
    fire_flow: float | None = _option(None, q.flow(0.01, 10_000), "what a hydrant draws, L/s")
    hydrant_flows: dict[str, float] = _option(
        {}, q.ByJunction(q.flow(0.01, 10_000)), "hydrants with a flow of their own, L/s"
    )
    fire_pressure: float = _option(
        14.0, q.pressure(0, 1000), "least pressure during a fire, m", "lower"
    )

    allowed_pipes: tuple[str, ...] = _option(
        (), v.identifiers, "pipes that may get a valve", "more"
    )
    allowed_tags: tuple[str, ...] = _option((), v.identifiers, "tags of pipes that may get one")
    forbidden_pipes: tuple[str, ...] = _option(
        (), v.identifiers, "pipes that get no valve", "fewer"
    )
    forbidden_tags: tuple[str, ...] = _option(
        (), v.identifiers, "tags of pipes that get none", "fewer"
    )
    min_diameter: float = _option(
        0.0, q.diameter(0), "least diameter of a valve's pipe, mm", "lower"
    )
    closable_pipes: tuple[str, ...] = _option((), v.identifiers, "pipes that may be closed", "more")
    closable_tags: tuple[str, ...] = _option((), v.identifiers, "tags of pipes that may be closed")
    fixed_valves: tuple[str, ...] = _option(
        (),
        v.identifiers,
        "valves in every design, such as 11-,1+; they count towards valves",
        "other",
    )
    zone: tuple[str, ...] = _option(
        (), v.identifiers, "junctions that count in the objectives; limits hold everywhere", "other"
    )
    zone_tags: tuple[str, ...] = _option((), v.identifiers, "tags of junctions that count", "other")

    start: int = _option(0, v.duration(), "start of the horizon in simulation time")
    steps: int = _option(24, v.integer(1, MAX_STEPS), "steps in the horizon")
    step: int = _option(3600, v.duration(60), "length of a step")
    proof_duration: int | None = _option(
        None,
        v.duration(),
        "prove designs only this far into a long model, but at least through the horizon",
        "lower",
    )
    daily_pattern: tuple[float, ...] = _option(
        (),
        v.number_list(v.number(0, 1000), unique=False),
        "multipliers over 24 hours, for demands without a pattern",
    )
    encoding: str | None = _option(
        None, v.encoding, "code page of the network file, such as cp1250, if IDs show wrongly"
    )
    units: str = _option(
        "file", v.choice("file", "metric", "us"), "of text for people: file, metric or us"
    )
    crs: str | None = _option(
        None, v.crs, "the file's coordinate system, such as EPSG:27700, for GeoJSON"
    )

    leakage_exponent: float = _option(1.15, v.number(0.1, 3), "exponent of the leakage power law")
    leakage_share: float = _option(
        0.2,
        v.fraction(0.001, 10, "Give a share of demand, from 0.001 up, such as 0.2 for 20%."),
        "leakage without new valves, as a share of demand",
    )
    night_flow: float | None = _option(
        None, q.flow(0), "measured least inflow of the zone at night, for today's leakage, L/s"
    )
    night_use: float | None = _option(
        None, q.flow(0), "the part of night_flow that customers draw, L/s"
    )
    self_cleaning_velocity: float = _option(
        0.2, q.velocity(0.01, 10), "threshold of self_cleaning, m/s"
    )
    costs: dict[str, Cost] = _option({}, v.named(COSTS), "prices, for payback and value")
    valve_rules: dict[str, float] = _option({}, v.named(VALVE_RULES), "rules of thumb for valves")

    skip: tuple[str, ...] = _option(
        (),
        v.several(v.choice("relaxation", "search", "warm-start", "sqp", "refine")),
        "stages to leave out, to see what they earn: relaxation, search, warm-start, sqp, refine",
        "fewer",
    )
    ipopt: dict[str, str | int | float] = _option(
        {}, v.table(v.solver_value), "options passed to IPOPT, which reads no ipopt.opt"
    )

    @property
    def objective_names(self) -> tuple[str, ...]:
        return tuple(o if isinstance(o, str) else o.name for o in self.objectives)

    @property
    def controls(self) -> list[str]:
        return self.control.split(",")

    @property
    def further_loads(self) -> tuple[v.LoadOptions, ...]:
        scaled = (v.LoadOptions(f"demand times {f:g}", f) for f in self.demand_factors if f != 1)
        return (*scaled, *self.loads)

    def is_night(self, clock: np.ndarray) -> np.ndarray:
        """For each time of day in seconds."""
        return (clock - self.night_start) % DAY < (self.night_end - self.night_start) % DAY

    def as_json(self) -> dict[str, object]:
        plain = {f.name: getattr(self, f.name) for f in fields(self)}
        plain["objectives"] = self.objective_names
        # Only a file's name is kept, so that moving the file does not make it another input.
        plain["loads"] = [
            asdict(load)
            | {"network": load.network and Path(load.network).name}
            | {"closed_pipes": list(load.closed_pipes)}
            for load in self.loads
        ]
        return {k: list(item) if isinstance(item, tuple) else item for k, item in plain.items()}


@dataclass(frozen=True)
class Execution:
    """Where and for how long a study runs. Only `start_from` can change a front."""

    workers: int | None = _option(None, v.integer(1, 10_000), "local workers (default: one a core)")
    scheduler: str | None = _option(None, v.text, "address of a running Dask scheduler")
    scheduler_file: str | None = _option(None, v.text, "scheduler file of a running Dask cluster")
    jobqueue: dict[str, object] = _option({}, v.table(lambda x: x), "workers through dask-jobqueue")
    wait: int = _option(60, v.duration(1), "how long to wait for a scheduler or a worker")
    time_limit: int | None = _option(None, v.duration(1), "stop cleanly after this long")
    task_timeout: int = _option(3600, v.duration(1), "a task that takes longer has hung")
    retries: int = _option(2, v.integer(0, 100), "further tries of a task that crashed or hung")
    start_from: str | None = _option(
        None, v.text, "an earlier store, whose designs are the start (--from)"
    )
    max_placements: int = _option(
        250_000, v.integer(1, 10**9), "an exhaustive run with more placements is refused"
    )
    retry_failed: bool = _option(False, v.boolean, "try the store's failed points again")
    allow_unsupplied: bool = _option(
        False, v.boolean, "go on although the network does not supply its customers today"
    )


OPTIONS = {f.name: f for group in (Config, Execution) for f in fields(group)}
# The options that take a unit, and what each measures.
AMOUNTS = {
    key: parse.kind.name
    for key, option in OPTIONS.items()
    if isinstance(parse := option.metadata["parse"], q.Quantity | q.ByJunction)
}
# These options change no design, so a run may resume with other values for them.
EXPORT_KEYS = ("crs", "costs", "valve_rules", "units", "night_flow", "night_use")
APPRAISAL_KEYS = (
    *("costs", "valve_rules", "units"),
    *("leakage_share", "leakage_exponent", "night_flow", "night_use"),
)
LOAD_KEYS = (
    "demand_factors",
    "loads",
    "hydrants",
    "hydrant_tags",
    "fire_flow",
    "hydrant_flows",
    "fire_pressure",
)
CLUSTER_KEYS = ("workers", "scheduler", "scheduler_file", "jobqueue")


def free_keys(config: Mapping[str, object]) -> list[str]:
    """Those of `EXPORT_KEYS` that a store with this configuration leaves free to change."""
    shaping = ("valve_rules", "units") if config.get("buildable") else ()
    return [key for key in EXPORT_KEYS if key not in shaping]


def appraisal_options(given: Mapping[str, object]) -> dict[str, object]:
    """Parse the options that may be given after a run, and refuse any other."""
    if unknown := [key for key in given if key not in APPRAISAL_KEYS]:
        raise InputError(
            f"'{unknown[0]}' cannot be given after a run.{suggestion(unknown[0], APPRAISAL_KEYS)} "
            f"Those that can are {', '.join(APPRAISAL_KEYS)}."
        )
    return {key: parse_option(key, value) for key, value in given.items() if value is not None}


def parse_option(key: str, value: object) -> Any:
    if key not in OPTIONS:
        hint = suggestion(key, ["network", *OPTIONS]) or " docs/configuration.md lists them all."
        raise InputError(f"Unknown option '{key}'.{hint}")
    try:
        return OPTIONS[key].metadata["parse"](value)
    except ValueError as error:
        hint = strayed(key, value) if isinstance(value, Mapping) else ""
        raise InputError(f"{key} = {value!r:.200} is not valid. {error}{hint}") from None


def strayed(table: str, keys: Iterable[object]) -> str:
    """A sentence on an option that stands among a table's keys, or nothing."""
    if not (options := [key for key in keys if key in OPTIONS]):
        return ""
    return (
        f" In TOML, every line below [{table}] belongs to that table: move {options[0]} above the "
        "first heading."
    )


def leakage_share_doubts(share: float) -> list[str]:
    """Earlier releases took shares up to 10, so these are not refused."""
    if share < 1:
        return []
    return [
        f"leakage_share = {share:g} means that leakage is {share:.0%} of demand. For {share:g}%, "
        f"write {share / 100:g}."
    ]
