"""The solvers reach the optimum that EPANET alone gives."""

import numpy as np
import pytest
from support import (
    CLEAN,
    models_of,
    sites,
)

import paretoflow
from paretoflow._network.design import Design
from paretoflow._network.replay import replay


def test_least_azp_is_what_bisection_in_epanet_gives(quick_store):
    models = models_of(CLEAN)
    study, low, high = models.study, np.zeros(24), np.full(24, 50.0)
    for _ in range(20):
        design = Design.of_settings(sites(models, "P1+"), ((low + high) / 2)[:, None])
        simulated = replay(study.network, study.horizon, design)
        holds = simulated.pressure(study.network).min(axis=1) >= 20
        low = np.where(holds, low, design.setting[:, 0])
        high = np.where(holds, design.setting[:, 0], high)
    assert paretoflow.load(quick_store).front["azp_m"].min() == pytest.approx(
        models.measure(simulated.state)[0], abs=2e-3
    )
