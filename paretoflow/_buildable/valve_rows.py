"""What a valve must keep whenever it passes water: its least drop, and the user's own limits.

Each can be met in two ways: by the valve's pressures, or by its being shut. At an iterate, a row
takes the way that is nearer.
"""

from typing import NamedTuple

import numpy as np

from paretoflow._buildable.conditions import MODELS_OWN, Conditions, RealValves, Rest
from paretoflow._formulation.limits.at_valves import PASSING
from paretoflow._hydraulics import newton
from paretoflow._network.design import Design
from paretoflow._steady.model import Model
from paretoflow._study.study import Study

_MARGIN = 0.03  # m, for the difference between our hydraulics and EPANET's


def least_drops(study: Study, design: Design) -> np.ndarray:
    """By valve. An existing PRV that lacks its drop even today is not asked to find it."""
    today = study.baseline
    network = study.network
    drops = np.full(len(design.valves), study.rules.least_drop)
    for k, valve in enumerate(design.valves):
        inlet, outlet = network.valve_ends(valve.site)
        drop = (today.head[:, inlet] - today.head[:, outlet])[today.flow[:, valve.link] > PASSING]
        if not network.is_pipe[valve.link] and (drop < drops[k]).any():
            drops[k] = 0.0
    return drops


class Linear(NamedTuple):
    """Rows that may not be positive, each of which depends on one instant's settings."""

    instant: np.ndarray
    value: np.ndarray
    by_setting: np.ndarray  # by (row, valve)


class ValveRows:
    def __init__(
        self, model: Model, conditions: Conditions, valves: RealValves, design: Design
    ) -> None:
        study = model.study
        self._valves = valves
        drops = least_drops(study, design)
        is_models = conditions.day == MODELS_OWN
        # Under further loads, on later days and on unseen ones, a valve may stand wide open.
        is_own_run = is_models & (conditions.load == 0) & (conditions.time <= study.today.duration)
        rules = [(1.0, -1.0, np.where(drops > 0, -drops, np.inf), is_own_run)]
        if own := study.limits.at_valves(design.sites):
            rules += [
                (*rule, is_models)
                for rule in zip(own.by_inlet, own.by_outlet, own.rest, strict=True)
            ]
        rows = [
            (instant, valve, by_inlet, by_outlet, rest[valve] - _MARGIN - model.valve_margin)
            for by_inlet, by_outlet, rest, applies in rules
            for instant in np.flatnonzero(applies)
            for valve in np.flatnonzero(np.isfinite(rest))
        ]
        table = np.array(rows).reshape(-1, 5).T
        self.instant, self.valve = table[:2].astype(np.int64)
        self._by_inlet, self._by_outlet, self._rest = table[2:]

    def __len__(self) -> int:
        return len(self.instant)

    def at(self, rest: Rest, responses: np.ndarray) -> Linear:
        valves = self._valves
        places = valves.places
        instant, valve = self.instant, self.valve
        own = np.eye(len(places.sites))[valve]
        outlet = rest.setting[instant, valve] + valves.ground[valve]

        def state(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return rest.state[instant, entries[valve]], responses[instant, :, entries[valve]]

        inlet, inlet_slope = state(places.upstream)
        missed = -(self._by_inlet * inlet + self._by_outlet * outlet + self._rest)
        missed_slope = -(self._by_inlet[:, None] * inlet_slope + self._by_outlet[:, None] * own)
        # How far the setting is above that at which the valve shuts.
        flow, flow_slope = state(places.flows)
        flow, flow_slope = flow * places.way[valve], flow_slope * places.way[valve, None]
        rate = (flow_slope * own).sum(axis=1).clip(1e-9)
        behind, behind_slope = state(places.downstream)
        is_shut = rest.balance.status[instant, places.links[valve]] == newton.SHUT
        opening = np.where(is_shut, np.minimum(outlet, inlet) - behind, flow / rate) + _MARGIN
        is_held_back = (outlet < inlet)[:, None]
        shut_slope = np.where(is_held_back, own, inlet_slope) - behind_slope
        opening_slope = np.where(is_shut[:, None], shut_slope, flow_slope / rate[:, None])
        by_shutting = opening < missed
        value = np.where(by_shutting, opening, missed)
        # With nothing to supply, or nothing to drive its flow, no setting gives a valve a duty.
        is_idle = (flow < PASSING / 2) & (~is_shut | ~is_held_back[:, 0])
        slope = np.where(by_shutting[:, None], opening_slope, missed_slope)
        return Linear(instant, np.where(is_idle, np.minimum(value, 0.0), value), slope)
