"""A network's hydraulics at some instants, with tank levels and link states frozen from EPANET."""

from dataclasses import dataclass, field, replace

import numpy as np

from paretoflow._hydraulics import components, newton, sparse
from paretoflow._network.model import Network, Placement, closed_links, valves_of
from paretoflow._network.replay import Simulation

TOLERANCE = 1e-6  # m, before a last Newton step


class NoBalance(ArithmeticError):
    """Newton's method found no hydraulic solution."""


@dataclass(eq=False)
class Drives:
    """What drives each link, by (step, link). A valve problem overwrites its own columns."""

    mode: np.ndarray
    setting: np.ndarray
    added: np.ndarray  # head loss from the start towards the end
    # These two are empty unless they are needed. The first is a factor on each pipe's friction. The
    # second is by link alone: what the valve in a pipe loses when wide open, in m per (L/s)².
    friction: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    open_loss: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __getitem__(self, at: slice | np.ndarray) -> "Drives":
        friction = self.friction[at] if len(self.friction) else self.friction
        return Drives(self.mode[at], self.setting[at], self.added[at], friction, self.open_loss)

    def copy(self) -> "Drives":
        return replace(
            self, mode=self.mode.copy(), setting=self.setting.copy(), added=self.added.copy()
        )


@dataclass(eq=False, slots=True)
class Balance:
    """A hydraulic solution, with the linearisation and the factors that its derivatives need."""

    state: np.ndarray  # by step: heads, then flows
    status: np.ndarray
    linear: np.ndarray
    factors: np.ndarray
    outflow_bend: np.ndarray

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.state, self.status, self.linear, self.factors, self.outflow_bend

    def __getitem__(self, at: slice | np.ndarray) -> "Balance":
        return Balance(*(array[at] for array in self.arrays))


class Topology:
    """The tables and the sparse pattern, which depend on the network alone."""

    def __init__(self, network: Network) -> None:
        self.network = network
        junctions = network.n_junctions
        ends = list(zip(network.start.tolist(), network.end.tolist(), strict=True))
        self.pattern, slot = sparse.analyse(junctions, [e for e in ends if max(e) < junctions])
        # After the slots come the column sums, and one spare place for columns of sources.
        self.width = len(slot) + junctions + 1

        def place(row: int, column: int) -> int:
            return slot.get((row, column), len(slot) + min(column, junctions))

        law, self.table, self.curves = components.link_laws(network)
        slots = np.array([(place(j, i), place(i, j)) for i, j in ends])
        self.links = np.column_stack([network.start, network.end, law, slots]).astype(np.uint32)
        self.outflow_terms = components.outflow_terms(network)
        self._graph = (*self.pattern[:3], self.links)
        self._tables = (self.links, self.table, self.curves, self.outflow_terms, network.elevation)

    def unsolved(self, state: np.ndarray, status: np.ndarray) -> Balance:
        """A copy of a first guess, with room for the rest."""
        instants, links = status.shape
        return Balance(
            state.copy(),
            status.copy(),
            np.empty((instants, 4, links)),
            np.empty((instants, self.width)),
            np.empty((instants, len(self.outflow_terms))),
        )

    def solve(
        self,
        found: Balance,
        demand: np.ndarray,
        drives: Drives,
        tolerance: float | np.ndarray,
        instants: np.ndarray | None = None,
    ) -> np.ndarray:
        """Solves some instants or all, in place. Returns their last steps, or raises NoBalance."""
        instants = np.arange(len(demand)) if instants is None else instants
        tolerances, last_steps = np.empty((2, len(instants)))
        tolerances[:] = tolerance
        given = demand, drives.mode, drives.setting, drives.added, drives.friction, drives.open_loss
        wanted = instants, tolerances, last_steps
        if not newton.solve(*self.pattern, *self._tables, *given, *wanted, *found.arrays):
            raise NoBalance
        return last_steps

    def responses(
        self,
        at: Balance,
        links: np.ndarray,
        loss: np.ndarray,
        starts: np.ndarray | None = None,
        instants: np.ndarray | None = None,
    ) -> np.ndarray:
        """By (instant, link given, state entry): the change when each link loses `loss` more head.

        With `starts`, the links from each start to the next lose their head together.
        """
        starts = np.arange(len(links) + 1) if starts is None else starts
        instants = np.arange(len(loss)) if instants is None else instants
        out = np.empty((len(loss), len(starts) - 1, at.state.shape[1]))
        newton.responses(*self._graph, at.linear, at.factors, instants, links, starts, loss, out)
        return out

    def adjoint(self, at: Balance, gradient: np.ndarray) -> np.ndarray:
        """A function's gradient in each node's demand and each link's added loss."""
        return np.asarray(newton.adjoint(*self._graph, at.linear, at.factors, gradient))


class Hydraulics:
    def __init__(self, topology: Topology, run: Simulation) -> None:
        network = topology.network
        self.topology = topology
        self.nodes = len(network.node_ids)
        mode, setting = components.link_modes(network, run)
        self.drives = Drives(mode, setting, np.zeros_like(setting))
        self._demand = run.demand
        self.responses = topology.responses
        self.adjoint = topology.adjoint
        self.frozen_state = run.state
        self._frozen_status = np.where(run.is_open, newton.OPEN, newton.SHUT).astype(np.int8)

    def solve(
        self, drives: Drives, near: Balance | None = None, tolerance: float = TOLERANCE
    ) -> Balance:
        found = self.first_guess(near)
        self.improve(found, drives, slice(None), tolerance)
        return found

    def first_guess(self, near: Balance | None) -> Balance:
        """A copy of `near`, or else EPANET's own solution."""
        if near:
            return self.topology.unsolved(near.state, near.status)
        return self.topology.unsolved(self.frozen_state, self._frozen_status)

    def improve(self, found: Balance, drives: Drives, at: slice, tolerance: float) -> None:
        """Solve some of the instants, in place."""
        self.topology.solve(found[at], self._demand[at], drives[at], tolerance)

    def curvature(self, at: Balance, gradient: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """By step: the part of a function's Hessian that comes from the state's own curvature.

        To second order, a change of flow acts as a further head loss, and a change of pressure at
        an emitter as a further demand. The adjoint prices both.
        """
        price = self.adjoint(at, gradient)
        flows = responses[:, :, self.nodes :]
        bend = price[:, self.nodes :] * at.linear[:, newton.BEND]
        blocks = (flows * bend[:, None]) @ flows.transpose(0, 2, 1)
        if junctions := at.outflow_bend.shape[1]:
            heads = responses[:, :, :junctions]
            bend = price[:, :junctions] * at.outflow_bend
            blocks += (heads * bend[:, None]) @ heads.transpose(0, 2, 1)
        return blocks


class ValvePlaces:
    """Where a placement's valves and closures are in the hydraulics' arrays."""

    def __init__(self, network: Network, sites: Placement) -> None:
        self.placement = sites
        self.sites = valves_of(sites)
        self.closed = closed_links(sites)
        signed = np.array(self.sites, dtype=np.int64)
        self.links = np.abs(signed) - 1
        self.way = np.sign(signed).astype(float)
        first = network.start[self.links]
        second = network.end[self.links]
        self.upstream = np.where(signed > 0, first, second)
        self.downstream = np.where(signed > 0, second, first)
        self.flows = len(network.node_ids) + self.links  # their entries in a state
        self.is_new = network.is_pipe[self.links]
        # The node whose head is the outlet's while a valve is wide open.
        self.open_outlet = np.where(self.is_new, self.upstream, self.downstream)
        # The modes that the valves' links take in the solver.
        in_pipe = np.where(signed > 0, newton.REDUCE_AT_START, newton.REDUCE_AT_END)
        self.one_way = np.where(signed > 0, newton.FORWARD_ONLY, newton.BACKWARD_ONLY)
        self.regulating = self.one_way | np.where(self.is_new, in_pipe, newton.REDUCE)
