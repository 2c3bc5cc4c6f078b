"""Control from a sensor: valves move so as to hold one junction's pressure at a target.

    setting = base + offset, kept from the valve's least setting to its most

All valves that read the same junction share the offset, which is their position.
"""

import itertools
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
_LEAST_ANSWER = 0.5
_FAINT = 0.1  # likewise: a junction that answers less is taken not to answer at all
# Valves feed one zone if a metre on one's setting takes this share of the other's flow.
_LEAST_EXCHANGE = 0.01
_SHORTLIST = 12  # junctions of each of three kinds whose effect is worked out in full
_FIRST_RANGE = 15.0  # m that a proposal may move beyond what the survey shows


class Sensor(Control, frozen=True, tag="sensor"):
    """Its settings are the target, and the valve's base, least and most setting."""

    junction: int

    name: ClassVar[str] = "sensor"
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

    def without_signal(self) -> Control:
        return Fixed((self.settings[_MOST],))

    @classmethod
    def proposals(cls, survey: Survey) -> list[tuple[Control | None, ...]]:
        """Each zone gets a sensor. All of its valves follow that, or else only one of them."""
        together: dict[int, Control] = {}
        alone: dict[int, Control] = {}
        for valves in _zones(survey):
            whole = _best_sensor(survey, valves)
            singles = filter(None, (_best_sensor(survey, [valve]) for valve in valves))
            single = min(singles, key=lambda own: own.cost, default=None) if valves[1:] else whole
            together |= whole.controls if whole else {}
            alone |= single.controls if single else {}
        found = (tuple(own.get(valve) for valve in survey.valves) for own in (together, alone))
        return [proposal for proposal in dict.fromkeys(found) if any(proposal)]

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

    def instructions(self, words: Wording) -> tuple[str, list[list[str]]]:
        caption = (
            "The setting is the base plus an offset, which moves until the sensor reads its "
            "target. All valves that follow this sensor have the same offset. Without a signal, "
            "the valve goes to its most."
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
    controls: dict[int, Control]  # by valve


def _zones(survey: Survey) -> list[list[int]]:
    exchange = np.abs(survey.flow_by_setting).mean(axis=0)
    is_linked = exchange > _LEAST_EXCHANGE * survey.flow.mean(axis=0).clip(1e-3)[:, None]
    count, zone = connected_components(is_linked, directed=False)
    return [np.flatnonzero(zone == number).tolist() for number in range(count)]


def _best_sensor(survey: Survey, valves: list[int]) -> _Prospect | None:
    """By a linear estimate, with the target as low as the floors allow."""
    answer = survey.pressure_by_setting[:, valves].sum(axis=1)
    spare = np.where(answer > _FAINT, survey.room / answer.clip(_FAINT), np.inf).min(axis=1)
    best = None
    for junction in _shortlist(survey, answer):
        own = answer[:, junction].clip(_LEAST_ANSWER / 2)
        reading = survey.pressure[:, junction]
        target = max(float((reading - spare * own).max()), 0.0)
        offset = (target - reading) / own
        cost = survey.cost(survey.pressure + answer * offset[:, None])
        if best is None or cost < best.cost:
            wanted = survey.setting[:, valves] + offset[:, None]
            ranges = zip(
                np.median(wanted, axis=0), wanted.min(axis=0), wanted.max(axis=0), strict=True
            )
            controls = (
                Sensor((), junction).with_settings(
                    np.maximum([target, base, least - _FIRST_RANGE, most + _FIRST_RANGE], 0.0)
                )
                for base, least, most in ranges
            )
            best = _Prospect(cost, dict(zip(valves, controls, strict=True)))
    return best


def _shortlist(survey: Survey, answer: np.ndarray) -> list[int]:
    """The junctions with least room, those that would steady the zone most, and some between."""
    usual = np.median(answer, axis=0)
    able = np.flatnonzero(survey.may_be_read & (usual >= _LEAST_ANSWER))
    days = survey.by_day(survey.pressure)
    change = (days - np.roll(days, 1, axis=1)).reshape(-1, len(usual))
    removed = change[:, able] / usual[able]  # the change of offset that holding each one takes
    weight = usual * survey.pv_price
    pv = (removed**2).sum(axis=0) * (weight @ usual) - 2 * (change @ weight) @ removed
    by_depth = np.argsort((removed**2).sum(axis=0), kind="stable")
    kinds = (
        np.argsort(survey.room[:, able].min(axis=0), kind="stable")[:_SHORTLIST],
        np.argsort(pv, kind="stable")[:_SHORTLIST],
        by_depth[:: max(len(able) // _SHORTLIST, 1)],
    )
    return list(dict.fromkeys(able[list(itertools.chain(*kinds))].tolist()))
