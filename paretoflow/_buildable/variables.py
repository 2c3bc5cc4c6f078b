"""A design's settings as one vector. A setting that several valves share has one place in it."""

from collections.abc import Collection, Hashable

import numpy as np

from paretoflow._network.design import Design


class Variables:
    def __init__(self, design: Design, held: Collection[int] = ()) -> None:
        """The valves at the `held` sites keep their settings, and have no variables."""
        self._design = design
        places: dict[Hashable, int] = {}
        self.of_valve = {
            k: np.array(
                [
                    places.setdefault(key or (k, own), len(places))
                    for own, key in enumerate(valve.control.shared)
                ]
            )
            for k, valve in enumerate(design.valves)
            if valve.site not in held and valve.control.settings
        }
        self.size = len(places)
        self.first = np.zeros(self.size)
        for k, own in self.of_valve.items():
            self.first[own] = design.valves[k].control.settings

    def design(self, x: np.ndarray) -> Design:
        return self._design.with_controls(
            control.with_settings(x[self.of_valve[k]]) if k in self.of_valve else control
            for k, control in enumerate(self._design.loops.controls)
        )

    def spread(self, valve: int, by_setting: np.ndarray) -> np.ndarray:
        """A table with a column for each of a valve's settings, with one for each variable."""
        table = np.zeros((len(by_setting), self.size))
        if valve in self.of_valve:
            table[:, self.of_valve[valve]] = by_setting
        return table

    def lifted(self, x: np.ndarray, by_valve: np.ndarray) -> np.ndarray:
        """With all of each valve's settings moved. One that is shared takes the least move."""
        move = np.full(self.size, np.inf)
        for k, own in self.of_valve.items():
            move[own] = np.minimum(move[own], by_valve[k])
        return np.asarray(np.maximum(x + move, 0.0))

    @property
    def ordering(self) -> np.ndarray:
        """Rows whose products with x may not be positive."""
        rows = [np.zeros((0, self.size))]
        for k in self.of_valve:
            control = self._design.valves[k].control
            unit = np.eye(len(control.settings))
            rows += [
                self.spread(k, (unit[low] - unit[high])[None]) for low, high in control.ordered
            ]
        return np.vstack(rows)
