"""Pipes are closed where that pays, and only where they may be."""

import csv
import itertools
import json

import numpy as np
import pytest
from as_written import assert_holds
from support import CLEAN, edited, epanet22, models_of, run, written

import paretoflow
from paretoflow._problem.goals import Goal
from paretoflow._settings import steady_problem
from paretoflow._settings.steady_timed import ByLoss

# A high town, and a low district that it feeds by A, B and C.
DISTRICT = """
[JUNCTIONS]
H1 55 3 day
H2 54 3 day
H3 56 3 day
L1 12 4 day
L2 10 5 day
L3 11 4 day
[RESERVOIRS]
R 80
[PIPES]
M R H1 500 300 120
T1 H1 H2 400 250 120
T2 H2 H3 400 250 120
A H1 L1 600 150 110
B H2 L2 600 200 110
C H3 L3 600 100 110
D1 L1 L2 900 150 110
D2 L2 L3 900 150 110
[PATTERNS]
day 0.4 0.4 1.5 1.1 1.3 0.8
[TIMES]
Duration 24:00
Pattern Timestep 4:00
[OPTIONS]
Units LPS
[COORDINATES]
R 0 2
H1 1 2
H2 2 2
H3 3 2
L1 1 0
L2 2 0
L3 3 0
[END]
"""


@pytest.fixture(scope="module")
def district(tmp_path_factory):
    folder = tmp_path_factory.mktemp("district")
    path = written(folder, DISTRICT)
    return path, run(folder, path, closures=2, points=8)


def test_one_inlet_is_kept_and_the_front_matches_enumeration(district):
    """The enumeration closes its pipes in the file, and so uses none of the code for closures."""
    _, result = district
    best = result.front.iloc[0]
    assert {best["valves"][0], *best["closed"].split()} == {"A", "B", "C"}
    assert (best["n_valves"], best["n_closed"]) == (1, 2)
    pipes, enumerated = ["T1", "T2", "A", "B", "C", "D1", "D2"], []
    for closed in (c for k in (0, 1, 2) for c in itertools.combinations(pipes, k)):
        status = "".join(f"{pipe} CLOSED\n" for pipe in closed)
        try:
            model = models_of(DISTRICT.replace("[END]", f"[STATUS]\n{status}[END]")).whole
        except paretoflow.InputError:  # they cut a junction off
            continue
        links = np.flatnonzero(model.study.candidates) + 1
        for site, weights in itertools.product([*links, *-links], ([1, 1e-5], [1, 1], [1e-5, 1])):
            solved = steady_problem.begin_sqp(
                ByLoss(model, (site,)), Goal.weighted(weights)
            ).finish(10)
            pressure = solved.at.state[:, :6] - model.study.network.elevation[:6]
            enumerated += [solved.at.values] if pressure.min() > 19.999 else []
    found, enumerated = result.front[["azp_m", "pv_m2"]].to_numpy(), np.array(enumerated)
    np.testing.assert_allclose(found.min(axis=0), enumerated.min(axis=0), rtol=0.01)
    assert not any((enumerated < point * (0.998, 0.98)).all(axis=1).any() for point in found)


def test_exports_show_the_closures_and_hold(district, tmp_path):
    path, result = district
    row = assert_holds(result, path, tmp_path, 20)[0]
    closed = row["closed"].split()
    assert row["n_closed"] == "2"
    assert not epanet22(tmp_path / row["inp"], [], closed)[1].any()
    listed = csv.DictReader((tmp_path / "closures.csv").open())
    assert [own["pipe"] for own in listed if own["point"] == row["point"]] == closed
    drawn = [
        f["properties"] for f in json.loads((tmp_path / "valves.geojson").read_text())["features"]
    ]
    own = [p["pipe"] for p in drawn if p["type"] == "closure" and p["point"] == int(row["point"])]
    assert own == closed


def test_the_lists_say_what_may_be_closed(tmp_path):
    path = written(tmp_path, DISTRICT)
    options = {"closures": 2, "closable_pipes": "A,C,D1", "forbidden_pipes": "C,D1"}
    front = run(tmp_path, path, **options, valve_open_loss=1, control="fixed").front
    assert set(" ".join(front["closed"]).split()) == {"A"}
    with pytest.raises(paretoflow.InputError, match="closable_pipes names 'Z'"):
        paretoflow.check(path, closures=1, closable_pipes="Z")
    with pytest.raises(paretoflow.InputError, match="closures = 0"):
        paretoflow.check(path, closable_pipes="A")


def test_no_closure_cuts_off_a_junction_or_a_tank():
    tank = "[TANKS]\nT 50 20 0 40 30 0\n[PIPES]\nPT J2 T 100 100 100"
    outage = [{"closed_pipes": ["P7"]}]
    study = models_of(edited(add=tank), closures=2, loads=outage, min_pressure=5).study

    def may_close(names):
        return study.may_close([study.network.link_index[name] for name in names.split()])

    assert may_close("P4")
    assert may_close("P7")
    assert not may_close("P8")  # the only way to J6
    assert not may_close("PT")
    assert not may_close("P4 P5 P7")
    assert not may_close("P6")  # the only way to J5 while P7 is out of service


def test_a_closure_that_gains_next_to_nothing_is_left_out(tmp_path):
    straw = "[PIPES]\nS J2 J3 5000 20 100"
    path = written(tmp_path, edited(add=straw))
    assert set(run(tmp_path, path, closures=1, closable_pipes="S").front["n_closed"]) == {0}


def test_closures_on_a_network_with_a_tank(tmp_path):
    tank = "[TANKS]\nT 76 3 0 6 15 0\n[PIPES]\nPT H3 T 200 150 110\n[PATTERNS]"
    path = written(tmp_path, DISTRICT.replace("[PATTERNS]", tank))
    result = run(tmp_path, path, closures=2, points=2, effort=0.2)
    assert assert_holds(result, path, tmp_path / "out", 20)[0]["n_closed"] == "2"


def test_the_papers_formulation_has_no_closures(tmp_path):
    with pytest.raises(paretoflow.InputError, match="and not: closures"):
        paretoflow.run(CLEAN, tmp_path, formulation="paper", closures=1)
