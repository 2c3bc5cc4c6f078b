"""The scalarisations and the filter, on fronts that are known and have nothing to do with water."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from paretoflow._problem.goals import Payoff, lattice, scalarize, spread_order
from paretoflow._problem.pareto import hypervolume, largest_gaps, nondominated

NORMAL_METHODS = ["nbi", "nnc", "nnc-first"]
CURVES = {
    "convex": lambda x: (1 - x) ** 2,
    "concave": lambda x: 1 - x**2,
    "disconnected": lambda x: 1 - x + 0.15 * np.sin(4 * np.pi * x),
}


def solve(function, variables, method, anchors, points):
    """By SciPy, from several starts. The last variable is the distance from the front."""
    found = []
    for weight in lattice(len(anchors), points):
        goal = scalarize(method, Payoff(np.array(anchors)), weight)
        rows = {
            "type": "eq" if goal.exact else "ineq",
            "fun": lambda x, g=goal: g.bound - g.rows @ function(x),
        }
        starts = itertools.product(
            *[np.linspace(0.05, 0.95, 5 if variables == 2 else 2)] * (variables - 1), [0.3]
        )
        runs = [
            function(
                minimize(
                    lambda x, g=goal: g.cost @ function(x),
                    start,
                    method="SLSQP",
                    bounds=[(0, 1)] * variables,
                    constraints=[rows] if len(goal.bound) else [],
                    tol=1e-12,
                ).x
            )
            for start in starts
        ]
        found.append(
            min((f for f in runs if goal.excess(f) < 1e-6), key=lambda f, g=goal: g.cost @ f)
        )
    return np.array(found)


def two_objectives(shape, method):
    """The objectives differ in offset and scale, so a fault in normalisation shows."""

    def function(x):
        return np.array([30 + 2 * x[0], 500 + 4000 * (CURVES[shape](x[0]) + x[1])])

    found = solve(function, 2, method, [function([0, 0]), function([1, 0])], 15)
    return (found - [30, 500]) / [2, 4000]


@pytest.mark.parametrize("method", NORMAL_METHODS)
@pytest.mark.parametrize("shape", ["convex", "concave"])
def test_normal_methods_cover_the_front_evenly(shape, method):
    found = two_objectives(shape, method)
    np.testing.assert_allclose(found[:, 1], CURVES[shape](found[:, 0]), atol=1e-5)
    np.testing.assert_allclose(found[:, 0] - found[:, 1], np.linspace(-1, 1, 15), atol=1e-4)


def test_weighted_sum_finds_a_convex_front():
    found, weight = two_objectives("convex", "ws")[1:, 0], np.linspace(0, 1, 15)[1:]
    np.testing.assert_allclose(found, np.clip(1 - (1 - weight) / (2 * weight), 0, 1), atol=1e-3)


def test_weighted_sum_misses_a_concave_front():
    assert set(two_objectives("concave", "ws")[:, 0].round(5)) == {0, 1}


@pytest.mark.parametrize("method", NORMAL_METHODS)
def test_every_branch_of_a_disconnected_front_is_found(method):
    x = np.linspace(0, 1, 20001)
    curve = CURVES["disconnected"](x)
    true = x[curve <= np.minimum.accumulate(curve)]
    branches = np.split(true, np.flatnonzero(np.diff(true) > 0.01) + 1)
    found = two_objectives("disconnected", method)
    found = found[nondominated(found.round(6))]
    np.testing.assert_allclose(found[:, 1], CURVES["disconnected"](found[:, 0]), atol=1e-5)
    assert len(branches) == 3
    for branch in branches:
        assert ((found[:, 0] > branch[0] - 1e-4) & (found[:, 0] < branch[-1] + 1e-4)).any()


@pytest.mark.parametrize("method", [*NORMAL_METHODS, "ws"])
def test_dtlz2(method):
    def dtlz2(x):
        a, b = x[0] * np.pi / 2, x[1] * np.pi / 2
        return (1 + (x[2] - 0.5) ** 2) * np.array(
            [np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]
        )

    found = solve(dtlz2, 3, method, np.roll(np.eye(3), 1, axis=1), 15)
    inner = np.unique(found[(found > 0.05).all(axis=1)].round(3), axis=0)
    if method == "ws":
        assert len(inner) == 0
    else:
        np.testing.assert_allclose(np.linalg.norm(found, axis=1), 1, atol=1e-4)
        assert len(inner) >= 3
        assert len(np.unique(found.round(3), axis=0)) >= 10


def test_coinciding_anchors_are_one_point():
    assert Payoff(np.array([[30.0, 5.0], [30.0 + 1e-6, 5.0]])).is_point
    assert not Payoff(np.array([[30.0, 5.1], [30.1, 5.0]])).is_point


@given(
    st.integers(2, 4).flatmap(
        lambda k: st.lists(st.tuples(*[st.integers(0, 5)] * k), min_size=1, max_size=25)
    )
)
def test_filter_against_the_definition(rows):
    expected = [
        row not in rows[:i] and not any(o != row and all(np.less_equal(o, row)) for o in rows)
        for i, row in enumerate(rows)
    ]
    assert nondominated(np.array(rows, dtype=float)).tolist() == expected


@given(st.integers(2, 5), st.integers(2, 60))
def test_lattice(objectives, points):
    weights = lattice(objectives, points)
    assert len(np.unique(weights, axis=0)) == len(weights) >= points
    assert objectives > 2 or len(weights) == points
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert sorted(spread_order(weights)) == list(range(len(weights)))


def test_spread_order_halves_the_gaps():
    assert spread_order(lattice(2, 9))[:5] == [0, 8, 4, 2, 6]


def test_hypervolume_by_hand():
    assert hypervolume(np.array([[1.0, 3], [2, 1], [5, 0]]), np.array([4.0, 4])) == 7


def test_the_largest_gap_comes_first_and_a_full_front_has_none():
    line = np.c_[np.linspace(0, 1, 11), np.linspace(1, 0, 11)]
    assert largest_gaps(line[[0, 2, 10]], line, 1) == [6]
    assert largest_gaps(line, line, 3) == []
