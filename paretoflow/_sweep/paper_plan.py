"""The paper's own sweep: anchors, then each method's weights in turn, each from the one before."""

import numpy as np

from paretoflow._front.goal import Goal
from paretoflow._front.scalarize import Payoff
from paretoflow._optimize.model import Workspace
from paretoflow._store.layout import Point, Slot, Status
from paretoflow._sweep.plan import corner_goal, weight_goal
from paretoflow._sweep.slots import ANCHOR, numbered
from paretoflow._sweep.task import Memo, Plan, Task, Wave


def paper_waves(workspace: Workspace, slots: list[Slot]) -> Plan:
    config, scale = workspace.study.config, workspace.model().scale

    def task(slot: int, goal: Goal, after: Memo = None) -> Task:
        arguments = {"count": slots[slot].n_valves, "goal": goal, "after": after}
        return Task(f"point {slot}", "paper_point", arguments, slot)

    order = [i for i, slot in enumerate(slots) if slot.method == ANCHOR]
    memos = yield Wave("anchors", [task(i, corner_goal(scale, slots[i].weight)) for i in order])
    solved = dict(zip(order, memos, strict=True))
    chains, payoffs, latest = {}, {}, {}
    settled: dict[int, Point] = {}
    for count in config.valves:
        anchors = [solved[i] or {} for i in numbered(slots, count, ANCHOR)]
        if all(anchors):
            payoffs[count] = Payoff(np.array([memo["values"] for memo in anchors]))
        for method in config.methods:
            chain = sorted(numbered(slots, count, method), key=lambda i: -slots[i].weight[0])
            if count not in payoffs:
                settled |= {
                    i: Point(Status.FAILED, {"message": "an anchor is missing"}) for i in chain
                }
            elif payoffs[count].is_point:
                settled |= {i: Point(Status.UNUSED) for i in chain}
            else:
                chains[count, method], latest[count, method] = chain, anchors[0]["start"]
    yield Wave("weights", [], settled)
    for position in range(config.points if chains else 0):
        tasks = [
            task(i := chain[position], weight_goal(slots[i], payoffs[name[0]], scale), latest[name])
            for name, chain in chains.items()
        ]
        for name, memo in zip(chains, (yield Wave("weights", tasks)), strict=True):
            latest[name] = memo["start"] if memo else latest[name]
