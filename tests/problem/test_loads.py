"""Designs that also hold under more demand, another model, or a pipe out of service."""

import shutil

import numpy as np
import pytest
from as_written import assert_holds, assert_keeps_tanks, pressed_run, pressure_margins
from support import CLEAN, DATA, QUICK, edited, run, written

import paretoflow
from paretoflow._interface.main import main

PEAK = "[OPTIONS]\nDemand Multiplier 1.3\n"


def margins_under(change, original, design, minimum):
    """With the same lines added to the user's file and to an export, in EPANET 2.2."""
    paths = [
        written(design.parent, path.read_text().replace("[END]", f"{change}\n[END]"), name)
        for path, name in ((original, "before.inp"), (design, "after.inp"))
    ]
    today = pressed_run(paths[0])
    found = pressed_run(paths[1], today.nodes)
    assert_keeps_tanks(today, found, minimum)
    return pressure_margins(today, found, minimum).min(axis=1)


@pytest.mark.parametrize("control", ["timed", "fixed"])
@pytest.mark.long
def test_the_peak_factor_binds_and_the_objectives_stay_the_files_own(control, tmp_path):
    result = run(tmp_path, demand_factors="0.7,1.3", control=control, valves=2)
    rows = assert_holds(result, CLEAN, tmp_path, 20)
    for row in rows:
        assert margins_under(PEAK, CLEAN, tmp_path / row["inp"], 20).min() > -0.02
    least = margins_under(PEAK, CLEAN, tmp_path / rows[0]["inp"], 20)
    assert (least.max() if control == "timed" else least.min()) < 0.01
    assert rows[0]["margin_load"] == "demand times 1.3"
    assert "under demand times 1.3." in result.report(
        tmp_path / "r.html", simplify=False
    ).read_text("utf-8")
    assert "no margin" not in " ".join(result.notes)


def test_a_run_without_a_further_load_says_once_that_it_has_no_margin(quick_store, capsys):
    assert main(["status", str(quick_store)]) == 0
    assert capsys.readouterr().out.count("have no margin") == 1


def test_a_demand_factor_on_a_network_with_a_tank(tmp_path):
    path = DATA / "run" / "report-step-15min.inp"
    result = run(tmp_path, path, demand_factors=[1.3], effort=0.2, points=2)
    for row in assert_holds(result, path, tmp_path, 20):
        assert margins_under(PEAK, path, tmp_path / row["inp"], 20).min() > -0.05
    assert result.front["azp_m"].min() < result.baseline["azp_m"] - 1


def test_a_pipe_out_of_service_with_a_minimum_of_its_own(tmp_path):
    outage = {"name": "repair\n[x]", "closed_pipes": ["P2"], "min_pressure": 14}
    result = run(tmp_path, loads=[outage])
    row = assert_holds(result, CLEAN, tmp_path, 20)[0]
    margins = margins_under("[STATUS]\nP2 Closed", CLEAN, tmp_path / row["inp"], 14)
    assert margins.min() == pytest.approx(0, abs=0.02)
    assert margins.max() > 3  # at night, the usual minimum binds instead


def test_another_model_in_another_order_beside_the_configuration(tmp_path):
    summer = edited(("J6 8 3 day\n", ""), ("J1 30 4 day", "J6 8 11 day\nJ1 30 4 day"))
    written(tmp_path, summer, "summer.inp")
    shutil.copy(CLEAN, tmp_path / "town.inp")
    path = written(tmp_path, 'network = "town.inp"\n[[loads]]\nnetwork = "summer.inp"', "c.toml")
    row = assert_holds(run(tmp_path, path), CLEAN, tmp_path, 20)[0]
    design = (tmp_path / row["inp"]).read_text().replace("J6 8 3 day", "J6 8 11 day")
    at_j6 = pressed_run(written(tmp_path, design, "after.inp"), ["J6"]).pressure
    np.testing.assert_allclose(at_j6.min(), 20, atol=0.02)
    written(tmp_path, summer.replace("J6 8 11", "J6 8 12"), "summer.inp")
    with pytest.raises(paretoflow.InputError, match="the file of load 'load 1' has changed"):
        run(tmp_path, path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demand_factors": "1.2,0"}, "'0' is no demand factor"),
        ({"demand_factors": [-1]}, "-1 is no demand factor"),
        ({"loads": {"demand_factor": 2}}, r"head each with \[\[loads\]\]"),
        ({"loads": [{"closed_pipe": "P2"}]}, "Did you mean 'closed_pipes'"),
        ({"loads": [{"name": "summer"}]}, "Give load 1 a demand_factor"),
        ({"loads": [{"closed_pipes": "P22"}]}, "Load 'load 1': closed_pipes names 'P22'"),
        ({"loads": [{"name": "a", "demand_factor": 2}] * 2}, "Two loads are called 'a'"),
        ({"loads": [{"network": "none.inp"}]}, "Cannot read none.inp"),
        (
            {"loads": [{"network": DATA / "run" / "two-days.inp"}]},
            "only one of them has junction A",
        ),
        ({"demand_factors": 2, "formulation": "paper"}, "and not: further loads"),
    ],
)
def test_bad_load(options, message, tmp_path):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.run(CLEAN, tmp_path / "s", **QUICK | options)
    assert not (tmp_path / "s").exists()


def test_a_load_of_a_changed_network_and_a_pipe_that_will_not_stay_shut(tmp_path):
    relined = written(tmp_path, edited(("P8 J5 J6 300 100", "P8 J5 J6 300 150")))
    with pytest.raises(paretoflow.InputError, match="differ in the diameter of link P8"):
        paretoflow.check(CLEAN, loads=[{"network": relined}])
    switched = written(tmp_path, edited(add="[CONTROLS]\nLINK P2 OPEN AT TIME 5"))
    with pytest.raises(paretoflow.InputError, match="P2 cannot be held shut, because a control"):
        paretoflow.check(switched, loads=[{"closed_pipes": "P2"}])
