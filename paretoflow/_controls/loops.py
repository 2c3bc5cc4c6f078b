"""The controllers of some valves. A *loop* is one position, and the valves that it moves."""

from collections.abc import Hashable, Sequence

import numpy as np

from paretoflow._controls.control import Control


class Loops:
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
        """All by (instant, loop). The flow is its leader's, and the pressure is what it reads."""
        found = np.empty(position.shape)
        for k, valve in enumerate(self.leaders):
            found[:, k] = self.controls[valve].error(position[:, k], flow[:, k], pressure[:, k])
        return found

    def is_at_end(self, position: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Whether a loop would go on beyond its reach, and so rests with an error."""
        is_beyond = np.where(error > 0, position >= self.most, position <= self.least)
        return np.asarray(is_beyond)
