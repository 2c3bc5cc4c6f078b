"""The plan of a sweep: first designs, the search, and then each front on its own.

It is a function of the study and of its own tasks' results alone. So it unfolds in the same way on
one worker, on a hundred, and after a resume.
"""

from paretoflow._plan.exhaustive import exhausted
from paretoflow._plan.filling import Filling
from paretoflow._plan.front import Front
from paretoflow._plan.search import full_search
from paretoflow._plan.seeded import seeded_search
from paretoflow._plan.wave import Plan, Strand, forked
from paretoflow._steady.models import Models
from paretoflow._store.layout import Slot
from paretoflow._tasks.first import first_designs
from paretoflow._tasks.results import Solution


def sweep_waves(models: Models, slots: list[Slot]) -> Plan:
    model = models.whole
    study = models.study
    yield from forked(first_designs(study, slots))
    search = yield from (seeded_search(model, study.origin) if study.origin else full_search(model))
    fewer: list[Strand[list[Solution]]] = []
    for number, count in enumerate(study.config.valves):
        filling = Filling(model, count)
        front = Front(model, slots, count, filling)
        filled = search.fill(number, filling)
        if study.config.exhaustive:
            filled = exhausted(model, count, filling.pool, filled)
        fewer.append((yield from forked(front.solve(filled))))
        yield from forked(front.refine(fewer.copy()))
