import numpy as np
import pytest
import wntr
from derivatives import assert_derivatives
from support import CLEAN, QUICK, WNTR_NETWORKS, assert_holds, edited, sites, workspace, written

import paretoflow
from paretoflow._front.goal import Goal
from paretoflow._optimize.paper import PaperNlp, quadratic_fit
from paretoflow._optimize.polish import SettingsNlp
from paretoflow._optimize.program import Program
from paretoflow._optimize.relaxation import RelaxedNlp
from paretoflow._optimize.settings import SettingsProblem

DAY = [
    float(word)
    for line in CLEAN.read_text().splitlines()
    if line.startswith("day")
    for word in line.split()[1:]
]


class FarEnd:
    """Keeps pressure at the last junction near 45 m, and flow in P7 small."""

    name, unit = "far_end", "m²"

    def value(self, state):
        flow = state.flow[:, state.link_ids.index("P7")]
        return ((state.pressure[:, -1] - 45) ** 2).mean() + (flow**2).mean()

    def gradient(self, state):
        by_pressure, by_flow, link = 0 * state.pressure, 0 * state.flow, state.link_ids.index("P7")
        by_pressure[:, -1] = 2 * (state.pressure[:, -1] - 45) / len(by_pressure)
        by_flow[:, link] = 2 * state.flow[:, link] / len(by_flow)
        return by_pressure, by_flow


def program_for(space, names, most_steps=None):
    model = space.model(1.0, most_steps)
    model.tolerance = 1e-10  # well below the differences' step
    goal = Goal(1 / model.scale, (np.arange(len(model.scale)) / model.scale)[None], np.zeros(1))
    program = Program(SettingsProblem(model, sites(space, names)), goal, np.empty(0, np.int64))
    program.watch(model.today, above=-np.inf)
    return program


@pytest.mark.parametrize("most_steps", [None, 4])
@pytest.mark.parametrize("other", ["pv", "leakage", "resilience", "self_cleaning", FarEnd()])
def test_derivatives(other, most_steps):
    space = workspace(CLEAN, objectives=["azp", other], max_setting_change=1, max_velocity=2)
    program = program_for(space, "P1+ P4+", most_steps)
    x = np.random.default_rng(1).uniform(0.02, 0.1, program.problem.size)
    assert_derivatives(SettingsNlp(program, program.problem.at(x, smooth=True)), x, step=1e-5)


def test_resilience_derivatives_with_a_pump():
    program = program_for(workspace(WNTR_NETWORKS / "Net1.inp", objectives="azp,resilience"), "10+")
    x = np.full(24, 0.5)
    assert_derivatives(SettingsNlp(program, program.problem.at(x, smooth=True)), x)


@pytest.mark.parametrize("control", ["fixed", "day-night"])
def test_derivatives_in_held_settings(control):
    program = program_for(workspace(CLEAN, control=control), "P1+ P8+")
    x = np.tile([70.0, 50.0], program.problem.size // 2)
    assert_derivatives(SettingsNlp(program, program.problem.at(x)), x)


def test_relaxation_derivatives():
    nlp = RelaxedNlp(program_for(workspace(paretoflow.case_study()), "1+ 8- 11- 21+", 3), 2, 0.1)
    assert_derivatives(nlp, nlp.cold + np.random.default_rng(2).uniform(0, 0.2, len(nlp.cold)))


def test_paper_formulation_has_the_published_size():
    nlp = PaperNlp(
        workspace(paretoflow.case_study(), min_pressure=30).study, 2, Goal.weighted([1, 1])
    )
    assert (nlp.binaries.start, nlp.binaries.stop - nlp.binaries.start) == (2304, 74)
    assert (nlp.linear_count, nlp.nonlinear_count) == (566, 3552)


def test_paper_formulation_derivatives():
    goal = Goal(np.array([1, 0.01]), np.array([[1, -0.01]]), np.zeros(1))
    nlp = PaperNlp(workspace(CLEAN).study, 2, goal)
    assert_derivatives(nlp, nlp.cold + 0.1, tolerance=1e-7)


def test_quadratic_fit_is_the_least_squares_one():
    flow = np.linspace(0, 40, 100_001)
    expected = np.linalg.lstsq(np.c_[flow**2, flow], 0.003 * flow**1.852)[0]
    np.testing.assert_allclose(quadratic_fit(0.003, 40.0), expected, rtol=1e-3)


@pytest.mark.parametrize("path", [paretoflow.case_study(), WNTR_NETWORKS / "Net1.inp"])
def test_resilience_is_wntrs_todini_index(path, tmp_path):
    model = wntr.network.WaterNetworkModel(str(path))
    run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    series = run.node["head"], run.node["pressure"], run.node["demand"], run.link["flowrate"]
    expected = wntr.metrics.todini_index(*series, model, 30).iloc[:24].mean()
    ours = paretoflow.check(path, objectives="azp,resilience")["resilience"]
    assert ours == pytest.approx(expected, rel=1e-4)


def test_three_objective_front_reports_what_wntr_computes(tmp_path):
    options = QUICK | {
        "objectives": "azp,resilience,self_cleaning,leakage",
        "valves": 2,
        "effort": 0.1,
    }
    exact = written(tmp_path, edited(add="[OPTIONS]\nAccuracy 0.00001"))
    result = paretoflow.run(exact, tmp_path / "s", **options, self_cleaning_velocity=0.65)
    assert_holds(result, CLEAN, tmp_path, 20)
    original, share = wntr.network.WaterNetworkModel(str(CLEAN)), set()
    lengths = original.query_link_attribute("length")
    for row in result.front.itertuples():
        model = result.design(row.point)
        run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
        series = run.node["head"], run.node["pressure"], run.node["demand"], run.link["flowrate"]
        index = wntr.metrics.todini_index(*series, model, 20).iloc[:24].mean()
        assert row.resilience == pytest.approx(index, abs=1e-4)
        peak = run.link["velocity"][lengths.index].iloc[:24].abs().max()
        assert row.self_cleaning == pytest.approx(lengths[peak > 0.65].sum() / lengths.sum())
        share.add(row.self_cleaning)
    assert max(share) > result.baseline["self_cleaning"]
    assert result.baseline["leakage_m3_per_day"] == pytest.approx(0.2 * 32 * 86.4 * np.mean(DAY))


def test_objectives_that_agree_are_explained(tmp_path):
    result = paretoflow.run(
        "case-study", tmp_path, valves=1, points=6, workers=1, objectives="azp,pv,leakage"
    )
    assert "azp and leakage hardly conflict" in " ".join(result.notes)
    assert len(result.front) > 5
    assert result.status["failed"] == 0


def test_own_objective_reaches_its_least_value(tmp_path):
    assert paretoflow.check_derivatives(FarEnd(), CLEAN) < 1e-6
    result = paretoflow.run(
        CLEAN, tmp_path, **QUICK | {"min_pressure": 5}, objectives=["azp", FarEnd()]
    )
    best = result.front.loc[result.front["far_end"].idxmin()]
    np.testing.assert_allclose(result.dataset()["pressure"][best["point"], :, -1], 45, atol=0.02)


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (
            lambda self, state: (FarEnd().gradient(state)[0], None),
            "differs from finite differences",
        ),
        (lambda self, state: state.pressure, "must return a pair"),
    ],
)
def test_wrong_gradient_is_refused(gradient, message, tmp_path):
    wrong = type("Wrong", (FarEnd,), {"gradient": gradient})()
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.run(CLEAN, tmp_path / "s", objectives=["azp", wrong])
    assert not (tmp_path / "s").exists()
