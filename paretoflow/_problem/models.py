"""The models of one study, each built once in a process."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from paretoflow._hydraulics.solver import Hydraulics, NoBalance, Topology
from paretoflow._network.replay import Simulation
from paretoflow._problem import custom
from paretoflow._problem.fire_paths import barred_sites
from paretoflow._problem.instants import Instants, hardest, one_a_step
from paretoflow._problem.model import Model
from paretoflow._problem.objectives import StateFunction
from paretoflow._problem.steps import Steps, representative_steps
from paretoflow._study.study import Study


class Models:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.topology = Topology(study.network)
        self._few: dict[tuple[int, bool], Model] = {}

    @cached_property
    def whole(self) -> Model:
        """On every step, and the hardest instants of today's run."""
        return self.with_instants(self._hardest, estimate_fires=True)

    @cached_property
    def timed(self) -> "Models":
        """Of the same study under timed control."""
        return Models(replace(self.study, config=replace(self.study.config, control="timed")))

    @cached_property
    def _hardest(self) -> Instants:
        """Without any that our hydraulics cannot balance. The proof still checks those."""
        hard = hardest(self.study)
        return hard[np.array([self._balances(hard.run[k : k + 1]) for k in range(len(hard))], bool)]

    @cached_property
    def _barred(self) -> frozenset[int]:
        return barred_sites(self.study, self.topology)

    def _balances(self, run: Simulation) -> bool:
        hydraulics = Hydraulics(self.topology, run)
        try:
            hydraulics.solve(hydraulics.inputs)
        except NoBalance:
            return False
        return True

    def with_instants(self, between: Instants, *, estimate_fires: bool) -> Model:
        """On every step."""
        steps = Steps.whole(self.study.horizon.steps)
        return Model(self.study, self.topology, steps, between, estimate_fires=estimate_fires)

    def few(self, most: int, *, between: bool = True) -> Model:
        """On steps that stand for the horizon, each with one harder instant if `between`."""
        if (most, between) not in self._few:
            study, hard = self.study, one_a_step(self.study, self._hardest)
            owner = study.horizon.steps_at(hard.run.time)
            peak = study.baseline.demand.sum(axis=1)
            peak[owner] = np.maximum(peak[owner], hard.run.demand.sum(axis=1))
            period = study.period * (study.config.control != "timed")
            steps = representative_steps(study.baseline, period, int(peak.argmax()), most)
            hard = hard[np.isin(owner, steps.index) & between]
            self._few[most, between] = model = Model(study, self.topology, steps, hard)
            model.barred = self._barred
        return self._few[most, between]

    @cached_property
    def reported(self) -> list[StateFunction]:
        """What is measured on every replay: AZP, PV, and any other objective."""
        others = [o for o in self.study.config.objectives if o not in ("azp", "pv")]
        steps = Steps.whole(self.study.horizon.steps)
        return [custom.build(o, self.study, steps) for o in ("azp", "pv", *others)]

    def measure(self, run: Simulation) -> np.ndarray:
        state = run.state
        return np.array([objective.reported(state) for objective in self.reported])
