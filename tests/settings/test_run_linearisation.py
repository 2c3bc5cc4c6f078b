"""The derivatives of a whole run, against differences of EPANET's own runs."""

import numpy as np
import pytest
from derivatives import tank_row
from support import DATA, OWN_RUN, epanet22, models_of, sites, written

from paretoflow._network.inp import InpFile
from paretoflow._network.reader import read_network
from paretoflow._settings.run_trials import Settings, run_with

PUMPED = (DATA / "run" / "report-step-15min.inp").read_text()
LEVEL_CONTROLS = (
    "[CONTROLS]\nLINK Lift OPEN IF NODE T BELOW 2\nLINK Lift CLOSED IF NODE T ABOVE 3\n"
)
# Levels and volumes. No part of either has the mean area, which EPANET gives as the diameter's.
WIDENING = {0: 0, 1.5: 60, 2.3: 140, 2.7: 210, 5: 900}
NARROWING = {0: 0, 4.8: 4800, 10: 6880}


def pumped(controls, hours, curve=None):
    before, _, rest = PUMPED.partition("[RULES]")
    points = "".join(f"shape {level} {volume}\n" for level, volume in (curve or {}).items())
    text = before + points + controls + rest[rest.index("[TIMES]") :]
    text = text.replace("0 5 5 0", f"0 {max(curve)} 14 0 shape" if curve else "0 5 14 0")
    text = text.replace("Duration 24", f"Duration {hours}")
    return text.replace("Units LPS", "Units LPS\nAccuracy 0.00001")


@pytest.mark.parametrize(
    ("hours", "curve"), [(24, None), (72, None), (24, WIDENING), (72, WIDENING)]
)
def test_derivatives_follow_the_tank_through_pump_switches(hours, curve):
    """The valve throttles the pump, so every switch moves. Frozen pumps would miss that."""
    models = models_of(pumped(LEVEL_CONTROLS, hours, curve), zone=list("ABCDE"), **OWN_RUN)
    assert np.ptp(models.study.baseline.is_open[:, -1] * 1)
    assert_like_differences(models)


def test_derivatives_follow_a_tank_that_fills_into_its_narrow_part():
    assert_like_differences(models_of(pumped("", 72, NARROWING), zone=list("ABCDE"), **OWN_RUN))


def test_a_frozen_model_may_hold_back_what_the_tank_gains_today(tmp_path):
    """The tank must end where it began, and has gained the curve's volume between its levels."""
    curve = {0: 0, 3: 1500, 4: 3500, 10: 6000}
    text = pumped("", 24, curve)
    levels = epanet22(written(tmp_path, text), ["T"])[0][[0, -1], 0] - 57
    gained = np.ptp(np.interp(levels, list(curve), list(curve.values())))
    assert levels[0] < 3 < levels[1]
    model = models_of(text, **OWN_RUN).frozen.whole
    network, state = model.study.network, model.today.copy()
    state[:, len(network.node_ids) + network.link_index["M7"]] -= gained / 86.4
    assert model.run_rows.values(state)[-1] == pytest.approx(0, abs=2e-3)


def test_a_volume_curve_in_feet():
    text = pumped("", 24, NARROWING).replace("Units LPS", "Units GPM")
    [curve] = read_network(InpFile(text)).tank_curves.values()
    np.testing.assert_allclose(curve[1], [(57 + 4.8) * 0.3048, 135.92], rtol=1e-4)


def assert_like_differences(models):
    settings = Settings(models.study, sites(models, "M1+"))
    heads = np.full((24, 1), 65.0)
    found = run_with(models, settings, heads, with_derivatives=True)
    for direction in (np.ones(24), *np.random.default_rng(0).uniform(-1, 2, (2, 24))):
        # EPANET switches pumps at whole seconds, which makes any one difference noisy.
        moves = np.linspace(-0.02, 0.02, 9)
        runs = [run_with(models, settings, heads + move * direction[:, None]) for move in moves]
        measured = [[*run.values, run.verdict.run_margins[0]] for run in runs]
        *objectives, level = np.polyfit(moves, measured, 1)[0]
        np.testing.assert_allclose(found.linear.slopes @ direction, objectives, rtol=0.05)
        assert abs(level) > 0.01
        assert tank_row(found) @ direction == pytest.approx(level, rel=0.1)
