"""A design: valves, each with its site, its size and its control, and pipes that are closed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paretoflow._network.control import Control, Loops
from paretoflow._network.controls import CONTROLS, AnyControl, Closed, Fixed, Flow, Timed, equipment
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network, Placement, closure, site_link
from paretoflow._network.units import DAY


@dataclass(frozen=True)
class Valve:
    """A new valve on a pipe, or an existing PRV that is set anew."""

    site: int
    control: AnyControl
    # A real valve has a nominal size, and loses this many velocity heads when it is wide open. One
    # without a size is ideal: it has its pipe's bore. An existing PRV stays as the file has it.
    size: int | None = None  # mm
    loss_coefficient: float = 0.0

    @property
    def link(self) -> int:
        return site_link(self.site)

    @property
    def is_closed(self) -> bool:
        return isinstance(self.control, Closed)


@dataclass(frozen=True, eq=False)
class Design:
    valves: tuple[Valve, ...]
    steps: int  # of the horizon, or the number of `times`
    accuracy: float | None = None  # EPANET's Accuracy in the export; None keeps the file's
    closed: tuple[int, ...] = ()  # links
    # If given, its schedules have a setting for each of these times, once, and not for each step.
    times: tuple[int, ...] = ()

    @classmethod
    def of_settings(
        cls,
        sites: Placement,
        setting: np.ndarray,
        accuracy: float | None = None,
        curves: np.ndarray | None = None,
        closed: tuple[int, ...] = (),
    ) -> "Design":
        """Ideal valves, with the settings of `Design.setting`.

        `curves` are by (valve, knot): a flow and a setting. An open valve with one follows it.
        """
        controls = [_scheduled(own) for own in setting.T]
        for k, curve in enumerate(() if curves is None else curves):
            if not (isinstance(controls[k], Closed) or np.isnan(curve).any()):
                controls[k] = Flow(tuple(curve[:, 1].tolist()), tuple(curve[:, 0].tolist()))
        valves = (Valve(int(site), own) for site, own in zip(sites, controls, strict=True))
        return cls(tuple(valves), len(setting), accuracy, closed)

    def with_controls(self, controls: Iterable[Control]) -> "Design":
        pairs = zip(self.valves, controls, strict=True)
        return replace(self, valves=tuple(replace(valve, control=own) for valve, own in pairs))

    def with_setting(self, setting: np.ndarray, times: tuple[int, ...] = ()) -> "Design":
        """The same valves, each on a schedule."""
        scheduled = self.with_controls(map(_scheduled, setting.T))
        return replace(scheduled, steps=len(setting), times=times)

    @cached_property
    def sites(self) -> Placement:
        """Of the valves alone."""
        return tuple(valve.site for valve in self.valves)

    @property
    def placement(self) -> Placement:
        return (*self.sites, *map(closure, self.closed))

    @property
    def shut_links(self) -> list[int]:
        """The closures, and the links whose valves never open."""
        return [*(valve.link for valve in self.valves if valve.is_closed), *self.closed]

    @cached_property
    def loops(self) -> Loops:
        return Loops([valve.control for valve in self.valves])

    @property
    def answers(self) -> bool:
        """Whether any setting depends on the run, as under a curve or a sensor."""
        return bool(len(self.loops))

    @cached_property
    def setting(self) -> np.ndarray:
        """By (step, valve): the outlet pressure in m, or NaN where the valve is held shut.

        A control that answers has the setting from which it starts.
        """
        return self.loops.settings(
            np.arange(self.steps), np.tile(self.loops.first, (self.steps, 1))
        )

    def equipment(self, horizon: Horizon) -> list[type[Control]]:
        """By valve: the plainest control that can give its settings."""
        return equipment(self.loops.controls, max((horizon.end - horizon.start) // DAY, 1))

    def control(self, horizon: Horizon) -> str:
        """The name of the richest control that any valve needs."""
        names = {own.name for own in self.equipment(horizon)}
        return max(names, key=list(CONTROLS).index, default=Closed.name)

    def new_prvs(self, network: Network) -> list[Valve]:
        """The valves that must be bought. A new one that stays shut is only a closure."""
        return [own for own in self.valves if network.is_pipe[own.link] and not own.is_closed]


def _scheduled(setting: np.ndarray) -> Control:
    if np.isnan(setting).all():
        return Closed()
    if (setting == setting[0]).all():
        return Fixed((float(setting[0]),))
    return Timed(tuple(setting.tolist()), tuple(range(len(setting))))
