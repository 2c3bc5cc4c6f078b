"""The derivatives that the solvers are given, against finite differences."""

import numpy as np
import pytest
from derivatives import assert_derivatives
from support import (
    CLEAN,
    DATA,
    OWN_RUN,
    WNTR_NETWORKS,
    FarEnd,
    models_of,
    sites,
)

import paretoflow
from paretoflow._problem.goals import Goal
from paretoflow._settings.steady_finish import SettingsNlp
from paretoflow._settings.steady_problem import SteadyProblem, valves_on
from paretoflow._siting.relaxation import PricedLosses


def problem_for(models, names, most_steps=None):
    model = models.on_few_steps(most_steps) if most_steps else models.whole
    model.tolerance = 1e-10  # well below the differences' step
    goal = Goal(1 / model.scale, (np.arange(len(model.scale)) / model.scale)[None], np.zeros(1))
    problem = SteadyProblem(valves_on(model, sites(models, names)), goal, np.empty(0, np.int64))
    problem.extend_working_set(model.today, above=-np.inf)
    return problem


@pytest.mark.parametrize("most_steps", [None, 4])
@pytest.mark.parametrize("other", ["pv", "leakage", "resilience", "self_cleaning", FarEnd()])
def test_derivatives(other, most_steps):
    models = models_of(CLEAN, objectives=["azp", other], max_setting_change=1, max_velocity=2)
    problem = problem_for(models, "P1+ P4+", most_steps)
    x = np.random.default_rng(1).uniform(0.02, 0.1, problem.valves.size)
    assert_derivatives(SettingsNlp(problem, problem.valves.at(x, smooth=True)), x, step=1e-5)


def test_resilience_derivatives_with_a_pump():
    problem = problem_for(models_of(WNTR_NETWORKS / "Net1.inp", objectives="azp,resilience"), "10+")
    x = np.full(24, 0.5)
    assert_derivatives(SettingsNlp(problem, problem.valves.at(x, smooth=True)), x)


@pytest.mark.parametrize("control", ["fixed", "day-night"])
def test_derivatives_in_held_settings(control):
    problem = problem_for(models_of(CLEAN, control=control), "P1+ P8+")
    x = np.tile([70.0, 50.0], problem.valves.size // 2)
    assert_derivatives(SettingsNlp(problem, problem.valves.at(x)), x)


def test_relaxation_derivatives():
    models = models_of(paretoflow.case_study())
    (model := models.on_few_steps(3)).tolerance = 1e-10
    control = PricedLosses(model, sites(models, "1+ 8- 11- 21+"))
    x = np.random.default_rng(2).uniform(0.05, 0.2, control.size)
    control.differentiate(at := control.at(x, smooth=True))
    moves = 1e-6 * np.eye(len(x))
    up, down = ([control.at(x + w * m, smooth=True).values for m in moves] for w in (1, -1))
    np.testing.assert_allclose(at.slopes.T, np.subtract(up, down) / 2e-6, rtol=1e-4, atol=1e-5)
    assert at.values[-1] == pytest.approx(np.log1p(control.mean_loss(at) / 0.3).sum())


@pytest.mark.parametrize("control", ["timed", "fixed"])
def test_derivatives_at_instants_between_steps(control):
    """The second day has other demands, and the valves are in series and in a loop."""
    models = models_of(DATA / "run" / "two-days.inp", control=control, **OWN_RUN)
    assert len(models.whole.between) == 24
    problem = problem_for(models, "M2+ M6+")
    heads, losses = np.array([82.5, 60.0]), np.tile([0.03, 5.0], 24)
    x = losses if control == "timed" else heads
    at = problem.valves.at(x, smooth=True)
    problem.extend_working_set(at.state, above=-np.inf)
    assert (problem.rows.step >= 24).any()
    assert_derivatives(SettingsNlp(problem, at), x, step=1e-5)
