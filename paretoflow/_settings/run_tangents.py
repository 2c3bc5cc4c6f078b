"""The tangents of a run's limits. Of its millions of margins, only a few can stop a short step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.compiling import kernel
from paretoflow._hydraulics.solver import NoBalance, Topology, ValvePlaces
from paretoflow._network.blocks import Block
from paretoflow._network.model import NO_FLOW, Placement
from paretoflow._problem.limit_set import RunLimits, ValveLimits
from paretoflow._problem.study import Study
from paretoflow._proof.one_load import Verdict
from paretoflow._settings.run_derivatives import Differentiator, Stretches
from paretoflow._settings.steady_model import TRIGGER_MARGIN, Model

NO_EFFECT = 1e-3  # m for a metre of every setting at once
# Added to each margin when limits are ranked, so that one which binds but hardly moves does not
# hide one which is near and moves fast.
_NEAR = 0.05  # m
_FULL = 1e-3  # m
_SECONDS_A_METRE = 1000.0  # so that the margin on a trigger becomes half a minute


class Tangents(NamedTuple):
    """After a change d of x, each margin is about `margins + rows @ d`."""

    margins: np.ndarray
    rows: np.ndarray

    @classmethod
    def joined(cls, parts: list["Tangents"]) -> "Tangents":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def effective(self) -> "Tangents":
        """The tangents of those limits that the settings can change."""
        matters = np.isfinite(self.margins) & (np.abs(self.rows).sum(axis=1) > NO_EFFECT)
        return Tangents(self.margins[matters], self.rows[matters])


class NearestTangents:
    """For each limit and each step's settings, the tangent that the shortest move would cross."""

    def __init__(self, study: Study, valves: ValvePlaces, size: int) -> None:
        self._study = study
        self._valves = valves
        self._at_valves = study.limits.at_valves(valves.sites)
        self._on_level = np.isin(study.limits.entry, study.network.tanks)
        self._keys = np.empty(0, dtype=np.int64)
        self.kept = Tangents(np.empty(0), np.empty((0, size)))

    def add(self, block: Block, margins: np.ndarray, stretches: Stretches) -> None:
        limits = self._study.limits
        margins = stretches.least(margins)
        chosen, of_states = self._of_state_limits(margins, stretches)
        others = [
            self._of_levels(margins, stretches),
            self._of_valve_flows(stretches),
            self._of_triggers(stretches),
        ]
        if self._at_valves:
            others.append(self._of_valve_limits(self._at_valves, block, stretches))
        if own := stretches.heads.own_limit:
            others.append(Tangents(own[0][:, None], own[1][:, None]))
        count = sum(other.margins.shape[1] for other in others)
        numbers = np.tile(len(limits.entry) + np.arange(count), (len(chosen), 1))
        keys = np.hstack([chosen, numbers]) * self._study.horizon.steps + stretches.step[:, None]
        margins, rows = (np.hstack(part) for part in zip(of_states, *others, strict=True))
        self._keep(keys.ravel(), margins.ravel(), rows.reshape(keys.size, -1))

    def _keep(self, keys: np.ndarray, margins: np.ndarray, rows: np.ndarray) -> None:
        keys = np.concatenate([self._keys, keys])
        margins = np.concatenate([self.kept.margins, margins])
        rows = np.concatenate([self.kept.rows, rows])
        size = np.abs(rows).sum(axis=1)
        matter = np.flatnonzero(np.isfinite(margins) & (size > NO_EFFECT))
        order = matter[np.lexsort((margins[matter] / size[matter], keys[matter]))]
        self._keys, first = np.unique(keys[order], return_index=True)
        self.kept = Tangents(margins[order[first]], rows[order[first]])

    def _of_state_limits(
        self, margins: np.ndarray, stretches: Stretches
    ) -> tuple[np.ndarray, Tangents]:
        limits = self._study.limits
        count = len(self._valves.links)
        level_reach = np.abs(stretches.causes[:, count:]).sum(axis=2)
        factor = limits.factor * ~self._on_level
        chosen = _first_reached(stretches.responses, limits.entry, factor, margins, level_reach)
        stretch = np.arange(len(chosen))[:, None]
        effect = stretches.responses[stretch, :, limits.entry[chosen]] * factor[chosen, None]
        return chosen, Tangents(margins[stretch, chosen], effect @ stretches.causes)

    def _of_levels(self, margins: np.ndarray, stretches: Stretches) -> Tangents:
        limits = self._study.limits
        tank = np.searchsorted(self._study.network.tanks, limits.entry[self._on_level])
        rows = stretches.levels.at_instant[:, tank] * limits.factor[self._on_level, None]
        return Tangents(margins[:, self._on_level], rows)

    def _of_valve_flows(self, stretches: Stretches) -> Tangents:
        """Lowering a valve gains nothing once it has shut. The margin is in metres of setting."""
        valves = self._valves
        own = np.arange(len(valves.links))
        per_metre = stretches.responses[:, own, valves.flows] * valves.way
        counts = (per_metre > NO_FLOW) & stretches.is_step[:, None]
        scale = valves.way / np.where(counts, per_metre, np.inf)
        margins = (stretches.balance.state[:, valves.flows] * scale).clip(0)
        return Tangents(margins, stretches.slopes(valves.flows) * scale[:, :, None])

    def _of_triggers(self, stretches: Stretches) -> Tangents:
        """No derivative can tell what follows once a control is tripped, so a step stops short."""
        entry, threshold = self._study.network.hydraulic_triggers
        beyond = stretches.balance.state[:, entry] - threshold
        rows = stretches.slopes(entry) * np.sign(beyond)[:, :, None]
        return Tangents((np.abs(beyond) - TRIGGER_MARGIN).clip(0), rows)

    def _of_valve_limits(self, limits: ValveLimits, block: Block, stretches: Stretches) -> Tangents:
        margins = stretches.least(limits.margins(block.valves))
        inlet = stretches.slopes(self._valves.upstream)[:, None]
        outlet = stretches.causes[:, None, : len(self._valves.links)]
        rows = limits.by_inlet[:, None, None] * inlet + limits.by_outlet[:, None, None] * outlet
        margins = margins.reshape(len(rows), -1)
        return Tangents(margins, rows.reshape(*margins.shape, -1))


def jump_guards(study: Study, block: Block, stretches: Stretches) -> Tangents:
    """Tangents that keep every link as it is at each step, since the objectives jump otherwise.

    A tank that is not full at a step must stay so, and a switch must stay within its step.
    """
    network = study.network
    horizon = study.horizon
    level = block.state[stretches.first[stretches.is_step]][:, network.tanks]
    room = network.tank_heads[:, 1] - level
    room = np.where(room > _FULL, (room - TRIGGER_MARGIN).clip(0), np.inf)
    rise = stretches.levels.at_start[stretches.is_step]
    time = block.time[stretches.first]
    delay = stretches.levels.delay[time < horizon.end] / _SECONDS_A_METRE
    since = (time[time < horizon.end] - horizon.start) % horizon.step
    spare = np.concatenate([since, horizon.step - since]) / _SECONDS_A_METRE - TRIGGER_MARGIN
    rows = np.vstack([-rise.reshape(room.size, delay.shape[1]), delay, -delay])
    return Tangents(np.concatenate([room.ravel(), spare.clip(0)]), rows).effective()


class RunTangents:
    """The derivatives of the run limits, summed block by block."""

    def __init__(self, limits: RunLimits, tanks: np.ndarray, size: int) -> None:
        self._limits = limits
        self._tanks = tanks
        self._of_totals = np.zeros((len(limits), size))
        # By limit: the gradient at the last block's last instant, which counts with the next block.
        self._carried = [np.zeros(len(limit.entry)) for limit in limits.limits]

    def add(self, block: Block, stretches: Stretches) -> None:
        applying = self._limits.applying(block)
        for k, limit in enumerate(self._limits.limits):
            if k not in applying and not self._carried[k].any():
                continue
            gradient = np.zeros((len(block.time), len(limit.entry)))
            if k in applying:
                gradient += limit.gradient(block)
            gradient[0] += self._carried[k]
            self._carried[k] = gradient[-1]
            own = self._of_totals[self._limits.rows[k]]
            np.add.at(own, limit.row, self._by_entry(block, stretches, limit.entry, gradient))
            if k in applying and (in_time := limit.gradient_in_time(block)) is not None:
                own += in_time[stretches.first].T @ stretches.levels.delay

    def tangents(self, margins: np.ndarray) -> Tangents:
        return Tangents(margins, self._limits.factor[:, None] * self._of_totals)

    def _by_entry(
        self, block: Block, stretches: Stretches, entries: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        """A level's derivative changes within a stretch, and is taken to do so evenly."""
        total = stretches.summed(gradient)
        is_level = np.isin(entries, self._tanks)
        found = np.empty((len(entries), stretches.causes.shape[2]))
        weighted = stretches.responses[:, :, entries[~is_level]] * total[:, None, ~is_level]
        found[~is_level] = np.tensordot(weighted, stretches.causes, axes=([0, 1], [0, 1]))
        if is_level.any():
            tank = np.searchsorted(self._tanks, entries[is_level])
            begins = block.time[block.marked[block.last_mark]]
            ends = block.time[block.marked[np.minimum(block.last_mark + 1, len(block.marked) - 1)]]
            along = (block.time - begins) / np.maximum(ends - begins, 1)
            at_instant = gradient[stretches.first][:, is_level]
            at_end = stretches.summed(gradient[:, is_level] * along[:, None])
            shares = at_instant, total[:, is_level] - at_instant - at_end, at_end
            found[is_level] = sum(
                np.einsum("sk,skx->kx", share, slope[:, tank])
                for share, slope in zip(shares, stretches.levels, strict=False)
            )
        return found


@kernel
def _first_reached(
    responses: np.ndarray,
    entry: np.ndarray,
    factor: np.ndarray,
    margins: np.ndarray,
    level_reach: np.ndarray,
) -> np.ndarray:
    """By stretch: the limits that each valve, and the tanks together, would reach first.

    For each of those causes there are three: the first reached on the way up, the first on the way
    down, and the one with the least margin. `level_reach` is how far the settings move each level.
    """
    stretches, tanks = level_reach.shape
    valves = responses.shape[1] - tanks
    chosen = np.zeros((stretches, 3 * (valves + 1)), dtype=np.int64)
    effect = np.empty(len(entry))
    for s in range(stretches):
        for cause in range(valves + 1):
            for k in range(len(entry)):
                effect[k] = responses[s, cause, entry[k]] * factor[k] if cause < valves else 0.0
            for tank in range(tanks if cause == valves else 0):
                if level_reach[s, tank] > 0:
                    for k in range(len(entry)):
                        moved = abs(responses[s, valves + tank, entry[k]] * factor[k])
                        effect[k] += level_reach[s, tank] * moved
            fastest_up = 0.0
            fastest_down = 0.0
            least = np.inf
            for k in range(len(entry)):
                if abs(effect[k]) > NO_EFFECT and margins[s, k] < np.inf:
                    speed = effect[k] / (max(margins[s, k], 0.0) + _NEAR)
                    if speed > fastest_up:
                        fastest_up = speed
                        chosen[s, 3 * cause] = k
                    if speed < fastest_down:
                        fastest_down = speed
                        chosen[s, 3 * cause + 1] = k
                    if margins[s, k] < least:
                        least = margins[s, k]
                        chosen[s, 3 * cause + 2] = k
    return chosen


# The derivatives of a whole EPANET run in its settings, gathered as the run goes.


@dataclass(frozen=True, eq=False)
class Linearisation:
    slopes: np.ndarray  # by (objective, entry of x)
    curvatures: np.ndarray  # of each objective, with the hydraulics taken as linear
    limits: Tangents
    guards: Tangents  # against jumps in the objectives
    # By (period, valve): the outlet heads below which a valve is always shut, and above which it
    # is always open.
    lowest: np.ndarray
    highest: np.ndarray
    disagreement: float  # between our heads and EPANET's, in m


class DerivativeTracker:
    """Observes the run under one load. Its memory does not depend on the run's length."""

    def __init__(
        self, study: Study, topology: Topology, sites: Placement, variables: np.ndarray
    ) -> None:
        size = len(study.control.pack(variables))
        self._study = study
        self._valves = ValvePlaces(study.network, sites)
        self._differentiator = Differentiator(study, topology, self._valves, variables)
        self.nearest = NearestTangents(study, self._valves, size)
        self.over_run = RunTangents(study.limits.on_runs, study.network.tanks, size)
        self.step_responses: list[np.ndarray] = []
        self.step_causes: list[np.ndarray] = []
        self.guards: list[Tangents] = []
        self.lowest = np.full((study.control.period.max() + 1, len(self._valves.sites)), np.inf)
        self.highest = -self.lowest
        self.disagreement = 0.0
        self.has_failed = False  # our hydraulics found no balance at some instant

    def __call__(self, block: Block, margins: np.ndarray) -> None:
        try:
            stretches = None if self.has_failed else self._differentiator.stretches(block)
        except NoBalance:
            self.has_failed = True
            return
        if stretches is None:
            return
        self.nearest.add(block, margins, stretches)
        self.over_run.add(block, stretches)
        self._note_ranges(stretches)
        if stretches.is_step.any() and not self._study.load_name:
            self._note_steps(block, stretches)

    def _note_ranges(self, stretches: Stretches) -> None:
        valves = self._valves
        state = stretches.balance.state
        status = stretches.balance.status[:, valves.links]
        period = self._study.control.period[stretches.step]
        regulates = status == newton.ACTIVE
        open_head = np.where(regulates, state[:, valves.upstream], state[:, valves.open_outlet])
        np.maximum.at(self.highest, period, open_head)
        behind = np.where(status == newton.SHUT, state[:, valves.downstream], -np.inf)
        np.minimum.at(self.lowest, period, behind)

    def _note_steps(self, block: Block, stretches: Stretches) -> None:
        self.step_responses.append(stretches.responses[stretches.is_step])
        self.step_causes.append(stretches.causes[stretches.is_step])
        self.guards.append(jump_guards(self._study, block, stretches))
        instants = stretches.first[stretches.is_step]
        gaps = np.abs(stretches.balance.state[stretches.is_step] - block.state[instants])
        gaps = gaps[:, : self._study.network.n_junctions]
        self.disagreement = gaps.max(where=block.supplied[instants], initial=self.disagreement)


def linearisation(
    model: Model, trackers: list[DerivativeTracker], verdict: Verdict
) -> Linearisation | None:
    """Gathers a run's derivatives.

    There is none if a run was cut short, or if our hydraulics could not follow it.
    """
    if not verdict.is_whole or verdict.run is None or any(own.has_failed for own in trackers):
        return None
    responses = np.concatenate(trackers[0].step_responses)
    causes = np.concatenate(trackers[0].step_causes)
    state = verdict.run.state
    chain = causes.reshape(-1, causes.shape[2])
    slopes = []
    curvatures = np.zeros((len(model.sign), chain.shape[1], chain.shape[1]))
    for k, (sign, objective) in enumerate(zip(model.sign, model.objectives, strict=True)):
        slopes.append(sign * (responses @ objective.gradient(state)[:, :, None]).ravel() @ chain)
        if not objective.is_linear:
            curvatures[k] = sign * chain.T @ objective.curvature(state, responses) @ chain
    parts = [tracker.nearest.kept for tracker in trackers]
    for tracker, part in zip(trackers, verdict.parts, strict=False):
        parts.append(tracker.over_run.tangents(part.run_margins))
    # A junction in a fire is taken to answer the settings as it does without one.
    for fire in verdict.fires:
        step = model.study.horizon.step_at(fire.time)
        row = responses[step, :, fire.junction] @ causes[step]
        parts.append(Tangents(np.array([fire.metres]), row[None]))
    return Linearisation(
        slopes=np.array(slopes),
        curvatures=curvatures,
        limits=Tangents.joined(parts).effective(),
        guards=Tangents.joined(trackers[0].guards),
        lowest=np.min([tracker.lowest for tracker in trackers], axis=0),
        highest=np.max([tracker.highest for tracker in trackers], axis=0),
        disagreement=float(trackers[0].disagreement),
    )
