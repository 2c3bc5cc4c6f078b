"""Runs one design in EPANET, and compares the result with what the solver expected."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from paretoflow._network.blocks import Block
from paretoflow._network.design import Design
from paretoflow._proof.one_load import Verdict
from paretoflow._proof.valve_misses import LEAST_MISS
from paretoflow._proof.verdict import judge
from paretoflow._study.study import Study

_AGREEMENT = 0.02  # m, which is the limits' tolerance
_NUDGE = 0.003  # m: enough to end a cycle of statuses, and too little to matter


class Miss(NamedTuple):
    load: int
    time: int
    margins: np.ndarray


class Misses:
    """By step: the instant, of any load, at which a limit is missed most."""

    def __init__(self, study: Study) -> None:
        self._horizon = study.horizon
        self.worst: dict[int, Miss] = {}
        self.observers = [partial(self._observe, load) for load in range(len(study.loads))]

    def _observe(self, load: int, block: Block, margins: np.ndarray) -> None:
        least = margins.min(axis=1)
        is_missed = (least < -LEAST_MISS) & (block.time >= self._horizon.start)
        for k in np.flatnonzero(is_missed).tolist():
            step = self._horizon.step_at(int(block.time[k]))
            # Among equal misses the first is kept, since the model may have its instant already.
            if step not in self.worst or least[k] < self.worst[step].margins.min() - LEAST_MISS:
                self.worst[step] = Miss(load, int(block.time[k]), margins[k].copy())


@dataclass(frozen=True, eq=False)
class Proof:
    verdict: Verdict
    disagreement: float  # the largest gap between the solver's heads and EPANET's, in m
    corrections: int = 0
    surprises: tuple[int, ...] = ()  # hydrants that failed only once all were tried


def at_each_accuracy(study: Study, design: Design) -> Iterator[Design]:
    own = study.network.accuracy
    for accuracy in dict.fromkeys((min(own, 1e-3), min(own, 1e-4), own)):
        yield replace(design, accuracy=accuracy)


def _variants(study: Study, design: Design) -> Iterator[Design]:
    """The design at a few accuracies, and then with its settings moved by a few millimetres.

    An optimal valve is often just open or just shut, where EPANET's status checks can cycle.
    """
    own = study.network.accuracy
    yield from at_each_accuracy(study, design)
    for nudge in (_NUDGE, -_NUDGE) if not design.answers else ():
        stagger = nudge * np.linspace(1, 2, len(design.sites))
        nudged = design.with_setting(np.maximum(design.setting + stagger, 0.0))
        yield replace(nudged, accuracy=min(own, 1e-3))


def examine(
    study: Study, design: Design, expected_head: np.ndarray, hydrants: Collection[int] = ()
) -> tuple[Proof, Misses]:
    """Replay until EPANET settles on the expected heads, or has twice settled on others."""
    found: list[tuple[Proof, Misses]] = []
    for trial in _variants(study, design):
        misses = Misses(study)
        verdict = judge(study, trial, misses.observers, hydrants=hydrants)
        gap = np.inf
        if run := verdict.run:
            gaps = np.abs(run.head[:, : expected_head.shape[1]] - expected_head)
            gap = float(gaps.max(where=study.baseline.supplied, initial=0.0))
        found.append((Proof(verdict, gap), misses))
        if (
            gap < _AGREEMENT
            or verdict.unsettled
            or sum(proof.verdict.run is not None for proof, _ in found) > 1
        ):
            break
    return min(found, key=lambda pair: (bool(pair[0].verdict.fault), pair[0].disagreement))
