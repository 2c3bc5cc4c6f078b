"""Designs keep the residual pressure in a fire, checked with the fire written into the file."""

import numpy as np
import pytest
from as_written import assert_holds, pressed_run
from support import CLEAN, DATA, QUICK, edited, epanet22, run, written

import paretoflow

JUNCTIONS = [f"J{k}" for k in range(1, 7)]


def least_in_fire(path, hydrant, flow, today=CLEAN, nodes=JUNCTIONS):
    """By instant: the least pressure among the junctions that keep 14 m in that fire today."""

    def burning(file):
        text = file.read_text()
        own = next(line.split() for line in text.splitlines() if line.startswith(f"{hydrant} "))
        demands = f"{hydrant} {own[2]} {own[3]}\n{hydrant} {flow} always"
        fire = f"[PATTERNS]\nalways 1\n[DEMANDS]\n{demands}\n[END]"
        return pressed_run(written(path.parent, text.replace("[END]", fire)), nodes).pressure

    return np.where(burning(today) >= 14, burning(path), np.inf).min(axis=1)


@pytest.mark.parametrize("control", ["timed", "day-night"])
@pytest.mark.long
def test_every_hydrant_keeps_the_residual_and_one_binds(control, tmp_path):
    result = run(
        tmp_path, hydrants="all", fire_flow=17, valves=2, control=control, points=2, effort=0.1
    )
    rows = assert_holds(result, CLEAN, tmp_path, 20)
    for row in rows:
        least = np.min([least_in_fire(tmp_path / row["inp"], j, 17) for j in JUNCTIONS], axis=0)
        assert least.min() > 13.97
        if row is rows[0]:
            assert (np.median(least) if control == "timed" else least.min()) < 14.03
    assert rows[0]["margin_load"].startswith("a fire at J")


def test_tags_own_flows_and_hydrants_that_fail_today(tmp_path):
    path = written(tmp_path, edited(add="[TAGS]\nNODE J3 hydrant"), "town.inp")
    result = run(tmp_path, path, hydrant_tags="hydrant", fire_flow=45, hydrant_flows={"J6": 32})
    assert "a fire at J6 leaves that hydrant or a junction with demand below 14 m" in " ".join(
        result.notes
    )
    design = tmp_path / assert_holds(result, path, tmp_path, 20)[0]["inp"]
    least = np.minimum(least_in_fire(design, "J3", 45), least_in_fire(design, "J6", 32))
    assert 13.97 < least.min() <= np.median(least) < 14.03  # at night, the usual minimum binds


def test_a_fire_on_the_peak_day(tmp_path):
    path = DATA / "run" / "two-days.inp"
    result = run(tmp_path, path, hydrants=["E"], fire_flow=12, points=2)
    design = tmp_path / assert_holds(result, path, tmp_path, 20)[0]["inp"]
    assert least_in_fire(design, "E", 12, path, list("ABCDE")).min() == pytest.approx(14, abs=0.03)


def test_a_fire_with_the_tank_at_its_steps_level(tmp_path):
    """Each step is solved as a snapshot of its own, with the level of the run without a fire."""
    path = DATA / "run" / "report-step-15min.inp"
    result = run(
        tmp_path, path, hydrants=["E"], fire_flow=8, fixed_valves=["M6"], points=2, effort=0.3
    )
    design = tmp_path / assert_holds(result, path, tmp_path, 20)[0]["inp"]
    (heads, flows), least = epanet22(design, ["T"], ["Lift"]), []
    settings = result.schedule(result.front["point"][0])["setting_m"]
    for hour in range(24):
        text = design.read_text().replace("T 57 2.5", f"T 57 {heads[hour, 0] - 57}")
        more = f"[TIMES]\nDuration 0\nPattern Start {hour}:00\nStart ClockTime {hour}:00\n"
        more += "[PATTERNS]\nalways 1\n"
        more += f"[DEMANDS]\nE 4 use\nE 8 always\n[STATUS]\nPF_V1 {settings[hour]}\n"
        more += f"Lift {'OPEN' if flows[hour, 0] else 'CLOSED'}\n[END]"
        snapshot = written(tmp_path, text.replace("[END]", more))
        least.append(pressed_run(snapshot, list("ABCDE")).pressure.min())
    np.testing.assert_allclose(least, 14, atol=0.1)
    assert min(least) > 13.97


def test_a_fire_that_is_a_trifle_of_all_flow(tmp_path):
    """At the file's Accuracy, EPANET stops after one trial and misses most of the loss in Lane."""
    text = "[JUNCTIONS]\nCity 0 20000\nGate 0 0\nEnd 0 0.1\n[RESERVOIRS]\nR 80\n[PIPES]\n"
    text += "Trunk R City 100 4000 130\nSpur City Gate 100 500 130\nLane Gate End 1000 80 110\n"
    path = written(tmp_path, text + "[OPTIONS]\nUnits LPS\n")
    result = run(tmp_path, path, hydrants=["End"], fire_flow=6, fixed_valves=["Spur"])
    loss = 10.667 * 1000 * 0.0061**1.852 / 110**1.852 / 0.08**4.871
    [point] = result.front["point"]
    assert result.schedule(point)["setting_m"].to_numpy() == pytest.approx(14 + loss, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hydrants": "J7", "fire_flow": 5}, "hydrants names 'J7', which is not a junction"),
        ({"hydrant_flows": {"R": 5}}, "hydrant_flows names 'R'"),
        ({"hydrant_tags": "red", "fire_flow": 5}, "'red', which is not a junction's tag"),
        ({"hydrants": "J2"}, "Hydrant J2 has no flow. Give fire_flow"),
        ({"fire_flow": 5}, "applies to no junction. Give hydrants"),
        ({"hydrants": "all", "fire_flow": 0}, "fire_flow = 0 is not valid"),
    ],
)
def test_bad_fire(options, message, tmp_path):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.run(CLEAN, tmp_path / "s", **QUICK | options)
    assert not (tmp_path / "s").exists()
