"""Whole runs give the fronts that are known."""

import numpy as np
import pytest
from support import (
    run,
    written,
)

import paretoflow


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
