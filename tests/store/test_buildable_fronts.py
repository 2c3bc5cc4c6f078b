"""Which buildable schemes are on the front, for figures that can be compared by eye."""

import numpy as np

from paretoflow._store.fronts import Fronts

ATTRIBUTES = {
    "config": {"buildable": True},
    "baseline": [50.0, 1000.0],
    "baseline_holds": True,
    "objectives": [{"name": name, "maximize": False, "optimised": True} for name in ("azp", "pv")],
}


def front_of(*schemes):
    """Each is its control, new PRVs, AZP and PV."""
    control, n_prvs, *values = map(np.array, zip(*schemes, strict=True))
    arrays = {"control": control, "n_prvs": n_prvs, "status": np.ones(len(schemes))}
    arrays |= dict.fromkeys(("value", "expected_value"), np.column_stack(values))
    arrays["n_valves"] = np.full(len(schemes), 2)
    return Fronts(ATTRIBUTES, arrays.__getitem__).merged[2].tolist()


def test_a_controller_must_gain_more_than_a_centimetre():
    assert front_of(("fixed", 2, 40.0, 900), ("sensor", 2, 39.99, 899)) == [0]
    assert front_of(("fixed", 2, 40.0, 900), ("sensor", 2, 39.8, 901)) == [1, 0]
    assert front_of(("fixed", 2, 40.0, 900), ("sensor", 2, 39.8, 800)) == [1]


def test_of_two_that_do_the_same_the_one_with_fewer_valves_stays():
    assert front_of(("fixed", 2, 40.0, 900), ("fixed", 1, 40.0, 900)) == [1]


def test_a_front_of_schemes_that_all_raise_azp_is_empty():
    assert front_of(("fixed", 2, 51.0, 500)) == []
    assert front_of(("fixed", 2, 51.0, 500), ("fixed", 2, 49.0, 900)) == [1, 0]
