"""The interior-point method against an active-set one."""

import daqp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from paretoflow._settings import banded_qp


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(2, 12))
def test_it_agrees_with_daqp(seed, valves, steps):
    random, size = np.random.default_rng(seed), valves * steps
    change = np.kron(np.eye(steps) - np.roll(np.eye(steps), 1, 0), random.normal(size=(3, valves)))
    hessian, linear = change.T @ change + 1e-3 * np.eye(size), random.normal(size=size)
    by_step = np.kron(np.eye(steps), random.normal(size=(2, valves)))
    rows = np.vstack([random.normal(size=(2, size)), by_step])
    room, lower = random.uniform(0.01, 1, len(rows)), -random.integers(0, 2, size).astype(float)
    upper = np.full(size, 3.0)
    x, multipliers, is_solved = banded_qp.solve(
        hessian, linear, rows, room, lower, upper, 2 * valves
    )
    bounds = np.append(upper, room), np.append(lower, np.full(len(rows), -1e30))
    expected, _, flag, info = daqp.solve(hessian, linear, rows, *bounds, primal_tol=1e-10)
    assert is_solved
    assert flag == 1
    np.testing.assert_allclose(x, expected, atol=1e-4)
    np.testing.assert_allclose(multipliers, info["lam"][size:], atol=1e-3)
