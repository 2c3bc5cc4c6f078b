"""A subplan goes on when its own tasks end, and the plan does not depend on their order."""

import random
from dataclasses import dataclass

from support import CLEAN, models_of

from paretoflow._cluster.plan import PlanDriver, Results, gathered, together
from paretoflow._cluster.task import Done, Task
from paretoflow._store.layout import as_json
from paretoflow._sweep.plain_front import sweep_waves
from paretoflow._sweep.slots import REFINE, numbered, slots


@dataclass(frozen=True, eq=False)
class Double(Task[int]):
    number: int

    def run(self, models) -> Done[int]:
        return Done(2 * self.number)


def test_a_subplan_waits_for_its_own_tasks_alone():
    def twice(number):
        [doubled] = yield from gathered("scout", [Double(number)])
        return (yield from gathered("scout", [Double(doubled)]))

    def plan():
        ends.extend((yield from together([twice(1), twice(5), twice(1)])))

    def started(*numbers):
        known.update({Double(n).key: {"memo": 2 * n} for n in numbers})
        opened = walk.advance(Double(n).key for n in numbers)
        return [task.number for _, tasks in opened for task in tasks]

    known, ends = {}, []
    walk = PlanDriver(plan(), Results(known), lambda task: task.key not in known)
    assert [started(), started(5), started(10), started(1)] == [[1, 5], [10], [], [2]]
    assert walk.is_waiting
    assert started(2) == []
    assert ends == [[4], [20], [4]]
    assert not walk.is_waiting


def journal(models, choose):
    """Each task's result, in the order in which `choose` takes them from those that wait."""
    known, waiting, ended = {}, [], []
    plan = sweep_waves(models, slots(models.study))
    walk = PlanDriver(plan, Results(known), lambda task: task.key not in known)
    while waiting := waiting + [task for _, tasks in walk.advance(ended) for task in tasks]:
        task = waiting.pop(choose(waiting))
        known[task.key], ended = {"memo": as_json(task.run(models).result)}, [task.key]
    return known


def test_any_order_of_tasks_gives_the_same_results():
    """Five valves are placed all at once, and one by the beam; both get closures."""
    models = models_of(
        CLEAN, valves="1,5", closures=1, methods="nnc", points=3, effort=0.1, steps=8
    )

    random_order = random.Random(0)
    first = journal(models, lambda _: 0)
    assert any(key.startswith("relaxation 5") for key in first)
    assert journal(models, lambda waiting: random_order.randrange(len(waiting))) == first


def test_refining_does_not_wait_for_the_later_weights():
    models = models_of(CLEAN, valves=1, methods="nnc", points=30, effort=0.2, steps=8)
    planned = slots(models.study)
    later = numbered(planned, 1, "nnc")[25:]

    def later_weights_last(waiting):
        return min(range(len(waiting)), key=lambda i: waiting[i].slot in later)

    found = journal(models, later_weights_last)
    assert list(found)[-5:] == [f"point {slot}" for slot in later]
    assert f"point {numbered(planned, 1, REFINE)[0]}" in found
    assert journal(models, lambda _: 0) == found
