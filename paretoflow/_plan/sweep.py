"""The plan of a sweep: first designs, the search, and then each front on its own.

It is a function of the study and of its own tasks' results alone. So it unfolds in the same way on
one worker, on a hundred, and after a resume.
"""

from paretoflow._plan.board import Promoted
from paretoflow._plan.front import Front
from paretoflow._plan.obstacles import obstacles
from paretoflow._plan.scouting import scouts
from paretoflow._plan.slots import FIRST, first_counts
from paretoflow._plan.trials import TrialSearch
from paretoflow._plan.wave import Plan, Stage, Strand, Wave, forked, gathered
from paretoflow._problem.model import Model
from paretoflow._problem.models import Models
from paretoflow._store.layout import Slot
from paretoflow._tasks.first import FirstDesign
from paretoflow._tasks.scout import Known, NearestMiss


def sweep_waves(models: Models, slots: list[Slot]) -> Plan:
    model, study = models.whole, models.study
    yield from forked(_first_designs(model, slots))
    scouting = yield from scouts(model)
    tried = (yield from forked(_tried(model, scouting))) if study.responds else None
    fewer: list[Strand[list[Known]]] = []
    for count, scout in zip(study.config.valves, scouting, strict=True):
        front = Front(model, slots, count)
        filling = front.adopt(tried) if tried else _sketched(model, front, scout)
        fewer.append((yield from forked(front.solve(filling))))
        yield from forked(front.refine(fewer.copy()))


def _first_designs(model: Model, slots: list[Slot]) -> Plan:
    """In one wave: a later one would have to wait for the search's long tasks."""
    own, retuned = (i for i, s in enumerate(slots) if s.method == FIRST), len(model.study.retuned)
    counts = zip(own, first_counts(model.study), strict=True)
    yield Wave("first", [FirstDesign(count + retuned, slot=slot) for slot, count in counts])


def _tried(model: Model, scouting: list[Strand[Promoted]]) -> Stage[list[Known]]:
    search = TrialSearch(model)
    held = yield from search.waves(scouting)
    yield Wave("sketch", [], obstacles=obstacles(model.study, search.obstacles))
    return held


def _sketched(model: Model, front: Front, scout: Strand[Promoted]) -> Plan:
    promoted = yield from scout.result()
    yield from front.sketch(promoted)
    tasks = [] if front.pool else [NearestMiss(sites) for sites in list(promoted)[:1]]
    faults = [(fault, fault) for fault in (yield from gathered("sketch", tasks)) if fault]
    yield Wave("sketch", [], obstacles=obstacles(model.study, faults))
