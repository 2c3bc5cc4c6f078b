"""The proof covers every instant, says how far it went, and says why it fails."""

import tracemalloc

import numpy as np
import pytest
from as_written import DAY, assert_holds, pressed_run, pressure_margins
from support import DATA, OWN_RUN, QUICK_FLAGS, edited, models_of, run, sites, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._network.design import Design
from paretoflow._proof.verdict import judge
from paretoflow._settings.run_trials import Settings, run_with

TWO_DAYS = DATA / "run" / "two-days.inp"
PUMPED = (DATA / "run" / "report-step-15min.inp").read_text()


def seconds(clock):
    return int(np.dot([int(part) for part in clock.split(":")], [3600, 60, 1]))


@pytest.mark.parametrize("control", ["timed", "day-night"])
def test_a_daily_schedule_serves_the_peak_day_and_no_more(control, tmp_path):
    result = run(tmp_path, TWO_DAYS, control=control)
    row = assert_holds(result, TWO_DAYS, tmp_path, 20)[0]
    today = pressed_run(TWO_DAYS, least_duration=7 * DAY)
    design = pressed_run(tmp_path / row["inp"], today.nodes, 7 * DAY)
    margins = pressure_margins(today, design, 20)
    if control == "timed":  # each hour's setting is just enough on the second day
        np.testing.assert_allclose(margins[24:48].min(axis=1), 0, atol=0.01)
    stated = margins[
        design.times == seconds(row["margin_time"]), today.nodes.index(row["margin_junction"])
    ]
    assert float(row["margin_m"]) == pytest.approx(stated.item(), abs=2e-3)
    assert float(row["margin_m"]) == pytest.approx(margins.min(), abs=2e-3)
    assert seconds(row["margin_time"]) >= DAY


def test_an_instant_that_only_the_design_makes_hard_joins_the_problem(tmp_path):
    """At half past, J6 takes more and the town less: a mild instant, but for a valve before J6."""
    text = edited(
        ("J6 8 3 day", "J6 8 3 far"),
        ("J4 12 8 day", "J4 12 8 near"),
        ("Pattern Timestep 1:00", "Pattern Timestep 0:20"),
        add="[PATTERNS]\nfar 1 1.6 1\nnear 1 0.3 6",
    )
    path = written(tmp_path, text)
    result = run(tmp_path, path, fixed_valves=["P8"])
    row = assert_holds(result, path, tmp_path, 20)[0]
    assert result.dataset()["corrections"][int(row["point"])] > 0
    assert result.points["message"][int(row["point"])].startswith("Solved again")
    design = pressed_run(tmp_path / row["inp"], ["J6"])
    np.testing.assert_allclose(design.pressure[1::3], 20, atol=0.01)


def test_a_valve_stands_open_where_its_inlet_is_lower_at_the_step(tmp_path):
    """J1 is low, so it must keep today's pressure, which rises at half past each hour."""
    path = written(
        tmp_path,
        edited(
            ("R 80", "R 80 lift"),
            ("Pattern Timestep 1:00", "Pattern Timestep 0:30"),
            add="[PATTERNS]\nlift 1 1.05",
        ),
    )
    result = run(tmp_path, path, fixed_valves=["P1", "P8"], valves=2, min_pressure=52)
    assert_holds(result, path, tmp_path, 52)
    assert result.front["azp_m"].min() < result.baseline["azp_m"] - 0.3


def test_floors_follow_todays_run_between_the_steps(tmp_path):
    result = run(tmp_path, TWO_DAYS, min_pressure=49, valves=2)
    assert "today's pressure is the floor" in result.notes[0]
    assert_holds(result, TWO_DAYS, tmp_path, 49)


def test_a_shortened_proof_says_how_far_it_went(tmp_path, capsys, without_cluster):
    store = str(tmp_path / "store")
    assert main(["run", str(TWO_DAYS), *QUICK_FLAGS, "--proof-duration=30h", "--out", store]) == 0
    assert "proven for the first 30:00:00 of the file's 48:00:00" in capsys.readouterr().out
    result, words = paretoflow.load(store), "at every instant to 30:00:00 of 48:00:00"
    assert words in result.report(tmp_path / "report.html", simplify=False).read_text("utf-8")
    assert words in result.export(tmp_path).read_text()
    first = tmp_path / f"designs/point_{result.front['point'][0]:05}.inp"
    assert words in first.read_text()
    today = pressed_run(TWO_DAYS)
    margins = pressure_margins(today, pressed_run(first, today.nodes), 20).min(axis=1)
    assert margins[:31].min() > -0.02 > -1 > margins[31:].min()


def test_a_design_that_makes_a_link_chatter_is_broken_off():
    """Below 30 m the standby feed opens, which lifts the pressure, which shuts the feed."""
    text = (DATA / "run" / "standby-rule.inp").read_text()
    text = text.replace("IS OPEN", "IS OPEN\nELSE PIPE SB STATUS IS CLOSED")
    models = models_of(text.replace("[TIMES]", "[TIMES]\nRule Timestep 0:00:01"), **OWN_RUN)
    verdict = judge(models.study, Design.of_settings(sites(models, "M1+"), np.full((24, 1), 29.0)))
    # It may take 250 instants, and is stopped at the end of the block in which it passes them.
    assert "chatter: 256 instants by 0:04:15" in verdict.fault
    assert "SB (255 times)" in verdict.fault


def test_a_design_may_not_trap_a_junction_that_counts():
    """While the pump rests, a shut valve behind it leaves S with a head that means nothing."""
    setting = np.where(np.arange(24) == 1, np.nan, 99.0)[:, None]
    for zone in (["A"], ["A", "S"]):
        models = models_of(PUMPED, zone=zone)
        verdict = judge(models.study, Design.of_settings(sites(models, "M1+"), setting))
        assert verdict.fault.startswith("junction S is cut off at 1:00:00") == ("S" in zone)


@pytest.mark.long
def test_memory_does_not_grow_with_the_length_of_the_run(monkeypatch):
    monkeypatch.setattr("paretoflow._network.blocks._MOST_ENTRIES", 1000)
    peaks = []
    for days in (2, 2, 16):  # the first only warms up
        text = PUMPED.replace("Duration 24", f"Duration {24 * days}")
        tracemalloc.start()
        models = models_of(text, **OWN_RUN)
        settings = Settings(models.study, sites(models, "M6+"))
        assert run_with(models, settings, np.full((24, 1), 40.0), with_derivatives=True).linear
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]
