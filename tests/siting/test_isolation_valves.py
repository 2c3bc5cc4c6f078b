"""Closures at the isolation valves that a file has as TCVs."""

import csv

import numpy as np
import pytest
from as_written import assert_holds
from support import epanet22, models_of, run, written

import paretoflow
from paretoflow._interface.main import main

# A high town feeds a low district by the pipe A, and by B through the isolation valve V.
DISTRICT = """
[JUNCTIONS]
H1 55 3 day
H2 54 3 day
X 30 0
L1 12 4 day
L2 10 5 day
[RESERVOIRS]
R 80
[PIPES]
M R H1 500 300 120
T H1 H2 400 250 120
A H1 L1 600 200 110
B H2 X 600 100 110
D L1 L2 900 150 110
[VALVES]
V X L2 100 TCV 0.2 0
[STATUS]
V OPEN
[PATTERNS]
day 0.4 0.4 1.5 1.1 1.3 0.8
[TIMES]
Duration 24:00
Pattern Timestep 4:00
[OPTIONS]
Units LPS
"""
OPTIONS = {"closures": 1, "fixed_valves": "A+", "control": "fixed"}


@pytest.mark.parametrize("start", ["0:00", "4:00"])
def test_a_tcv_is_closed_in_the_export(start, tmp_path, capsys):
    path = written(tmp_path, DISTRICT)
    result = run(tmp_path, path, **OPTIONS, start=start)
    row = result.front.iloc[0]
    assert row["closed"] == "V"
    out = tmp_path / "out"
    assert main(["pick", str(tmp_path / "store"), "--out", str(out)]) == 0
    assert "Closed: valve V, between nodes X and L2" in capsys.readouterr().out
    [closure] = csv.DictReader((out / "closures.csv").open())
    assert (closure["pipe"], closure["link_type"]) == ("V", "valve")
    flow = epanet22(out / "design.inp", [], ["V"])[1][:, 0]
    hours = int(start[0])
    assert flow[:hours].all()
    assert not flow[hours:].any()
    if not hours:
        assert_holds(result, path, tmp_path / "front", 20)


@pytest.mark.parametrize(
    ("options", "more", "expected"),
    [
        ({}, "", "T A B D V"),
        ({"closable_pipes": "tcv"}, "", "V"),
        ({"closable_pipes": "V,D"}, "", "D V"),
        ({"closable_tags": "gate"}, "[TAGS]\nLINK V gate", "V"),
        ({"forbidden_pipes": "V"}, "", "T A B D"),
        ({"allowed_pipes": "A"}, "", "A"),
        ({}, "[CONTROLS]\nLINK V 5 AT CLOCKTIME 3 AM", "T A B D"),
        ({}, "[VALVES]\nW L1 L2 100 TCV 0 0\n[STATUS]\nW CLOSED", "T A B D V"),
    ],
)
def test_which_links_may_be_closed(options, more, expected):
    study = models_of(f"{DISTRICT}{more}\n", closures=1, **options).study
    assert " ".join(np.array(study.network.link_ids)[study.closable]) == expected


def test_the_word_tcv_needs_such_a_valve(tmp_path):
    path = written(tmp_path, DISTRICT.replace("TCV 0.2", "FCV 50"))
    with pytest.raises(paretoflow.InputError, match="has no such valve"):
        paretoflow.check(path, closures=1, closable_pipes="TCV")
