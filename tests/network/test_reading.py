"""Files as people bring them, and refusals that name the fault."""

import json

import numpy as np
import pytest
from support import CLEAN, DATA, edited, models_of, sites, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._network.design import Design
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
    models = models_of(path)
    study, setting = models.study, np.linspace(25, 35, 24)[:, None]
    design = Design.of_settings(sites(models, "P1+"), setting, 1e-3)
    pressure = replay(study.network, study.horizon, design).pressure(study.network)
    assert (pressure[:, 0] < setting[:, 0]).all()
    assert (pressure[:, 0] > setting[:, 0] - 3).all()
    model = to_wntr(study.network, design_file(study.network, study.horizon, design))
    again = models_of(from_wntr(model).text).study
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
        models_of(tmp_path / "n.inp").study.network.inp.to_bytes()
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
            edited(("[RESERVOIRS]\nR 80", "[TANKS]\nR 78 2 0 4 9 0")),
            "tank R runs dry by 3:00:00, which cuts off junction J1.*Give the tank its inflow",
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


def test_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.inp").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(paretoflow.InputError, match="the limit is 256 MB"):
        paretoflow.check(tmp_path / "big.inp")
