"""What every control must tell the optimiser, the proof, the store and the pages.

A control is a record of the pressures that a crew enters, and of what else they need to know. One
that *answers* to the network has a *position*, which its controller moves until its *error* is
zero. The optimiser differentiates `setting` and `error` numerically, so a control gives no
derivatives. The proof passes those two functions single numbers in place of arrays.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import msgspec
import numpy as np

# What some valves do now, from which a control proposes settings of its own kind.


@dataclass(frozen=True, eq=False)
class Survey:
    """Arrays are by instant first. The first `days` times `steps` instants are whole days."""

    days: int
    step: np.ndarray
    setting: np.ndarray  # by valve
    flow: np.ndarray
    pressure: np.ndarray  # by junction
    room: np.ndarray  # by junction: the pressure that it has above its floor
    pressure_by_setting: np.ndarray  # by (valve, junction), for a metre
    flow_by_setting: np.ndarray  # by (valve, valve whose setting rises)
    # These are not by instant.
    hour: np.ndarray  # by step: its hour on the clock
    is_night: np.ndarray  # by step
    azp_price: np.ndarray  # by junction: what a metre of its mean pressure costs
    pv_price: np.ndarray  # by junction: what a square metre of its PV costs
    may_be_read: np.ndarray  # by junction: whether it may get a sensor
    grid: float  # m, to which settings will be rounded

    @property
    def valves(self) -> range:
        return range(self.setting.shape[1])

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """The part of an array that is for whole days, by (day, step) in place of instant."""
        shape = self.days, len(self.hour)
        return values[: shape[0] * shape[1]].reshape(*shape, *values.shape[1:])

    def cost_of_rises(self, answer: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The change in the cost of AZP and PV, as a function of each column of rises by instant.

        `answer` is by (instant, junction): the pressure that a metre of such a rise gives.
        """
        days = self.by_day(self.pressure)
        change = (days - np.roll(days, 1, axis=1)) * self.pv_price
        now = self.by_day(answer)
        linear = now @ self.azp_price / len(self.hour)
        linear += 2 * ((change - np.roll(change, -1, axis=1)) * now).sum(axis=2)
        alone = 2 * now**2 @ self.pv_price
        with_last = 2 * (now * np.roll(now, 1, axis=1)) @ self.pv_price

        def cost(rises: np.ndarray) -> np.ndarray:
            own = np.moveaxis(self.by_day(rises), 2, 0)
            terms = own * (linear + alone * own - with_last * np.roll(own, 1, axis=2))
            return np.asarray(terms.sum(axis=(1, 2)) / self.days)

        return cost


# Given a controller's position and its error there, the position to try next.
Pace = Callable[[float, float], float]


class Wording(NamedTuple):
    """Turns a control's figures into the reader's units and names."""

    pressure: Callable[[float], str]
    flow: Callable[[float], str]
    junction: Callable[[int], str]
    clock: Callable[[int], str]  # the time at which a step begins
    night_and_noon: tuple[int, int] | None  # their steps, if the schedule repeats


class Control(msgspec.Struct, frozen=True, tag_field="control"):
    settings: tuple[float, ...]  # m

    name: ClassVar[str]
    label: ClassVar[str]  # its name for people, within a sentence
    equipment: ClassVar[str]  # a sentence for the valve's sheet
    # Its controller's keys in [costs]. The first that has a price counts.
    price_keys: ClassVar[tuple[str, ...]] = ()
    answers: ClassVar[bool] = False
    # No EPANET file can hold a control that answers, so it is exported as a table of its own.
    table: ClassVar[str] = ""
    columns: ClassVar[tuple[str, ...]] = ()

    def with_settings(self, settings: Iterable[float]) -> Self:
        return msgspec.structs.replace(self, settings=tuple(map(float, settings)))

    # What it does

    def setting(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The valve's outlet pressure at some instants, or NaN where it is held shut."""
        raise NotImplementedError

    def error(self, position: np.ndarray, flow: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """How far the controller is from rest.

        In m, and positive if the position must rise. `pressure` is that at `reads`.
        """
        return np.zeros_like(position)

    @property
    def reads(self) -> int | None:
        """The junction whose pressure it measures. Valves that read one share their position."""
        return None

    @property
    def first_position(self) -> float:
        return 0.0

    @property
    def reach(self) -> tuple[float, float]:
        """The positions beyond which the setting moves no further."""
        return -np.inf, np.inf

    def pace(self) -> Pace:
        """How the proof moves its controller within one instant."""
        return lambda position, error: position + error / 2

    @property
    def highest(self) -> float:
        """The most that it asks for. A controller that loses its signal or its power goes there."""
        return float(np.nanmax(self.settings))

    # What the optimiser may do with it

    @classmethod
    def proposals(cls, survey: Survey) -> list[tuple["Control | None", ...]]:
        """Starts for the optimiser, the best first. None leaves a valve a fixed outlet."""
        return []

    @property
    def shared(self) -> Sequence[Hashable]:
        """By setting: a key that it has in common with another valve's setting, or None."""
        return [None] * len(self.settings)

    @property
    def ordered(self) -> list[tuple[int, int]]:
        """Pairs of settings of which the first may not exceed the second."""
        return []

    def steepness(self, flow: np.ndarray) -> np.ndarray:
        """By (instant, setting): its product with the settings is their rise for one L/s."""
        return np.zeros((len(flow), len(self.settings)))

    def trimmed(self, lowest: float, highest: float) -> Self:
        """Without the freedom to leave a range of outlet pressures that has proved enough."""
        return self

    # What is said of it

    def needs(self, days: int) -> str:
        """The name of the plainest control that can give its settings, over so many days."""
        return self.name

    def text(self, words: Wording) -> str:
        """Such as "fixed outlet at 32.5 m"."""
        raise NotImplementedError

    def rows(self, junction_ids: Sequence[str]) -> list[tuple[object, ...]]:
        """Those of its `table`."""
        return []

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        """The reverse of `rows`, with junctions by number. Raises ValueError with a remedy."""
        raise NotImplementedError

    def instructions(self, words: Wording) -> tuple[str, list[list[str]]]:
        """For the sheet of a control that answers: a caption, and a table with its header."""
        return "", []


class Loops:
    """The controllers of some valves. A *loop* is one position, and the valves that it moves."""

    def __init__(self, controls: Sequence[Control]) -> None:
        self.controls = controls
        grouped: dict[Hashable, list[int]] = {}
        for valve, control in enumerate(controls):
            if control.answers:
                key = valve if control.reads is None else (control.name, control.reads)
                grouped.setdefault(key, []).append(valve)
        self.members = list(grouped.values())
        self.leaders = [valves[0] for valves in self.members]  # whose errors count
        self.of_valve = {valve: k for k, valves in enumerate(self.members) for valve in valves}
        reaches = [np.array([controls[v].reach for v in valves]) for valves in self.members]
        self.least = np.array([reach[:, 0].min() for reach in reaches])
        self.most = np.array([reach[:, 1].max() for reach in reaches])
        self.first = np.array([controls[valve].first_position for valve in self.leaders])
        # By loop: the junction that it reads. Any will do for one that reads none.
        self.read = np.array([controls[valve].reads or 0 for valve in self.leaders], dtype=np.int64)

    def __len__(self) -> int:
        return len(self.members)

    def settings(self, step: np.ndarray, position: np.ndarray) -> np.ndarray:
        """By (instant, valve), for positions by (instant, loop)."""
        found = np.empty((len(step), len(self.controls)))
        for valve, control in enumerate(self.controls):
            loop = self.of_valve.get(valve)
            own = np.zeros(len(step)) if loop is None else position[:, loop]
            found[:, valve] = control.setting(step, own)
        return found

    def errors(self, position: np.ndarray, flow: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Each loop's error.

        All by (instant, loop). The flow is its leader's, and the pressure is what it reads.
        """
        found = np.empty(position.shape)
        for k, valve in enumerate(self.leaders):
            found[:, k] = self.controls[valve].error(position[:, k], flow[:, k], pressure[:, k])
        return found

    def is_at_end(self, position: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Whether a loop would go on beyond its reach, and so rests with an error."""
        is_beyond = np.where(error > 0, position >= self.most, position <= self.least)
        return np.asarray(is_beyond)
