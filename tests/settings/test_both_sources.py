"""What the search may rely on, whichever source gives the states and derivatives."""

import numpy as np
import pytest
from as_written import pressed_run
from support import CLEAN, models_of, sites, written

from paretoflow._network.writer import design_file
from paretoflow._problem.goals import Goal
from paretoflow._settings.sources import ExtendedPeriod, Start, SteadyState
from paretoflow._settings.steady_finish import Effort
from paretoflow._siting import screening
from paretoflow._siting.screening import best_next_door

SOURCES = {"steady": lambda models: SteadyState(models, models.whole), "extended": ExtendedPeriod}
# One pipe feeds two customers in a row, so the best setting follows from EPANET's run as it is.
LINE = """[JUNCTIONS]
A 10 4 day
B 25 6 day
[RESERVOIRS]
R 90
[PIPES]
In R A 400 200 120
On A B 900 125 120
[PATTERNS]
day 0.4 0.7 1.5 1.2 1 0.6
[TIMES]
Duration 24:00
Pattern Timestep 4:00
[OPTIONS]
Units LPS
"""


@pytest.fixture(params=SOURCES)
def source_of(request):
    return SOURCES[request.param]


def proven(source, placed, goal, variables=None):
    solve = source.solve(Start(placed, variables), goal, Effort())
    solve.first_look()
    assert solve.finish().feasible
    return solve.prove(())


def run_in_epanet_2_2(models, design, folder):
    text = design_file(models.study.network, models.study.horizon, design).text
    return pressed_run(written(folder, text, "design.inp"), list(models.study.network.junction_ids))


@pytest.mark.parametrize("control", ["timed", "fixed", "day-night"])
def test_the_least_azp_leaves_the_worst_customer_at_the_minimum(source_of, control, tmp_path):
    models = models_of(LINE, control=control)
    found = proven(source_of(models), sites(models, "In+"), models.whole.goal(0))
    today = pressed_run(written(tmp_path, LINE), ["A", "B"]).pressure[:24]
    spare = today.min(axis=1) - 20
    # The valve is before the first pipe, so a setting must serve the hardest hour of its period.
    period = models.study.control.period
    lowered = np.array([spare[period == own].min() for own in period])
    design = run_in_epanet_2_2(models, found.proof.verdict.design, tmp_path)
    np.testing.assert_allclose(design.pressure[:24], today - lowered[:, None], atol=0.03)
    assert found.solved.at.values[0] == pytest.approx(
        np.average(design.pressure[:24].mean(axis=0), weights=[650, 450]), abs=0.01
    )


def test_a_curve_keeps_the_worst_customer_near_the_minimum(source_of):
    models = models_of(LINE, control="flow")
    verdict = proven(source_of(models), sites(models, "In+"), models.whole.goal(0)).proof.verdict
    assert not verdict.fault
    at_b = verdict.run.pressure(models.study.network)[:, 1]
    assert 19.98 < at_b.min() <= at_b.max() < 20.2


@pytest.mark.parametrize(
    ("option", "measured", "bound"),
    [
        ({"max_pressure_ratio": 1.5}, lambda setting: 80 / setting.min(), 1.5),
        ({"max_setting_change": 0.5}, lambda s: np.abs(s - np.roll(s, 1)).max(), 0.5),
        ({"junction_min_pressure": {"A": 50}}, lambda setting: -setting.min(), -50.0),
    ],
)
def test_each_kind_of_limit_binds(source_of, option, measured, bound):
    models = models_of(LINE, **option)
    verdict = proven(source_of(models), sites(models, "In+"), models.whole.goal(0)).proof.verdict
    assert not verdict.fault
    assert measured(verdict.design.setting[:, 0]) == pytest.approx(bound, rel=0.005)


def test_a_limit_on_the_whole_run_binds(source_of):
    text = LINE.replace("R 90", "R 90\nLow 50").replace("[PATT", "Out A Low 2000 100 120\n[PATT")
    models = models_of(text)
    verdict = proven(source_of(models), sites(models, "In+"), models.whole.goal(0)).proof.verdict
    share = verdict.run.flow[:, -1].mean() / models.study.baseline.flow[:, -1].mean()
    assert not verdict.fault
    assert 0.9 <= share < 0.91


def test_a_short_step_gains_what_the_local_model_predicts(source_of):
    models = models_of(CLEAN)
    source, goal = source_of(models), models.whole.goal(2)
    solved = source.begin(sites(models, "P1+ P8+"), models.whole.goal(0)).advance(2)
    solved = source.begin(solved.sites, goal, solved.variables).solved
    model = solved.problem.local_model(solved.at, solved.multipliers)
    step = model.step(0.2, 0.2)
    gain = solved.problem.cost(model.take(step)) - solved.cost
    assert step.cost_change < -1e-3
    assert gain == pytest.approx(step.cost_change, rel=0.05)


def test_a_goal_with_a_constraint_is_met(source_of):
    models = models_of(CLEAN)
    source, placed = source_of(models), sites(models, "P1+")
    ends = [proven(source, placed, models.whole.goal(d)).solved for d in (0, 5)]
    most_pv = np.mean([end.at.values[1] for end in ends])
    goal = Goal(np.array([1.0, 0.0]) / 5, np.array([[0, 1 / most_pv]]), np.ones(1))
    azp, pv = proven(source, placed, goal, ends[1].variables).solved.at.values
    assert pv == pytest.approx(most_pv, rel=0.01)
    assert azp < np.mean([end.at.values[0] for end in ends])


def test_a_valve_moves_next_door_where_that_gains(source_of):
    models = models_of(LINE)
    source = source_of(models)
    parent = screening.screen(source, sites(models, "On+"), models.whole.goal(0))
    [moved] = best_next_door(source, parent, *parent.sites)
    assert moved.sites == sites(models, "In+")
    assert moved.cost < parent.cost
