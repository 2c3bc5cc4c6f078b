"""The published formulation."""

import numpy as np
from derivatives import assert_derivatives
from support import CLEAN, models_of

import paretoflow
from paretoflow._problem.goals import Goal
from paretoflow._settings.paper import PaperNlp, quadratic_fit


def test_paper_formulation_has_the_published_size():
    nlp = PaperNlp(
        models_of(paretoflow.case_study(), min_pressure=30).study, 2, Goal.weighted([1, 1])
    )
    assert (nlp.binaries.start, nlp.binaries.stop - nlp.binaries.start) == (2304, 74)
    assert (nlp.linear_count, nlp.nonlinear_count) == (566, 3552)


def test_paper_formulation_derivatives():
    goal = Goal(np.array([1, 0.01]), np.array([[1, -0.01]]), np.zeros(1))
    nlp = PaperNlp(models_of(CLEAN).study, 2, goal)
    assert_derivatives(nlp, nlp.cold + 0.1, tolerance=1e-7)


def test_quadratic_fit_is_the_least_squares_one():
    flow = np.linspace(0, 40, 100_001)
    expected = np.linalg.lstsq(np.c_[flow**2, flow], 0.003 * flow**1.852)[0]
    np.testing.assert_allclose(quadratic_fit(0.003, 40.0), expected, rtol=1e-3)
