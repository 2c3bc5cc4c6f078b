"""A sensor on a single line, whose pressures can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from in_process import small_front
from support import written

import paretoflow

PATTERN = np.array([0.4] * 6 + [1.6] * 3 + [1.0] * 8 + [1.4] * 4 + [0.6] * 3)
LINE = f"""
[JUNCTIONS]
A 0 0
B 0 1 day
C 5 20 day
[RESERVOIRS]
R 80
[PIPES]
feed R A 10 200 120 0 Open
main A B 10 200 120 0 Open
long B C 2000 200 100 0 Open
[PATTERNS]
day {" ".join(map(str, PATTERN))}
[TIMES]
Duration 24:00
[OPTIONS]
Units LPS
[END]
"""


def friction(length, roughness, flow):
    """Hazen-Williams, in a pipe of 200 mm."""
    return 10.667 * length * (flow / 1e3 / roughness) ** 1.852 / 0.2**4.871


LOSS = friction(10, 120, 21 * PATTERN) + friction(2000, 100, 20 * PATTERN)  # from the valve to C


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    options = {"control": "sensor", "allowed_pipes": ["main"], "reliability": 0}
    result = small_front(written(folder, LINE), folder / "store", **options)
    return result, int(result.front.sort_values("azp_m")["point"].iloc[0])


def test_it_holds_the_critical_junction_at_the_minimum(line):
    result, point = line
    [sensor] = result.sensors(point).itertuples()
    assert (sensor.junction, sensor.target_m) == ("C", 20)
    assert sensor.least_m < 25 + LOSS.min() + 0.5
    expected = np.maximum(25 + LOSS, sensor.least_m)
    np.testing.assert_allclose(result.schedule(point)["setting_m"], expected, atol=0.02)
    pressure = result.dataset()["pressure"].sel(point=point, junction="C")
    np.testing.assert_allclose(pressure, expected - 5 - LOSS, atol=0.02)


def test_without_its_signal_the_valve_goes_to_its_most(line):
    result, point = line
    [most] = result.sensors(point)["most_m"]
    assert 25 + LOSS.max() <= most <= 25 + LOSS.max() + 2
    lost = result.failures(point).set_index("failure").loc["lost signal"]
    assert (lost["lowest_junction"], lost["customers_below_floor"]) == ("C", 0)
    assert lost["lowest_m"] == pytest.approx(most - 5 - LOSS.max(), abs=0.02)


def test_an_edited_target_is_followed_as_far_as_the_valve_may_go(line, tmp_path):
    result, point = line
    result.simplify(point).export(tmp_path)
    sensors = pd.read_csv(tmp_path / "sensors.csv").assign(target_m=26.0, target_file_units=26.0)
    sensors.to_csv(tmp_path / "sensors.csv", index=False)
    scheme = result.evaluate(settings=tmp_path / "settings.csv")
    expected = np.minimum(31 + LOSS, sensors["most_m"][0])
    assert len(set(expected)) > 1 and (expected < 31 + LOSS).any()
    np.testing.assert_allclose(scheme.schedule()["setting_m"], expected, atol=0.02)
    assert scheme.holds


def test_a_sensor_that_starves_a_junction_is_rejected(line, tmp_path):
    result, point = line
    result.simplify(point).export(tmp_path)
    sensors = pd.read_csv(tmp_path / "sensors.csv").filter(regex="^(?!.*file_units)")
    sensors.assign(junction="B", target_m=27.0).to_csv(tmp_path / "sensors.csv", index=False)
    assert not result.evaluate(settings=tmp_path / "settings.csv").holds
    sensors.assign(junction="Z").to_csv(tmp_path / "sensors.csv", index=False)
    with pytest.raises(paretoflow.InputError, match=r"sensors\.csv.*Z"):
        result.evaluate(settings=tmp_path / "settings.csv")


def test_a_sensor_that_is_only_moved_is_not_taken_for_the_stored_one(line, tmp_path):
    """B has over 20 m at any setting, so the valve rests at its least and starves C."""
    result, point = line
    result.simplify(point).export(tmp_path)
    assert result.evaluate(settings=tmp_path / "settings.csv").holds
    sensors = pd.read_csv(tmp_path / "sensors.csv")
    sensors.assign(junction="B").to_csv(tmp_path / "sensors.csv", index=False)
    assert "junction C" in result.evaluate(settings=tmp_path / "settings.csv").fault


def test_nor_is_a_curve_whose_flows_alone_are_edited(tmp_path):
    """At ten times its flows, the curve never leaves its lowest setting."""
    options = {"control": "flow", "allowed_pipes": ["main"]}
    result = small_front(written(tmp_path, LINE), tmp_path / "store", **options)
    point = int(result.front.sort_values("azp_m")["point"].iloc[0])
    settings = result.export(tmp_path / "out").with_name("settings.csv")
    assert result.evaluate(settings=settings, point=point).holds
    curves = pd.read_csv(path := settings.with_name("curves.csv"))
    curves.assign(flow_lps=10 * curves["flow_lps"]).to_csv(path, index=False)
    assert "junction C" in result.evaluate(settings=settings, point=point).fault


def test_a_sensor_for_a_mistyped_pipe_is_not_dropped_in_silence(line, tmp_path):
    result, point = line
    result.simplify(point).export(tmp_path)
    sensors = pd.read_csv(tmp_path / "sensors.csv").assign(pipe="5.0")
    sensors.to_csv(tmp_path / "sensors.csv", index=False)
    scheme = result.evaluate(settings=tmp_path / "settings.csv")
    assert "sensors.csv for pipe 5.0 are not read" in repr(scheme)


def test_a_list_limits_the_junctions(tmp_path):
    text = LINE.replace("C 5 20 day", "C 5 20 day\nD 0 1 day").replace(
        "[PATTERNS]", "spur C D 50 100 120 0 Open\n[PATTERNS]"
    )
    options = {"control": "sensor", "sensor_junctions": ["D"], "reliability": 0}
    result = small_front(written(tmp_path, text), tmp_path / "store", **options)
    result.export(tmp_path)
    assert set(pd.read_csv(tmp_path / "sensors.csv")["junction"]) == {"D"}
