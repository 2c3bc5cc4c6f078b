"""Options, from TOML, Python and flags."""

import numpy as np
import pytest
from support import CLEAN, written

import paretoflow
from paretoflow._problem.options import parse_option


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
        ({"points": 10_000}, "the limit is 100,000"),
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
        ({"ipopt": {"linear_solver": "ma27"}}, "ma27 is part of HSL.*as hsllib"),
        ({"formulation": "paper", "control": "fixed"}, "and not: control = fixed"),
    ],
)
def test_bad_option(options, message, tmp_path):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.run(CLEAN, tmp_path / "s", **options)
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("wait", "500ms", "in s, min, h or d, and not in 'ms'"),
        ("wait", "5 ds", "not in 'ds'"),
        ("start", "0 weeks", "not in 'weeks'"),
        ("night_start", 23, 'such as "23:00"'),
        ("night_end", "6.30", "24-hour clock"),
        ("night_start", "13 pm", "24-hour clock"),
        ("demand_factors", "1,05", "decimals with a point"),
        ("daily_pattern", "0,5, 1,5", "decimals with a point"),
        ("daily_pattern", "1,,2,3,4", "missing before a comma"),
        ("min_pressure", np.True_, "Give a number"),
        ("min_pressure", 2**1024, "Give a number"),
        ("zone", b"J1", "not bytes"),
        ("costs", {"prv": 1, "PRV": 2}, "gives prv twice"),
        ("hydrant_flows", {7: 10, "7": 20}, "gives '7' twice"),
        ("hydrant_flows", {"J1": 10, "J2": -1}, "For J2: Give a number"),
        ("encoding", "hex", "Name a text encoding"),
    ],
    ids=lambda given: str(given)[:16],
)
def test_a_value_is_refused_rather_than_misread(key, value, remedy):
    with pytest.raises(paretoflow.InputError, match=f"^{key} = .* is not valid.*{remedy}"):
        parse_option(key, value)


@pytest.mark.parametrize(
    ("key", "spellings", "meant"),
    [
        ("wait", [5400, "5400s", "5400 secs", "90m", "90 Minutes", "1.5 hrs", "1:30"], 5400),
        ("wait", ["2d", "2 days", "48:00:00"], 172_800),
        ("night_start", ["23:00", "23 h", 82_800], 82_800),
        ("night_end", [0, "0:00"], 0),
        ("demand_factors", ["0.8,1.05", "0.8, 1.05,", [0.8, 1.05]], (0.8, 1.05)),
        ("daily_pattern", ["1,0,0,2", "1, 0, 0, 2", "1.0,0, 0,2"], (1, 0, 0, 2)),
    ],
)
def test_spellings_of_one_value(key, spellings, meant):
    assert {parse_option(key, spelling) for spelling in spellings} == {meant}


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
