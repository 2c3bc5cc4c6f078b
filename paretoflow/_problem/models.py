"""The models of one study, each built once in a process."""

from functools import cached_property

import numpy as np

from paretoflow._hydraulics.solver import Hydraulics, Solution, Topology
from paretoflow._network.replay import Simulation
from paretoflow._problem import custom
from paretoflow._problem.model import Correction, Model
from paretoflow._problem.objectives import StateFunction
from paretoflow._problem.steps import Steps, representative_steps
from paretoflow._study.study import Study


class Models:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.topology = Topology(study.network)
        self._days: dict[int | None, tuple[Steps, Solution]] = {}
        self._models: dict[tuple[int | None, float], Model] = {}

    def get(self, tank_band: float = 0.0, most_steps: int | None = None) -> Model:
        """On the whole horizon, or on at most `most_steps` steps that stand for it."""
        if (key := (most_steps, tank_band)) not in self._models:
            self._models[key] = Model(self.study, self.topology, *self._day(most_steps), tank_band)
        return self._models[key]

    def corrected(self, tank_band: float, correction: Correction) -> Model:
        return Model(self.study, self.topology, *self._day(None), tank_band, correction)

    def _day(self, most_steps: int | None) -> tuple[Steps, Solution]:
        """The steps, and our own hydraulics on them without new valves."""
        if most_steps not in self._days:
            study, steps = self.study, Steps.whole(self.study.horizon.steps)
            if most_steps:
                period = study.period * (study.config.control != "timed")
                steps = representative_steps(study.baseline, period, most_steps)
            today = Hydraulics(self.topology, study.baseline, steps.index)
            self._days[most_steps] = steps, today.solve(today.inputs)
        return self._days[most_steps]

    @cached_property
    def reported(self) -> list[StateFunction]:
        """What is measured on every replay: AZP, PV, and any other objective."""
        others = [o for o in self.study.config.objectives if o not in ("azp", "pv")]
        steps = Steps.whole(self.study.horizon.steps)
        return [custom.build(o, self.study, steps) for o in ("azp", "pv", *others)]

    def measure(self, run: Simulation) -> np.ndarray:
        state = np.hstack([run.head, run.flow])
        return np.array([objective.reported(state) for objective in self.reported])
