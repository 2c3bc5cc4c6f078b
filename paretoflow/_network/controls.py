"""Every way in which a valve can be set. To add one, write its class and list it in `CONTROLS`."""

import functools
import itertools
import operator
from collections import ChainMap
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from paretoflow._network.control import Control, Pace, Survey, Wording

# The two controls that need no controller: a fixed outlet, and a valve that stays shut.


class Fixed(Control, frozen=True, tag="fixed"):
    name: ClassVar[str] = "fixed"
    label: ClassVar[str] = "fixed outlets"
    equipment: ClassVar[str] = "A fixed outlet, with no controller."

    def setting(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        return np.full(len(step), self.settings[0])

    @classmethod
    def proposals(cls, survey: Survey) -> list[tuple[Control | None, ...]]:
        return [tuple(cls((setting,)) for setting in survey.setting.max(axis=0).tolist())]

    def text(self, words: Wording) -> str:
        return f"fixed outlet at {words.pressure(self.settings[0])}"


class Closed(Control, frozen=True, tag="closed"):
    settings: tuple[float, ...] = ()

    name: ClassVar[str] = "closed"
    label: ClassVar[str] = "closures"
    equipment: ClassVar[str] = "None: it stays shut."

    def setting(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        return np.full(len(step), np.nan)

    def text(self, words: Wording) -> str:
        return "kept shut"


# Controls that go by the clock: a valve holds one setting through each period.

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
    shut = ", and shut at times" if np.isnan(setting).any() else ""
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


# Flow modulation: a valve's setting is a curve of its own flow, which never falls.
#
# The curve is linear between its knots, and flat beyond them.

KNOTS = 4
LEAST_FLOW_SPAN = 0.3  # L/s from the first knot to the last, since no meter resolves less
# The last knot lies this far beyond the greatest flow that was seen, for the days that ask more.
_BEYOND = 1.1


class Flow(Control, frozen=True, tag="flow"):
    """A valve that follows a curve of its own flow. Its position is the setting itself."""

    flows: tuple[float, ...]  # L/s, by knot

    name: ClassVar[str] = "flow"
    label: ClassVar[str] = "flow curves"
    equipment: ClassVar[str] = "A controller that follows the valve's own flow."
    price_keys: ClassVar[tuple[str, ...]] = ("flow_controller",)
    answers: ClassVar[bool] = True
    table: ClassVar[str] = "curves.csv"
    columns: ClassVar[tuple[str, ...]] = ("flow_lps", "setting_m")

    def setting(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        return position

    def error(self, position: np.ndarray, flow: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(flow, self.flows, self.settings) - position)

    @property
    def first_position(self) -> float:
        return self.settings[-1]

    @classmethod
    def proposals(cls, survey: Survey) -> list[tuple[Control | None, ...]]:
        return [tuple(cls._through(survey.flow[:, k], survey.setting[:, k]) for k in survey.valves)]

    @classmethod
    def _through(cls, flow: np.ndarray, setting: np.ndarray) -> "Flow":
        """With round knots that span these flows, and near these settings."""
        least = max(flow.min(), 0.0)
        span = max(_BEYOND * flow.max() - least, LEAST_FLOW_SPAN)
        places = -int(np.floor(np.log10(span / 20)))
        knots = np.linspace(least, least + span, KNOTS).round(places)
        order = np.argsort(flow, kind="stable")
        settings = np.maximum.accumulate(np.interp(knots, flow[order], setting[order]))
        return cls(tuple(settings.tolist()), tuple(knots.tolist()))

    @property
    def ordered(self) -> list[tuple[int, int]]:
        return list(itertools.pairwise(range(len(self.settings))))

    def steepness(self, flow: np.ndarray) -> np.ndarray:
        knots = np.array(self.flows)
        within = ((flow[:, None] >= knots[:-1]) & (flow[:, None] < knots[1:])) / np.diff(knots)
        return np.asarray(-np.diff(within, axis=1, prepend=0.0, append=0.0))

    def needs(self, days: int) -> str:
        return self.name if np.ptp(self.settings) > LEAST_SPAN else "fixed"

    def text(self, words: Wording) -> str:
        if np.ptp(self.settings) <= LEAST_SPAN:
            return f"fixed outlet at {words.pressure(self.settings[0])}"
        first, last = (
            f"{words.pressure(self.settings[k])} at {words.flow(self.flows[k])}" for k in (0, -1)
        )
        return f"outlet follows its flow, from {first} to {last}"

    def rows(self, junction_ids: Sequence[str]) -> list[tuple[object, ...]]:
        return list(zip(self.flows, self.settings, strict=True))

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        flows, settings = zip(*rows, strict=True)
        if len(rows) != KNOTS or np.isnan(rows).any() or (np.diff(flows) <= 0).any():
            raise ValueError(f"Give it {KNOTS} rows with a setting and a rising flow")
        return cls(settings, flows)

    def instructions(self, words: Wording) -> tuple[str, list[list[str]]]:
        knots = zip(map(words.flow, self.flows), map(words.pressure, self.settings), strict=True)
        caption = "The setting is linear between these rows, and flat beyond them."
        return caption, [["Flow", "Outlet pressure"], *map(list, knots)]


# Control from a sensor: valves move so as to hold one junction's pressure at a target.
#
#     setting = base + offset, kept from the valve's least setting to its most
#
# All valves that read the same junction share the offset, which is their position.

_TARGET, _BASE, _LEAST, _MOST = range(4)
_OVERRUN = 1e-3  # m of offset beyond a valve's end, so that the end is what holds it there
# A junction can have the sensor only if it mostly answers a metre of offset by this much. One that
# answers less would drive the valves from one end of their range to the other.
_LEAST_ANSWER = 0.45
_FAINT = 0.1  # a junction that answers by less is taken not to answer at all
# Valves feed one zone if a metre on one's setting takes this share of the other's flow.
_LEAST_EXCHANGE = 0.01
_PROSPECTS = 3  # junctions that are proposed for a zone
_FURTHER_PROSPECTS = 14
_NEARLY_ROUND = 0.02  # of a step of the grid: a target this far above one is not rounded up
_FIRST_RANGE = 15.0  # m that a proposal may rise above what the survey shows
# Another junction may bind at night than by day. The valves then do best to rest at their least
# for some share of the time.
_SHARES_AT_LEAST = (0.0, 0.2, 0.4, 0.6)


class Sensor(Control, frozen=True, tag="sensor"):
    """A valve that holds one junction's pressure.

    Its settings are the target, and the valve's base, least and most setting.
    """

    junction: int

    name: ClassVar[str] = "sensor"
    label: ClassVar[str] = "a sensor"
    equipment: ClassVar[str] = "A controller that follows a pressure sensor in the zone."
    price_keys: ClassVar[tuple[str, ...]] = ("sensor_controller", "flow_controller")
    answers: ClassVar[bool] = True
    table: ClassVar[str] = "sensors.csv"
    columns: ClassVar[tuple[str, ...]] = ("junction", "target_m", "base_m", "least_m", "most_m")

    def setting(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        _, base, least, most = self.settings
        return np.asarray(np.minimum(np.maximum(base + position, least), most))

    def error(self, position: np.ndarray, flow: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        return self.settings[_TARGET] - pressure

    @property
    def reads(self) -> int:
        return self.junction

    @property
    def reach(self) -> tuple[float, float]:
        _, base, least, most = self.settings
        return least - base - _OVERRUN, most - base + _OVERRUN

    def pace(self) -> Pace:
        return _Secant()

    @property
    def highest(self) -> float:
        return self.settings[_MOST]

    @classmethod
    def proposals(cls, survey: Survey) -> list[tuple[Control | None, ...]]:
        """Each zone gets one sensor, since two would fight. All its valves follow it, or some."""
        by_zone: list[list[_Prospect]] = []
        for valves in _zones(survey):
            sizes = {1, len(valves) - 1} - {0, len(valves)}
            parts = (list(own) for size in sizes for own in itertools.combinations(valves, size))
            partly = sorted(
                (p for own in parts for p in _prospects(survey, own)[:1]), key=lambda own: own.cost
            )
            whole = _prospects(survey, valves)
            by_zone += filter(None, [[*whole[:1], *partly[:1], *whole[1:]]])
        found: list[tuple[Control | None, ...]] = []
        for rank in range(max(map(len, by_zone), default=0)):
            chosen = [zone[min(rank, len(zone) - 1)].controls for zone in by_zone]
            found.append(tuple(ChainMap(*chosen).get(valve) for valve in survey.valves))
        return found

    @property
    def shared(self) -> Sequence[Hashable]:
        return [("target", self.junction), None, None, None]

    @property
    def ordered(self) -> list[tuple[int, int]]:
        return [(_LEAST, _MOST)]

    def trimmed(self, lowest: float, highest: float) -> Self:
        target, base, least, most = self.settings
        most = max(min(most, highest), least)
        return self.with_settings((target, base, min(max(least, lowest), most), most))

    def needs(self, days: int) -> str:
        return self.name if self.settings[_MOST] > self.settings[_LEAST] else Fixed.name

    def text(self, words: Wording) -> str:
        target, _, least, most = map(words.pressure, self.settings)
        junction = words.junction(self.junction)
        return f"outlet moves from {least} to {most}, to hold junction {junction} at {target}"

    def rows(self, junction_ids: Sequence[str]) -> list[tuple[object, ...]]:
        return [(junction_ids[self.junction], *self.settings)]

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        junction, *settings = rows[0]
        if len(rows) > 1 or np.isnan(settings).any() or settings[_LEAST] > settings[_MOST]:
            raise ValueError("Give it one full row, with least_m no more than most_m")
        return cls(tuple(settings), int(junction))

    def instructions(self, words: Wording) -> tuple[str, list[list[str]]]:
        caption = (
            "The setting is the base plus an offset, which moves until the sensor reads its "
            "target. All valves that follow this sensor have the same offset."
        )
        header = ["Sensor at junction", "Target", "Base", "Least", "Most"]
        return caption, [
            header,
            [words.junction(self.junction), *map(words.pressure, self.settings)],
        ]


class _Secant:
    """Moves by the error, over the answer that the last move had."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None

    def __call__(self, position: float, error: float) -> float:
        move = error
        if self._last and (moved := position - self._last[0]):
            answer = (self._last[1] - error) / moved
            # Shut or wide open, valves give no answer, so each move is then thrice the last.
            move = error / max(answer, abs(error) / (3 * abs(moved) + abs(error)), 1e-9)
        self._last = position, error
        return position + move


class _Prospect(NamedTuple):
    cost: float
    controls: dict[int, "Sensor"]  # by valve


def _zones(survey: Survey) -> list[list[int]]:
    exchange = np.abs(survey.flow_by_setting).mean(axis=0)
    is_linked = exchange > _LEAST_EXCHANGE * survey.flow.mean(axis=0).clip(1e-3)[:, None]
    count, zone = connected_components(is_linked, directed=False)
    return [np.flatnonzero(zone == number).tolist() for number in range(count)]


def _prospects(survey: Survey, valves: list[int]) -> list[_Prospect]:
    """The best junctions by a linear estimate, each with its target as low as the floors allow."""
    answer = survey.pressure_by_setting[:, valves].sum(axis=1)
    able = np.flatnonzero(survey.may_be_read & (np.median(answer, axis=0) >= _LEAST_ANSWER))
    spare = np.where(answer > _FAINT, survey.room / answer.clip(_FAINT), np.inf).min(axis=1)
    # A level is the mean of the valves' settings. These arrays are by (instant, junction).
    level = survey.setting[:, valves].mean(axis=1, keepdims=True)
    needed = (level - spare[:, None]).clip(0)
    own = answer[:, able].clip(_LEAST_ANSWER / 2)
    reading = survey.pressure[:, able]
    cost = survey.cost_of_rises(answer)
    tried = []
    for least in np.quantile(needed, _SHARES_AT_LEAST):
        target = (reading + (needed - level) * own)[needed[:, 0] >= least].max(axis=0)
        target = np.ceil(target / survey.grid - _NEARLY_ROUND) * survey.grid
        wanted = np.maximum(level + (target - reading) / own, least)
        highest = wanted.max(axis=0) + _FIRST_RANGE
        tried.append(
            [cost(wanted - level), target, wanted.mean(axis=0), least + 0 * target, highest]
        )
    table = np.array(tried)  # by (share, figure, junction)
    best = table[table[:, 0].argmin(axis=0), :, np.arange(len(able))]
    above_level = np.median(survey.setting[:, valves] - level, axis=0)
    found = []
    ranked = np.argsort(best[:, 0], kind="stable")
    # The estimate does not share the flow out anew, so among several valves it only says roughly.
    further = ranked[_PROSPECTS :: max(len(ranked) // 50, 1)][
        : _FURTHER_PROSPECTS * (len(valves) > 1)
    ]
    for k in [*ranked[:_PROSPECTS], *further]:
        sensor = Sensor((), int(able[k]))
        settings = (np.maximum([best[k, 1], *(best[k, 2:] + gap)], 0.0) for gap in above_level)
        controls = dict(zip(valves, map(sensor.with_settings, settings), strict=True))
        found.append(_Prospect(float(best[k, 0]), controls))
    return found


# By name, the plainest first.
CONTROLS: dict[str, type[Control]] = {
    kind.name: kind for kind in (Closed, Fixed, DayNight, Timed, Flow, Sensor)
}
if TYPE_CHECKING:
    AnyControl = Control
else:  # so that a stored control is read back as what it was
    AnyControl = functools.reduce(operator.or_, CONTROLS.values())


def equipment(controls: Iterable[Control], days: int) -> list[type[Control]]:
    """For each control: the plainest that gives its settings, in a schedule of so many days."""
    return [CONTROLS[control.needs(days)] for control in controls]
