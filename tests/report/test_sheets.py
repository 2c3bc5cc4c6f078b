"""What a crew reads on a valve's sheet."""

import html
import re

import pytest
from support import run, written

from paretoflow._interface.main import main

# A PRV of 6 in holds 80 psi for a customer at its own level, through a main that loses nothing.
RETUNED = """
[JUNCTIONS]
A 100 0
B 100 0
C 100 20 d
[RESERVOIRS]
R 400
[PIPES]
P R A 30 40 140
Q B C 30 40 140
[VALVES]
OLD A B 6 PRV 80 0
[PATTERNS]
d 1 2
[OPTIONS]
Units GPM
"""
OPTIONS = {"valves": 0, "retune": True, "min_pressure": "40 psi"}


def sheet(folder, *flags):
    """Its text, with a bar for each run of tags."""
    assert main(["pick", str(folder / "store"), "--out", str(folder), *flags]) == 0
    body = (folder / "valve_1.html").read_text("utf-8").partition("<body")[2]
    return html.unescape(re.sub(r"(\s*<[^>]*>\s*)+", "|", body.replace("<img", "chart<img")))


def setting_after(label, text):
    return float(re.search(re.escape(label) + r"([\d.]+) ", text)[1])


def test_a_retuned_valve_has_its_size_and_both_settings(tmp_path):
    run(tmp_path, written(tmp_path, RETUNED), **OPTIONS)
    text = sheet(tmp_path)
    assert "|Size|6 in, as the model has it.|Control|A fixed outlet, with no controller.|" in text
    assert "water passes from node A to B" in text
    assert "|No signal|It needs no signal and no power.|Bypass|None.|No flow|None:" in text
    assert setting_after("|All day|80 psi|", text) == pytest.approx(40, abs=0.05)
    assert "elevation of 100.0 ft. For each ft that yours is higher, set 0.43 psi less" in text
    assert "|20 to 40|" in text  # gpm
    assert not re.search(r"\d m\b|L/s|DN|chart", text)

    text = sheet(tmp_path, "--config", str(written(tmp_path, 'units = "metric"', "units.toml")))
    assert setting_after("|All day|56.28 m|", text) == pytest.approx(28.14, abs=0.05)
    assert "|Size|152 mm" in text


def test_a_schedule_stands_beside_a_valve_that_is_held_open(tmp_path):
    text = RETUNED.replace("Q B C 30 40", "Q B C 300 2").replace("d 1 2", "d 1 2 3")
    run(tmp_path, written(tmp_path, text + "[STATUS]\nOLD OPEN"), **OPTIONS)
    text = sheet(tmp_path)
    assert "|Today: held open, all day.|" in text
    assert len(re.findall(r"\d:00\|[\d.]+ psi", text)) == 24
    assert "chart" in text


STEEP = """
[JUNCTIONS]
Top 30 0
Foot 10 4 d
[RESERVOIRS]
R 90
[PIPES]
Feed R Top 10 300 140
Hill Foot Top 10 200 140
[PATTERNS]
d 0 0 0 1 1 1 1 1 3 1 1 1 0 1 1 1 1 1 1 1 1 1 0 0
[TIMES]
Duration 24:00
[COORDINATES]
R 0 0
Top 100 0
Foot 100 -100
[OPTIONS]
Units LPS
"""


def test_a_new_valve_has_its_end_of_the_pipe_its_readings_and_its_still_hours(tmp_path):
    """Its pipe is drawn uphill, and falls 20 m."""
    options = {"fixed_valves": ["Hill-"], "control": "fixed", "buildable": True, "points": 2}
    run(tmp_path, written(tmp_path, STEEP), min_pressure=30, **options)
    text = sheet(tmp_path)
    assert "by node Top, at (100, 0). It faces so that water passes from node Top to Foot" in text
    assert "|No flow|22:00 to 3:00, 12:00 to 13:00, on the model's day.|" in text
    assert "At 8:00 it should pass about 12.0 L/s" in text
    setting = setting_after("|All day|", text)
    assert setting_after("elevation of 30.00 m, should then read ", text) == setting - 20
    assert setting_after("at its outlet and about ", text) == pytest.approx(60, abs=0.05)
    assert "If it fails shut, supply is lost at 1 junction with customers" in text
    # The map's y runs downwards, so the arrow points south.
    assert "rotate(90.0)" in (tmp_path / "valve_1.html").read_text("utf-8")
