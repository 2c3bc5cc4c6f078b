"""An exported schedule repeats on every day, in EPANET 2.2 and in 2.3."""

import numpy as np
import pytest
from as_written import pressed_run
from support import edited, models_of, sites, written

from paretoflow._network.design import Design
from paretoflow._network.replay import instants
from paretoflow._network.units import DAY
from paretoflow._network.writer import design_file

RETUNED = (("J6 8 3 day", "J6 8 3 day\nIn 30 0"), ("P1 R J1", "P1 R In"))


def settings_in_force(study, design, folder, node, ground):
    """Times, and the pressure at the valve's outlet, in each version of EPANET over four days."""
    text = design_file(study.network, study.horizon, design).text
    old = pressed_run(written(folder, text), [node], least_duration=4 * DAY)
    yield old.times, old.pressure[:, 0]
    run = instants(study.network, study.horizon, 4 * DAY, design)
    times, heads = zip(*((instant.time, instant.valves[1, 0]) for instant in run), strict=True)
    yield np.array(times), np.array(heads) - ground


@pytest.mark.parametrize(
    ("clock", "start", "step"),
    [
        ("12 AM", 0, 3600),
        ("5:30 PM", 0, 3600),
        ("7:10 AM", 0, 1200),  # in hours these times have no exact binary form
        ("11:59 PM", 5 * 3600, 3600),
        ("3:20 AM", 30 * 3600 + 600, 2400),
    ],
)
@pytest.mark.parametrize("is_retuned", [False, True])
def test_each_step_has_its_setting_on_every_day(clock, start, step, is_retuned, tmp_path):
    added = f"[TIMES]\nStart ClockTime {clock}\n[VALVES]\n" + "Old In J1 300 PRV 45" * is_retuned
    text = edited(*RETUNED * is_retuned, add=added)
    models = models_of(text, start=start, step=step, steps=DAY // step, retune=is_retuned)
    study = models.study
    placed = study.retuned or sites(models, "P1+")
    setting = 25 + np.random.default_rng(0).integers(0, 3, (DAY // step, 1)) * 2.0
    ground = study.network.valve_elevation(*placed)
    outlet = "J1" if is_retuned else "PF_V1.out"
    for times, pressure in settings_in_force(
        study, Design.of_settings(placed, setting), tmp_path, outlet, ground
    ):
        assert set(range(start, 4 * DAY, step)) <= set(times.tolist())
        due = setting[(times - start) // step % len(setting), 0]
        np.testing.assert_allclose(pressure[times >= start], due[times >= start], atol=0.01)
        assert (pressure[times < start] > 44.9).all()


def test_a_schedule_of_two_days_has_timers_for_the_whole_week():
    models = models_of(edited(), steps=48)
    setting = 25.0 + np.arange(48)[:, None] // 24
    design = Design.of_settings(sites(models, "P1+"), setting)
    text = design_file(models.study.network, models.study.horizon, design).text
    assert "26.000000 AT TIME 168:00:00" in text
    assert "CLOCKTIME" not in text
