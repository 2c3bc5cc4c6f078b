"""Tries one finished design under further loads."""

from dataclasses import dataclass

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.open_file import NotConverged
from paretoflow._proof.stress import fire_flow, spare_demand
from paretoflow._proof.verdict import judge
from paretoflow._steady.models import Models
from paretoflow._tasks.task import Done, Task


@dataclass(frozen=True)
class Stressed:
    fault: str  # under the loads asked for; empty where it holds
    spare_demand: float  # percent
    fire_flow: float  # L/s
    hydrant: int  # the junction that sets that flow, or -1


@dataclass(frozen=True, eq=False)
class Stress(Task[Stressed]):
    design: Design | None  # None for the network as it is
    hydrants: list[int]

    def run(self, models: Models) -> Done[Stressed]:
        study = models.study
        design = self.design
        try:
            fire = fire_flow(study, design, self.hydrants) if self.hydrants else (np.nan, -1)
        except NotConverged:
            fire = np.nan, -1
        if design is None:
            return Done(Stressed("", np.nan, *fire))
        return Done(Stressed(judge(study, design).fault, spare_demand(study, design), *fire))
