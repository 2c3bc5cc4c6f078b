"""IPOPT without the SQP method, against the default and against EPANET."""

import pytest
from as_written import assert_holds
from in_process import whole_front
from support import CLEAN, QUICK

import paretoflow


def test_ipopt_alone_finds_the_same_front(quick_store, tmp_path):
    result = whole_front(CLEAN, tmp_path / "store", **QUICK, skip=["sqp", "relaxation"])
    assert_holds(result, CLEAN, tmp_path, 20)
    weights, usual = (
        r.points.query("method == 'nnc'") for r in (result, paretoflow.load(quick_store))
    )
    assert len(weights) == 4
    assert (weights["iterations"] >= 3).all()
    assert not result.dataset()["sqp_iterations"].any()
    for column in ("azp_m", "pv_m2"):
        assert weights[column].tolist() == pytest.approx(usual[column].tolist(), rel=2e-3)
