"""What every control must tell the optimiser, the proof, the store and the pages.

A control is a record of the pressures that a crew enters, and of what else they need to know. One
that *answers* to the network has a *position*, which its controller moves until its *error* is
zero. The optimiser differentiates `setting` and `error` numerically, so a control gives no
derivatives. The proof passes those two functions single numbers in place of arrays.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import ClassVar, NamedTuple, Self

import msgspec
import numpy as np

from paretoflow._controls.survey import Survey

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
        """In m, and positive if the position must rise. `pressure` is that at `reads`."""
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
