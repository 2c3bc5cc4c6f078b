"""Designs stay in service for a week, and the product says where that cannot be asked."""

import numpy as np
import pytest
from as_written import assert_holds, pressed_run
from in_process import small_front
from support import CLEAN, DATA, SCHEMES, edited, epanet22, models_of, written

from paretoflow._network.units import DAY

PUMPED = DATA / "run" / "report-step-15min.inp"
# The file runs for a day, but its pattern has a second, on which J4 takes three times as much.
WEEKEND = edited(
    ("J4 12 8 day", "J4 12 8 two"), add="[PATTERNS]\n" + "two 1\n" * 24 + "two 3\n" * 24
)
DRAINING = (
    "[JUNCTIONS]\nA 0 5\n[RESERVOIRS]\nR 10\n[TANKS]\nT 55 5 0 6 16 0\n"
    "[PIPES]\nOut T A 100 300 120\nIn R A 100 300 120 0 CV\n"
    "[OPTIONS]\nUnits LPS\n[TIMES]\nDuration 24:00\n"
)


def lowest_through_the_week(result, folder):
    result.export(folder)
    path = folder / f"designs/point_{result.front['point'][0]:05}.inp"
    run = pressed_run(path, [f"J{k}" for k in range(1, 7)], least_duration=7 * DAY)
    assert run.times[-1] == 7 * DAY
    return run.pressure.min()


def test_a_day_beyond_the_files_duration_limits_the_design(tmp_path):
    path = written(tmp_path, WEEKEND)
    week, day = (small_front(path, tmp_path / str(days), service_days=days) for days in (7, 0))
    assert lowest_through_the_week(week, tmp_path / "a") == pytest.approx(20, abs=0.03)
    assert lowest_through_the_week(day, tmp_path / "b") < 19
    assert "lengthened to 7 days" in (tmp_path / "a" / "front.csv").read_text()
    assert "7 days" not in (tmp_path / "b" / "front.csv").read_text()


def test_a_receiving_reservoir_keeps_its_share_and_no_more(tmp_path):
    path = SCHEMES / "receiving-reservoir.inp"
    today = epanet22(path, [], ["P5"])[1][:24].mean()
    for share in (0.9, 0.5):
        result = small_front(path, tmp_path / str(share), delivery_share=share)
        result.export(tmp_path)
        design = tmp_path / f"designs/point_{result.front['point'][0]:05}.inp"
        assert share <= epanet22(design, [], ["P5"])[1][:24].mean() / today < share + 0.01


def test_the_optimiser_works_within_the_turnover(tmp_path):
    """The least PV would stop the tank, so the rule binds there."""
    result = small_front(PUMPED, tmp_path / "store", fixed_valves="M1")
    row = assert_holds(result, PUMPED, tmp_path, 20)[-1]
    runs = (pressed_run(p, ["T"], least_duration=7 * DAY) for p in (PUMPED, tmp_path / row["inp"]))
    before, after = (np.abs(np.diff(r.pressure[r.times >= 3.5 * DAY, 0])).sum() for r in runs)
    assert 0.5 <= after / before < 0.7


@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        (edited(add="[CONTROLS]\nLINK P4 CLOSED AT TIME 5"), {}, "timers of its own"),
        (DRAINING, {}, "junction A loses its pressure"),
        (CLEAN, {"proof_duration": 0}, "proof_duration"),
        (SCHEMES / "snapshot-refused.inp", {}, "because"),
    ],
    ids=["timers", "draining", "shortened", "snapshot"],
)
def test_a_note_says_why_the_week_is_not_asked(source, options, reason):
    study = models_of(source, **options).study
    [note] = [note for note in study.notes if "not proven for 7 days" in note]
    assert reason in note
    assert study.service.until == 0
    assert any("turnover is no limit" in n for n in study.notes) == bool(len(study.network.tanks))


def test_days_that_are_all_alike_need_no_run():
    service = models_of(CLEAN).study.service
    assert (service.until, service.run, service.note) == (7 * DAY, None, "")
