"""Choosing a design, and its feedback rules."""

import csv
import json

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from support import epanet22

import paretoflow
from paretoflow._interface.main import main


def test_pick(case_store, nasty):
    result = paretoflow.load(case_store)
    front = result.front.query("n_valves == 1").set_index("point")
    assert result.pick(1, {"pv": 120}) == front.query("pv_m2 <= 120")["azp_m"].idxmin()
    assert result.pick(1, {"azp": 34.5}) == front.query("azp_m <= 34.5")["pv_m2"].idxmin()
    ends, curve = front.iloc[[0, -1]], np.log(front["pv_m2"])
    below_the_chord = np.interp(front["azp_m"], ends["azp_m"], np.log(ends["pv_m2"])) - curve
    assert result.pick(1) == below_the_chord.idxmax()
    assert (
        nasty.front.set_index("point").loc[nasty.pick(limits={"resilience": 0.5}), "resilience"]
        >= 0.5
    )
    with pytest.raises(paretoflow.InputError, match=r"the best has 70\.19"):
        result.pick(1, {"pv": 1})
    with pytest.raises(paretoflow.InputError, match="Choose from 1, 2"):
        result.pick(3)


def test_pick_writes_the_design(case_store, tmp_path, capsys):
    assert (
        main(["pick", str(case_store), "--valves", "1", "--max-pv", "120", "--out", str(tmp_path)])
        == 0
    )
    assert "PF_V1: PRV on 11, from node 13 to 12" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "settings.csv").open()))
    flows = epanet22(tmp_path / "design.inp", [], ["PF_V1"])[1][:24, 0]
    np.testing.assert_allclose(flows, [float(row["flow_lps"]) for row in rows], atol=0.05)
    [feature] = json.loads((tmp_path / "valves.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [57, 66]


def test_feedback_rule_on_a_single_inlet(quick_store):
    """There the flow is the demand whatever the setting, so the rule's effect is known."""
    result = paretoflow.load(quick_store)
    point = result.pick()
    found, schedule = result.feedback(point), result.schedule(point)
    [rule] = found["rules"]
    followed = np.clip(
        polyval(schedule["flow_lps"], rule["coefficients"]), rule["least_m"], rule["most_m"]
    )
    pressure = (
        result.dataset()["pressure"][point].to_numpy()
        + (followed - schedule["setting_m"]).to_numpy()[:, None]
    )
    assert found["rule"]["margin_m"] == pytest.approx(pressure.min() - 20, abs=2e-3)
    assert found["rule"]["pv_m2"] == pytest.approx(
        ((pressure - np.roll(pressure, 1, axis=0)) ** 2).sum(), rel=1e-2
    )
    assert found["rule"]["pv_m2"] != pytest.approx(found["schedule"]["pv_m2"], rel=1e-2)
