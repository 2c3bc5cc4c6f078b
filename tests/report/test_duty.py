"""A valve's duty against cases worked by hand, and its limits against EPANET 2.2."""

import numpy as np
import pytest
from support import edited, epanet22, run, written

import paretoflow

# 10 or 20 L/s through a main so wide that it loses nothing. The valve takes 80 m down to 20.
ONE_PIPE = "[JUNCTIONS]\nJ 0 10 d\n[RESERVOIRS]\nR 80\n[PIPES]\nP R J 10 1000 140\n"
ONE_PIPE += "[PATTERNS]\nd 1 2\n[OPTIONS]\nUnits LPS\n"


def test_kv_size_and_cavitation_by_hand(tmp_path):
    result = run(tmp_path, written(tmp_path, ONE_PIPE), demand_factors=[0.05, 1.5])
    [row] = result.duty(result.pick()).to_dict("records")
    assert (row["least_flow_lps"], row["most_flow_lps"]) == pytest.approx((0.5, 30), abs=1e-3)
    assert (row["most_inlet_m"], row["least_outlet_m"]) == pytest.approx((80, 20), abs=0.01)
    assert row["kv_m3h"] == pytest.approx(44.52, abs=0.01)  # 108 m³/h over the root of 5.884 bar
    assert row["size_mm"] == 125  # 30 L/s at 3 m/s needs 113 mm
    assert row["cavitation_index"] == pytest.approx(0.5017, abs=2e-4)  # 30.1 over 60
    [warning] = row["warnings"]
    assert "100% of the time it passes under 3.68 L/s, which is 0.30 m/s in DN 125" in warning
    assert "only 0.50 L/s at 0:00:00 under demand times 0.05" in warning

    rules = {"sizing_velocity": 1.5, "least_cavitation_index": 0.6, "least_drop": 61}
    other = paretoflow.load(tmp_path / "store", valve_rules=rules | {"least_velocity": 0})
    [row] = other.duty(other.pick()).to_dict("records")
    assert row["size_mm"] == 200  # 160 mm
    assert [text.split()[0] for text in row["warnings"]] == ["Cavitation", "Its"]


def test_duty_covers_fires_and_other_files(tmp_path):
    summer = written(tmp_path, ONE_PIPE.replace("R 80", "R 95"), "summer.inp")
    loads = [{"network": str(summer)}]
    result = run(tmp_path, written(tmp_path, ONE_PIPE), loads=loads, hydrants="J", fire_flow=12)
    summer.unlink()
    [row] = result.duty(result.pick()).to_dict("records")
    assert (row["most_flow_lps"], row["most_inlet_m"]) == pytest.approx((32, 95), abs=0.01)


TANK = "[TANKS]\nT 76 3 0 6 20 0\n[PIPES]\nPT J1 T 200 150 110"


@pytest.mark.parametrize(
    ("control", "more"), [("timed", ""), ("fixed", ""), ("flow", ""), ("timed", TANK)]
)
def test_limits_on_a_valve_hold_in_epanet(control, more, tmp_path):
    """Left free, these valves range from wide open to a ratio of over two."""
    path = written(tmp_path, edited(("Pattern Timestep 1:00", "Pattern Timestep 0:30"), add=more))
    limits = {"max_pressure_ratio": 1.4, "valve_open_loss": 4, "demand_factors": [1.2]}
    result = run(tmp_path, path, control=control, fixed_valves="P8+", points=3, **limits)
    result.export(tmp_path / "out")
    ratios, drops = [], []
    for point in result.front["point"]:
        design = tmp_path / "out" / "designs" / f"point_{point:05}.inp"
        inlet, outlet = (epanet22(design, ["J5", "PF_V1.out"], steps=47, step=1800)[0] - 8).T
        ratios, drops = [*ratios, *(inlet / outlet)], [*drops, *(inlet - outlet)]
    assert 1.35 < np.max(ratios) < 1.402
    assert np.min(drops) > 3.97


def test_the_open_loss_binds(tmp_path):
    """There are 5 m to spare, so a valve that needs 4 m fits, and one that needs 6 m does not."""
    path = written(tmp_path, ONE_PIPE)
    fits = run(tmp_path / "a", path, min_pressure=75, valve_open_loss=4)
    assert fits.front["azp_m"].min() == pytest.approx(75, abs=0.01)
    none = run(tmp_path / "b", path, min_pressure=75, valve_open_loss=6)
    assert none.front.empty
    assert "No valve helps" in " ".join(none.notes)
