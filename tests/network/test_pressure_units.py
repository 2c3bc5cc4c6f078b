"""Pressure units and specific gravity, which EPANET 2.2 and 2.3 read differently."""

import numpy as np
import pytest
from exports import SCHEDULE, assert_same_heads_in_both, exported
from support import DATA, edited, epanet22, models_of, written

US = (DATA / "run" / "us-flows-pressure-in-metres.inp").read_text()
PRV = "[VALVES]\nV J2 J3 100 PRV 30"


def us(options, add=""):
    return US.replace("Pressure Meters", options).replace("[END]", f"{add}\n[END]")


def si(options, add=""):
    return edited(("Units LPS", f"Units LPS\n{options}"), add=add)


ALIKE = {
    "us-metres": (us("Pressure Meters"), "psi"),
    "us-kpa": (us("pressure kpa\nPressure Exponent 0.6"), "psi"),
    "us-gravity": (us("Specific Gravity 1.2", PRV), "psi"),
    "us-emitter": (us("Pressure Meters\nSpecific Gravity 1.2", "[EMITTERS]\nJ5 3"), "psi"),
    "si-psi": (si("Pressure PSI"), "m"),
    "si-psi-emitter": (si("Pressure PSI", "[EMITTERS]\nJ5 0.3"), "m"),
    "si-gravity": (si("Specific Gravity 0.9"), "kPa"),
    "si-psi-gravity": (si("Pressure PSI\nSpecific Gravity 1.1"), "kPa"),
    "si-kpa-gravity": (si("Pressure KPA\nSpecific Gravity 1.1", PRV), "kPa"),
}
RULE = "[RULES]\nRULE 1\nIF JUNCTION J5 PRESSURE ABOVE 80\nTHEN PIPE P7 STATUS IS CLOSED"
UNLIKE = {
    "valve V": us("Pressure Meters", "[VALVES]\nV J2 J5 12 PRV 70"),
    "control on junction J5": us(
        "Pressure Meters", "[CONTROLS]\nLINK P7 CLOSED IF NODE J5 ABOVE 80"
    ),
    "rule on junction J5": us("Pressure Meters", RULE),
    "pressure-driven": si("Specific Gravity 0.8\nDemand Model PDA\nRequired Pressure 60"),
    "emitters in kPa": si("Pressure KPA", "[EMITTERS]\nJ5 0.3"),
    "specific gravity of 1.3": si("Specific Gravity 1.3", "[EMITTERS]\nJ5 1"),
}


@pytest.mark.parametrize("name", ALIKE)
def test_export_gives_the_same_heads_in_both(name, tmp_path):
    text, unit = ALIKE[name]
    study, design, path = exported(text, tmp_path)
    short = 30 + SCHEDULE[:, 0] - assert_same_heads_in_both(study, design, path)
    assert 0 < short.min() < short.max() < 4  # the loss in P1
    assert study.network.units.pressure_name == unit
    assert study.network.inp.text == text  # or older stores would have other inputs
    assert path.read_text().count("Exponent") == text.count("Exponent")
    assert "For EPANET 2.3" not in path.read_text()


@pytest.mark.parametrize("cause", UNLIKE)
def test_a_file_that_itself_differs_says_which_epanet_it_is_for(cause, tmp_path):
    study, _, path = exported(UNLIKE[cause], tmp_path)
    old = epanet22(written(tmp_path, UNLIKE[cause]), ["J5"])[0][:24, 0] * study.network.units.length
    assert np.abs(old - study.baseline.head[:, 4]).max() > 0.1
    assert any("are for EPANET 2.3" in note and cause in note for note in study.notes)
    assert path.read_text().startswith("; For EPANET 2.3")
    assert cause in path.read_text().splitlines()[0]


def test_units_that_only_the_newer_epanet_knows_are_kept():
    study = models_of(si("Pressure Bar")).study
    assert study.network.units.pressure_name == "bar"
    assert "2.2 does not know pressures in bar" in study.notes[0]
