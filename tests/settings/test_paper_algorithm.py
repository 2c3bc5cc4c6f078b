"""The paper's method against ours."""

import pytest
from support import run


def test_paper_formulation_agrees_on_a_small_network(tmp_path):
    options = {"steps": 4, "step": "2:00", "methods": "ws,nbi,nnc", "points": 3}
    ours, theirs = (run(tmp_path / f, formulation=f, **options) for f in ("reduced", "paper"))
    assert theirs.front["azp_m"].min() == pytest.approx(ours.front["azp_m"].min(), abs=0.1)
    assert 1e-3 < theirs.points["disagreement_m"].max() < 0.5
