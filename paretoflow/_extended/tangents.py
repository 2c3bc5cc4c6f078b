"""The tangents of a run's limits. Of its millions of margins, only a few can stop a short step."""

from typing import NamedTuple

import numpy as np

from paretoflow._extended.stretches import Stretches
from paretoflow._formulation.limits.at_valves import ValveLimits
from paretoflow._formulation.limits.over_runs import RunLimits
from paretoflow._hydraulics.compiling import kernel
from paretoflow._hydraulics.valve_places import ValvePlaces
from paretoflow._network.blocks import Block
from paretoflow._network.model import NO_FLOW
from paretoflow._steady.bounds import TRIGGER_MARGIN
from paretoflow._study.study import Study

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
