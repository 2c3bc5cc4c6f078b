"""The derivatives of a whole run, against differences of EPANET's own runs."""

import numpy as np
import pytest
from support import DATA, models_of, sites

from paretoflow._dynamics.attempt import attempt
from paretoflow._dynamics.linearisation import linearised

PUMPED = (DATA / "run" / "report-step-15min.inp").read_text()
LEVEL_CONTROLS = (
    "[CONTROLS]\nLINK Lift OPEN IF NODE T BELOW 2\nLINK Lift CLOSED IF NODE T ABOVE 3\n"
)


@pytest.mark.parametrize("hours", [24, 72])
def test_derivatives_follow_the_tank_through_pump_switches(hours):
    """The valve throttles the pump, so every switch moves. Frozen pumps would miss that."""
    before, _, rest = PUMPED.partition("[RULES]")
    text = before + LEVEL_CONTROLS + rest[rest.index("[TIMES]") :]
    text = text.replace("0 5 5 0", "0 5 14 0").replace("Duration 24", f"Duration {hours}")
    models = models_of(text.replace("Units LPS", "Units LPS\nAccuracy 0.00001"), zone=list("ABCDE"))
    placement, heads = sites(models, "M1+"), np.full((24, 1), 65.0)
    _, linear = linearised(models, placement, heads)
    assert np.ptp(models.study.baseline.is_open[:, -1] * 1)
    for direction in (np.ones(24), *np.random.default_rng(0).uniform(-1, 2, (2, 24))):
        up, down = (
            attempt(models, placement, heads + s * direction[:, None]) for s in (0.02, -0.02)
        )
        np.testing.assert_allclose(
            linear.slopes @ direction, (up.values - down.values) / 0.04, rtol=0.05
        )
        level = (up.verdict.closing - down.verdict.closing)[0] / 0.04
        assert abs(level) > 0.01
        assert linear.jacobian[-1] @ direction == pytest.approx(level, rel=0.1)
