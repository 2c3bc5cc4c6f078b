"""A network or a design, open in EPANET: valves that follow their curves, and hydrants."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.inp import clock
from paretoflow._network.model import Design, Horizon, LinkKind, Network, site_link
from paretoflow._network.writer import design_file, horizon_file, valve_ids

_SETTLED, _MOST_MOVES = 0.002, 200  # m
_FIRE_PATTERN = "PF~FIRE"
_FIRE_HEAD_ERROR = 0.003  # m, along any link


class NotConverged(Exception):
    """EPANET found no balanced solution."""


class NotSettled(NotConverged):
    """Valves that follow their curves keep moving."""


class OpenFile:
    """Knows where the network's own nodes and links are in the project."""

    def __init__(self, project: en.Project, network: Network, design: Design | None) -> None:
        def indices(lookup: str, names: Iterable[str]) -> np.ndarray:
            return np.array([project.call(lookup, name) for name in names], dtype=np.int64) - 1

        self.project, self.network = project, network
        self.nodes = indices("getnodeindex", network.node_ids)
        self.links = indices("getlinkindex", network.link_ids)
        self.valves = indices("getlinkindex", valve_ids(network, design) if design else ())
        self.valved = [site_link(site) for site in (design.sites if design else ())]
        self._hydrants: dict[int, int] = {}  # each one's demand category
        self._curves: dict[int, np.ndarray] = {}  # by the toolkit's link, in the file's units
        if design and design.curves is not None:
            units = network.units.flow, network.units.pressure
            following = zip(self.valves.tolist(), design.curves, design.setting[0], strict=True)
            self._curves = {k + 1: (c / units).T for k, c, s in following if not np.isnan(s)}
        self._setting = {link: curve[1, -1] for link, curve in self._curves.items()}

    def valve_states(self) -> np.ndarray:
        """Rows of the inlets' heads, the outlets' heads and the flows, of the design's valves."""
        call, units, states = self.project.call, self.network.units, []
        for link in (self.valves + 1).tolist():
            heads = (call("getnodevalue", node, en.HEAD) for node in call("getlinknodes", link))
            flow = call("getlinkvalue", link, en.FLOW) * units.flow
            states.append([*(head * units.length for head in heads), flow])
        return np.reshape(states, (-1, 3)).T

    def solve(self) -> tuple[int, bool]:
        """As a controller would, move each setting half way to its curve until none needs to."""
        call, settled = self.project.call, _SETTLED / self.network.units.pressure
        for _ in range(_MOST_MOVES):
            for link, setting in self._setting.items():
                call("setlinkvalue", link, en.SETTING, setting)
            time, balanced = self.project.solve()
            errors = {
                link: np.interp(call("getlinkvalue", link, en.FLOW), *curve) - self._setting[link]
                for link, curve in self._curves.items()
            }
            if all(abs(error) < settled for error in errors.values()):
                return time, balanced
            self._setting = {k: self._setting[k] + error / 2 for k, error in errors.items()}
        raise NotSettled(f"the valves do not settle on their curves at {clock(time)}")

    @contextmanager
    def drawing(self, junction: int, flow: float) -> Iterator[None]:
        """A further demand, in L/s. What it trips is set back afterwards.

        One fire moves so little of a large network's flow that `Accuracy` alone would accept
        EPANET's first trial, with heads tens of metres out.
        """
        call, network, node = self.project.call, self.network, int(self.nodes[junction]) + 1
        if not self._hydrants:
            call("addpattern", _FIRE_PATTERN)
        if node not in self._hydrants:
            call("adddemand", node, 0.0, _FIRE_PATTERN, "")
            self._hydrants[node] = call("getnumdemands", node)
        setting, switchable = dict(self._setting), self._switchable()
        demand = flow / network.units.flow / network.demand_multiplier
        call("setbasedemand", node, self._hydrants[node], demand)
        own_error = call("getoption", en.HEAD_ERROR)
        call("setoption", en.HEAD_ERROR, _FIRE_HEAD_ERROR / network.units.length)
        yield
        call("setoption", en.HEAD_ERROR, own_error)
        call("setbasedemand", node, self._hydrants[node], 0.0)
        self._setting = setting
        for link, status in switchable.items() - self._switchable().items():
            call("setlinkvalue", link, en.STATUS, status)

    def _switchable(self) -> dict[int, float]:
        """The status of each pipe and pump that a control on a pressure could switch."""
        network = self.network
        if not len(network.hydraulic_triggers.entry):
            return {}
        plain = network.controlled & np.isin(network.link_kind, (LinkKind.PIPE, LinkKind.PUMP))
        links = (self.links[plain] + 1).tolist()
        return {link: self.project.call("getlinkvalue", link, en.STATUS) for link in links}


@contextmanager
def open_file(
    network: Network, horizon: Horizon, until: int, design: Design | None
) -> Iterator[OpenFile]:
    """Ready to solve its first instant."""
    if design is None:
        inp = horizon_file(network, horizon)
    elif design.curves is None:
        inp = design_file(network, horizon, design)
    else:
        top = design.followed(design.curves[None, :, -1, 0])
        inp = design_file(network, horizon, replace(design, setting=top), [0])
    with en.opened(inp) as project:
        project.call("settimeparam", en.DURATION, until)
        project.call("initH", 0)
        yield OpenFile(project, network, design)
