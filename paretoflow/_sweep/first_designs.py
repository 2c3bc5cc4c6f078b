"""A design made in haste, so that a run has something to show while it searches."""

from collections.abc import Iterator
from dataclasses import dataclass

from paretoflow._cluster.plan import Plan, Wave
from paretoflow._cluster.task import Done, Task
from paretoflow._network.model import Placement
from paretoflow._problem.study import Study, placement
from paretoflow._settings.models import Models
from paretoflow._settings.sources import Start
from paretoflow._siting.screening import grown, screen, screening_source
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._sweep.scheme_tasks import SetRealValves
from paretoflow._sweep.slots import FIRST, first_counts
from paretoflow._sweep.weight import WeightSubproblem

_TRIED_PIPES = 4  # for each valve. The ranking alone puts a good one among the first few.


@dataclass(frozen=True, eq=False)
class FirstDesign(Task[None]):
    """Makes a design in haste.

    Valves join one at a time, on sites that move no tank if any of those gains.
    """

    count: int  # of new valves

    def run(self, models: Models) -> Done[None]:
        study = models.study
        goal = models.whole.goal(0)
        for sites in self._placements(models.siting if study.config.buildable else models):
            task: Task[object] = WeightSubproblem(goal, [Start(sites)])
            if study.config.buildable:
                sites = placement({study.stand_ins.get(site, site) for site in sites})
                task = SetRealValves(sites, study.config.controls[0], goal)
            point = task.run(models).point
            if point and point.status == Status.VERIFIED:
                return Done(None, point)
        return Done(None, Point(Status.UNUSED))

    def _placements(self, models: Models) -> Iterator[Placement]:
        study = models.study
        searches = [] if study.is_coupled(study.pinned) else [models]
        searches += [models.frozen] if study.has_coupled_sites else []
        for variant in searches:
            source = screening_source(variant)
            if (parent := screen(source, study.pinned, source.model.goal(0))) is None:
                continue
            found = grown(source, parent, self.count + len(study.retuned), _TRIED_PIPES)
            today = source.model.values(source.model.today)
            gains = found.at.values[0] < today[0] - source.model.noticeable(today)[0]
            if found.sites and (gains or variant is searches[-1]):
                yield found.sites


def first_designs(study: Study, slots: list[Slot]) -> Plan:
    """Asks for them all in one wave, since a later one would wait for the search."""
    own = (i for i, slot in enumerate(slots) if slot.method == FIRST)
    counts = first_counts(study)
    yield Wave("first", [FirstDesign(n, slot=i) for i, n in zip(own, counts, strict=True)])
