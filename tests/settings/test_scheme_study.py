"""A buildable study's fronts, its recommendation, and the questions that follow it."""

import html
import shutil

import pandas as pd
import pytest
from clusters import Processes, progress, until
from in_process import small_front
from support import CLEAN, SCHEMES, cli, command

import paretoflow
from paretoflow._interface.main import main

PRICES = {"prv": 9000, "upkeep": 0, "water": 1, "years": 10, "discount_rate": 0}
PRICES |= {"timed_controller": 100, "flow_controller": 200}


def test_each_control_keeps_its_own_front_and_the_front_is_the_best_of_them(built):
    result = built[0]
    own = result.points.query("on_control_front")
    least = own.groupby("control")["azp_m"].min()
    assert set(least.index) == {"fixed", "timed", "flow", "sensor"}
    assert least["sensor"] <= least["timed"] <= least["fixed"]
    assert set(result.front["point"]) <= set(own["point"])
    assert result.front["azp_m"].min() == least.min()
    assert (result.front["unseen_share"] >= 0.9).all()


def test_a_first_scheme_is_proven_without_the_search(built):
    result = built[0]
    [first] = result.points.query("method == 'first'").to_dict("records")
    assert first["status"] == "verified"
    assert first["azp_m"] < result.baseline["azp_m"] - 1
    assert first["unseen_share"] >= 0.9


@pytest.mark.parametrize("sensor_controller", [None, 300, 1e6])
def test_pick_and_the_report_recommend_the_same_row_of_the_front(
    built, sensor_controller, tmp_path
):
    costs = PRICES | {"sensor_controller": sensor_controller} if sensor_controller else {}
    result = paretoflow.load(built[1], costs=costs)
    point = result.pick()
    row = result.front.set_index("point").loc[point]
    assert row["azp_m"] < result.baseline["azp_m"]
    if costs:
        assert point == result.value().set_index("point")["npv"].idxmax()
        assert (row["control"] == "sensor") == (sensor_controller == 300)
    page = html.unescape(result.report(tmp_path / "report.html").read_text("utf-8"))
    assert f"This is design {point}," in page
    assert result.simplify().azp_m == pytest.approx(row["azp_m"])


def test_where_nothing_helps_it_names_the_junction_the_hour_and_the_option(tmp_path):
    result = small_front(SCHEMES / "short-at-peak.inp", tmp_path, buildable=True)
    [note] = (own for own in result.notes if "In the way" in own)
    assert all(word in note for word in ("J5", "7:00", "own demand", "junction_min_pressure"))
    floors = {"junction_min_pressure": {"J5": 10}, "reliability": 0}
    loosened = small_front(SCHEMES / "short-at-peak.inp", tmp_path / "b", buildable=True, **floors)
    assert loosened.front["azp_m"].min() < loosened.baseline["azp_m"] - 3


def test_questions_on_a_buildable_store_are_answered_with_real_valves(tmp_path):
    options = {"control": "fixed,flow", "valves": "1-2", "reliability": 0.8}
    result = small_front(CLEAN, tmp_path / "store", **options)
    point = int(result.front.query("n_prvs == 2").sort_values("azp_m")["point"].iloc[0])
    best = result.front.set_index("point").loc[point]
    stages = result.build_order(point, workers=1)
    assert stages["azp_m"].is_monotonic_decreasing
    assert stages["azp_m"].iloc[-1] == pytest.approx(best["azp_m"], abs=0.3)
    others = result.runners_up(point, workers=1)
    assert len(others)
    assert (others["azp_m"] > best["azp_m"] - 0.3).all()
    own = result.evaluate(valves=["P1+"])
    own.export(tmp_path / "own")
    assert own.holds
    assert pd.read_csv(tmp_path / "own" / "duty.csv")["size_mm"].item() >= 150
    assert pd.read_csv(tmp_path / "own" / "front.csv")["unseen_share"].item() >= 0.7


@pytest.mark.parametrize("name", ["two-inlets", "existing-prv"])
def test_every_command_takes_a_scheme_without_a_new_valve(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = small_front(SCHEMES / f"{name}.inp", "s", control="fixed,sensor", reliability=0.7)
    point = int(result.front.query("n_prvs == 0").sort_values("azp_m")["point"].iloc[0])
    chosen = f"s --point={point} --config={SCHEMES / 'costs.toml'}"
    for line in (
        f"pick {chosen} --out=picked",
        f"report {chosen} --out=report.html --alternatives",
        f"runners-up {chosen}",
        f"build-order {chosen} --out=stages",
        f"plot s --point={point} --out=one.png",
        "plot s --out=all.png",
        "export s --out=all",
        "stress s --workers=1",
    ):
        assert main(line.split()) == 0, line
    assert pd.read_csv("picked/front.csv")[["n_prvs", "azp_m"]].to_numpy().tolist() == [
        [0, pytest.approx(result.front.set_index("point")["azp_m"][point])]
    ]
    assert result.design(point).num_valves == (name == "existing-prv")
    assert len(result.schedule(point)["valve"]) == len(result.duty(point)["valve"]) * 24
    assert result.feedback(point)["schedule"]["azp_m"] < result.baseline["azp_m"]


def test_a_study_starts_from_another(built, quick_store, tmp_path):
    for k, origin in enumerate((built[1], quick_store)):
        result = small_front(CLEAN, tmp_path / str(k), buildable=True, start_from=origin)
        assert result.front["azp_m"].min() == pytest.approx(built[0].front["azp_m"].min(), abs=0.1)
    plain = small_front(CLEAN, tmp_path / "plain", start_from=built[1])
    assert plain.front["azp_m"].min() <= built[0].front["azp_m"].min() + 0.02


def test_the_rules_that_shaped_it_cannot_change(built, tmp_path, capsys):
    store = shutil.copytree(built[1], tmp_path / "store")
    with pytest.raises(paretoflow.InputError, match="valve_rules"):
        small_front(CLEAN, store, buildable=True, valve_rules={"least_drop": 5})
    assert main(["status", str(store)]) == 0
    assert "sensor" in capsys.readouterr().out


@pytest.mark.long
def test_a_killed_run_resumes_to_the_same_front(tmp_path):
    def run(store):
        flags = "--buildable --valves 1-2 --min-pressure 20 --points 8 --effort 0.3 --workers 2"
        return ["run", CLEAN, *flags.split(), "--out", tmp_path / store]

    assert cli(*run("whole")).returncode == 0
    done = 0
    for _ in range(2):  # each time after the next save that has a point
        with Processes() as processes:
            client = processes.start(command(*run("killed")))
            until(lambda done=done: progress(tmp_path / "killed")["done"] > done)
            client.kill()
            assert client.wait() == -9
        assert progress(tmp_path / "killed")["pending"] > 0
        done = progress(tmp_path / "killed")["done"]
    assert cli(*run("killed")).returncode == 0
    whole, killed = (paretoflow.load(tmp_path / store) for store in ("whole", "killed"))
    assert len(whole.front) > 2
    pd.testing.assert_frame_equal(killed.front, whole.front)
