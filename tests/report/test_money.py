"""Value against cases worked by hand."""

import csv

import pytest
from support import run, written

import paretoflow
from paretoflow._interface.main import main

# 10 L/s on average, at 80 m without a valve and 20 m with one.
ONE_PIPE = "[JUNCTIONS]\nJ 0 10 d\n[RESERVOIRS]\nR 80\n[PIPES]\nP R J 10 1000 140\n"
ONE_PIPE += "[PATTERNS]\nd 0.5 1.5\n[OPTIONS]\nUnits LPS\n"
COSTS = {"prv": 50_000, "upkeep": 1000, "water": 0.5, "years": 10, "discount_rate": 0.05}


def test_the_power_law_by_hand(tmp_path):
    run(tmp_path, written(tmp_path, ONE_PIPE))
    result = paretoflow.load(tmp_path / "store", costs=COSTS, leakage_exponent=1, leakage_share=0.1)
    [row] = result.value().to_dict("records")
    assert row["water_saved_by"] == "estimate"
    assert row["water_saved_m3_per_year"] == pytest.approx(23_652, rel=1e-3)  # 0.75 L/s
    assert row["payback_years"] == pytest.approx(4.619, rel=1e-3)  # 50,000 over 10,826
    assert row["npv"] == pytest.approx(33_596, rel=1e-3)  # 10,826 times 7.7217, less 50,000


def test_emitters_give_epanets_own_saving(tmp_path):
    result = run(tmp_path, written(tmp_path, ONE_PIPE + "[EMITTERS]\nJ 0.5\n"), costs=COSTS)
    [row] = result.value().to_dict("records")
    assert row["water_saved_by"] == "EPANET"
    assert row["water_saved_m3_per_year"] == pytest.approx(0.5 * (80**0.5 - 20**0.5) * 31_536, 1e-3)


def test_energy_is_priced_where_there_are_pumps(tmp_path):
    """A pump lifts what an emitter loses too, so a valve that stops some of that saves energy."""
    text = ONE_PIPE.replace("R 80", "R 0\n[JUNCTIONS]\nK 0 0").replace("P R J", "P K J")
    text += "[PUMPS]\nPU R K HEAD c\n[CURVES]\nc 40 60\n[EMITTERS]\nJ 0.5\n"
    run(tmp_path, written(tmp_path, text))
    with pytest.raises(paretoflow.InputError, match=r"\[costs\] lacks energy"):
        paretoflow.load(tmp_path / "store", costs=COSTS).value()
    result = paretoflow.load(tmp_path / "store", costs=COSTS | {"energy": 2})
    row = result.value().iloc[0]
    effects = result.side_effects(row["point"])
    before, after = (effects[when]["pump_energy_kwh_per_day"] for when in ("before", "after"))
    assert after < before
    expected = row["water_saved_m3_per_year"] / 2 - 1000 + 2 * 365 * (before - after)
    assert row["saving_per_year"] == pytest.approx(expected)


def test_best_value_looks_at_every_number_of_valves(case_store, tmp_path, capsys):
    def best(price):
        result = paretoflow.load(case_store, costs=COSTS | {"prv": price})
        return result.value().set_index("point").loc[result.pick(best_value=True)]

    assert (best(1e3)["n_prvs"], best(2e5)["n_prvs"]) == (2, 1)
    prices = "[costs]\n" + "".join(f"{key} = {value}\n" for key, value in COSTS.items())
    config = ["--config", str(written(tmp_path, prices, "prices.toml"))]
    assert main(["pick", str(case_store), "--best-value", *config]) == 0
    assert f"Design {best(50_000).name}\n" in capsys.readouterr().out
    assert main(["export", str(case_store), "--out", str(tmp_path), *config]) == 0
    rows = csv.DictReader((tmp_path / "front.csv").open())
    assert max(float(row["npv"]) for row in rows) == pytest.approx(best(50_000)["npv"])
    assert main(["pick", str(case_store), "--best-value"]) == 2
    assert "[costs] lacks prv, upkeep, water, years, discount_rate" in capsys.readouterr().err


def test_prices_can_join_a_finished_store(tmp_path):
    run(tmp_path)
    assert len(run(tmp_path, costs=COSTS).value())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"costs": COSTS | {"discount_rate": 4}}, "such as 0.04 for 4%"),
        ({"costs": {"watter": 1}}, "Did you mean 'water'"),
        ({"valve_rules": {"least_drop": -1}}, "For least_drop: Give a number from 0"),
        ({"min_pressure": 3}, "cannot be given after a run"),
    ],
)
def test_bad_prices_are_named(given, message, quick_store):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.load(quick_store, **given)


def test_a_scheme_that_raises_pv_says_so(tmp_path, capsys):
    """Pressure near the source is steady today, and swings once it follows the far end's need."""
    text = ONE_PIPE.replace("P R J 10 1000 140", "P R A 10 1000 140\nQ A J 900 150 120")
    text = text.replace("J 0 10 d", "J 0 10 d\nA -5 0\nB -5 0\nC -5 0")
    text += "[PIPES]\nAB A B 9000 100 100\nAC A C 9000 100 100\n"
    run(tmp_path, written(tmp_path, text), costs=COSTS)
    assert main(["pick", str(tmp_path / "store"), "--best-value"]) == 0
    assert "Warning: PV is 3.0 times today's" in capsys.readouterr().out
