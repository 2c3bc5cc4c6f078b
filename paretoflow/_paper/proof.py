"""Proves a design of the paper's formulation, whose fit of head loss may leave a junction short."""

from dataclasses import replace

import numpy as np

from paretoflow._network.design import Design
from paretoflow._proof.examine import Proof, examine
from paretoflow._study.study import Study

# A junction that other sources also feed gains only a part of each raising, so it may take many.
_MOST_RAISINGS = 17


def prove_by_raising(study: Study, design: Design, expected_head: np.ndarray) -> Proof:
    """Raise all settings of each step by that step's shortfall, until the design holds."""
    proof, misses = examine(study, design, expected_head)
    disagreement = proof.disagreement
    for count in range(1, _MOST_RAISINGS + 1):
        if not proof.verdict.fault or proof.verdict.run is None:
            break
        short = np.zeros(study.horizon.steps)
        for step, miss in misses.worst.items():
            short[step] = -miss.margins[: study.network.n_junctions].min(initial=0.0)
        design = design.with_setting(design.setting + short[:, None])
        proof, misses = examine(study, design, expected_head)
        proof = replace(proof, corrections=count)
    return replace(proof, disagreement=disagreement)
