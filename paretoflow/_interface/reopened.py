"""A store that is open for questions: its study, and somewhere to run their tasks."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from paretoflow._cluster.plan import Stage, under
from paretoflow._cluster.runner import ResultCache, TaskRunner
from paretoflow._cluster.task import Done, OnVariant, Task, Variant
from paretoflow._network.model import Placement
from paretoflow._network.today import OnProgress
from paretoflow._problem.options import Execution, free_keys
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._settings.models import Models, trustworthy
from paretoflow._settings.run_trials import run_seconds
from paretoflow._store.layout import Point, Status, design_of
from paretoflow._store.restore import Unstored, study_of
from paretoflow._store.snapshot import Snapshot
from paretoflow._sweep.question_tasks import SetIdealValves
from paretoflow._sweep.scheme_tasks import SetRealValves
from paretoflow._sweep.slots import PLAN_VERSION, bounded_goal

if TYPE_CHECKING:
    from distributed import Client


R = TypeVar("R")
# Every store reports these two first, whatever was optimised.
AZP = 0
PV = 1
_RUNS_A_TASK = 25  # about as many of EPANET's runs as it takes to set one placement
_RUNS_FOR_UNSEEN_DAYS = 200
_SOLVER_NOISE = 1e-3  # the share by which a solution may miss a bound that it was solved for


class ReopenedStudy:
    def __init__(
        self,
        store: Snapshot,
        execution: Execution,
        client: "Client | None",
        tell: OnProgress,
        *,
        may_retune: bool = True,
    ) -> None:
        """Without `may_retune`, a plain store's schemes leave its PRVs as its run had them."""
        self.store = store
        self.tell = tell
        self.models = trustworthy(Models(study_of(store)))
        self.study = self.models.study
        self._variant: Variant = "buildable_and_retuned" if may_retune else "buildable"
        self.real_models: Models = getattr(self.models, self._variant)
        runs = _RUNS_A_TASK + _RUNS_FOR_UNSEEN_DAYS * store.is_buildable
        self.task_seconds = runs * run_seconds(self.study)
        free = free_keys({"buildable": True})
        options = {key: value for key, value in store.config.items() if key not in free}
        question = json.dumps(
            [options, store.attributes["network_sha256"], store.attributes.get("loads")]
        )
        self._runner = TaskRunner(
            self.models, execution, client, ResultCache(question), self.task_seconds
        )

    def close(self) -> None:
        self._runner.close()

    def run(self, tasks: Sequence[Task[R]]) -> list[Done[R]]:
        return self._runner.run(tasks)

    def with_real_valves(self, task: Task[R]) -> Task[R]:
        return OnVariant(self._variant, task)

    def walk_with_real_valves(self, stage: Stage[R]) -> R:
        return self._runner.walk(under(self._variant, stage))

    def screen(self, task: Task[R], subject: AppraisedScheme) -> Task[R]:
        """A task on ideal valves. For a buildable scheme, they keep their least drop."""
        return self.with_real_valves(OnVariant("siting", task)) if subject.is_buildable else task

    def holding(self, tasks: Sequence[Task[object]]) -> list[Point | None]:
        """By task: its point, if that holds in EPANET."""
        points = (done.point for done in self.run(tasks))
        return [point if point and point.status == Status.VERIFIED else None for point in points]

    def set_like(
        self, subject: AppraisedScheme, placements: Sequence[Placement], most_pv: float
    ) -> list[Point | None]:
        """Each for its least AZP under the subject's control, and within `most_pv` if it can be."""
        design = subject.design
        control = design.control(self.study.horizon)

        def task(sites: Placement, bounds: dict[str, float]) -> Task[object]:
            if not subject.is_buildable:
                return SetIdealValves(sites, bounded_goal(self.models.whole, "azp", bounds))
            goal = bounded_goal(self.models.whole, "azp", bounds, is_firm=False)
            return self.with_real_valves(SetRealValves(sites, control, goal, known=design))

        points = self.holding([task(sites, {}) for sites in placements])
        restless = [k for k, point in enumerate(points) if point and not is_within(point, most_pv)]
        calmer = self.holding([task(placements[k], {"pv": most_pv}) for k in restless])
        for k, point in zip(restless, calmer, strict=True):
            if point and is_within(point, most_pv):
                points[k] = point
        return points

    def schemes(
        self, points: Sequence[Point], titles: Sequence[str], method: str
    ) -> list[AppraisedScheme]:
        """Appraises these points. `method` is what front.csv says found them."""
        if not points:
            return []
        store = self.store
        costs = store.config["costs"]
        designs = map(design_of, points)
        closes = any(own.closed or any(v.is_closed for v in own.valves) for own in designs)
        if closes and "prv" in costs and "closure" not in costs:
            # The run needed no such price. The cheapest PRV's errs on the safe side.
            prices = costs["prv"].values() if isinstance(costs["prv"], dict) else [costs["prv"]]
            store = store.with_options({"costs": {"closure": min(prices)}})
        models = self.real_models if all(point.evidence for point in points) else self.models
        snapshot = Unstored(store, models, points, titles, method, PLAN_VERSION)
        return [AppraisedScheme(snapshot, number) for number in range(len(points))]


def compared(point: Point) -> np.ndarray:
    """The objectives by which it is compared with others."""
    return np.asarray(point.value if point.expected_value is None else point.expected_value)


def is_within(point: Point, most_pv: float) -> bool:
    return bool(compared(point)[PV] <= most_pv * (1 + _SOLVER_NOISE))
