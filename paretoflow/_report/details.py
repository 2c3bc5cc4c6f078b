"""The pages behind the first: what an engineer checks before ordering."""

import itertools

from paretoflow._appraisal.duty import rules_of
from paretoflow._appraisal.fire_rating import rate_hydrants
from paretoflow._report import gains, losers
from paretoflow._report.first_page import FirstPage
from paretoflow._results import controls, side_effects, tables
from paretoflow._results.scheme import Scheme


class Details:
    """The tables and texts that details.html lays out."""

    def __init__(self, first: FirstPage) -> None:
        scheme = first.scheme
        snapshot = scheme.snapshot
        rating = rate_hydrants(snapshot, scheme.point)
        self.failures = losers.failure_table(scheme)
        self.fire_text = losers.fire_text(snapshot, rating) if rating else ""
        self.fires = losers.fire_table(snapshot, rating) if rating else []
        self.further, self.further_caption = gains.further_valves(first.advice, first.items)
        self.runners = gains.runners_table(scheme, first.runners) if first.runners else []
        self.nearest_limit = tables.nearest_limit_text(snapshot, scheme.point)
        self.rules = str(rules_of(snapshot))
        self.effects = side_effects.table(snapshot, scheme.effects)
        self.effects_caption = side_effects.caption(scheme.effects)
        self.settings = tables.curve_lines(snapshot, scheme.point) or _schedules(scheme)


def _schedules(scheme: Scheme) -> list[str]:
    """A line for each valve that the first page cannot state in full, with each change."""
    snapshot = scheme.snapshot
    by_valve = tables.schedule(snapshot, scheme.point).groupby("valve", sort=False)
    is_listed = (
        needs_table and not valve.control.answers
        for needs_table, valve in zip(
            controls.needs_table(snapshot, scheme.point), scheme.design.valves, strict=True
        )
    )
    lines = []
    for name, rows in itertools.compress(by_valve, is_listed):
        settings = [controls.setting_text(snapshot.units.pressure, s) for s in rows["setting_m"]]
        changes = (
            f"{setting} from {controls.short_clock(time)}"
            for k, (setting, time) in enumerate(zip(settings, rows["clock_time"], strict=True))
            if k == 0 or setting != settings[k - 1]
        )
        lines.append(f"{name} on {rows['pipe'].iloc[0]}: {', '.join(changes)}")
    return lines
