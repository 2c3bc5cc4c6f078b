"""What happens between EPANET's instants, and what it only warns of, is part of the proof."""

import re

import epanet
import numpy as np
import plain_epanet
import pytest
import zarr
from in_process import small_front
from support import CLEAN, SCHEMES, edited, models_of, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._network import toolkit as en
from paretoflow._network.fires import FireRuns
from paretoflow._network.inp import InpFile

HALF_HOUR = (SCHEMES / "half-hour-start.inp").read_text()
JUNCTIONS = [f"J{k}" for k in range(1, 6)]
TANK = "[TANKS]\nT 95 3 0.5 8 25 0\n[PIPES]\nPT J1 T 900 100 110\n[END]"
CONTROL = "[CONTROLS]\nLINK P5 OPEN AT CLOCKTIME 1 AM\n[END]"


def exported(result, folder):
    result.export(folder)
    texts = [path.read_text() for path in sorted((folder / "designs").iterdir())]
    assert texts
    return texts


def warnings_in_report(text, folder):
    """EPANET's report has every warning, where its return code has only one."""
    (path := folder / "warned.inp").write_text(text)
    handle = epanet.EN_createproject()[1]
    epanet.EN_open(handle, str(path), str(folder / "report"), "")
    epanet.EN_openH(handle), epanet.EN_initH(handle, 0)
    while epanet.EN_runH(handle) and epanet.EN_nextH(handle)[1]:
        pass
    epanet.EN_closeH(handle), epanet.EN_deleteproject(handle)
    return (folder / "report").read_text()


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({}, {"control": "day-night"}),
        ({}, {"control": "flow"}),
        ({}, {"demand_factors": [1.03]}),
        ({"Start 7:30": "Start 7:20", "7:30 AM": "1:05 PM"}, {}),
        ({"Start 7:30": "Start 2:15", "Pattern Timestep 1:00": "Pattern Timestep 0:45"}, {}),
        ({"[END]": CONTROL}, {}),
        ({"[END]": TANK}, {"fixed_valves": "P2+"}),
    ],
    ids=["timed", "day-night", "flow", "factor", "clock", "odd step", "control", "tank"],
)
def test_the_minimum_holds_between_the_instants_of_the_export(changes, options, tmp_path):
    text = HALF_HOUR
    for old, new in changes.items():
        text = text.replace(old, new)
    result = small_front(written(tmp_path, text), tmp_path / "store", points=2, **options)
    factor = max(options.get("demand_factors", [1]))
    least = [
        plain_epanet.run(
            plain_epanet.stopping_every(300, own), JUNCTIONS, None, factor, 7
        ).pressure.min()
        for own in exported(result, tmp_path)
    ]
    assert min(least) == pytest.approx(20, abs=0.03)


def test_a_setting_that_comes_half_an_hour_late_is_refused(tmp_path):
    """These settings suit the demand at the start of each step, which is all that EPANET solves."""
    result = small_front(SCHEMES / "half-hour-start.inp", tmp_path / "store", points=2)
    today = plain_epanet.run(HALF_HOUR, JUNCTIONS).pressure[:24]
    settings = today[:, 0] - today.min(axis=1) + 21
    late = result.evaluate({"P1+": settings})
    assert re.search(r"junction J5 is 2\d.\d+ m below its least pressure at 6:00", late.fault)


def test_volumes_do_not_depend_on_the_instants(tmp_path):
    """The demands sum to 32 L/s, and the pattern to 23.3 hours."""
    result = small_front(SCHEMES / "half-hour-delivered.inp", tmp_path / "store", points=2)
    assert result.baseline["pv_m2"] == pytest.approx(8941.0, abs=0.1)  # of the file as written
    for point in result.front["point"]:
        effects = result.side_effects(point)
        for when in ("before", "after"):
            assert effects[when]["delivered_m3_per_day"] == pytest.approx(32 * 23.3 * 3.6, abs=0.01)
    assert "Customers get" not in repr(result.simplify())


def test_the_water_saved_counts_what_happens_between_steps(tmp_path):
    """With steps of six hours, the steps alone would miss the morning's peak."""
    prices = {"prv": 1, "upkeep": 0, "water": 1, "years": 1, "discount_rate": 0}
    options = {"points": 2, "steps": 4, "step": "6 h", "fixed_valves": "P1+", "costs": prices}
    result = small_front(SCHEMES / "half-hour-start.inp", tmp_path / "store", **options)
    scheme = result.evaluate({"P1+": 80})
    scheme.export(tmp_path)
    runs = [
        plain_epanet.run(plain_epanet.stopping_every(300, text), JUNCTIONS)
        for text in (HALF_HOUR, (tmp_path / "design.inp").read_text())
    ]
    weight = result.dataset()["junction_weight"].to_numpy()
    before, after = (run.mean(run.pressure**1.15) @ weight for run in runs)
    leakage = 0.2 * 31_536 * runs[0].mean(runs[0].consumed).sum()
    saved = scheme.value()["water_saved_m3_per_year"]
    assert saved == pytest.approx(leakage * (1 - after / before), rel=1e-3)


def test_a_pattern_start_that_needs_steps_of_seconds_is_refused():
    with pytest.raises(paretoflow.InputError, match=r"every 1 s.*whole minutes.*Start 7:30:07"):
        models_of(HALF_HOUR.replace("Start 7:30", "Start 7:30:07"))


@pytest.mark.parametrize(
    ("name", "doubt"), [("half-hour-start", "Pattern Start"), ("fire-pump", "warning 2")]
)
def test_an_older_store_says_what_it_did_not_see(name, doubt, tmp_path):
    result = small_front(SCHEMES / f"{name}.inp", tmp_path / "s", points=2, effort=0.1)
    assert not [note for note in result.notes if "older release" in note]
    zarr.open_group(tmp_path / "s", use_consolidated=False).attrs["plan_version"] = 6
    [note] = [note for note in paretoflow.load(tmp_path / "s").notes if "older release" in note]
    assert doubt in note


def test_no_design_brings_warning_2(tmp_path):
    result = small_front(SCHEMES / "fire-pump-unstable.inp", tmp_path / "s", allowed_pipes="P1")
    for text in exported(result, tmp_path):
        assert "unstable" not in warnings_in_report(text, tmp_path)
    assert "warning 2" in result.evaluate({"P1+": 22}).fault


def test_warning_2_is_seen_behind_another_warning(tmp_path):
    """A junction on a hill has negative pressure, and EPANET returns only that warning, 6."""
    text = (SCHEMES / "fire-pump-unstable.inp").read_text().replace("R 80", "R 52")
    text = text.replace("J1 30 4", "J1 60 4")
    count = warnings_in_report(text, tmp_path).count("unstable")
    assert count > 10
    with plain_epanet.opened(text) as plain:
        plain.openH(), plain.initH(0)
        assert epanet.EN_runH(plain._handle)[0] == 6
    with en.opened(InpFile(text)) as project:
        project.call("initH", 0)
        assert project.solve().unstable
    study = models_of(text).study
    assert len(study.today.unstable) == count
    assert any(f"warning 2 (may be unstable) at {count} of 25" in note for note in study.notes)


def test_an_unbalanced_fire_is_named_and_sets_no_limit(capsys):
    flags = ["--min-pressure=20", "--hydrants=J5", "--fire-flow=30"]
    assert main(["check", str(SCHEMES / "fire-pump.inp"), *flags]) == 0
    assert "a fire at J5 has no balance in EPANET" in capsys.readouterr().out


def test_fires_after_an_unbalanced_one_are_as_in_runs_of_their_own():
    path = SCHEMES / "fire-pump.inp"
    study = models_of(path, hydrants="J5,J1", fire_flow=30).study
    fires = study.fires
    runs = FireRuns(study.network, study.horizon, None, fires.calm, fires.hydrants, fires.flows)
    found = np.full((2, 24, 6), np.nan)
    for burn in runs.solved(dict.fromkeys(range(24), (0, 1))):
        if burn.solution.balanced:
            found[burn.hydrant, burn.instant] = burn.pressure
        else:
            assert np.isinf(fires.floor(burn.instant, burn.hydrant)).all()
    j1, j5 = (fires.hydrants.tolist().index(junction) for junction in (0, 4))
    assert np.isnan(found[j5]).any()
    expected = plain_epanet.in_fire(path.read_text(), [*JUNCTIONS, "J6"], "J1", 30)
    np.testing.assert_allclose(found[j1], expected, atol=0.01)


def test_a_valve_that_the_design_starves_is_a_warning(tmp_path):
    """With P1 at 25 m, the flow control valve has too little head for its 8 L/s."""
    text = edited(
        add="[JUNCTIONS]\nX 10 0\n[RESERVOIRS]\nOUT 50\n[PIPES]\nPX X OUT 100 150 120 0 CV\n"
        "[VALVES]\nF J4 X 150 FCV 8"
    )
    result = small_front(written(tmp_path, text), tmp_path / "s", points=2, delivery_share=0)
    for setting, is_starved in ((25, True), (49, False)):
        scheme = result.evaluate({"P1+": setting})
        scheme.export(tmp_path / "out")
        report = warnings_in_report((tmp_path / "out" / "design.inp").read_text(), tmp_path)
        assert ("FCV F open but cannot deliver" in report) == is_starved
        assert ("valve F cannot deliver" in " ".join(repr(scheme).split())) == is_starved


def test_a_customer_who_has_pressure_today_never_gets_a_negative_one():
    text = HALF_HOUR.replace("[END]", TANK)
    lowest = plain_epanet.run(text, ["J5"]).pressure.min()
    study = models_of(text.replace("J5 26", f"J5 {26 + lowest - 0.2}")).study
    assert study.floor[:, 4] == pytest.approx(0, abs=1e-9)


def test_a_minimum_pressure_alone_gives_a_report_with_fires(tmp_path):
    path = SCHEMES / "pda-minimum-only.inp"
    result = small_front(path, tmp_path / "s", points=2, hydrants="J2", fire_flow=10)
    assert "Valve designs" in result.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize("quality", ["Chlorine mg/L", "None", "Trace R"])
def test_a_tolerance_in_other_units_does_not_change_the_water_age(quality, tmp_path):
    other = written(tmp_path, edited(("Units LPS", f"Units LPS\nQuality {quality}\nTolerance 5")))
    ages = []
    for k, path in enumerate((CLEAN, other)):
        result = small_front(path, tmp_path / str(k), points=2, fixed_valves="P1+")
        ages.append(result.side_effects(result.pick())["before"]["mean_age_h"])
    assert ages[1] == pytest.approx(ages[0], rel=1e-6)


@pytest.mark.parametrize("control", ["flow", "day-night", "timed"])
def test_a_richer_control_does_at_least_as_well_as_a_fixed_outlet(control, tmp_path):
    """At the peak, the valve's 46.70 m leaves junction D just its 20 m, which gives 33.92 m."""
    result = small_front(SCHEMES / "backflow-preventer.inp", tmp_path / "s", control=control)
    assert result.front["azp_m"].min() < 33.93
    assert not result.status["lost_search_tasks"]
    for text in exported(result, tmp_path):
        assert plain_epanet.run(text, [*"ABCD"]).pressure.min() > 19.97


def test_a_fall_back_on_fixed_outlets_holds_under_further_loads(tmp_path):
    path = SCHEMES / "backflow-preventer.inp"
    result = small_front(path, tmp_path / "s", control="flow", points=2, demand_factors=[1.1])
    assert result.points["message"].str.startswith("Fixed outlets").any()
    for text in exported(result, tmp_path):
        assert plain_epanet.run(text, [*"ABCD"], factor=1.1).pressure.min() > 19.97
    assert result.simplify().holds
