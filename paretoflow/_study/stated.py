"""A study's limits in words, so that an amount in the wrong unit shows before the work starts."""

from collections.abc import Iterator

from paretoflow._config.options import AMOUNTS, OPTIONS
from paretoflow._config.units import METRIC
from paretoflow._errors import some
from paretoflow._study.study import Study

_FIRE_KEYS = ("fire_flow", "hydrant_flows", "fire_pressure")
# These bind no design's run, but a wrong unit would change the front or its value all the same.
_OTHER_KEYS = ("min_diameter", "demand_factors", "night_flow", "night_use")


def limits_told(study: Study) -> list[str]:
    """With a reminder, if the minimum is a round number of metres and the units are others."""
    lines = stated_limits(study)
    unit = study.units.pressure
    minimum = study.config.min_pressure
    if METRIC.pressure.is_round(minimum) and not unit.is_round(minimum):
        example = unit.brief(minimum, 0.1)
        lines.append(
            f'(A bare number is in m, L/s, mm or m/s. For other units, write "{example}".)'
        )
    return lines


def stated_limits(study: Study) -> list[str]:
    """One line for each limit in use, under the name of the option that sets it."""
    config = study.config
    keys = list(study.limits.options)
    keys += ["reliability"] if config.buildable else []
    keys += ["service_days"] if study.service.until else []
    keys += [key for key in _OTHER_KEYS if getattr(config, key)]
    keys += _FIRE_KEYS if study.fires else ()
    keys += ["self_cleaning_velocity"] if "self_cleaning" in config.objective_names else []
    lines = [_stated(study, key) for key in keys if getattr(config, key) not in (None, {})]
    return [*lines, *_other_minimums(study)]


def _stated(study: Study, key: str) -> str:
    value = getattr(study.config, key)

    def text(amount: float) -> str:
        return study.units.both(AMOUNTS[key], amount) if key in AMOUNTS else f"{amount:g}"

    if isinstance(value, dict):
        return f"{key} {some(f'{text(own)} at {name}' for name, own in value.items())}"
    if isinstance(value, tuple):
        return f"{key} {some(map(text, value))}"
    return f"{key} {text(value)}{', the default' if value == OPTIONS[key].default else ''}"


def _other_minimums(study: Study) -> Iterator[str]:
    both = study.units.both
    for load in study.config.loads:
        if load.min_pressure is not None:
            yield f"min_pressure {both('pressure', load.min_pressure)} under {load.name}"
    if (required := study.network.required_pressure or 0.0) > study.config.min_pressure:
        yield f"the file's required pressure, {both('pressure', required)}, where there is demand"
