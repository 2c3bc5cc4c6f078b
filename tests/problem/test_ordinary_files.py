"""Each file of data/run gives the outcome in its expected.csv, and other files of those kinds."""

import csv
import signal
import subprocess
from functools import partial

import numpy as np
import pytest
from as_written import assert_holds, pressed_run
from clusters import Processes
from support import DATA, command, edited, run, written

import paretoflow

EXPECTED = list(csv.DictReader((DATA / "run" / "expected.csv").open()))
CUT_OFF = {"closed-spur.inp": ["F1", "F2"], "pda-closed-pipe.inp": ["E"]}
NOTES = {
    "closed-spur.inp": "junction F1, F2. These count in no objective",
    "pda-closed-pipe.inp": "junction E. These count in no objective",
    "snapshot-tank.inp": "tank S runs dry by",
    "placeholder-elevation.inp": "junction Z (pressure",
}


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
@pytest.mark.long
def test_expected_outcome(row, tmp_path):
    path, minimum = DATA / "run" / row["file"], float(row["min_pressure"])
    result = run(tmp_path, path, min_pressure=minimum, points=2, effort=0.3)
    assert result.dataset().sizes["step"] == int(row["steps"])
    assert_holds(result, path, tmp_path, minimum, CUT_OFF.get(row["file"], ()))
    assert result.front["azp_m"].min() <= float(row["azp_m"]) + 0.02
    assert NOTES.get(row["file"], "") in " ".join(result.notes)
    today = [result.baseline["azp_m"], result.baseline["pv_m2"]]
    assert (result.front[["azp_m", "pv_m2"]] < today).any(axis=1).all()


@pytest.mark.parametrize("model", ["DDA", "PDA"])
def test_supply_by_rota(model, tmp_path):
    """J6 is the only junction that a valve on P8 reaches, and it keeps its limit while supplied."""
    rota = "[CONTROLS]\nLINK P8 CLOSED AT TIME 5\nLINK P8 OPEN AT TIME 9"
    text = edited(("J6 8 3", "J6 35 3"), add=f"{rota}\n[OPTIONS]\nDemand Model {model}")
    path = written(tmp_path, text)
    result = run(tmp_path, path)
    assert "junction J6. These count in no objective" in " ".join(result.notes)
    assert result.baseline["pv_m2"] < 300
    row = assert_holds(result, path, tmp_path, 20, cut_off=["J6"])[0]
    at_j6 = pressed_run(tmp_path / row["inp"], ["J6"]).pressure[:, 0]
    np.testing.assert_allclose(np.r_[at_j6[:5], at_j6[9:]], 20, atol=0.02)
    found = paretoflow.check(path, min_pressure=20)
    assert not found["below_minimum"]
    assert result.report(tmp_path / "report.html", simplify=False).stat().st_size


def test_a_fixed_setting_gets_the_horizons_duration(tmp_path):
    path = written(tmp_path, edited(("Duration 24:00", "Duration 0")))
    assert_holds(run(tmp_path, path, control="fixed"), path, tmp_path, 20)


@pytest.mark.parametrize("name", ["check", "run"])
def test_a_model_that_crawls_says_so_and_can_be_stopped(name, tmp_path):
    text = (DATA / "run" / "report-step-15min.inp").read_text()
    text = text.replace("BELOW 2", "BELOW 2.9999").replace("Duration 24", "Duration 8000")
    path = written(tmp_path, text.replace("[TIMES]", "[TIMES]\nRule Timestep 0:00:01"))
    out = ["--out", tmp_path / "store"] * (name == "run")
    with Processes() as processes:
        # Tests that a shell starts in the background inherit its deafness to Ctrl-C.
        hearing = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        process = processes.start(
            command(name, path, *out), stderr=subprocess.PIPE, preexec_fn=hearing
        )
        first = process.stderr.readline()
        assert "of 8000:00:00. Links that keep switching: Lift (" in first
        assert "wider band" in first
        if name == "check":
            assert "EPANET has reached" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 75
