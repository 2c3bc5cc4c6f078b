"""Placeholder elevations and diameters."""

import re
import shutil

import numpy as np
import pytest
import zarr
from support import CLEAN, DATA, QUICK, WNTR_NETWORKS, edited, models_of, run, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._network.inp import InpFile
from paretoflow._network.reader import read_network

PLACEHOLDER = DATA / "run" / "placeholder-elevation.inp"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("placeholder")
    run(made, PLACEHOLDER)
    return made


def test_check_points_out_the_pressure(capsys):
    assert main(["check", str(PLACEHOLDER), "--min-pressure", "20"]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"Highest: +Z \(684\.\d\d m at [123]:00:00\), E ", printed)
    assert re.search(r"junction Z \(pressure 684\.\d m, elevation 0 m beside 634 m\)", printed)


def test_the_setting_is_not_measured_at_the_placeholder(folder):
    result = paretoflow.load(folder / "store")
    best = result.front.loc[result.front["azp_m"].idxmin()]
    schedule = result.schedule(int(best["point"]))
    assert best["azp_m"] < 112.58 + 0.02
    assert set(schedule["elevation_m"]) == {634}
    assert schedule["setting_m"].between(20, 25).all()  # the minimum at A, and the loss in M1
    assert "junction Z (pressure 684" in result.notes[0]


def test_settings_stored_against_the_placeholder_keep_their_meaning(folder, tmp_path):
    result = paretoflow.load(folder / "store")
    point = int(result.front["point"][0])
    old = shutil.copytree(folder / "store", tmp_path / "old")
    root = zarr.open_group(old, mode="r+", use_consolidated=False)
    root.attrs["paretoflow_format"] = 1
    setting = root["setting"]
    setting[point] = setting[point] + 634
    np.testing.assert_allclose(
        paretoflow.load(old).schedule(point)["setting_m"], result.schedule(point)["setting_m"]
    )


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ([("Z 0 0", "Z -9999 0")], "Z"),
        ([("Z 0 0", "Z 9999 0")], "Z"),
        ([("Z 0 0", "Z 63.4 0")], "Z"),
        ([("A 10 250", "A 900 250"), ("Z 800", "Z 900")], "Z"),
        ([("Z 0 0", "Z 634 0"), ("D 615", "D 0"), ("E 611", "E 0")], "DE"),
        ([("Z 0 0", "Z 500 0"), ("A 10 250", "A 900 250")], ""),  # a valley
    ],
)
def test_other_placeholders(changes, found):
    text = PLACEHOLDER.read_text()
    for old, new in changes:
        text = text.replace(old, new)
    network = read_network(InpFile(text))
    odd = np.flatnonzero(network.ground != network.elevation)
    assert "".join(network.node_ids[i] for i in odd) == found


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "ky4"])
def test_real_networks_get_no_such_note(name):
    notes = models_of(WNTR_NETWORKS / f"{name}.inp").study.notes
    assert not [note for note in notes if "ikely" in note]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            re.sub(r"(?m)^(P\d \S+ \S+ \d+) \d+", r"\1 0.0001", CLEAN.read_text()),
            "Link P1, with a diameter of 0.0001 mm",
        ),
        (edited(("J6 300 100", "J6 300 0.1")), "Link P8, with a diameter of 0.1 mm"),
        (edited(("900 300", "900 12")), "Link P1, with a diameter of 12 mm"),
        (edited(("R 80", "R -999")), "a source's head is a placeholder"),
    ],
    ids=["all", "metres", "inches", "head"],
)
def test_absurd_pressures_name_their_cause(text, cause, tmp_path, capsys):
    path = written(tmp_path, text)
    assert main(["check", str(path)]) == 0
    printed = capsys.readouterr().out
    assert cause in printed
    assert not re.search(r"\d{11}", printed)
    with pytest.raises(paretoflow.InputError, match=cause) as refusal:
        paretoflow.run(path, tmp_path / "store", **QUICK)
    assert "min_pressure" not in str(refusal.value)


def test_a_head_in_other_units_is_pointed_out():
    assert "Junction J6 has a pressure of 79" in models_of(edited(("R 80", "R 800"))).study.notes[0]
