import zipfile

import numpy as np
import pandas as pd
import pytest
from in_process import small_front
from replayed import contents, replayed
from support import CLEAN, DATA, WNTR_NETWORKS, edited, written

import paretoflow
from paretoflow._interface.main import main

PRICES = {"prv": 1000, "closure": 10, "upkeep": 0, "water": 1, "years": 10, "discount_rate": 0}


def is_on_grid(settings, step):
    levels = settings.dropna() / step
    return len(levels) and np.allclose(levels, levels.round(), rtol=0, atol=1e-6)


def test_a_fixed_outlet_is_the_lowest_on_the_grid_that_holds(tmp_path):
    result = small_front(CLEAN, store := tmp_path / "store", control="fixed")
    before = contents(store)
    least_azp = result.front.sort_values("azp_m")["point"].iloc[0]
    scheme = result.simplify(int(least_azp))
    front = scheme.export(tmp_path)
    [setting] = scheme.schedule()["setting_m"].unique()
    run = replayed(tmp_path)
    # The valve feeds the whole network, so half a metre less would take that from every junction.
    assert pd.read_csv(front)["valves"].tolist() == ["P1+"]
    assert 20 <= run.least_pressure < 20.5
    assert setting % 0.5 == 0
    assert run.azp == pytest.approx(scheme.azp_m, abs=0.01)
    assert contents(store) == before


def test_the_case_study_keeps_its_gain_with_settings_that_a_crew_can_set(case_store, tmp_path):
    result = paretoflow.load(case_store)
    knee = result.front.set_index("point").loc[result.pick(1)]
    assert result.schedule(knee.name)["setting_m"].nunique() > 8
    assert main(["pick", str(case_store), "--valves=1", "--simplify", f"--out={tmp_path}"]) == 0
    run = replayed(tmp_path)
    settings = pd.read_csv(tmp_path / "settings.csv")["setting_m"]
    today = result.baseline["azp_m"]
    assert run.least_pressure > 30 - 0.02
    assert run.least_drop > 3 - 0.02
    assert today - run.azp >= 0.85 * (today - knee["azp_m"])
    assert is_on_grid(settings, 0.5)
    assert 1 < settings.nunique() <= 4
    assert np.ptp(settings) >= 1


def test_the_price_of_a_controller_decides_against_a_fixed_outlet(quick_store):
    def simplified(controller):
        costs = PRICES | {"timed_controller": controller}
        return paretoflow.load(quick_store, costs=costs).simplify(best_value=True)

    fixed = simplified(1e6)
    timed = simplified(0)
    assert fixed.schedule()["setting_m"].nunique() == 1
    assert timed.schedule()["setting_m"].nunique() > 1
    assert timed.value()["npv"] > fixed.value()["npv"]
    # At just the price of what the schedule adds, the choice turns.
    added = timed.value()["npv"] - fixed.value()["npv"]
    assert simplified(1.01 * added).azp_m == fixed.azp_m


def test_limits_on_objectives_bind_the_simplified_scheme_too(quick_store):
    result = paretoflow.load(quick_store)
    bound = 1.1 * result.front["pv_m2"].min()
    assert result.simplify(limits={"pv": bound}).pv_m2 <= bound < result.simplify().pv_m2


def test_where_no_valve_can_regulate_none_passes_for_simplified(tmp_path, capsys):
    small_front(CLEAN, store := tmp_path / "store", allowed_pipes=["P1", "P8"])
    (rules := tmp_path / "rules.toml").write_text("[valve_rules]\nleast_drop = 70")
    out = tmp_path / "out"
    assert main(["pick", str(store), "--simplify", f"--config={rules}", f"--out={out}"]) == 2
    assert "No such scheme helps" in capsys.readouterr().err
    assert not out.exists()


def test_a_valve_without_drop_to_spare_moves_to_where_it_has_some(tmp_path):
    """J1 has 1.5 m to spare at the peak, so a valve on the main cannot regulate then."""
    network = written(tmp_path, edited(("J1 30", "J1 56.2")))
    result = small_front(network, tmp_path / "store", allowed_pipes=["P1", "P8"])
    point = int(result.front.sort_values("azp_m")["point"].iloc[0])
    assert result.duty(point)["least_drop_m"].min() < 3
    scheme = result.simplify(point)
    scheme.export(tmp_path)
    run = replayed(tmp_path)
    assert scheme.duty()["pipe"].tolist() == ["P8"]
    assert "The valve on pipe P1 is dropped" in " ".join(scheme.notes)
    assert run.least_drop > 3 - 0.02
    assert run.least_pressure > 20 - 0.02
    assert run.azp < result.baseline["azp_m"] - 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"control": "flow"},
        {"control": "day-night", "max_setting_change": 1},
        {"hydrants": ["J5"], "fire_flow": 15, "demand_factors": [1.2]},
        {"steps": 1},
        {"closures": 1, "forbidden_pipes": ["P1"]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_it_holds_under_the_stores_own_question(options, tmp_path):
    result = small_front(CLEAN, tmp_path / "store", **options)
    scheme = result.simplify()
    scheme.export(tmp_path / "out")
    assert is_on_grid(scheme.schedule()["setting_m"], 0.5) or is_on_grid(
        scheme.curves()["setting_m"], 0.5
    )
    assert scheme.azp_m < result.baseline["azp_m"] - 1
    if "steps" not in options:
        assert replayed(tmp_path / "out").least_pressure > 20 - 0.02
    # Read back from its files, it passes the store's whole proof.
    again = result.evaluate(settings=tmp_path / "out" / "settings.csv")
    assert (again.holds, again.azp_m) == (True, pytest.approx(scheme.azp_m, abs=1e-3))


def test_a_network_with_a_tank_in_us_units_gets_whole_psi(tmp_path):
    result = small_front(WNTR_NETWORKS / "Net1.inp", tmp_path / "store", fixed_valves=["122+"])
    scheme = result.simplify()
    scheme.export(tmp_path)
    assert is_on_grid(scheme.schedule()["setting_file_units"], 1)
    assert "psi" in repr(scheme)
    assert replayed(tmp_path).least_drop > 3 - 0.02


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_an_earlier_release_is_simplified_and_proven_for_a_week(version, tmp_path):
    with zipfile.ZipFile(DATA / "stores" / f"format-{version}.zip") as files:
        files.extractall(tmp_path / "store")
    front = paretoflow.load(tmp_path / "store").simplify().export(tmp_path / "out")
    assert "7 days" in pd.read_csv(front)["proven"][0]
    assert "AT TIME" not in (tmp_path / "out/design.inp").read_text()
