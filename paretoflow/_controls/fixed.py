"""The two controls that need no controller: a fixed outlet, and a valve that stays shut."""

from typing import ClassVar

import numpy as np

from paretoflow._controls.control import Control, Wording
from paretoflow._controls.survey import Survey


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
