"""What every control must do. A new one needs only an entry in `EXAMPLES`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CLEAN, models_of, sites

from paretoflow._network.control import Wording
from paretoflow._network.controls import CONTROLS
from paretoflow._network.design import Design, Valve
from paretoflow._network.replay import replay
from paretoflow._settings.scheme_hydraulics import Conditions, RealValves
from paretoflow._settings.scheme_problem import SchemeProblem
from paretoflow._settings.scheme_solver import SchemeSolver
from paretoflow._settings.scheme_terms import first_scenario
from paretoflow._settings.steady_finish import Effort
from paretoflow._store.layout import as_text, from_text

# For a valve on P1 of the clean network, whose flow is from 13 to 51 L/s.
EXAMPLES = {
    "fixed": ((26.0,),),
    "day-night": ((28.0, 24.0), (1,) * 6 + (0,) * 17 + (1,)),
    "timed": ((24.0, 30.0, 27.0), (0,) * 6 + (1,) * 4 + (2,) * 14),
    "flow": ((23.0, 24.0, 27.0, 31.0), (10.0, 25.0, 40.0, 55.0)),
    "sensor": ((40.0, 25.0, 21.0, 29.0), 5),
}
WORDS = Wording("{:g} m".format, "{:g} L/s".format, "J{}".format, "{}:00".format, (3, 12))
every_control = pytest.mark.parametrize("name", sorted(CONTROLS.keys() - {"closed"}))


@pytest.fixture(scope="module")
def models():
    return models_of(CLEAN, buildable=True, reliability=0)


def example(name):
    return CONTROLS[name](*EXAMPLES[name])


def design_with(models, control):
    return Design((Valve(*sites(models, "P1+"), control, 200, 5.6),), 24, 1e-5)


@every_control
def test_it_rests_on_our_hydraulics_where_it_does_in_epanet(models, name):
    design = design_with(models, example(name))
    valves = RealValves(models.topology, Conditions.of(models.whole)[:24], design)
    rest = valves.at_rest(design.loops)
    run = replay(models.study.network, models.study.horizon, design)
    assert rest.has_settled.all()
    np.testing.assert_allclose(rest.state[:, :6], run.head[:24, :6], atol=0.01)
    assert (np.ptp(rest.setting) > 1) == (name != "fixed")


@every_control
def test_the_optimisers_slopes_are_those_of_finite_differences(models, name):
    design = design_with(models, example(name))
    problem = SchemeProblem(first_scenario(models), models.topology, design, models.whole.goal(0))
    slopes = problem.derivatives(problem.start).slopes
    for k, change in enumerate(0.05 * np.eye(problem.size)):
        higher, lower = (problem.at(problem.start.x + own).values for own in (change, -change))
        np.testing.assert_allclose(slopes[:, k], (higher - lower) / 0.1, rtol=0.03, atol=0.02)


@every_control
def test_its_proposal_does_no_worse_than_a_fixed_outlet(models, name):
    solver = SchemeSolver(models, first_scenario(models), models.whole.goal(0), Effort())
    fixed = solver.with_fixed_outlets(sites(models, "P1+"))
    solved = solver.under(name, fixed)
    [control] = solved.at.design.loops.controls
    assert control.name == name
    assert not solved.rough_violation
    assert solved.at.values[0] < fixed.at.values[0] + 0.01
    assert all(control.settings[a] <= control.settings[b] + 0.011 for a, b in control.ordered)


@every_control
def test_it_comes_back_from_the_store_and_from_its_table(models, name):
    control = example(name)
    valves = design_with(models, control).valves
    assert from_text(as_text(valves), tuple[Valve, ...]) == valves
    assert bool(control.table) == control.answers
    if control.table:
        rows = control.rows(range(6))
        assert {len(row) for row in rows} == {len(control.columns)}
        assert type(control).from_rows(rows) == control
        with pytest.raises(ValueError, match="Give"):
            type(control).from_rows(rows * 2)


@every_control
def test_a_crew_is_told_every_setting(name):
    control = example(name)
    told = control.text(WORDS) + str(control.instructions(WORDS))
    assert all(WORDS.pressure(setting) in told for setting in control.settings)
    assert control.needs(1) == name
    assert control.equipment.endswith(".")


@every_control
@given(st.floats(-50, 100), st.floats(0, 10), st.floats(0, 80), st.floats(0, 80))
def test_a_higher_position_never_lowers_the_setting_or_raises_the_error(
    name, low, rise, flow, read
):
    control = example(name)
    position = np.array([low, low + rise])
    assert np.diff(control.setting(np.array([7, 7]), position)) >= 0
    assert np.diff(control.error(position, np.full(2, flow), np.full(2, read))) <= 0
