"""Exported designs hold in EPANET 2.2."""

import numpy as np
import pytest
from as_written import assert_holds
from in_process import whole_front
from support import (
    QUICK,
    WNTR_NETWORKS,
)

import paretoflow


def test_case_study_designs_hold_in_epanet_2_2(case_store, tmp_path):
    assert_holds(paretoflow.load(case_store), paretoflow.case_study(), tmp_path, 30)


@pytest.mark.parametrize("name", ["Net1", "Net3"])
@pytest.mark.long
def test_tanks_and_pumps_in_us_units(name, tmp_path):
    path = WNTR_NETWORKS / f"{name}.inp"
    result = whole_front(
        path,
        tmp_path / "s",
        **QUICK | {"min_pressure": 15, "valves": 2, "effort": 0.1, "points": 2},
    )
    assert result.front["azp_m"].min() < result.baseline["azp_m"] - 1
    assert_holds(result, path, tmp_path, 15)
    schedule = result.schedule(result.front["point"][0]).dropna(subset="setting_m")
    assert len(schedule)
    np.testing.assert_allclose(
        schedule["setting_file_units"], schedule["setting_m"] * 1.4216, rtol=1e-3
    )
