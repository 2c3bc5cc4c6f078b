"""Moves the valves that answer to the network, as their controllers would, until all rest."""

from collections.abc import Callable

import numpy as np

from paretoflow._controls.loops import Loops
from paretoflow._network import toolkit as en
from paretoflow._network.model import Network

_SETTLED = 0.002  # m of error
_MOST_MOVES = 200
_ANY_STEP = np.zeros(1, dtype=np.int64)


class Following:
    """`valves` and `nodes` are the project's indices, from zero, of the valves and of the nodes."""

    def __init__(
        self,
        call: Callable[..., float],
        network: Network,
        loops: Loops,
        valves: np.ndarray,
        nodes: np.ndarray,
    ) -> None:
        self._call = call
        self._network = network
        self._loops = loops
        self._links = (valves + 1).tolist()
        self._nodes = (nodes[loops.read] + 1).tolist()
        self.position = loops.first  # by loop. It is replaced, and never changed in place.

    def settle(self, solve: Callable[[], en.Convergence]) -> tuple[en.Convergence, bool]:
        """Solves one instant again and again. Also returns whether the valves came to rest."""
        loops = self._loops
        paces = [loops.controls[valve].pace() for valve in loops.leaders]
        for _ in range(_MOST_MOVES):
            self._set_valves()
            solved = solve()
            error = self._errors()
            is_at_rest = (np.abs(error) < _SETTLED) | loops.is_at_end(self.position, error)
            if is_at_rest.all():
                return solved, True
            moves = zip(paces, self.position.tolist(), error.tolist(), strict=True)
            moved = np.array([pace(position, own) for pace, position, own in moves])
            self.position = np.minimum(np.maximum(moved, loops.least), loops.most)
        return solved, False

    def _set_valves(self) -> None:
        unit = self._network.units.pressure
        for valve, loop in self._loops.of_valve.items():
            [setting] = self._loops.controls[valve].setting(_ANY_STEP, self.position[loop, None])
            self._call("setlinkvalue", self._links[valve], en.SETTING, float(setting) / unit)

    def _errors(self) -> np.ndarray:
        units = self._network.units
        loops = self._loops
        flow = [self._call("getlinkvalue", self._links[valve], en.FLOW) for valve in loops.leaders]
        head = [self._call("getnodevalue", node, en.HEAD) for node in self._nodes]
        pressure = np.array([head]) * units.length - self._network.elevation[loops.read]
        return loops.errors(self.position[None], np.array([flow]) * units.flow, pressure)[0]
