"""Whole runs give the fronts that are known."""

import numpy as np
import pytest
from as_written import assert_holds
from support import (
    public_network,
    run,
    written,
)

import paretoflow
from paretoflow._interface.running import run_observed


def test_one_valve_on_the_case_study(case_store):
    front = paretoflow.load(case_store).front.query("n_valves == 1")
    assert set(front["valves"]) == {"11-"}
    assert front["azp_m"].min() == pytest.approx(33.81, abs=0.005)
    assert front["pv_m2"].min() == pytest.approx(70.2, abs=0.05)


def test_one_more_valve_is_nowhere_worse(case_store):
    one, two = (
        f[["azp_m", "pv_m2"]].to_numpy()
        for _, f in paretoflow.load(case_store).front.groupby("n_valves")
    )
    assert all((two <= point).all(axis=1).any() for point in one)


def test_coinciding_anchors_give_one_point(tmp_path):
    text = "[JUNCTIONS]\nJ 0 10 d\n[RESERVOIRS]\nR 80\n[PIPES]\nP R J 900 150 120\n"
    text += "[PATTERNS]\nd 1 2\n[OPTIONS]\nUnits LPS\n"
    result = run(tmp_path, written(tmp_path, text))
    assert result.front[["azp_m", "pv_m2"]].to_numpy() == pytest.approx(
        np.array([[20, 0]]), abs=1e-3
    )
    assert "one point" in result.notes[0]


def test_least_azp_is_near_the_proven_lower_bound(case_store):
    """The global solver SCIP proves that one valve cannot go below 33.796 m."""
    least = paretoflow.load(case_store).front.query("n_valves == 1")["azp_m"].min()
    assert 33.796 <= least <= 33.816


def test_pescara_reaches_a_published_result(tmp_path):
    """The repository bradleywjenks/CIVE_70019_70057 stores 28.551 m for these valves, by IPOPT."""
    options = {"fixed_valves": "11+,54+,89+,90+", "valves": 4, "min_pressure_no_demand": 0}
    result = run(tmp_path, public_network("pescara_24h"), min_pressure=15, points=2, **options)
    assert result.front["azp_m"].min() == pytest.approx(28.551, abs=0.005)


def test_a_run_has_a_design_before_its_search_ends(tmp_path):
    seen = []
    options = {"valves": 6, "effort": 10, "workers": 1}

    def has_a_design():
        return any(progress.best for progress in seen)

    result = run_observed("case-study", tmp_path, options, None, has_a_design, seen.append)
    assert seen[-1].stage == "scout"
    assert seen[-1].best[0] == result.front["azp_m"].min()
    assert set(result.front["method"]) == {"first"}
    assert_holds(result, paretoflow.case_study(), tmp_path / "out", 30)
