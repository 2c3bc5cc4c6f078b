"""Objectives, built in and the user's own."""

import numpy as np
import pytest
import wntr
from as_written import assert_holds
from in_process import whole_front
from support import (
    CLEAN,
    QUICK,
    WNTR_NETWORKS,
    FarEnd,
    edited,
    written,
)

import paretoflow

DAY = [
    float(word)
    for line in CLEAN.read_text().splitlines()
    if line.startswith("day")
    for word in line.split()[1:]
]


@pytest.mark.parametrize("path", [paretoflow.case_study(), WNTR_NETWORKS / "Net1.inp"])
def test_resilience_is_wntrs_todini_index(path, tmp_path):
    model = wntr.network.WaterNetworkModel(str(path))
    run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    series = run.node["head"], run.node["pressure"], run.node["demand"], run.link["flowrate"]
    expected = wntr.metrics.todini_index(*series, model, 30).iloc[:24].mean()
    ours = paretoflow.check(path, objectives="azp,resilience")["resilience"]
    assert ours == pytest.approx(expected, rel=1e-4)


@pytest.mark.long
def test_three_objective_front_reports_what_wntr_computes(tmp_path):
    options = QUICK | {
        "objectives": "azp,resilience,self_cleaning,leakage",
        "valves": 2,
        "points": 3,
        "effort": 0.1,
        "skip": ["refine"],
    }
    exact = written(tmp_path, edited(add="[OPTIONS]\nAccuracy 0.00001"))
    result = whole_front(exact, tmp_path / "s", **options, self_cleaning_velocity=0.65)
    assert_holds(result, CLEAN, tmp_path, 20)
    original, share = wntr.network.WaterNetworkModel(str(CLEAN)), set()
    lengths = original.query_link_attribute("length")
    for row in result.front.itertuples():
        model = result.design(row.point)
        run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
        series = run.node["head"], run.node["pressure"], run.node["demand"], run.link["flowrate"]
        index = wntr.metrics.todini_index(*series, model, 20).iloc[:24].mean()
        assert row.resilience == pytest.approx(index, abs=1e-4)
        peak = run.link["velocity"][lengths.index].iloc[:24].abs().max()
        assert row.self_cleaning == pytest.approx(lengths[peak > 0.65].sum() / lengths.sum())
        share.add(row.self_cleaning)
    assert max(share) > result.baseline["self_cleaning"]
    assert result.baseline["leakage_m3_per_day"] == pytest.approx(0.2 * 32 * 86.4 * np.mean(DAY))


def test_objectives_that_agree_are_explained(tmp_path):
    result = whole_front(
        "case-study", tmp_path, min_pressure=30, valves=1, points=6, objectives="azp,pv,leakage"
    )
    assert "azp and leakage hardly conflict" in " ".join(result.notes)
    assert len(result.front) > 5
    assert result.status["failed"] == 0


def test_own_objective_reaches_its_least_value(tmp_path):
    assert paretoflow.check_derivatives(FarEnd(), CLEAN) < 1e-6
    result = whole_front(
        CLEAN, tmp_path, **QUICK | {"min_pressure": 5}, objectives=["azp", FarEnd()]
    )
    best = result.front.loc[result.front["far_end"].idxmin()]
    np.testing.assert_allclose(result.dataset()["pressure"][best["point"], :, -1], 45, atol=0.02)


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (
            lambda self, state: (FarEnd().gradient(state)[0], None),
            "differs from finite differences",
        ),
        (lambda self, state: state.pressure, "must return a pair"),
    ],
)
def test_wrong_gradient_is_refused(gradient, message, tmp_path):
    wrong = type("Wrong", (FarEnd,), {"gradient": gradient})()
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.run(CLEAN, tmp_path / "s", objectives=["azp", wrong])
    assert not (tmp_path / "s").exists()
