"""Flow modulation: a valve's setting is a curve of its own flow, which never falls.

The curve is linear between its knots, and flat beyond them.
"""

import itertools
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from paretoflow._controls.clock import LEAST_SPAN
from paretoflow._controls.control import Control, Wording
from paretoflow._controls.survey import Survey

KNOTS = 4
LEAST_FLOW_SPAN = 0.3  # L/s from the first knot to the last, since no meter resolves less
# The last knot lies this far beyond the greatest flow that was seen, for the days that ask more.
_BEYOND = 1.1


class Flow(Control, frozen=True, tag="flow"):
    """Its position is the setting itself."""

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
