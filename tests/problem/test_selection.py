"""Runs respect the pipes, junctions and steps that the engineer names."""

import numpy as np
import pytest
from as_written import assert_holds
from support import (
    CLEAN,
    OWN_RUN,
    edited,
    epanet22,
    pressures,
    run,
    written,
)


def test_one_demand_state(tmp_path):
    path = written(tmp_path, edited((" day\n", "\n"), ("Duration 24:00", "Duration 0")))
    result = run(tmp_path, path)
    assert len(result.front) == 1
    assert "one demand state" in result.notes[0]
    assert float(pressures(result).min()) == pytest.approx(20, abs=0.01)
    assert_holds(result, path, tmp_path, 20)


def test_pipe_lists(tmp_path):
    path = written(
        tmp_path, edited(add="[TAGS]\nLINK P1 main\nLINK P2 main\nLINK P3 main\nLINK P8 old")
    )
    result = run(
        tmp_path,
        path,
        allowed_tags="main",
        allowed_pipes="P8",
        forbidden_pipes="P1",
        forbidden_tags="old",
    )
    assert set() < set(result.points["valves"]) - {""} <= {"P2+", "P3+", "P2-", "P3-"}


@pytest.mark.parametrize("valves", [None, 2])
def test_fixed_valves(valves, tmp_path):
    front = run(tmp_path, fixed_valves=["P8"], valves=valves).front
    assert set(front["valves"]) == {"P1+ P8+" if valves else "P8+"}


def test_own_minimum_pressures(tmp_path):
    path = written(tmp_path, edited(("J1 30 4", "J1 30 0")))
    result = run(tmp_path, path, min_pressure_no_demand=5, junction_min_pressure={"J6": 33})
    least = pressures(result).min(["point", "step"])
    assert 5 < least.sel(junction="J1") < 15
    assert float(least.sel(junction="J6")) == pytest.approx(33, abs=0.01)


def test_floor_is_todays_pressure_where_that_is_lower(tmp_path):
    result = run(tmp_path, min_pressure=49)
    assert "junction J1" in result.notes[0]
    assert_holds(result, CLEAN, tmp_path, 49)


def test_zone_and_horizon(tmp_path):
    result = run(tmp_path, zone=["J6"], start="6:00", step="30 min", steps=8, **OWN_RUN)
    row = result.front.iloc[0]
    heads = epanet22(
        result.export(tmp_path).parent / f"designs/point_{row.point:05}.inp",
        ["J6"],
        steps=48,
        step=1800,
    )[0]
    np.testing.assert_allclose(
        heads[:12], epanet22(CLEAN, ["J6"], steps=12, step=1800)[0][:12], atol=2e-3
    )
    assert row.azp_m == pytest.approx(heads[12:20].mean() - 8, abs=2e-3)
    np.testing.assert_allclose(heads[12:19] - 8, 20, atol=0.01)
    # The last setting stays for the rest of the day, and so must serve the evening's peak.
    assert heads[19:].min() - 8 == pytest.approx(20, abs=0.01)


def test_pressure_driven_demand_loses_no_supply(tmp_path):
    path = written(tmp_path, edited(add="[OPTIONS]\nDemand Model PDA\nRequired Pressure 28"))
    assert float(pressures(run(tmp_path, path)).min()) == pytest.approx(28, abs=0.01)
