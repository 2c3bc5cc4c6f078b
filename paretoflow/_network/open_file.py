"""A network or a design, open in EPANET: its valves at work, and hydrants."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.control import Loops
from paretoflow._network.design import Design
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import LinkKind, Network, site_link
from paretoflow._network.variants import with_every_change
from paretoflow._network.writer import design_file, horizon_file, valve_ids

_FIRE_PATTERN = "PF~FIRE"
_FIRE_HEAD_ERROR = 0.003  # m, along any link
# EPANET's parser takes a required pressure 0.1 above the minimum, but its setter can refuse that
# same pair for its rounding.
_LEAST_PRESSURE_SPAN = 0.1 + 1e-9


class NotConverged(Exception):
    """EPANET found no balanced solution."""

    @classmethod
    def at(cls, network: Network, time: int) -> "NotConverged":
        return cls(f"the hydraulics did not converge at {network.when(time)}")


class Unstable(NotConverged):
    """EPANET gives its warning 2, and so heads that cannot be trusted."""

    @classmethod
    def at(cls, network: Network, time: int) -> "Unstable":
        return cls(f"links keep switching at {network.when(time)} (warning 2: may be unstable)")


class NotSettled(NotConverged):
    """Valves that answer to the network keep moving."""


class SwitchStates(NamedTuple):
    """All that solving an instant can change for good."""

    switched: dict[int, tuple[int, float]]  # by the toolkit's link: the code and value that set it
    of_controllers: np.ndarray  # by loop


class OpenFile:
    """Knows where the network's own nodes and links are in the project."""

    def __init__(self, project: en.Project, network: Network, design: Design | None) -> None:
        self.project = project
        self.network = network
        self.nodes, self.links, self.valves = _places(project, network, design)
        self.valved = [site_link(site) for site in (design.sites if design else ())]
        self._hydrants: dict[int, int] = {}  # each one's demand category
        # The links whose settings are read. A pipe with a new valve has that valve's.
        self.set_links = self.links.copy()
        self.set_links[self.valved] = self.valves
        self._loops = design.loops if design else Loops(())
        self._following = Following(project, network, self._loops, self.valves, self.nodes)
        self._switched = {
            int(self.links[link]) + 1: network.link_kind[link]
            for link in np.flatnonzero(network.pressure_switched)
        }

    @cached_property
    def valve_ends(self) -> np.ndarray:
        """The project's nodes at the design's valves: a row of inlets and a row of outlets."""
        ends = [self.project.call("getlinknodes", link + 1) for link in self.valves.tolist()]
        return np.array(ends, dtype=np.int64).reshape(-1, 2).T - 1

    def true_states(self, reported: np.ndarray) -> np.ndarray:
        """The present state of each of the project's links, given what the toolkit reports.

        EPANET also calls a pump stalled that runs with no flow, if rounding makes that negative.
        """
        states = reported.astype(np.int8)
        for pump in (states == en.PUMP_STALLED).nonzero()[0].tolist():
            if self.project.call("getlinkvalue", pump + 1, en.STATUS):
                states[pump] = en.OPEN
        return states

    def open_links(self, states: np.ndarray) -> np.ndarray:
        """Which of the network's links are open. A pipe counts as closed while its valve is."""
        is_open = states[..., self.links] > en.CLOSED
        is_open[..., self.valved] &= states[..., self.valves] > en.CLOSED
        return is_open

    def valve_states(self) -> np.ndarray:
        """Rows of the inlets' heads, the outlets' heads and the flows, of the design's valves."""
        call = self.project.call
        units = self.network.units
        states = []
        for link in (self.valves + 1).tolist():
            heads = (call("getnodevalue", node, en.HEAD) for node in call("getlinknodes", link))
            flow = call("getlinkvalue", link, en.FLOW) * units.flow
            states.append([*(head * units.length for head in heads), flow])
        return np.reshape(states, (-1, 3)).T

    def solve(self) -> en.Convergence:
        """The present instant, with every controller at rest."""
        if not len(self._loops):
            return self.project.solve()
        solved, has_settled = self._following.settle(self.project.solve)
        # Without a balance the flows are noise, and the controllers are not to blame.
        if has_settled or not solved.balanced:
            return solved
        raise NotSettled(f"the valves do not settle at {self.network.when(solved.time)}")

    def restart(self) -> None:
        """Go back to the first instant, with nothing left of the run before."""
        self.project.call("initH", en.FRESH_FLOWS)
        self._following.position = self._loops.first

    def positions(self) -> SwitchStates:
        return SwitchStates(
            {link: self._position(link) for link in self._switched}, self._following.position
        )

    def restore(self, positions: SwitchStates) -> None:
        self._following.position = positions.of_controllers
        for link, position in positions.switched.items():
            if self._position(link) != position:
                self.project.call("setlinkvalue", link, *position)

    def _position(self, link: int) -> tuple[int, float]:
        """Setting a status would wipe out a pump's speed or a valve's setting."""
        kind = self._switched[link]
        state = self.project.call("getlinkvalue", link, en.LINK_STATE)
        setting = self.project.call("getlinkvalue", link, en.SETTING)
        if kind == LinkKind.PUMP:
            has_setting = state != en.CLOSED
        else:  # a valve that is held open or closed reports a setting of zero
            has_setting = kind not in (LinkKind.PIPE, LinkKind.GPV) and (setting or state > en.OPEN)
        return (en.SETTING, setting) if has_setting else (en.STATUS, float(state != en.CLOSED))

    @contextmanager
    def never_halting(self) -> Iterator[None]:
        """Keeps the run going after an unbalanced solve.

        Under `Unbalanced Stop`, one unbalanced solve would end the run at its next step.
        """
        call = self.project.call
        extra_trials = call("getoption", en.UNBALANCED_OPTION)  # negative for Stop
        call("setoption", en.UNBALANCED_OPTION, max(extra_trials, 0))
        yield
        call("setoption", en.UNBALANCED_OPTION, extra_trials)

    @contextmanager
    def drawing(self, junction: int, flow: float) -> Iterator[None]:
        """A further demand, in L/s. No demand is pressure-driven meanwhile, so it is drawn whole.

        One fire moves so little of a large network's flow that `Accuracy` alone would accept
        EPANET's first trial, with heads tens of metres out.
        """
        call = self.project.call
        network = self.network
        node = int(self.nodes[junction]) + 1
        if not self._hydrants:
            call("addpattern", _FIRE_PATTERN)
        if node not in self._hydrants:
            call("adddemand", node, 0.0, _FIRE_PATTERN, "")
            self._hydrants[node] = call("getnumdemands", node)
        demand = flow / network.units.flow / network.demand_multiplier
        own_error = call("getoption", en.HEAD_ERROR)
        model, minimum, required, exponent = call("getdemandmodel")
        pressures = minimum, max(required, minimum + _LEAST_PRESSURE_SPAN), exponent
        call("setbasedemand", node, self._hydrants[node], demand)
        call("setoption", en.HEAD_ERROR, _FIRE_HEAD_ERROR / network.units.length)
        if network.required_pressure is not None:
            call("setdemandmodel", en.DEMAND_DRIVEN, *pressures)
        yield
        if network.required_pressure is not None:
            call("setdemandmodel", model, *pressures)
        call("setoption", en.HEAD_ERROR, own_error)
        call("setbasedemand", node, self._hydrants[node], 0.0)


_Places = tuple[np.ndarray, np.ndarray, np.ndarray]
_Layout = list[tuple[int, bool]]
_known_places: WeakKeyDictionary[Network, tuple[_Layout, _Places]] = WeakKeyDictionary()


def _places(project: en.Project, network: Network, design: Design | None) -> _Places:
    """The project's indices of the network's nodes, of its links, and of the design's valves.

    Those of the last placement are kept, since a search runs one placement many times over.
    """

    def indices(lookup: str, names: Iterable[str]) -> np.ndarray:
        return np.array([project.call(lookup, name) for name in names], dtype=np.int64) - 1

    # A real valve may be written with one more stub than an ideal one.
    layout = [(valve.site, bool(valve.size)) for valve in design.valves] if design else []
    known = _known_places.get(network)
    if known is None or known[0] != layout:
        nodes = indices("getnodeindex", network.node_ids)
        links = indices("getlinkindex", network.link_ids)
        valves = indices("getlinkindex", valve_ids(network, design) if design else ())
        known = _known_places[network] = layout, (nodes, links, valves)
    return known[1]


@contextmanager
def open_file(
    network: Network, horizon: Horizon, until: int, design: Design | None
) -> Iterator[OpenFile]:
    """Ready to solve its first instant.

    Without memory, further instants change none of the others, so the run has one at each change of
    a pattern too. With memory they would, so the study has such a run as a load of its own.
    """
    given = network.undrawn if network.has_memory else with_every_change(network.undrawn, horizon)
    inp = design_file(given, horizon, design) if design else horizon_file(given, horizon)
    with en.opened(inp) as project:
        project.call("settimeparam", en.DURATION, until)
        project.call("initH", 0)
        yield OpenFile(project, network, design)


# Moves the valves that answer to the network, as their controllers would, until all rest.

_SETTLED = 0.002  # m of error
_MOST_MOVES = 200
_ANY_STEP: Any = 0


class Following:
    """Moves a design's controllers within an open project.

    `valves` and `nodes` are the project's indices, from zero, of the valves and of the nodes. It
    works on plain floats, since arrays of a few numbers would cost more than EPANET's solves.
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
