"""A store that is open for questions: its study, and somewhere to run their tasks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from paretoflow._appraisal.duty import rules_of
from paretoflow._cluster.errands import Errands
from paretoflow._config.options import Execution
from paretoflow._extended.budget import run_seconds
from paretoflow._network.design import Design
from paretoflow._network.model import Placement
from paretoflow._network.today import Watch
from paretoflow._plain.aim import Aim
from paretoflow._plain.kinds import Kind
from paretoflow._plain.plan import Layout
from paretoflow._plain.proposals import Request
from paretoflow._plan.slots import PLAN_VERSION
from paretoflow._results.scheme import Scheme
from paretoflow._steady.agreement import trustworthy
from paretoflow._steady.models import Models
from paretoflow._store.designs import design_of
from paretoflow._store.layout import Point, Status
from paretoflow._store.restore import study_of
from paretoflow._store.snapshot import Snapshot
from paretoflow._store.unstored import Unstored
from paretoflow._tasks.questions import SetFreely, SetPlainly
from paretoflow._tasks.task import Done, Task

if TYPE_CHECKING:
    from distributed import Client

R = TypeVar("R")

_RUNS_A_TASK = 25  # about as many of EPANET's runs as it takes to set one layout


@dataclass(frozen=True, eq=False)
class Subject:
    """A scheme that is asked about. Its stages and runners-up are set in the same way as it."""

    scheme: Scheme
    kind: Kind | None  # of its plain controls; None if it has the store's own
    is_least_azp: bool  # whether it gave up no AZP for the sake of PV

    @property
    def design(self) -> Design:
        return self.scheme.snapshot.design(self.scheme.point)

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self.scheme.snapshot["value"][self.scheme.point])


class Inquiry:
    def __init__(
        self, store: Snapshot, execution: Execution, client: "Client | None", tell: Watch
    ) -> None:
        self.store = store
        self.tell = tell
        self.models = trustworthy(Models(study_of(store)))
        self.study = self.models.study
        self.task_seconds = _RUNS_A_TASK * run_seconds(self.study)
        self._errands = Errands(self.models, execution, client)

    def close(self) -> None:
        self._errands.close()

    def run(self, tasks: Sequence[Task[R]]) -> list[Done[R]]:
        return self._errands.run(tasks, self.task_seconds)

    def holding(self, tasks: Sequence[Task[object]]) -> list[Point | None]:
        """By task: its point, if that holds in EPANET."""
        points = (done.point for done in self.run(tasks))
        return [point if point and point.status == Status.VERIFIED else None for point in points]

    def least_drop(self, kind: Kind | None) -> float:
        """What a valve must lose whenever it passes water, beyond the store's own limits."""
        return rules_of(self.store).least_drop if kind else 0.0

    def plain_setting(
        self, layout: Layout, aim: Aim, kind: Kind, known: Design, fixed_outlets: Placement = ()
    ) -> SetPlainly:
        grid = self.store.units.setting_grid
        rules = rules_of(self.store)
        return SetPlainly(Request(layout, kind, aim, rules, grid, known, (), fixed_outlets))

    def setting_like(self, subject: Subject, layout: Layout, aim: Aim) -> Task[object]:
        """The task that sets another layout as the subject is set, with no further controller."""
        if subject.kind is None:
            return SetFreely(layout, aim)
        design = subject.design
        kinds = dict(
            zip(
                design.sites,
                (own.name for own in design.equipment(self.study.horizon)),
                strict=True,
            )
        )
        left = {kind for site, kind in kinds.items() if site not in layout.valves}
        moved = "fixed" if left <= {"fixed", "closed"} else ""
        fixed = tuple(site for site in layout.valves if kinds.get(site, moved) == "fixed")
        kind = "fixed" if fixed == layout.valves else subject.kind
        return self.plain_setting(layout, aim, kind, design, fixed)

    def schemes(self, points: Sequence[Point], titles: Sequence[str], method: str) -> list[Scheme]:
        """`method` is what front.csv says found them."""
        if not points:
            return []
        store = self.store
        costs = store.config["costs"]
        closes = any(Layout.of(design_of(point)).closed_links for point in points)
        if closes and "prv" in costs and "closure" not in costs:
            # The run needed no such price. The cheapest PRV's errs on the safe side.
            prices = costs["prv"].values() if isinstance(costs["prv"], dict) else [costs["prv"]]
            store = store.with_options({"costs": {"closure": min(prices)}})
        snapshot = Unstored(store, self.models, points, titles, method, PLAN_VERSION)
        return [Scheme(snapshot, number) for number in range(len(points))]
