"""Eight numbers at once give what NumPy gives for each."""

import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from paretoflow._hydraulics.lanes import LANES, as_lanes, larger_size


@numba.njit
def work_out(table, exponent):
    rows = as_lanes(table)
    rows[1] = rows[0] ** exponent
    rows[2] = larger_size(1.0, (2.0 - rows[0]) * rows[0] / 3.0)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(1e-30, 1e30), min_size=LANES, max_size=LANES), st.floats(-3, 3))
def test_powers_and_arithmetic_agree_with_numpy(values, exponent):
    table = np.array([values] * 3)
    work_out(table, exponent)
    x = np.array(values)
    np.testing.assert_allclose(table[1], x**exponent, rtol=1e-12)
    np.testing.assert_allclose(table[2], np.maximum(1, abs((2 - x) * x / 3)), rtol=1e-14)
