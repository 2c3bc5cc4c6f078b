"""Files that EPANET solves, and that are easy to refuse or to misread."""

import pytest
import zarr
from as_written import assert_holds
from in_process import small_front
from support import CLEAN, QUICK, SCHEMES, edited, models_of, public_network, run, written

import paretoflow
from paretoflow._hydraulics.solver import Hydraulics, NoBalance
from paretoflow._interface.main import main

DISABLED = (SCHEMES / "retune-disabled-control.inp").read_text()
RULE = "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME > 11 PM\nTHEN VALVE V SETTING IS 45\nDISABLED\n"


@pytest.mark.parametrize("steps", [{}, {"steps": 1}])
def test_a_snapshot_that_cannot_run_on_is_used_alone(steps):
    found = paretoflow.check(SCHEMES / "snapshot-refused.inp", min_pressure=15, **steps)
    assert found["azp_m"] == pytest.approx(49.898, abs=1e-3)
    assert found["notes"][0].startswith("The file is a snapshot")


@pytest.mark.parametrize(
    "text",
    [DISABLED, DISABLED.replace("[CONTROLS]\n LINK V 45 AT CLOCKTIME 11 PM DISABLED\n", RULE)],
    ids=["control", "rule"],
)
def test_what_is_disabled_keeps_no_valve_from_being_retuned(text, tmp_path):
    result = small_front(written(tmp_path, text), tmp_path / "store", valves=0, retune=True)
    assert result.front["azp_m"].min() == pytest.approx(31.905, abs=0.005)
    with pytest.raises(paretoflow.InputError, match="no PRV that is open and free of controls"):
        models_of(text.replace("DISABLED", ""), valves=0, retune=True)


@pytest.mark.long
def test_a_loss_curve_that_falls_gives_a_front(tmp_path):
    path = SCHEMES / "backflow-preventer.inp"
    result = run(tmp_path, path, points=2, effort=0.1)
    assert len(assert_holds(result, path, tmp_path, 20)) > 1
    assert result.front["azp_m"].min() < 29


def test_epanet_alone_finds_designs_where_our_hydraulics_find_nothing(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise NoBalance

    monkeypatch.setattr(Hydraulics, "solve", fail)
    result = small_front(CLEAN, tmp_path / "store", effort=0.1)
    assert "so the search runs every design in EPANET" in result.notes[0]
    assert_holds(result, CLEAN, tmp_path, 20)
    assert result.front["azp_m"].min() < result.baseline["azp_m"] - 25


def test_a_pump_that_runs_with_no_flow_cuts_nothing_off():
    found = paretoflow.check(public_network("cy-dbp"), min_pressure=20, proof_duration=0)
    assert found["azp_m"] == pytest.approx(44.677, abs=1e-3)
    assert found["pv_m2"] == pytest.approx(29_232, abs=1)


def test_idle_pumps_into_a_dead_end_cut_nothing_off():
    """Rounding gives such pumps a flow just under zero at some steps."""
    text = edited(
        ("J6 8 3 day", "J6 8 3 day\nX 8 0\nY 8 9 rare"),
        add="[PIPES]\nXY X Y 100 200 120\n[PUMPS]\nA J6 X HEAD c\nB J6 X HEAD c\n"
        "[CURVES]\nc 0 120\nc 20 114\nc 50 83\nc 90 0\n[PATTERNS]\nrare 0 0 0 0 0 1\n",
    )
    assert models_of(text).study.zone.all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("900 300", "900 90"), "Link P1, with a diameter of 90 mm, loses"),
        (("R 80", "R 14"), "too high for the water from R"),
    ],
    ids=["narrow main", "low source"],
)
def test_a_network_that_supplies_nobody_is_refused_with_the_cause(change, cause, tmp_path):
    path = written(tmp_path, edited(change))
    with pytest.raises(paretoflow.InputError, match=f"does not supply its customers.*{cause}"):
        paretoflow.run(path, tmp_path / "store", **QUICK | {"min_pressure": 1})
    assert not (tmp_path / "store").exists()


def test_such_a_network_can_be_optimised_all_the_same(tmp_path, capsys, without_cluster):
    path = written(tmp_path, edited(("900 300", "900 115")))
    flags = ["run", str(path), "--out", str(tmp_path / "s"), "--min-pressure=20", "--valves=1"]
    flags += ["--methods=nnc", "--points=2", "--effort=0.1"]
    assert main(flags) == 2
    assert "set allow_unsupplied" in capsys.readouterr().err
    assert main([*flags, "--allow-unsupplied"]) == 0
    assert "Link P1, with a diameter of 115 mm" in capsys.readouterr().out
    assert len(paretoflow.load(tmp_path / "s").front)


PUMPED = (SCHEMES / "storage-energy.inp").read_text()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (("[TIMES]", "[EMITTERS]\nB 0.1\n[TIMES]"), "emitter of junction B"),
        (("[TIMES]", "[LEAKAGE]\nP2 1 0\n[TIMES]"), "leakage of link P2"),
        (("K 18 58", "K 18 61"), "curve of link PU"),
        (("HEAD K", "POWER 12"), "of link PU"),
        (("0.5 6 16", "0.5 6 12"), "area of tank T"),
        (("400 150 120", "400 150 120 8"), "minor loss of link P3"),
    ],
)
def test_a_load_with_other_components_is_refused(change, named, tmp_path):
    other = written(tmp_path, PUMPED.replace(*change))
    with pytest.raises(paretoflow.InputError, match=f"is not a load of .*{named}"):
        models_of(PUMPED, loads=[{"name": "x", "network": str(other)}])


@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("well-inflow", {"demand_factors": [1.3]}, "stress STORE --demand-factors 1.3`"),
        ("pda-fire", {"hydrants": "C", "fire_flow": 20}, "STORE --hydrants=C --fire-flow 20`"),
        ("late-start", {"max_setting_change": 1}, "max_setting_change in its proof"),
        ("late-start", {"control": "flow"}, "exported schedules in its proof"),
        ("snapshot-shallow-tank", {}, "Run the study again"),
        ("late-start", {"demand_factors": [1.3]}, None),
    ],
)
def test_an_older_store_says_what_to_run(name, options, advice, tmp_path):
    result = small_front(SCHEMES / f"{name}.inp", tmp_path / "s", points=2, effort=0.1, **options)
    assert not [note for note in result.notes if "older release" in note]
    zarr.open_group(tmp_path / "s", use_consolidated=False).attrs["plan_version"] = 3
    doubts = [note for note in paretoflow.load(tmp_path / "s").notes if "older release" in note]
    assert [advice in doubt for doubt in doubts] == [True] * bool(advice)
