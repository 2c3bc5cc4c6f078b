"""A run in psi and gallons, from its first line to the commands that it names."""

import contextlib
import io
import json
import re
import shlex
from pathlib import Path

import pytest
from in_process import no_cluster, whole_front

import paretoflow
from paretoflow._interface.main import main

NETWORK = """[JUNCTIONS]
A 20 100 DAY
B 10 150 DAY
C 30 50 DAY
[RESERVOIRS]
R 220
[PIPES]
P1 R A 3000 8 120
P2 A B 2000 6 120
P3 A C 2000 4 120
[PATTERNS]
DAY 0.5 1.5
[TIMES]
Duration 2:00
[OPTIONS]
Units GPM
"""
NAME = "Al's town"
SMALL = {"valves": 1, "methods": "nnc", "points": 2, "steps": 2, "effort": 0.1, "workers": 1}
RUN = ["run", f"{NAME}.inp", *(f"--{key}={value}" for key, value in SMALL.items())]
PSI = 0.3048 / 0.4333


def said(*words, code=0):
    out = io.StringIO()
    err = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), no_cluster():
        assert main(list(words)) == code, err.getvalue()
    return out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("psi")):
        Path(f"{NAME}.inp").write_text(NETWORK)
        yield said(*RUN, "--min-pressure", "40 psi", "--min-diameter", "6 in")


def test_the_front_is_that_of_the_same_values_in_metres(first_run, tmp_path):
    metric = whole_front(f"{NAME}.inp", tmp_path, **SMALL, min_pressure=28.1375, min_diameter=152.4)
    front = paretoflow.load(f"{NAME}.zarr").front
    assert front["azp_m"].min() == pytest.approx(metric.front["azp_m"].min(), abs=1e-3)
    assert set(front["valves"]) == set(metric.front["valves"])
    lowest = metric.dataset()["pressure"].min().item()
    assert lowest / PSI == pytest.approx(40, abs=0.05)


def test_a_run_says_its_limits_and_store_first_and_its_progress_in_psi(first_run):
    out, err = first_run
    assert err.startswith("Limits: min_pressure 28.14 m (40 psi)\n")
    assert "min_diameter 152.4 mm (6 in)" in err
    assert f"Store:  {NAME}.zarr" in err
    least = paretoflow.load(f"{NAME}.zarr").front["azp_m"].min()
    assert f"least AZP {least / PSI:.2f} psi" in err
    assert "AZP (psi)" in out


def test_the_commands_that_a_run_names_work_as_printed(first_run):
    lines = re.findall(r"^  paretoflow (.*)", first_run[0], re.MULTILINE)
    assert [line.split()[0] for line in lines] == ["report", "pick"]
    for line in lines:
        said(*shlex.split(line))
    assert Path(f"{NAME}.html").exists()


def test_a_store_resumes_with_the_same_limit_in_other_units_but_with_no_other(first_run):
    for same in ("28.14", "275.8 kPa", "2.758 bar"):
        said(*RUN, "--min-pressure", same, "--min-diameter", "0.5 ft")
    err = said(*RUN, "--min-pressure", "28.15", "--min-diameter", "6 in", code=2)[1]
    assert "made from other inputs: min_pressure" in err


def test_check_shows_how_a_bare_number_and_the_default_are_read(first_run):
    out = said("check", f"{NAME}.inp", "--min-pressure", "40")[0]
    assert "min_pressure 40 m (57 psi)" in out
    assert "A bare number is in m" in out
    assert "min_pressure 30 m (43 psi), the default" in said("check", f"{NAME}.inp")[0]
    assert "psi)" not in said("check", f"{NAME}.inp", "--units", "metric")[0]
    as_json = [said("check", f"{NAME}.inp", "--json", "--units", u) for u in ("us", "metric")]
    found = json.loads(as_json[0][0])
    assert found == json.loads(as_json[1][0])
    assert f"AZP {found['azp_m'] / PSI:.3f} psi" in out


def test_picks_limits_take_units(first_run):
    store = f"{NAME}.zarr"
    result = paretoflow.load(store)
    for name, column, unit, size in (("azp", "azp_m", "psi", PSI), ("pv", "pv_m2", "psi²", PSI**2)):
        least = result.front[column].min() / size
        point = result.pick(limits={name: f"{least * 1.000001} {unit}"})
        assert result.points[column][point] / size == pytest.approx(least)
        err = said("pick", store, f"--max-{name}", f"{least * 0.99} {unit}", code=2)[1]
        assert re.search(rf"the best has [\d.e-]+ m²? \([\d.]+ {unit}\)", err)
    assert "has no unit, so it is 70 m (99.511 psi)" in said("pick", store, "--max-azp", "70")[1]


def test_status_follows_the_option(first_run):
    assert "AZP (m)" in said("status", f"{NAME}.zarr", "--units", "metric")[0]


def test_stress_reads_and_answers_in_the_files_units_but_its_table_keeps_its_own(first_run):
    fire = "--hydrants", "B", "--fire-flow", "900 gpm", "--fire-pressure", "20 psi"
    out, err = said("stress", f"{NAME}.zarr", *fire, "--workers", "1", "--out", "stress.csv")
    assert "fire_flow 56.78 L/s (900 gpm)" in err
    header, row = (line.split(",") for line in Path("stress.csv").read_text().splitlines()[:2])
    before = float(row[header.index("fire_flow_before_lps")])
    assert f"without new valves it is {before * 60 / 3.785411784:,.0f} gpm" in out
    assert re.search(r"fails: junction C is [\d.]+ psi below its least pressure", out)
