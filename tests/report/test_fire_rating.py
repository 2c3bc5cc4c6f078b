"""Fire flow before and after, against Hazen and Williams by hand."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import run, written

import paretoflow
from paretoflow._report import zones
from paretoflow._store.snapshot import Snapshot

LINE = """
[JUNCTIONS]
A 0 0
B 0 2
C 5 3
[RESERVOIRS]
R 60
[PIPES]
Feed R A 1 500 100 0 Open
Main A B 1000 150 100 0 Open
End B C 500 100 100 0 Open
[OPTIONS]
Units LPS
[END]
"""


def loss(length, diameter, flow):
    return 10.667 * length * (flow / 1000 / 100) ** 1.852 / diameter**4.871


def by_hand(head, at_end):
    """C is the highest, so its pressure limits a fire at B too."""

    def spare(fire):
        return head - loss(1000, 0.15, 5 + fire) - loss(500, 0.1, 3 + fire * at_end) - 5 - 14

    return brentq(spare, 0, 500)


def test_ratings_are_those_of_a_line_of_pipes(tmp_path, monkeypatch):
    options = {"fixed_valves": ["Main+"], "control": "fixed", "points": 2}
    point = run(tmp_path, written(tmp_path, LINE), **options).pick()
    store = Snapshot(tmp_path / "store")
    rating = zones.rate_hydrants(store, point)
    assert [store.network.node_ids[k] for k in rating.hydrants] == ["B", "C"]
    assert [store.network.node_ids[k] for k in rating.limited_by] == ["C", "C"]
    for flows, head in ((rating.before, 60), (rating.after, store.design(point).setting[0, 0])):
        assert flows == pytest.approx([by_hand(head, False), by_hand(head, True)], rel=0.01)
    # From a sample that misses it, the zone's weakest is still found.
    monkeypatch.setattr(zones, "_sample", lambda *given: np.array([1, 2][: 1 + (given[3] > 0)]))
    monkeypatch.setattr(zones, "_RATED_TIMES_JUNCTIONS", 0)
    [zone] = paretoflow.load(tmp_path / "store").zones(point).itertuples()
    assert (zone.hydrant, zone.fire_flow_after_lps) == ("C", pytest.approx(rating.after[1], 1e-3))
    assert zones.rate_hydrants(store.with_options({"fire_pressure": 70}), point) is None
