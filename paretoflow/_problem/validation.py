"""Makes a Config of the options that were given, and refuses those that contradict each other."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from paretoflow._errors import InputError
from paretoflow._network.controls import CONTROLS
from paretoflow._network.units import DAY, SAME_AMOUNT
from paretoflow._problem import values as v
from paretoflow._problem.options import (
    AMOUNTS,
    CLUSTER_KEYS,
    Config,
    Execution,
    free_keys,
    parse_option,
)
from paretoflow._problem.prices import check_costs, check_night
from paretoflow._problem.quantities import in_fluid

# A higher limit admits larger studies, but lets a mistyped number start a very long run.
MAX_SUBPROBLEMS = 100_000
# What a buildable study has in place of the usual defaults. Round settings leave a front few
# distinct points, and each control has a front of its own, so more weights would add little.
_IF_BUILDABLE = {"retune": True, "methods": ("nnc",), "points": 8}
_IDEAL_CONTROLS = ("timed", "fixed", "day-night", "flow")
_OF_BUILDABLE_STUDIES = ("sensor_junctions", "reliability", "unseen_days", "seed")


def buildable_controls(*, by_schedule_only: bool) -> str:
    """Those that a buildable study tries unless it is told which. Timed includes day and night."""
    left_out = ("closed", "day-night")
    names = (name for name, own in CONTROLS.items() if not (by_schedule_only and own.answers))
    return ",".join(name for name in names if name not in left_out)


def validate(given: Mapping[str, object]) -> tuple[Config, Execution]:
    parsed = {key: parse_option(key, value) for key, value in given.items()}
    if "valves" not in parsed and parsed.get("fixed_valves"):
        parsed["valves"] = (len(parsed["fixed_valves"]),)
    # Only a buildable study has a sensor, or several controls.
    if parsed.setdefault("buildable", parsed.get("control", "timed") not in _IDEAL_CONTROLS):
        is_scheduled = bool(parsed.get("start") or parsed.get("max_setting_change"))
        parsed = (
            _IF_BUILDABLE | {"control": buildable_controls(by_schedule_only=is_scheduled)} | parsed
        )
    if len(clusters := [key for key in CLUSTER_KEYS if parsed.get(key)]) > 1:
        raise InputError(f"{' and '.join(clusters)} each name a cluster. Give only one of them.")
    config = Config(**{f.name: parsed[f.name] for f in fields(Config) if f.name in parsed})
    execution = Execution(**{f.name: parsed[f.name] for f in fields(Execution) if f.name in parsed})
    _check_together(config)
    return config, execution


def _check_buildable(config: Config) -> None:
    if config.buildable and (config.exhaustive or config.formulation == "paper"):
        option = "exhaustive" if config.exhaustive else "formulation = paper"
        raise InputError(f"{option} is for ideal valves. Remove it, or remove buildable.")
    if config.sensor_junctions and "sensor" not in config.controls:
        raise InputError(
            f"sensor_junctions are listed, but control = {config.control} has no sensor. Remove "
            "the list, or give control = sensor."
        )
    usual = Config()
    given = [key for key in _OF_BUILDABLE_STUDIES if getattr(config, key) != getattr(usual, key)]
    given += ["control"] * (config.control not in _IDEAL_CONTROLS)
    if given and not config.buildable:
        raise InputError(
            f"{given[0]} = {getattr(config, given[0])!r:.80} is for a buildable study. Give "
            "--buildable, or remove it."
        )


def _check_together(config: Config) -> None:
    names = config.objective_names
    if len(set(names)) < len(names):
        raise InputError(f"objectives = {names} repeats a name. Give each objective its own.")
    _check_buildable(config)
    fronts = len(config.valves) * len(config.controls)
    if (count := fronts * len(config.methods) * config.points) > MAX_SUBPROBLEMS:
        raise InputError(
            f"valves, methods and points make {count:,} subproblems; the limit is "
            f"{MAX_SUBPROBLEMS:,}. Lower points = {config.points}."
        )
    if (end := config.start + config.steps * config.step) > v.LONGEST_TIME:
        raise InputError(
            f"start, steps = {config.steps} and step = {config.step:,} s end the horizon after "
            f"{end / DAY:,.0f} days; the limit is {v.LONGEST_TIME // DAY}. Lower step or steps."
        )
    if (config.night_start - config.night_end) % DAY == 0:
        hours, minutes = divmod(config.night_start // 60, 60)
        raise InputError(
            f"night_start and night_end are both {hours}:{minutes:02}, which leaves no night. Give "
            "two different times, or control = fixed for one setting all day."
        )
    if len(named := [load.name for load in config.further_loads]) > len(set(named)):
        raise InputError(f"Two loads are called '{max(named, key=named.count)}'. Rename one.")
    answering = [name for name in config.controls if CONTROLS[name].answers]
    if answering and (config.start or config.max_setting_change):
        raise InputError(
            f"control = {answering[0]} has no schedule: a valve answers to the network from the "
            "start of the run. Remove start and max_setting_change, or choose another control."
        )
    check_night(config.night_flow, config.night_use)
    if config.costs:
        check_costs(config.costs, {"closure": config.closures > 0})
    if (config.closable_pipes or config.closable_tags) and not config.closures:
        raise InputError("Closable pipes are listed, but closures = 0. Say how many may be closed.")
    if config.valves[0] == 0 and not config.retune:
        raise InputError("valves = 0 leaves nothing to decide. Ask for 1 or more, or set retune.")
    if config.valves[0] < len(config.fixed_valves):
        raise InputError(
            f"valves = {config.valves[0]} is fewer than the {len(config.fixed_valves)} "
            "fixed_valves, which count towards it. Raise valves or leave it out."
        )
    highest = max([config.min_pressure, *config.junction_min_pressure.values()])
    if config.max_pressure is not None and config.max_pressure <= highest:
        raise InputError(
            f"max_pressure = {config.max_pressure:g} m is not above the minimum of {highest:g} m. "
            "Raise it, or lower the minimum. A number without a unit is in m."
        )
    if config.daily_pattern and 1440 % len(config.daily_pattern):
        raise InputError(
            f"daily_pattern has {len(config.daily_pattern)} values, which do not divide a day "
            "into whole minutes. Give 24, 48 or 96."
        )


# What an amount comes to, once the network and the store are known.


def settled(config: Config, gravity: float, stored: Mapping[str, Any]) -> Config:
    """Pressures become heads of the network's fluid, whose specific gravity is `gravity`.

    `stored` has the options of a store that is resumed. Where an amount is the stored one but for
    rounding, as 28.14 m is 40 psi, the stored one is used, so that all points answer one question.
    """

    def amount(given: Any, earlier: Any) -> Any:
        if isinstance(given, dict):
            return {key: amount(item, (earlier or {}).get(key)) for key, item in given.items()}
        if given is None:
            return None
        meant = in_fluid(given, gravity)
        is_same = earlier is not None and math.isclose(meant, earlier, rel_tol=SAME_AMOUNT)
        return earlier if is_same else meant

    binding = {key: value for key, value in stored.items() if key not in free_keys(stored)}
    minimums = {load["name"]: load["min_pressure"] for load in stored.get("loads", ())}
    loads = tuple(
        replace(load, min_pressure=amount(load.min_pressure, minimums.get(load.name)))
        for load in config.loads
    )
    amounts = {key: amount(getattr(config, key), binding.get(key)) for key in AMOUNTS}
    return replace(config, loads=loads, **amounts)
