"""Controllers, sizes, night flows, bursts and the range of value, against sums worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run, written

import paretoflow
from paretoflow._network.design import Design
from paretoflow._network.horizon import Horizon
from paretoflow._problem.options import parse_option
from paretoflow._report.money import assumptions, bill

# 5 and 15 L/s in turn. The source gives 80 m at the first and 60 m at the second, and a valve 20 m.
NETWORK = "[JUNCTIONS]\nJ 0 10 d\n[RESERVOIRS]\nR 80 h\n[PIPES]\nP R J 10 1000 140\n"
NETWORK += "[PATTERNS]\nd 0.5 1.5\nh 1 0.75\n[OPTIONS]\nUnits LPS\n"
COSTS = {"prv": 50_000, "upkeep": 1000, "water": 0.5, "years": 10, "discount_rate": 0.05}
ANNUITY = 7.721735
YEAR = 31_536  # m³ for each L/s


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prices")
    run(folder, written(folder, NETWORK), control="fixed")
    return folder / "store"


def priced(store, costs=None, **options):
    return paretoflow.load(store, costs=COSTS | (costs or {}), leakage_exponent=1, **options)


def value(store, costs=None, **options):
    return priced(store, costs, **options).value().iloc[0]


def test_leakage_from_a_night_flow(store):
    """4 L/s at 80 m is 3.5 L/s at the mean of 70 m, and 1 L/s at 20 m."""
    result = priced(store, night_flow="18 m3/h", night_use=1)
    assert result.value()["water_saved_m3_per_year"][0] == pytest.approx(2.5 * YEAR, rel=1e-3)
    assert "night-day factor of 21.0 h" in assumptions(result._snapshot, result.pick())[0][1]


def test_a_night_flow_in_a_run_of_several_days(tmp_path):
    """Its figures come from the whole run, not from the steps. A later night_use of 0 counts."""
    path = written(tmp_path, NETWORK + "[TIMES]\nDuration 72:00")
    options = {"control": "fixed", "night_flow": 4}
    run(tmp_path, path, **options, night_use=1)
    run(tmp_path, path, **options, night_use=0)
    saved = value(tmp_path / "store")["water_saved_m3_per_year"]
    assert saved == pytest.approx(2.5 * YEAR, rel=1e-3)


def test_fewer_bursts(store):
    """The highest AZP falls by three quarters."""
    bursts = {"burst": 2000, "bursts_per_year": 10}
    row = value(store, bursts | {"burst_factor": 0.8})
    assert row["bursts_avoided_per_year"] == pytest.approx(6, rel=1e-3)
    assert row["npv"] - value(store)["npv"] == pytest.approx(12_000 * ANNUITY, rel=1e-3)
    assert value(store, bursts)["bursts_avoided_per_year"] == pytest.approx(7)  # 3 always remain


def test_the_range_of_value(store):
    row = value(store, {"uncertainty": 0.2}, leakage_share=0.14)  # 1.4 L/s, of which 1 is saved
    expected = [(0.5 * YEAR * k - 1000) * ANNUITY - 50_000 for k in (0.64, 1, 1.44)]
    assert row[["npv_low", "npv", "npv_high"]].tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("velocity", "item", "price"),
    [(3, "PRV, DN 80", 7000), ("6.6 ft/s", "PRV, DN 100", 9000), (1.5, "PRV, DN 125", 12_000)],
)
def test_a_valve_is_priced_by_its_size(velocity, item, price, store):
    """15 L/s needs 80, 97 and 113 mm."""
    sizes = {"150": 12_000, "2 in": 5000, "3 in": 7000, "DN 100": 9000}
    result = priced(store, {"prv": sizes}, valve_rules={"sizing_velocity": velocity})
    assert bill(result._snapshot, result.pick()) == [{"item": item, "pipe": "P", "price": price}]
    assert result.value()["capital"][0] == price


def test_each_kind_of_controller_has_its_price(store):
    snapshot = priced(store)._snapshot
    point = int(snapshot.front["point"][0])
    prices = {"timed_controller": 4000, "day_night_controller": 1500}

    def bought(setting, costs):
        changed = snapshot.with_options({"costs": costs})
        design = snapshot.design(point).with_setting(np.array(setting, dtype=float)[:, None])
        changed.design = lambda _: design
        return [(row["item"], row["price"]) for row in bill(changed, point)[1:]]

    two = [20] * 6 + [25] * 18
    assert bought([20] * 6 + [20.004] * 18, prices) == []
    assert bought(two, prices) == [("Day-night controller", 1500)]
    assert bought([20, 25] * 12, prices) == [("Timed controller", 4000)]
    assert bought(two, {"timed_controller": 4000}) == [("Timed controller", 4000)]
    assert bought(two, {}) == []
    with pytest.raises(paretoflow.InputError, match="lacks timed_controller"):
        bought([20, 25] * 12, {"day_night_controller": 1500})


@given(st.integers(1, 23), st.integers(0, 23), st.integers(1, 3))
def test_two_settings_a_day_need_a_day_night_controller(night, shift, days):
    day = np.roll(np.where(np.arange(24) < night, 20.0, 30.0), shift)
    setting = np.c_[np.tile(day, days), np.full(24 * days, 25.0), np.full(24 * days, np.nan)]
    kinds = Design.of_settings((1, 2, 3), setting).equipment(Horizon(steps=24 * days))
    assert [kind.name for kind in kinds] == ["day-night", "fixed", "closed"]


@pytest.mark.parametrize(("least_drop", "expected"), [("56 psi", True), ("58 psi", False)])
def test_whether_a_valve_regulates(least_drop, expected, store):
    """Its least drop is 40 m, or 56.9 psi."""
    result = priced(store, valve_rules={"least_drop": least_drop})
    point = result.pick()
    assert ("Its drop is" not in " ".join(result.duty(point)["warnings"][0])) == expected


def test_a_valve_may_stand_open_in_a_fire(tmp_path):
    """The fire takes the valve's inlet down to 15 m, which is below its setting."""
    text = "[JUNCTIONS]\nA 0 0\nJ 0 5\n[RESERVOIRS]\nR 60\n[PIPES]\nM R A 950 100 120\n"
    text += "P A J 10 1000 140\n[OPTIONS]\nUnits LPS\n"
    options = {"fixed_valves": "P+", "hydrants": "J", "fire_flow": 10.4, "fire_pressure": 5}
    result = run(tmp_path, written(tmp_path, text), **options, control="fixed")
    [row] = result.duty(result.pick()).to_dict("records")
    assert row["least_drop_m"] < 0.05
    assert row["least_drop_without_fire_m"] > 30
    assert row["warnings"] == []


@pytest.mark.parametrize(
    ("text", "price"),
    [("3.785411784 per 1,000 gal", 1), ("500/ML", 0.5), ("2.8316846592 per ccf", 1), ("2", 2)],
)
def test_the_water_price_takes_a_volume(text, price):
    assert parse_option("costs", {"water": text})["water"] == pytest.approx(price)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": {"water": "$3 per gal"}}, "with no currency"),
        ({"costs": {"water": "3 per bucket"}}, "The volume may be in"),
        ({"costs": {"prv": {"6": 1}}}, "'6' is no valve size"),
        ({"costs": {"prv": {"100": 1, "DN 100": 2}}}, "twice"),
        ({"costs": {"prv": {"50": 1}}}, "must be DN 80, and prv in .* has no size so large"),
        ({"costs": {"burst": 1}}, "lacks bursts_per_year"),
        ({"costs": {"uncertainty": 25}}, "share"),
        ({"night_flow": 4}, "Give night_use too"),
        ({"night_flow": 4, "night_use": 5}, "leaves no leakage"),
        ({"night_flow": 40, "night_use": 5}, "more than the model's zone ever draws, 15.00 L/s"),
    ],
)
def test_bad_input_is_named(options, message, store):
    with pytest.raises(paretoflow.InputError, match=message):
        value(store, **options)
