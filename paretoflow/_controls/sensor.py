"""Control from a sensor: valves move so as to hold one junction's pressure at a target.

    setting = base + offset, kept from the valve's least setting to its most

All valves that read the same junction share the offset, which is their position.
"""

import itertools
from collections import ChainMap
from collections.abc import Hashable, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from paretoflow._controls.control import Control, Pace, Wording
from paretoflow._controls.fixed import Fixed
from paretoflow._controls.survey import Survey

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
    """Its settings are the target, and the valve's base, least and most setting."""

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
