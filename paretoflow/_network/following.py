"""Moves the valves that answer to the network, as their controllers would, until all rest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from paretoflow._controls.loops import Loops
from paretoflow._network import toolkit as en
from paretoflow._network.model import Network

_SETTLED = 0.002  # m of error
_MOST_MOVES = 200
_ANY_STEP: Any = 0


class Following:
    """`valves` and `nodes` are the project's indices, from zero, of the valves and of the nodes.

    It works on plain floats, since arrays of a few numbers would cost more than EPANET's solves.
    """

    def __init__(
        self,
        project: en.Project,
        network: Network,
        loops: Loops,
        valves: np.ndarray,
        nodes: np.ndarray,
    ) -> None:
        self._set, self._link, self._node = map(
            project.function, ("setlinkvalue", "getlinkvalue", "getnodevalue")
        )
        self._units = network.units
        self._loops = loops
        self._links = (valves + 1).tolist()
        self._nodes = (nodes[loops.read] + 1).tolist()
        self._ground = network.elevation[loops.read].tolist()
        self._reach = list(zip(loops.least.tolist(), loops.most.tolist(), strict=True))
        self.position = loops.first  # by loop. It is replaced, and never changed in place.

    def settle(self, solve: Callable[[], en.Convergence]) -> tuple[en.Convergence, bool]:
        """Solves one instant again and again. Also returns whether the valves came to rest."""
        loops = self._loops
        paces = [loops.controls[valve].pace() for valve in loops.leaders]
        position = self.position.tolist()
        for _ in range(_MOST_MOVES):
            for valve, loop in loops.of_valve.items():
                setting = float(loops.controls[valve].setting(_ANY_STEP, position[loop]))
                self._set(self._links[valve], en.SETTING, setting / self._units.pressure)
            solved = solve()
            errors = [self._error(loop, own) for loop, own in enumerate(position)]
            is_at_rest = all(map(_rests, position, errors, self._reach))
            if is_at_rest:
                break
            moves = zip(paces, position, errors, self._reach, strict=True)
            position = [
                min(max(pace(own, error), low), high) for pace, own, error, (low, high) in moves
            ]
        self.position = np.array(position)
        return solved, is_at_rest

    def _error(self, loop: int, position: Any) -> float:
        leader = self._loops.leaders[loop]
        flow = self._link(self._links[leader], en.FLOW) * self._units.flow
        pressure = self._node(self._nodes[loop], en.HEAD) * self._units.length - self._ground[loop]
        return float(self._loops.controls[leader].error(position, flow, pressure))


def _rests(position: float, error: float, reach: tuple[float, float]) -> bool:
    """See `Loops.is_at_end` for one that rests with an error."""
    return abs(error) < _SETTLED or (position >= reach[1] if error > 0 else position <= reach[0])
