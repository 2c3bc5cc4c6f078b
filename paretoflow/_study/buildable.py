"""A plain study as a buildable one, for questions that are asked after its run."""

from collections.abc import Mapping
from dataclasses import replace

from paretoflow._config.options import buildable_controls
from paretoflow._study import selection
from paretoflow._study.study import Study


def with_real_valves(
    study: Study, *, retune: bool = False, rules: Mapping[str, float] | None = None
) -> Study:
    """It keeps its own limits, and so asks nothing of unseen days.

    A timed study asked for no control in particular, and may have any. Others have their own.
    """
    config = study.config
    control = ",".join(dict.fromkeys(("fixed", config.control)))
    if config.control == "timed":
        control = buildable_controls(
            by_schedule_only=bool(config.start or config.max_setting_change)
        )
    config = replace(
        config,
        buildable=True,
        control=control,
        reliability=0.0,
        exhaustive=False,
        retune=config.retune or retune,
        valve_rules={**config.valve_rules, **(rules or {})},
    )
    retuned = selection.retuned(study.network, study.baseline, config, []) if config.retune else ()
    return replace(study, config=config, retuned=retuned)
