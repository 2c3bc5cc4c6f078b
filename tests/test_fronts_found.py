"""Whole runs: the fronts are right, and respect what the engineer asked for."""

import itertools

import numpy as np
import pytest
import wntr
from scipy.optimize import brentq
from support import (
    CLEAN,
    QUICK,
    WNTR_NETWORKS,
    assert_holds,
    edited,
    epanet22,
    sites,
    workspace,
    written,
)

import paretoflow
from paretoflow._front.goal import Goal
from paretoflow._network.model import Design
from paretoflow._network.replay import replay
from paretoflow._optimize import sqp
from paretoflow._optimize.cuts import zone_inlets
from paretoflow._optimize.settings import SettingsProblem


def run(tmp_path, network=CLEAN, **options):
    result = paretoflow.run(network, tmp_path / "store", **QUICK | options)
    assert result.status["failed"] == result.status["pending"] == 0
    return result


def pressures(result):
    return result.dataset()["pressure"].isel(point=result.front["point"].to_numpy())


def test_one_valve_on_the_case_study(case_store):
    front = paretoflow.load(case_store).front.query("n_valves == 1")
    assert set(front["valves"]) == {"11-"}
    assert front["azp_m"].min() == pytest.approx(33.81, abs=0.005)
    assert front["pv_m2"].min() == pytest.approx(70.2, abs=0.05)


def test_case_study_designs_hold_in_epanet_2_2(case_store, tmp_path):
    assert_holds(paretoflow.load(case_store), paretoflow.case_study(), tmp_path, 30)


def test_one_more_valve_is_nowhere_worse(case_store):
    one, two = (
        f[["azp_m", "pv_m2"]].to_numpy()
        for _, f in paretoflow.load(case_store).front.groupby("n_valves")
    )
    assert all((two <= point).all(axis=1).any() for point in one)


def test_front_matches_enumeration(tmp_path):
    """Every pair of pipes in both directions, each at several weights."""
    found = (
        run(tmp_path, valves=2, methods="ws,nbi,nnc", points=8).front[["azp_m", "pv_m2"]].to_numpy()
    )
    model, enumerated = workspace(CLEAN).model(), []
    for pair in itertools.combinations([*range(1, 9), *range(-8, 0)], 2):
        for weights in ([1, 1e-5], [1, 1], [1, 10], [1e-5, 1]) if sum(pair) else ():
            solved = sqp.solve(
                SettingsProblem(model, pair), Goal.weighted(weights / model.scale), iterations=10
            )
            enumerated += [solved.at.values] if solved.feasible else []
    enumerated, span = np.array(enumerated), np.ptp(found, axis=0)
    np.testing.assert_allclose(found.min(axis=0), enumerated.min(axis=0), rtol=2e-3)
    assert not any((enumerated < point - 2e-3 * span).all(axis=1).any() for point in found)


def test_least_azp_is_what_bisection_in_epanet_gives(quick_store):
    space = workspace(CLEAN)
    study, low, high = space.study, np.zeros(24), np.full(24, 50.0)
    for _ in range(20):
        design = Design(sites(space, "P1+"), ((low + high) / 2)[:, None])
        simulated = replay(study.network, study.horizon, design)
        holds = simulated.pressure(study.network).min(axis=1) >= 20
        low, high = (
            np.where(holds, low, design.setting[:, 0]),
            np.where(holds, design.setting[:, 0], high),
        )
    assert paretoflow.load(quick_store).front["azp_m"].min() == pytest.approx(
        space.measure(simulated)[0], abs=2e-3
    )


def test_valves_that_only_help_together(tmp_path):
    """Three equal mains feed one zone, so a valve on one or two of them gains next to nothing."""
    mains = "\n".join(f"M{k} R J1 900 500 120 0 Open" for k in range(3))
    path = written(tmp_path, edited(("P1 R J1 900 300 120 0 Open", mains)))
    space = workspace(path)
    assert zone_inlets(space.model(), 3, 1) == [sites(space, "M0+ M1+ M2+")]
    front = run(tmp_path, path, valves=3, min_pressure=5).front
    assert front.loc[front["azp_m"].idxmin(), "valves"] == "M0+ M1+ M2+"


def test_coinciding_anchors_give_one_point(tmp_path):
    text = "[JUNCTIONS]\nJ 0 10 d\n[RESERVOIRS]\nR 80\n[PIPES]\nP R J 900 150 120\n"
    text += "[PATTERNS]\nd 1 2\n[OPTIONS]\nUnits LPS\n"
    result = run(tmp_path, written(tmp_path, text))
    assert result.front[["azp_m", "pv_m2"]].to_numpy() == pytest.approx(
        np.array([[20, 0]]), abs=1e-3
    )
    assert "one point" in result.notes[0]


def test_one_demand_state(tmp_path):
    path = written(tmp_path, edited((" day\n", "\n"), ("Duration 24:00", "Duration 0")))
    result = run(tmp_path, path)
    assert len(result.front) == 1
    assert "one demand state" in result.notes[0]
    assert float(pressures(result).min()) == pytest.approx(20, abs=0.01)
    assert_holds(result, path, tmp_path, 20)


def test_pipe_lists(tmp_path):
    path = written(
        tmp_path, edited(add="[TAGS]\nLINK P1 main\nLINK P2 main\nLINK P3 main\nLINK P8 old")
    )
    result = run(
        tmp_path,
        path,
        allowed_tags="main",
        allowed_pipes="P8",
        forbidden_pipes="P1",
        forbidden_tags="old",
    )
    assert set(result.points["valves"]) - {""} <= {"P2+", "P3+", "P2-", "P3-"}


@pytest.mark.parametrize("valves", [None, 2])
def test_fixed_valves(valves, tmp_path):
    front = run(tmp_path, fixed_valves=["P8"], valves=valves).front
    assert set(front["valves"]) == {"P1+ P8+" if valves else "P8+"}


def test_own_minimum_pressures(tmp_path):
    path = written(tmp_path, edited(("J1 30 4", "J1 30 0")))
    result = run(tmp_path, path, min_pressure_no_demand=5, junction_min_pressure={"J6": 33})
    least = pressures(result).min(["point", "step"])
    assert 5 < least.sel(junction="J1") < 15
    assert float(least.sel(junction="J6")) == pytest.approx(33, abs=0.01)


def test_floor_is_todays_pressure_where_that_is_lower(tmp_path):
    result = run(tmp_path, min_pressure=49)
    assert "junction J1" in result.notes[0]
    assert_holds(result, CLEAN, tmp_path, 49)


def test_zone_and_horizon(tmp_path):
    result = run(tmp_path, zone=["J6"], start="6:00", step="30 min", steps=8)
    row = result.front.iloc[0]
    heads = epanet22(
        result.export(tmp_path).parent / f"designs/point_{row.point:05}.inp",
        ["J6"],
        steps=20,
        step=1800,
    )[0]
    np.testing.assert_allclose(
        heads[:12], epanet22(CLEAN, ["J6"], steps=12, step=1800)[0][:12], atol=2e-3
    )
    assert row.azp_m == pytest.approx(heads[12:20].mean() - 8, abs=2e-3)
    assert row.azp_m == pytest.approx(20, abs=0.01)


def test_maximum_pressure_and_velocity(tmp_path):
    result = run(tmp_path, valves=2, max_pressure=42, max_velocity=0.75)
    assert float(pressures(result).max()) < 42.02
    for point in result.front["point"]:
        simulated = wntr.sim.EpanetSimulator(result.design(point)).run_sim(str(tmp_path / "run"))
        assert simulated.link["velocity"].max().max() < 0.758


def test_limits_that_no_design_meets(tmp_path):
    with pytest.raises(paretoflow.InputError, match=r"No design .* max_pressure = 22"):
        run(tmp_path, max_pressure=22)


def test_controls(tmp_path, quick_store):
    fronts = {}
    for control, distinct in (("fixed", 1), ("day-night", 2)):
        result = run(tmp_path / control, control=control)
        assert_holds(result, CLEAN, tmp_path, 20)
        settings = [result.schedule(point)["setting_m"] for point in result.front["point"]]
        assert max(setting.nunique() for setting in settings) == distinct
        assert all(setting[6:23].nunique() == 1 for setting in settings)
        fronts[control] = result.front[["azp_m", "pv_m2"]].min()
    timed = paretoflow.load(quick_store).front[["azp_m", "pv_m2"]].min()
    assert (timed < fronts["day-night"]).all()
    assert (fronts["day-night"] < fronts["fixed"]).all()

    space = workspace(CLEAN)

    def simulate(setting):
        return replay(
            space.study.network,
            space.study.horizon,
            Design(sites(space, "P1+"), np.full((24, 1), setting)),
        )

    lowest = brentq(
        lambda setting: simulate(setting).pressure(space.study.network).min() - 20, 10, 45
    )
    assert fronts["fixed"]["azp_m"] == pytest.approx(space.measure(simulate(lowest))[0], abs=2e-3)


@pytest.mark.parametrize("control", ["timed", "day-night"])
def test_limit_on_setting_changes(control, tmp_path):
    result = run(tmp_path, max_setting_change=0.2, control=control)
    settings = np.array([result.schedule(point)["setting_m"] for point in result.front["point"]])
    assert np.abs(settings - np.roll(settings, 1, axis=1)).max() == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("control", ["timed", "fixed"])
def test_retune(control, tmp_path):
    text = edited(
        ("J6 8 3 day", "J6 8 3 day\nIn 30 0"),
        ("P1 R J1", "P1 R In"),
        add="[VALVES]\nOld In J1 300 PRV 45",
    )
    path = written(tmp_path, text)
    result = run(tmp_path, path, valves=0, retune=True, control=control)
    assert_holds(result, path, tmp_path, 20)
    schedule = result.schedule(result.front["point"][0])
    assert set(schedule["type"]) == {"existing PRV"}
    np.testing.assert_allclose(schedule["setting_m"], 20, atol=0.01)


@pytest.mark.parametrize("name", ["Net1", "Net3"])
def test_tanks_and_pumps_in_us_units(name, tmp_path):
    path = WNTR_NETWORKS / f"{name}.inp"
    result = paretoflow.run(path, tmp_path / "s", **QUICK | {"min_pressure": 15, "valves": 2})
    assert result.front["azp_m"].min() < result.baseline["azp_m"] - 1
    assert_holds(result, path, tmp_path, 15, metres=0.3048)
    schedule = result.schedule(result.front["point"][0]).dropna()
    np.testing.assert_allclose(
        schedule["setting_file_units"], schedule["setting_m"] * 1.4216, rtol=1e-3
    )


def test_pressure_driven_demand_loses_no_supply(tmp_path):
    path = written(tmp_path, edited(add="[OPTIONS]\nDemand Model PDA\nRequired Pressure 28"))
    assert float(pressures(run(tmp_path, path)).min()) == pytest.approx(28, abs=0.01)


def test_paper_formulation_agrees_on_a_small_network(tmp_path):
    options = {"steps": 4, "step": "2:00", "methods": "ws,nbi,nnc", "points": 3}
    ours, theirs = (run(tmp_path / f, formulation=f, **options) for f in ("reduced", "paper"))
    assert theirs.front["azp_m"].min() == pytest.approx(ours.front["azp_m"].min(), abs=0.1)
    assert 1e-3 < theirs.points["disagreement_m"].max() < 0.5


@pytest.mark.parametrize("skip", ["relaxation", "search", "warm-start", "relaxation,search,refine"])
def test_a_stage_can_be_left_out(skip, tmp_path):
    front = run(tmp_path, valves=2, skip=skip).front
    assert all(valves.startswith("P1+") for valves in front["valves"])
