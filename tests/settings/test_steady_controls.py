"""Each control, and the limits on settings, pressure and velocity."""

import numpy as np
import pytest
import wntr
from as_written import assert_holds
from scipy.optimize import brentq
from support import (
    CLEAN,
    edited,
    models_of,
    pressures,
    run,
    sites,
    written,
)

import paretoflow
from paretoflow._network.design import Design
from paretoflow._network.replay import replay


def test_maximum_pressure_and_velocity(tmp_path):
    result = run(tmp_path, valves=2, max_pressure=42, max_velocity=0.75)
    assert float(pressures(result).max()) < 42.02
    for point in result.front["point"]:
        simulated = wntr.sim.EpanetSimulator(result.design(point)).run_sim(str(tmp_path / "run"))
        assert simulated.link["velocity"].max().max() < 0.758


def test_limits_that_no_design_meets(tmp_path):
    with pytest.raises(paretoflow.InputError, match=r"No design .* max_pressure 22 m"):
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

    models = models_of(CLEAN)

    def simulate(setting):
        return replay(
            models.study.network,
            models.study.horizon,
            Design.of_settings(sites(models, "P1+"), np.full((24, 1), setting)),
        )

    lowest = brentq(
        lambda setting: simulate(setting).pressure(models.study.network).min() - 20, 10, 45
    )
    assert fronts["fixed"]["azp_m"] == pytest.approx(
        models.measure(simulate(lowest).state)[0], abs=2e-3
    )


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
