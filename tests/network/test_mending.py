"""Files that EPANET 2.3 refuses for no hydraulic reason."""

import numpy as np
import pytest
from exports import assert_same_heads_in_both, exported
from support import CLEAN, edited, epanet22, models_of, written

import paretoflow


def pumped(duty, add=""):
    return edited(
        ("R 80", "R 40"),
        ("J6 8 3 day", "J6 8 3 day\nJ0 30 0"),
        ("P1 R J1", "P1 J0 J1"),
        add=f"[PUMPS]\nU R J0 {duty} ;old\n{add}",
    )


def in_us_units(text):
    """The EPANET 2.3 in use overrates constant-power pumps under SI units."""
    return text.replace("Units LPS", "Units CFS")


RUN_BY_22 = {
    "stale tag": edited(add="[TAGS]\nLINK P99 old\nNODE J99 old"),
    "empty tag": edited(add="[TAGS]\nNODE J1"),
    "early tag": edited(("[JUNCTIONS]", "[TAGS]\nLINK P1 main\n[JUNCTIONS]")),
    "design point": pumped("40 45"),
    "three points": pumped("60 45 40 20 80"),
    "power": in_us_units(pumped("200")),
    "power with unit": in_us_units(pumped("POWER 200hp")),
    "multiply": edited(add="[DEMANDS]\nMULTIPLY 1.2"),
    "multiply overruled": edited(add="[DEMANDS]\nMULTIPLY 1.2\n[OPTIONS]\nDemand Multiplier 0.7"),
    "smooth pipe": edited(("H-W", "D-W"), ("900 300 120", "900 300 0")),
    "unused curve": edited(add="[CURVES]\nc 5 1\nc 2 3"),
    "efficiency curve": pumped(
        "HEAD h", "[CURVES]\nh 40 40\ne 5 60\ne 5 70\n[ENERGY]\nPUMP U EFFIC e"
    ),
}


@pytest.mark.parametrize("name", RUN_BY_22)
def test_what_22_runs_is_read_as_there_with_a_note(name, tmp_path):
    text = RUN_BY_22[name]
    study, design, path = exported(text, tmp_path)
    old = epanet22(written(tmp_path, text), ["J5"])[0][:24, 0] * study.network.units.length
    np.testing.assert_allclose(study.baseline.head[:, 4], old, atol=2e-3)
    assert study.notes[0].startswith("EPANET 2.3")
    assert_same_heads_in_both(study, design, path)
    assert not any("EPANET 2.3" in note for note in models_of(path).study.notes)


@pytest.mark.parametrize(
    "rows",
    [
        "[QUALITY]\nX 1",
        "[SOURCES]\nX CONCEN 1",
        "[MIXING]\nX MIXED",
        "[REACTIONS]\nOrder Wall 3",
        "[ENERGY]\nPump X Price 1",
        "[REPORT]\nNodes X",
        "[OPTIONS]\nQuality Trace X",
    ],
)
def test_a_stale_row_without_hydraulics_becomes_a_comment(rows, tmp_path):
    study, _, path = exported(edited(add=rows), tmp_path)
    row = rows.split("\n")[1]
    assert f"line 39 ({row})" in study.notes[0]
    assert f"\n;{row}\n" in path.read_text()
    np.testing.assert_array_equal(study.baseline.head, models_of(CLEAN).study.baseline.head)


def test_early_tags_still_select():
    text = edited(("[JUNCTIONS]", "[TAGS]\nLINK P2 main\nLINK P99 main\n[JUNCTIONS]"))
    study = models_of(text, allowed_tags=["main"]).study
    assert np.flatnonzero(study.candidates).tolist() == [1]
    assert "line 6 (LINK P99 main)" in study.notes[0]
    assert "line 5 (LINK P2 main) for coming before" in study.notes[1]


def test_a_real_fault_beside_mended_rows_keeps_its_line_number(tmp_path):
    text = edited(("[JUNCTIONS]", "[TAGS]\nLINK P2 main\n[JUNCTIONS]"), ("J5 J6", "J5 J60"))
    with pytest.raises(paretoflow.InputError, match=r"inp:\n  line 25 \(P8 J5 J60[^\n]*$"):
        paretoflow.check(written(tmp_path, text))


def test_a_disordered_curve_that_hydraulics_need_is_refused(tmp_path):
    text = pumped("HEAD h", "[CURVES]\nh 0 60\nh 20 55\nh 20 50\nh 80 20")
    with pytest.raises(paretoflow.InputError, match=r"curve h\. Sort the curve's points"):
        paretoflow.check(written(tmp_path, text))
