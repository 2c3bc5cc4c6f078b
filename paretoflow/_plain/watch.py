"""Follows a design's runs, to see step by step where it misses a limit or a rule for valves."""

from functools import partial

import numpy as np

from paretoflow._formulation.limits.at_valves import PASSING
from paretoflow._formulation.valve_rules import BRIEFLY, Rules
from paretoflow._network.blocks import Block
from paretoflow._network.design import Design
from paretoflow._network.graph import is_only_feed
from paretoflow._network.model import site_link
from paretoflow._proof.valve_misses import LEAST_MISS
from paretoflow._study.study import Study

# A step in which a valve may hunt counts as a miss of this much, and of up to half a metre more
# the further its flow is from both shutting and being enough. That shows the search a way out.
_HUNTING = 0.1  # m


class Watch:
    def __init__(self, study: Study, design: Design, rules: Rules) -> None:
        self._study = study
        self._design = design
        self._rules = rules
        self._ground = study.valve_elevations(design.sites)
        shape = study.horizon.steps, len(design.sites)
        self.pressure_misses = np.zeros(shape)  # of the rules for drop and for cavitation
        self._flows: list[dict[int, np.ndarray]] = [{} for _ in study.loads]  # by load and time
        # By (step, valve), as a pressure like the settings. Infinite while it passes nothing.
        self.least_inlet = np.full(shape, np.inf)
        self.least_margin = np.full(study.horizon.steps, np.inf)  # of any state limit, by step
        self.observers = [partial(self._observe, load) for load in range(len(study.loads))]

    def _observe(self, load: int, block: Block, margins: np.ndarray) -> None:
        rules = self._rules
        horizon = self._study.horizon
        counts = block.time >= horizon.start
        steps = horizon.steps_at(block.time[counts])
        inlet_head, outlet_head, flow = block.valves[counts].swapaxes(0, 1)
        inlet = inlet_head - self._ground
        outlet = outlet_head - self._ground
        passes = flow > PASSING
        miss = np.zeros(flow.shape)
        if rules.least_drop:
            miss += (rules.least_drop - LEAST_MISS - (inlet - outlet)).clip(0)
        if rules.least_cavitation_index:
            miss += (rules.least_outlet(inlet) - outlet).clip(0)
        if rules.least_velocity:
            self._flows[load].update(zip(block.time[counts].tolist(), flow, strict=True))
        np.maximum.at(self.pressure_misses, steps, np.where(passes, miss, 0.0))
        np.minimum.at(self.least_inlet, steps, np.where(passes, inlet, np.inf))
        np.minimum.at(self.least_margin, steps, margins[counts].min(axis=1))

    def hunting(self) -> np.ndarray:
        """By (step, valve), after the runs: a miss where the valve may hunt, in m."""
        misses = np.zeros(self.pressure_misses.shape)
        for valve in range(len(self._design.sites)) if self._rules.least_velocity else ():
            misses[:, valve] = self._hunting(valve)
        return misses

    def _hunting(self, valve: int) -> np.ndarray:
        """By step, over the file's own run. No setting changes the flow of a zone's only feed."""
        study = self._study
        site = self._design.sites[valve]
        misses = np.zeros(study.horizon.steps)
        is_open = study.baseline.ever_open
        is_open[list(self._design.closed)] = False
        if is_only_feed(study.network, site, is_open):
            return misses
        runs = [
            np.array([(time, flow[valve]) for time, flow in own.items() if time <= study.today.end])
            for own in self._flows
        ]
        greatest = max(run[:, 1].max(initial=0.0) for run in runs)
        least = self._rules.least_flow(self._rules.size(study.network, site_link(site), greatest))
        for time, flow in (run.T for run in runs):
            is_slow = (flow > PASSING) & (flow < least)
            if np.average(is_slow, weights=np.diff(time, append=time[-1] + 1)) > BRIEFLY:
                depth = np.minimum(flow, least - flow) / least
                np.maximum.at(misses, study.horizon.steps_at(time), is_slow * (_HUNTING + depth))
        return misses
