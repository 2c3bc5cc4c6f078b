from support import WNTR_NETWORKS, models_of, sites

from paretoflow._settings.sources import ExtendedPeriod, Start
from paretoflow._settings.steady_finish import Effort


def test_a_solve_never_ends_behind_the_solution_that_it_can_fall_back_on():
    """The least AZP has this valve shut, from where the least PV is out of reach."""
    models = models_of(WNTR_NETWORKS / "Net1.inp", valves=1)
    source = ExtendedPeriod(models)
    valve = sites(models, "112+")
    goal = models.whole.goal(5)
    shut, steady = (source.begin(valve, models.whole.goal(d)).advance(2) for d in (0, 5))
    alone = source.solve(Start(valve, shut.variables), goal, Effort()).finish()
    assert alone.at.values[1] > 1.1 * steady.at.values[1]
    start = Start(valve, shut.variables, steady.variables, steady.cost)
    solved = source.solve(start, goal, Effort()).finish()
    assert solved.feasible
    assert solved.cost <= steady.cost
