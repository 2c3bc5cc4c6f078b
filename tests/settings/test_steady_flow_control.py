"""Valves that follow a curve of their own flow."""

import csv

import numpy as np
import pandas as pd
import pytest
from as_written import assert_holds
from derivatives import assert_derivatives, tank_row
from support import CLEAN, DATA, OWN_RUN, QUICK, edited, epanet22, models_of, run, sites, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._network.design import Design
from paretoflow._problem.goals import Goal
from paretoflow._proof.verdict import judge
from paretoflow._settings.run_trials import Settings, run_with
from paretoflow._settings.steady_finish import SettingsNlp
from paretoflow._settings.steady_problem import SteadyProblem, valves_on

TWO_INLETS = edited(("R 80", "R 80\nS 80"), add="[PIPES]\nP9 S J5 900 200 120 0 Open")


def assert_on_their_curves(folder, row, step=3600):
    """In the exported file, each valve's setting is its curve's at the flow that results."""
    curves = pd.read_csv(folder / "curves.csv").query(f"point == {row['point']}")
    assert len(curves)
    text = (folder / row["inp"]).read_text()
    for valve, knots in curves.groupby("valve"):
        assert knots["setting_m"].is_monotonic_increasing
        flows = epanet22(folder / row["inp"], [], [valve], step=step)[1][:24, 0]
        lines = [line.split() for line in text.splitlines()]
        given = {0: float(next(w[1] for w in lines if w[:1] == [valve] and len(w) == 2))}
        for words in (w for w in lines if w[:2] == ["LINK", valve]):
            hours = sum(float(part) / 60**k for k, part in enumerate(words[5].split(":")))
            given[round(3600 * hours)] = float(words[2])
        settings = [given[max(t for t in given if t <= k * step)] for k in range(24)]
        wanted = np.interp(flows, knots["flow_lps"], knots["setting_m"])
        np.testing.assert_allclose(settings, wanted, atol=0.03)


def test_a_curve_does_what_a_schedule_does_where_flow_tells_the_demand(
    quick_store, tmp_path, capsys
):
    result = run(tmp_path, control="flow")
    rows = assert_holds(result, CLEAN, tmp_path, 20)
    assert_on_their_curves(tmp_path, rows[0])
    timed = paretoflow.load(quick_store).front["azp_m"].min()
    assert timed <= result.front["azp_m"].min() < timed + 0.06
    assert main(["pick", str(tmp_path / "store"), "--out", str(tmp_path / "chosen")]) == 0
    knots = result.curves(result.pick())
    assert f"{knots['setting_m'][3]:.2f} m at 51.2 L/s" in capsys.readouterr().out
    assert len(list(csv.DictReader((tmp_path / "chosen" / "curves.csv").open()))) == 4
    paretoflow.load(quick_store).export(tmp_path)
    assert not (tmp_path / "curves.csv").exists()
    written(tmp_path, "pump,flow,head", "curves.csv")
    paretoflow.load(quick_store).export(tmp_path)
    assert (tmp_path / "curves.csv").read_text() == "pump,flow,head"


@pytest.mark.long
def test_a_curve_pays_for_a_peak_day_and_a_fire_only_when_they_come(tmp_path):
    loads = {"demand_factors": 1.5, "hydrants": "J5", "fire_flow": 45, "points": 2}
    least = {
        c: run(tmp_path / c, control=c, **loads).front["azp_m"].min() for c in ("timed", "flow")
    }
    assert least["flow"] < least["timed"] - 1


def test_two_valves_into_one_zone_settle_and_beat_fixed_outlets(tmp_path):
    path = written(tmp_path, TWO_INLETS)
    options = {"fixed_valves": "P1,P9", "valves": 2}
    flow, fixed = (run(tmp_path / c, path, control=c, **options) for c in ("flow", "fixed"))
    assert_on_their_curves(tmp_path, assert_holds(flow, path, tmp_path, 20)[0])
    assert (flow.front[["azp_m", "pv_m2"]].min() < fixed.front[["azp_m", "pv_m2"]].min()).all()


def test_curves_that_fight_each_other_are_rejected():
    models = models_of(TWO_INLETS)
    for fall, fault in ((0.1, ""), (25.0, "the valves do not settle")):
        curves = np.array([[[0, base + fall], [20, base]] for base in (25.0, 45.0)])
        design = Design.of_settings(sites(models, "P1+ P9+"), np.zeros((24, 2)), 1e-3, curves)
        assert judge(models.study, design).fault.partition(" at ")[0] == fault


def test_curves_on_a_network_with_a_tank(tmp_path):
    path = DATA / "run" / "report-step-15min.inp"
    options = {"fixed_valves": ["M6"], "demand_factors": 1.2, "points": 2, "effort": 0.1}
    flow, fixed = (run(tmp_path / c, path, control=c, **options) for c in ("flow", "fixed"))
    assert_on_their_curves(tmp_path, assert_holds(flow, path, tmp_path, 20)[0], step=900)
    assert flow.front["azp_m"].min() < fixed.front["azp_m"].min() - 0.05


def test_derivatives_through_the_curves():
    models = models_of(TWO_INLETS, control="flow", demand_factors=1.3, max_velocity=2)
    model = models.whole
    model.tolerance = 1e-10  # well below the differences' step
    valves = valves_on(model, sites(models, "P1+ P9+"))
    heads = np.array([60.0, 60.2]) + np.array([0, 0.1, 0.35, 1.0])[:, None]
    x = valves.pack(np.vstack([heads, np.tile([[0.5], [9.0], [21.0], [50.0]], 2)]))
    problem = SteadyProblem(valves, Goal.weighted(1 / model.scale), np.empty(0, np.int64))
    at = valves.at(x)
    problem.renew(at)
    problem.extend_working_set(at.state, above=-np.inf)
    assert 0.05 < (valves.own_rows(at)[1] @ x).max() < 1  # the valves feel each other
    assert_derivatives(SettingsNlp(problem, at), x, step=1e-6)


def test_derivatives_of_a_whole_run_through_a_curve():
    text = (DATA / "run" / "report-step-15min.inp").read_text().partition("[RULES]")
    rest = text[2][text[2].index("[TIMES]") :].replace("LPS", "LPS\nAccuracy 0.00001")
    models = models_of(text[0].replace("0 5 5 0", "0 9 25 0") + rest, control="flow", **OWN_RUN)
    settings = Settings(models.study, sites(models, "M1+"))
    variables = np.array([[62.0], [63.0], [64.0], [66.0], [10.0], [25.0], [40.0], [70.0]])
    found = run_with(models, settings, variables, with_derivatives=True)
    heads = np.array([1.0, 0.5, 1.5, 0.2])
    direction = np.diff(heads, prepend=0)  # of the first head and the rises
    move = np.pad(0.25 * heads, (0, 4))[:, None]
    up, down = (run_with(models, settings, variables + way * move) for way in (1, -1))
    np.testing.assert_allclose(
        found.linear.slopes @ direction, (up.values - down.values) / 0.5, rtol=0.05
    )
    level = (up.verdict.run_margins - down.verdict.run_margins)[0] / 0.5
    assert tank_row(found) @ direction == pytest.approx(level, rel=0.05)


def test_a_curve_has_no_start(tmp_path):
    with pytest.raises(paretoflow.InputError, match="control = flow has no schedule"):
        paretoflow.run(CLEAN, tmp_path / "s", **QUICK, control="flow", start="6:00")
