"""Blocks hold what EPANET solved, however a run is cut into them."""

import numpy as np
import pytest
from as_written import pressed_run
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, WNTR_NETWORKS, models_of

from paretoflow._network import graph, toolkit
from paretoflow._network.blocks import blocks
from paretoflow._network.units import DAY

PUMPED = DATA / "run" / "report-step-15min.inp"


@pytest.fixture(scope="module")
def study():
    return models_of(PUMPED).study


@pytest.fixture(scope="module")
def net3():
    return models_of(WNTR_NETWORKS / "Net3.inp", proof_duration=0).study.network


@pytest.mark.parametrize("has_c_functions", [True, False])
def test_the_instants_are_those_of_epanet_2_2(study, has_c_functions, monkeypatch):
    if not has_c_functions:
        monkeypatch.setattr(toolkit, "_C_READERS", dict.fromkeys(toolkit._C_READERS))
    run = list(blocks(study.network, study.horizon, [DAY, 7 * DAY]))
    assert len(run) > 3
    times = np.concatenate([run[0].time[:1], *(block.time[1:] for block in run)])
    heads = np.vstack([run[0].head[:1], *(block.head[1:] for block in run)])
    expected = pressed_run(PUMPED, list(study.network.node_ids), least_duration=7 * DAY)
    np.testing.assert_array_equal(times, expected.times)
    junctions = slice(study.network.n_junctions)
    pressure = (heads - study.network.elevation)[:, junctions]
    np.testing.assert_allclose(pressure, expected.pressure[:, junctions], atol=0.01)


def test_the_totals_of_a_run_do_not_depend_on_its_blocks(study, monkeypatch):
    limits = study.limits.on_runs
    monkeypatch.setattr("paretoflow._network.blocks._MOST_INSTANTS", 3)
    run = blocks(study.network, study.horizon, study.limits.ends)
    assert len(limits) >= 3
    np.testing.assert_allclose(sum(map(limits.total, run)), limits.today, rtol=1e-9)


@given(seed=st.integers(0, 10**6), share=st.floats(0, 0.2))
def test_supply_at_many_instants_is_that_at_each(net3, seed, share):
    is_open = np.random.default_rng(seed).random((5, len(net3.link_ids))) >= share
    one_by_one = [graph.supplied(net3, row) for row in is_open]
    np.testing.assert_array_equal(graph.supplied_by_step(net3, is_open), one_by_one)
