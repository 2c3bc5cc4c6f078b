"""Files as people bring them, and refusals that name the fault."""

import json

import numpy as np
import pytest
from support import CLEAN, DATA, edited, epanet22, sites, workspace, written

import paretoflow
from paretoflow._cli.main import main
from paretoflow._network.model import Design
from paretoflow._network.replay import replay
from paretoflow._network.wntr_models import from_wntr, to_wntr
from paretoflow._network.writer import design_file

SAME = sorted((DATA / "same").iterdir())
REFUSED = {
    "demand-without-source": "junction J6 is cut off from every source",
    "duplicate-pipe-id": "line 23 (P7 J5 J6 300 100 100 0 Open): duplicate ID label P7",
    "undefined-pattern": "line 7 (J3 18 5 night): undefined time pattern night",
    "unknown-end-node": "line 23 (P8 J5 J60 300 100 100 0 Open): undefined node J60",
}


def assert_clean(path, **options):
    found = paretoflow.check(path, **options)
    assert found["azp_m"] == pytest.approx(59.086, abs=1e-3)
    assert found["pv_m2"] == pytest.approx(224.35, abs=2e-2)


@pytest.mark.parametrize("path", SAME, ids=lambda path: path.stem)
def test_ordinary_variation_gives_the_clean_result(path, capsys):
    assert main(["check", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["junctions"] == 6
    assert_clean(path)


@pytest.mark.parametrize("path", SAME, ids=lambda path: path.stem)
def test_design_means_the_same_in_every_variation(path):
    """In the export, and in the WNTR model made from it."""
    space = workspace(path)
    study, setting = space.study, np.linspace(25, 35, 24)[:, None]
    design = Design(sites(space, "P1+"), setting, 1e-3)
    pressure = replay(study.network, study.horizon, design).pressure(study.network)
    assert (pressure[:, 0] < setting[:, 0]).all()
    assert (pressure[:, 0] > setting[:, 0] - 3).all()
    model = to_wntr(study.network, design_file(study.network, study.horizon, design))
    again = workspace(from_wntr(model).text).study
    np.testing.assert_allclose(again.baseline.pressure(again.network)[:, :6], pressure, atol=2e-3)


@pytest.mark.parametrize("name", REFUSED)
def test_faulty_file_is_refused(name, tmp_path, capsys):
    assert main(["run", str(DATA / "refuse" / f"{name}.inp"), "--out", str(tmp_path / "s")]) == 2
    assert REFUSED[name] in capsys.readouterr().err
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, newline, tmp_path):
    text = edited(("J6", "Côté"), ("[PIPES]", "[pipes]"), ("Units LPS", "units lps"))
    (tmp_path / "n.inp").write_bytes(text.replace("\n", newline).encode(encoding))
    assert_clean(tmp_path / "n.inp", junction_min_pressure={"Côté": 10})


def test_an_unknown_code_page_is_written_back_unchanged(tmp_path):
    (tmp_path / "n.inp").write_bytes(edited(("J6", "Ťůň")).replace("\n", "\r\n").encode("cp1250"))
    assert (
        workspace(tmp_path / "n.inp").study.network.inp.to_bytes()
        == (tmp_path / "n.inp").read_bytes()
    )
    assert_clean(tmp_path / "n.inp", encoding="cp1250", zone=["Ťůň", "J1", "J2", "J3", "J4", "J5"])


@pytest.mark.parametrize(
    ("units", "per_lps"), [("LPM", 60), ("CMH", 3.6), ("CMD", 86.4), ("MLD", 0.0864), ("CMS", 1e-3)]
)
def test_flow_units(units, per_lps, tmp_path):
    assert_clean(
        written(tmp_path, edited(("Units LPS", f"Units {units}\nDemand Multiplier {per_lps}")))
    )


def test_export_is_still_their_file(tmp_path):
    text = edited(
        ("P4 J2 J4 500 150 100 0 Open", "P4\tJ2  J4 500 150 100 0 Open ;laid 1962"),
        add="[CONTROLS]\n;ours\nLINK P7 CLOSED AT TIME 9\n[COORDINATES]\nJ2 0 0\nJ4 10 0",
    )
    space = workspace(text)
    study, setting = space.study, np.c_[np.full(24, 40.0), np.full(24, np.nan)]
    inp = design_file(study.network, study.horizon, Design(sites(space, "P1+ P4-"), setting))
    lost = set(text.splitlines()) - set(inp.text.splitlines())
    assert {line.split()[0] for line in lost} == {"P1", "P4"}
    assert "P4\tJ2  PF_V2.out 500 150 100 0 Open ;laid 1962" in inp.text
    assert "closed boundary valve on pipe P4" in inp.text
    heads, flows = epanet22(written(tmp_path, inp.text), ["PF_V1.out"], ["P4"])
    np.testing.assert_allclose(heads, 70, atol=1e-3)
    np.testing.assert_allclose(flows, 0, atol=1e-3)


def test_a_design_can_be_read_and_given_more_valves():
    space = workspace(CLEAN)
    for name in ("P1+", "P1+"):
        study = space.study
        design = Design(sites(space, name), np.full((24, 1), 40.0))
        space = workspace(design_file(study.network, study.horizon, design).text)
    assert {"PF_V1", "PF_V2", "PF_V2.stub"} <= set(space.study.network.link_ids)


def test_schedule_repeats_to_the_end_of_a_longer_file(tmp_path):
    space = workspace(edited(("Duration 24:00", "Duration 72:00")))
    design = Design(sites(space, "P1+"), np.arange(20.0, 44)[:, None])
    path = written(tmp_path, design_file(space.study.network, space.study.horizon, design).text)
    heads = epanet22(path, ["PF_V1.out"], steps=72)[0][:72, 0]
    np.testing.assert_allclose(heads, 30 + np.tile(design.setting[:, 0], 3), atol=1e-3)


@pytest.mark.parametrize("times", ["", "Pattern Timestep 2:00\nPattern Start 3:00"])
def test_daily_pattern_equals_one_in_the_file(times, tmp_path):
    factors = [
        float(w)
        for line in CLEAN.read_text().splitlines()
        if line.startswith("day")
        for w in line.split()[1:]
    ]
    steady = written(tmp_path, edited((" day\n", "\n"), ("Pattern Timestep 1:00", times)))
    assert paretoflow.check(steady)["pv_m2"] < 1e-3
    assert_clean(steady, daily_pattern=factors)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not enough nodes"),
        ("%PDF-1.4\n\x01\x02", "not enough nodes"),
        (
            edited(("J2 22 6", "J2 22,5 6")),
            r"line 6 .* illegal numeric value 22,5 .* decimal point",
        ),
        (edited(("J2 22 6", "J2 nan 6")), r"J2 .* not a finite number"),
        (edited(("[PATTERNS]", "[PATERNS]")), r"PATERNS"),
        (edited(("J6 8 3 day", "J6 8 3 day\nJ7 0 0")), r"J7"),
        (
            edited(("Units LPS", "Units LPS\nTrials 1\nUnbalanced Continue")),
            "did not converge at 0:00.*Raise Trials",
        ),
        (
            edited(add="[CONTROLS]\nLINK P8 CLOSED AT TIME 5"),
            "J6 is cut off from every source at 5:00",
        ),
        (edited(add="[RULES]\nRULE 1\nIF TANK X LEVEL > 1\nTHEN PIPE P8 STATUS IS OPEN"), "TANK X"),
        (edited(("P8 J5 J6 300 100 100 0 Open", "P8 J6 J5 300 100 100 0 CV")), "J6 is cut off"),
        (edited(("Units LPS", "Units LPS\nHydraulics USE old.hyd")), "Hydraulics USE"),
    ],
    ids=range(11),
)
def test_bad_network(text, message, tmp_path):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.check(written(tmp_path, text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_presure": 20}, "Unknown option 'min_presure'. Did you mean 'min_pressure'"),
        ({"methods": "nbii"}, "Did you mean 'nbi'"),
        ({"valves": "4-1"}, "valves = '4-1' is not valid"),
        ({"valves": 0}, "nothing to decide"),
        ({"valves": 9}, "only 8 pipes"),
        ({"valves": 2, "min_diameter": 250}, "only 1 pipes"),
        ({"points": 2.5}, "whole number"),
        ({"points": 50_000}, "the limit is 100,000"),
        ({"steps": 10**6}, "from 1 to 2016"),
        ({"steps": 2000}, "the limit is 5,000"),
        ({"step": "1 fortnight"}, "Write a time"),
        ({"min_pressure": float("nan")}, "Give a number"),
        ({"min_pressure": 90}, "cannot be met: the highest pressure"),
        ({"max_pressure": 25}, "not above the minimum"),
        ({"max_velocity": 0.3}, "pipe P1 is the only way"),
        ({"forbidden_pipes": ["p8"]}, "'p8', which is not a pipe.*Did you mean 'P8'"),
        ({"allowed_tags": ["main"]}, "'main', which is not a pipe's tag"),
        ({"fixed_valves": ["P8-"]}, "would cut junction J6 off.*Use P8"),
        ({"fixed_valves": ["P1", "P8"], "valves": 1}, "fewer than the 2 fixed_valves"),
        ({"junction_min_pressure": {"R": 3}}, "'R', which is not a junction"),
        ({"retune": True}, "has no PRV"),
        ({"retune": "no"}, "true or false"),
        ({"daily_pattern": [1, 2]}, "daily_pattern changes nothing"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one of them"),
        ({"ipopt": {"max_itre": 5}}, "max_itre"),
        ({"ipopt": {"linear_solver": "ma27"}}, "ma27"),
        ({"formulation": "paper", "control": "fixed"}, "and not: control = fixed"),
    ],
)
def test_bad_option(options, message, tmp_path):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.run(CLEAN, tmp_path / "s", **options)
    assert not (tmp_path / "s").exists()


def test_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.inp").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(paretoflow.InputError, match="the limit is 256 MB"):
        paretoflow.check(tmp_path / "big.inp")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_configuration_paths_are_relative_to_it_and_flags_override(encoding, tmp_path):
    (tmp_path / "models").mkdir()
    written(tmp_path / "models", CLEAN.read_text(), "réseau.inp")
    path = tmp_path / "study.TOML"
    path.write_bytes(
        "network = 'models\\réseau.inp'\r\nMin-Pressure = 40\r\nstep = 01:00:00\r\n".encode(
            encoding
        )
    )
    spare = paretoflow.check(path)["least_spare_m"]
    assert paretoflow.check(path, min_pressure=35)["least_spare_m"] == pytest.approx(spare + 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("points = 3", "names no network"),
        ("network = x.inp", "line 1"),
        ('network = "x.inp"', "Cannot read"),
    ],
)
def test_bad_configuration(text, message, tmp_path):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.check(written(tmp_path, text, "c.toml"))


def test_check_names_critical_and_low_junctions(capsys):
    assert main(["check", "case-study", "--min-pressure", "31"]) == 0
    printed = capsys.readouterr().out
    assert "AZP 38.755 m, PV 435.00" in printed
    assert "Below minimum:  13 (30.66 m" in printed
    assert "Critical:       14 (33.93 m" in printed
