"""Controls that go by the clock: a valve holds one setting through each period."""

import itertools
from typing import ClassVar

import numpy as np

from paretoflow._controls.control import Control, Wording
from paretoflow._controls.survey import Survey

MOST_PERIODS = 4  # of a scheme that is to be built, since common controllers take no more
_SHORTEST_PERIOD = 2  # hours. Two switches in less time would be all transient.
_SAME = 1e-4  # m: settings this near are one
# m: a valve whose settings span no more is fixed. It is half of the proof's tolerance, and a larger
# span would pass off as fixed a valve that was not proven so.
LEAST_SPAN = 0.01
_MOST_ROOM = 30.0  # m, which stands in at a step where nothing limits the valves


class Timed(Control, frozen=True, tag="timed"):
    period: tuple[int, ...]  # by step: the place of its setting

    name: ClassVar[str] = "timed"
    label: ClassVar[str] = "settings by the clock"
    equipment: ClassVar[str] = "A controller with a schedule."
    price_keys: ClassVar[tuple[str, ...]] = ("timed_controller",)

    @property
    def by_step(self) -> np.ndarray:
        return np.take(self.settings, self.period)

    def setting(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        return np.asarray(self.by_step[step])

    @classmethod
    def proposals(cls, survey: Survey) -> list[tuple[Control | None, ...]]:
        """All valves switch at the same hours: those that waste least of the room to spare."""
        hour = np.unique(survey.hour, return_inverse=True)[1]
        count = min(MOST_PERIODS, (hour.max() + 1) // _SHORTEST_PERIOD)
        if count < 2:
            return []
        effect = survey.pressure_by_setting.sum(axis=1)
        spare = np.where(effect > 0.1, survey.room / effect.clip(0.1), np.inf).min(axis=1)
        needed = np.full(hour.max() + 1, -_MOST_ROOM)
        np.maximum.at(needed, hour[survey.step], -spare)
        return [cls._holding(survey, _best_periods(needed, count)[hour])]

    @classmethod
    def _holding(cls, survey: Survey, period: np.ndarray) -> tuple[Control | None, ...]:
        highest = np.zeros((period.max() + 1, len(survey.valves)))
        np.maximum.at(highest, period[survey.step], survey.setting)
        return tuple(cls(tuple(own), tuple(period.tolist())) for own in highest.T.tolist())

    def needs(self, days: int) -> str:
        setting = self.by_step
        if np.ptp(setting) <= LEAST_SPAN:
            return "fixed"
        days_differ = len(setting) % days or _switched(setting, len(setting) // days).any()
        is_twofold = _switched(setting).sum() == 2 * days and not days_differ
        return DayNight.name if is_twofold else Timed.name

    def text(self, words: Wording) -> str:
        setting = self.by_step
        switches = np.flatnonzero(_switched(setting)).tolist()
        if np.ptp(setting) <= LEAST_SPAN:
            return f"fixed outlet at {words.pressure(setting[0])}"
        if not self.is_told_in_a_line(words):
            return _span_text(setting, words)
        changes = {words.clock(step): step for step in switches}
        if len(changes) == 2:
            return _two_periods_text(setting, switches[0], switches[1], words)
        parts = [f"{words.pressure(setting[step])} from {at}" for at, step in changes.items()]
        return f"outlet at {', '.join(parts[:-1])} and {parts[-1]}"

    def is_told_in_a_line(self, words: Wording) -> bool:
        """Whether it repeats daily, with so few settings that `text` gives them all."""
        setting = self.by_step
        if np.ptp(setting) <= LEAST_SPAN:
            return True
        steps = np.flatnonzero(_switched(setting)).tolist()
        changes = {(words.clock(step), words.pressure(setting[step])) for step in steps}
        days = round(len(setting) / len({words.clock(step) for step in range(len(setting))}))
        is_daily = words.night_and_noon is not None and len(changes) * days == len(steps)
        return is_daily and len(changes) <= MOST_PERIODS


class DayNight(Timed, frozen=True, tag="day-night"):
    """One setting from `night_start` to `night_end`, and one other."""

    name: ClassVar[str] = "day-night"
    label: ClassVar[str] = "day and night settings"
    equipment: ClassVar[str] = "A controller with two settings and a clock."
    price_keys: ClassVar[tuple[str, ...]] = ("day_night_controller", "timed_controller")

    @classmethod
    def proposals(cls, survey: Survey) -> list[tuple[Control | None, ...]]:
        return [cls._holding(survey, survey.is_night * 1)] if np.ptp(survey.is_night * 1) else []


def _best_periods(needed: np.ndarray, count: int) -> np.ndarray:
    """By hour: so many periods, each of which must have the most that any of its hours needs."""
    hours = len(needed)
    # By a period's first hour, and by the hour that follows its last.
    cost = np.full((hours, hours), np.inf)
    for first in range(hours):
        highest = np.maximum.accumulate(np.roll(needed, -first))
        lengths = np.arange(_SHORTEST_PERIOD, hours)
        cost[first, (first + lengths) % hours] = lengths * highest[lengths - 1]
    switches = np.array(list(itertools.combinations(range(hours), count)))
    best = switches[cost[switches, np.roll(switches, -1, axis=1)].sum(axis=1).argmin()]
    return np.asarray(np.searchsorted(best, np.arange(hours), side="right") % count)


def _switched(setting: np.ndarray, steps: int = 1) -> np.ndarray:
    """By step: whether the setting is not that of so many steps before, in a repeating schedule."""
    return ~np.isclose(setting, np.roll(setting, steps), rtol=0, atol=_SAME, equal_nan=True)


def _span_text(setting: np.ndarray, words: Wording) -> str:
    least, most = (words.pressure(end(setting)) for end in (np.nanmin, np.nanmax))
    shut = ", and shut at times" * bool(np.isnan(setting).any())
    if least == most:
        return f"timed, at {least}{shut}"
    count = len(set(map(words.pressure, setting[np.isfinite(setting)])))
    return f"timed, with {count} settings from {least} to {most}{shut}"


def _two_periods_text(setting: np.ndarray, begins: int, ends: int, words: Wording) -> str:
    """The hours are given for the night, or for the shorter period if neither is the night."""
    assert words.night_and_noon
    night, noon = words.night_and_noon
    steps_a_day = len({words.clock(step) for step in range(len(setting))})
    is_by_day = (begins <= night < ends) != (begins <= noon < ends)
    is_inner = begins <= night < ends if is_by_day else ends - begins <= steps_a_day / 2
    if not is_inner:
        begins, ends = ends, begins
    usual, special = (words.pressure(setting[step]) for step in (ends, begins))
    hours = f"from {words.clock(begins)} to {words.clock(ends)}"
    if is_by_day:
        return f"outlet at {usual} by day and {special} {hours}"
    return f"outlet at {special} {hours}, and otherwise {usual}"
