"""A network and a configuration, resolved against each other once and sent to the workers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paretoflow._network import graph
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import LinkKind, Network, Placement, site_link
from paretoflow._network.replay import Simulation
from paretoflow._network.today import Today
from paretoflow._network.units import ShownUnits
from paretoflow._problem.fire_limits import Fires
from paretoflow._problem.ideal_controls import LAYOUTS, VariableLayout
from paretoflow._problem.limit_kinds import LimitInputs
from paretoflow._problem.limit_set import Limits
from paretoflow._problem.options import Config, NamedObjective
from paretoflow._problem.service import Service
from paretoflow._problem.valve_rules import Rules

# What a study took from the earlier one that it starts from. Its store keeps all of this.


@dataclass(frozen=True)
class Seed:
    """An earlier design, on this study's network and under its control. It may not hold."""

    sites: Placement
    direction: int  # the one in which it did best
    spare: int  # how many more valves are asked for now
    lost: int  # how many of its valves were dropped
    is_moved: bool  # whether any of them is on another pipe than before
    # As the study's control has them. They are kept only if it may be tried on whole runs.
    variables: list[list[float]] | None


@dataclass(frozen=True)
class EarlierStudy:
    store: str
    network: str  # the name of the earlier study's file
    network_sha256: str
    notes: tuple[str, ...]
    is_brief: bool  # whether the search keeps near the seeds, or is made in full beside them
    azp_reduction: float  # m: the greatest of the earlier designs, under the earlier question
    seeds: tuple[Seed, ...]


# A valve that should stay open is set this far above any head at its inlet today, since other
# valves can raise that head a little.
_HEADROOM = 2.0  # m
_ACCURACY = 1e-3  # EPANET's default. Some files ask for less, which makes their runs noisy.


@dataclass(frozen=True, eq=False)
class Study:
    config: Config
    network: Network
    horizon: Horizon
    today: Today  # the file's own run without new valves
    service: Service
    limits: Limits
    objectives: tuple[str | NamedObjective, ...]  # those of the configuration that can vary here
    zone: np.ndarray  # by junction: whether its pressure counts
    candidates: np.ndarray  # by link: whether it may get a valve
    closable: np.ndarray  # by link: whether it may be closed
    coupled: np.ndarray  # by link: whether only a whole run shows what a valve there does
    may_be_read: np.ndarray  # by junction: whether it may get a sensor
    fixed: Placement
    retuned: Placement
    notes: tuple[str, ...]
    load_name: str = ""
    further: tuple["Study", ...] = ()  # the same question under each further load
    fires: Fires | None = None
    epanet_alone: bool = False  # our hydraulics do not reproduce today's run
    is_frozen: bool = False  # no site is taken as coupled, which serves to propose placements
    origin: EarlierStudy | None = None  # if it starts from an earlier study

    @property
    def loads(self) -> tuple["Study", ...]:
        """Every load that a design must hold under. The first is the file's own."""
        return (self, *self.further)

    @property
    def units(self) -> ShownUnits:
        """Those of text for people."""
        return self.network.units.shown(self.config.units)

    @property
    def accuracy(self) -> float:
        """EPANET's `Accuracy` for a design that is found on its runs."""
        return min(self.network.accuracy, _ACCURACY)

    @property
    def met_today(self) -> bool:
        return all(load.limits.are_met_today for load in self.loads)

    @cached_property
    def load_names(self) -> list[str]:
        """By a load's number: those of `loads`, then a fire at each hydrant."""
        hydrants = self.fires.hydrants.tolist() if self.fires else []
        fires = (f"a fire at {self.network.node_ids[junction]}" for junction in hydrants)
        return [*(load.load_name for load in self.loads), *fires]

    def under(self, load: int, fault: str) -> str:
        """A fault, with the load under which it arises."""
        return f"{fault}, under {self.load_names[load]}" if fault and load else fault

    @cached_property
    def control(self) -> VariableLayout:
        """How ideal valves are solved for. Those of a buildable study only give it starts."""
        name = "fixed" if self.config.buildable else self.config.control
        return LAYOUTS[name](self.config, self.network, self.horizon)

    @cached_property
    def rules(self) -> Rules:
        return Rules(**self.config.valve_rules, units=self.units)

    def with_ideal_valves(self, control: str) -> "Study":
        """A buildable study as a plain one, where a valve that passes water has its least drop."""
        # Half a step of the grid more leaves room for rounding.
        drop = self.rules.least_drop and self.rules.least_drop + self.rules.grid / 2
        return self.with_least_drop(max(drop, self.config.valve_open_loss)).with_control(control)

    def with_least_drop(self, drop: float) -> "Study":
        """A plain study in which a new valve that passes water loses at least this much."""
        config = replace(self.config, buildable=False, valve_open_loss=drop)
        limits = self.limits.with_least_drop(
            LimitInputs(self.network, config, self.today, self.min_pressure)
        )
        return replace(self, config=config, limits=limits)

    def with_control(self, control: str) -> "Study":
        """The same study, and each of its loads, under another control."""
        further = tuple(load.with_control(control) for load in self.further)
        return replace(self, config=replace(self.config, control=control), further=further)

    @cached_property
    def pinned(self) -> Placement:
        """The valves in every design."""
        return placement((*self.fixed, *self.retuned))

    @cached_property
    def stand_ins(self) -> dict[int, int]:
        """By site just behind a retuned PRV, with nothing between them: that PRV's own site."""
        network = self.network
        found = {}
        for site in self.retuned:
            outlet = network.valve_ends(site)[1]
            links = np.flatnonzero((network.start == outlet) | (network.end == outlet)).tolist()
            if len(links) == 2 and not self.today.serves[outlet]:
                [link] = set(links) - {site_link(site)}
                found[(link + 1) * (1 if network.start[link] == outlet else -1)] = site
        return {new: old for new, old in found.items() if new not in self.pinned}

    @property
    def longest_run(self) -> Today:
        """Today's run for as long as designs are run."""
        return self.service.run or self.today

    @property
    def baseline(self) -> Simulation:
        """Today's run at the steps of the horizon."""
        return self.today.steps

    @property
    def min_pressure(self) -> np.ndarray:
        return self.limits.pressure.minimum

    @cached_property
    def floor(self) -> np.ndarray:
        """The least pressure by (step, junction)."""
        return self.limits.pressure.floor(self.baseline)

    @property
    def greatest_fire_flow(self) -> float:
        return float(self.fires.flows.max()) if self.fires else 0.0

    @cached_property
    def cut_labels(self) -> np.ndarray:
        return graph.cut_labels(self.network, self.baseline.ever_open)

    def is_coupled(self, sites: Iterable[int]) -> bool:
        """Whether any of these valves or closures can move a tank or trip a control."""
        return not self.is_frozen and any(self.coupled[site_link(site)] for site in sites)

    @property
    def has_coupled_sites(self) -> bool:
        is_offered = self.candidates | self.closable
        return self.is_coupled([*self.pinned, *(np.flatnonzero(is_offered) + 1).tolist()])

    @property
    def is_searched(self) -> bool:
        """An exhaustive run searches too if sites are coupled, to reach more of their optima."""
        return not self.config.exhaustive or self.has_coupled_sites

    @cached_property
    def without_coupled_sites(self) -> "Study":
        if not self.has_coupled_sites:
            return self
        is_free = ~self.coupled
        return replace(self, candidates=self.candidates & is_free, closable=self.closable & is_free)

    def may_close(self, links: list[int]) -> bool:
        """Whether the options allow closing them, and that cuts nothing off."""
        return bool(self.closable[links].all()) and self.keeps_supply(links)

    def may_stay_shut(self, links: list[int]) -> bool:
        """Whether EPANET can hold them shut, and that cuts nothing off."""
        kinds = self.network.link_kind[links]
        is_controlled = any(load.network.controlled[links].any() for load in self.loads)
        return not (is_controlled or LinkKind.CHECK_VALVE in kinds) and self.keeps_supply(links)

    def keeps_supply(self, links: list[int]) -> bool:
        """Whether closing them leaves every junction and tank joined to its sources."""
        if (key := frozenset(links)) not in self._closings:
            self._closings[key] = self._keeps_supply(np.isin(np.arange(len(self.closable)), links))
        return self._closings[key]

    @cached_property
    def _closings(self) -> dict[frozenset[int], bool]:
        return {}

    def _keeps_supply(self, shut: np.ndarray) -> bool:
        for is_open in self._open_patterns:
            before = graph.supplied(self.network, is_open)
            if (before != graph.supplied(self.network, is_open & ~shut)).any():
                return False
        if not len(self.network.tanks):
            return True
        is_open = self.baseline.ever_open
        parts = len(set(graph.parts(self.network, is_open)))
        return parts == len(set(graph.parts(self.network, is_open & ~shut)))

    @cached_property
    def _open_patterns(self) -> np.ndarray:
        patterns = {row.tobytes(): row for load in self.loads for row in load.baseline.is_open}
        return np.array(list(patterns.values()))

    def open_head(self, sites: Placement) -> np.ndarray:
        """By valve: an outlet head at which it would stay wide open all through today's runs."""
        inlets = [self.network.valve_ends(site)[0] for site in sites]
        highest = np.max([load.longest_run.highest[inlets] for load in self.loads], axis=0)
        return np.asarray(np.ceil(highest) + _HEADROOM)

    def valve_elevations(self, sites: Placement) -> np.ndarray:
        return np.array([self.network.valve_elevation(site) for site in sites])


def placement(sites: Iterable[int]) -> Placement:
    return tuple(sorted(map(int, sites), key=abs))
