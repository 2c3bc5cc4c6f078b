"""Every scheme of a buildable front has valves that can be ordered and set."""

import numpy as np
import pandas as pd
import pytest
from in_process import small_front
from in_the_field import Scheme, one_day
from plain_epanet import FLOW, HEAD, SETTING, STATUS, in_fire, opened
from support import CLEAN, SCHEMES, WNTR_NETWORKS, edited, models_of, sites, written

import paretoflow
from paretoflow._network.controls import Fixed
from paretoflow._network.design import Design, Valve
from paretoflow._network.replay import replay
from paretoflow._network.writer import design_file
from paretoflow._settings.scheme_hydraulics import Conditions, RealValves

DIAMETER, MINOR_LOSS, VELOCITY = 0, 3, 9
TRIALS = 0
JUNCTIONS = [f"J{k}" for k in range(1, 7)]


def work_of(scheme, valve):
    """Rows of flow, drop, velocity, setting, bore and loss coefficient."""
    with scheme.opened() as plain:
        link = plain.links.index(valve) + 1

        def read():
            inlet, outlet = (plain.getnodevalue(node, HEAD) for node in plain.getlinknodes(link))
            flow, *rest = (
                plain.getlinkvalue(link, code)
                for code in (FLOW, VELOCITY, SETTING, DIAMETER, MINOR_LOSS)
            )
            return flow, inlet - outlet, *rest

        return one_day(plain, lambda: scheme.solve(plain), read).T


def test_the_exported_valve_is_the_stated_one_and_regulates(built):
    for scheme in Scheme.all_in(built[2]):
        [duty] = scheme.duty.itertuples()
        flow, drop, velocity, setting, bore, loss = work_of(scheme, duty.valve)
        assert bore == pytest.approx(duty.size_mm)
        assert duty.size_mm >= 150  # half of its main
        assert loss.min() > 1
        assert drop[flow > 0.01].min() > 3 - 0.02
        assert velocity.max() <= 6
        assert scheme.row["control"] in ("flow", "sensor") or len(set(setting.round(3))) <= 4


def test_every_figure_that_a_crew_enters_is_round(built):
    result, _, out = built
    by_clock = result.points.query("on_control_front and control in ('fixed', 'timed')")["point"]
    figures = [result.schedule(point)["setting_m"] for point in by_clock]
    for point in result.points.query("on_control_front and control == 'flow'")["point"]:
        figures.append(result.curves(point)["setting_m"])
    figures += [pd.read_csv(out / "sensors.csv")[f"{own}_m"] for own in ("target", "least", "most")]
    assert len(figures) > 5
    assert not (pd.concat(figures).round(6) % 0.5).any()


def test_the_stated_objectives_are_those_of_the_controllers_at_work(built):
    result, _, out = built
    weight = result.dataset()["junction_weight"].to_numpy()
    for scheme in Scheme.all_in(out):
        with scheme.opened() as plain:
            pressure = one_day(
                plain, lambda s=scheme, p=plain: s.solve(p), lambda p=plain: p.pressure(JUNCTIONS)
            )
        assert pressure.min() > 20 - 0.02
        azp = np.average(pressure.mean(axis=0), weights=weight)
        assert scheme.row["azp_m"] == pytest.approx(azp, abs=0.01)
        pv = ((pressure - np.roll(pressure, 1, axis=0)) ** 2).sum()
        assert scheme.row["pv_m2"] == pytest.approx(pv, rel=0.01)


def test_a_valve_that_stands_wide_open_loses_what_it_does_in_epanet_and_by_hand():
    models = models_of(CLEAN, buildable=True)
    study = models.study
    [site] = sites(models, "P1+")

    def heads(loss_coefficient):
        design = Design((Valve(site, Fixed((200.0,)), 100, loss_coefficient),), 24)
        valves = RealValves(models.topology, Conditions.of(models.whole)[:24], design)
        own = valves.at_rest(design.loops).state[:, :6]
        return own, replay(study.network, study.horizon, design).head[:24, :6]

    (own, epanet), (ideal, _) = heads(10.0), heads(0.0)
    np.testing.assert_allclose(own, epanet, atol=2e-3)
    velocity = 1.6 * 0.032 / (np.pi * 0.1**2 / 4)  # all of the demand at its peak
    assert (ideal - own)[7] == pytest.approx(10 * velocity**2 / (2 * 9.81), rel=2e-3)


def test_a_valve_outgrows_its_main_where_its_open_loss_would_fail_the_days(tmp_path):
    """On a busy day J1 is short even today. DN 200 would then take 1 m more from it."""
    network = written(
        tmp_path, edited(("J1 30", "J1 36.5"), ("P1 R J1 900 300", "P1 R J1 1200 200"))
    )
    options = {"control": "sensor", "fixed_valves": ["P1+"]}
    result = small_front(network, tmp_path / "store", buildable=True, **options)
    point = result.pick()
    assert result.duty(point)["size_mm"].item() > 200
    assert result.front.set_index("point")["unseen_share"][point] >= 0.9


def test_a_real_valve_that_stays_shut_on_the_models_day_is_still_ordered(tmp_path):
    costs = {"prv": {"DN 50": 1, "DN 300": 900}, "upkeep": 0, "water": 1, "years": 9}
    options = {"control": "fixed", "reliability": 0, "costs": costs | {"discount_rate": 0}}
    result = small_front(SCHEMES / "two-inlets.inp", tmp_path / "store", buildable=True, **options)
    scheme = result.evaluate({"inW": 5})
    [row] = scheme.duty().itertuples()
    assert (row.most_flow_lps, row.size_mm, row.is_standby) == (0, 150, True)
    assert scheme.value()["capital"] == 900
    scheme.export(tmp_path)
    assert "nan" not in repr(scheme) + (tmp_path / "valve_1.html").read_text("utf-8")


def test_a_fire_is_proven_through_the_real_valve(tmp_path):
    options = {"control": "fixed", "hydrants": ["J2"], "fire_flow": 70, "fire_pressure": 14}
    result = small_front(CLEAN, tmp_path / "store", buildable=True, reliability=0, **options)
    result.export(tmp_path)
    lowest = [
        in_fire(scheme.text, JUNCTIONS, "J2", 70, times=[7 * 3600]).min()
        for scheme in Scheme.all_in(tmp_path)
    ]
    assert 14 - 0.05 < min(lowest) < 15


def test_a_further_load_holds_too(tmp_path):
    options = {"control": "fixed,flow", "demand_factors": [1.5], "reliability": 0}
    small_front(CLEAN, tmp_path / "store", **options).export(tmp_path)
    lowest = []
    for scheme in Scheme.all_in(tmp_path):
        with scheme.opened() as plain:
            plain.scale_consumption(1.5)
            read = lambda p=plain: p.pressure(JUNCTIONS)  # noqa: E731
            lowest.append(one_day(plain, plain.solve, read).min())
    assert 20 - 0.02 < min(lowest) < 20.6


def test_a_valve_that_would_never_open_is_a_closure_and_is_priced_so(tmp_path):
    costs = {"prv": 9000, "closure": 70, "upkeep": 0, "water": 1, "years": 9, "discount_rate": 0}
    result = small_front(SCHEMES / "two-inlets.inp", tmp_path, buildable=True, costs=costs)
    best = result.front.sort_values("azp_m").iloc[0]
    assert (best["n_prvs"], best["closed"]) == (0, "inW")
    assert best["azp_m"] == pytest.approx(48.976, abs=2e-3)
    assert result.value().set_index("point").loc[best["point"], "capital"] == 70


def test_an_existing_prv_is_set_anew_unless_that_is_forbidden(tmp_path):
    network = SCHEMES / "existing-prv.inp"
    result = small_front(network, tmp_path / "a", buildable=True, control="fixed", reliability=0)
    [point] = result.front.query("n_prvs == 0")["point"]
    assert set(result.schedule(point)["setting_m"]) == {27.0}
    assert result.front.set_index("point").loc[point, "azp_m"] == pytest.approx(29.02, abs=0.01)
    kept = small_front(network, tmp_path / "b", buildable=True, control="fixed", retune=False)
    assert set(kept.front["n_prvs"]) == {1}
    assert not kept.front["valves"].str.contains("Old").any()


def test_a_network_with_a_tank_in_us_units(tmp_path):
    options = {"control": "fixed,timed", "fixed_valves": ["122+"], "reliability": 0.8}
    result = small_front(WNTR_NETWORKS / "Net1.inp", tmp_path / "store", **options)
    front = pd.read_csv(result.export(tmp_path))
    settings = pd.read_csv(tmp_path / "settings.csv")["setting_file_units"].dropna()
    np.testing.assert_allclose(settings, settings.round(), atol=1e-4)
    assert front["proven"].str.contains("7 days").all()
    assert (front["azp_m"] < result.baseline["azp_m"]).any()


def test_hydrants_on_mains(tmp_path):
    network = written(tmp_path, edited(("P8 J5 J6 300 100", "P8 J5 J6 300 80")))
    study = models_of(network, hydrants="mains", fire_flow=5).study
    assert [study.network.node_ids[k] for k in study.fires.hydrants] == JUNCTIONS[:5]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"reliability": 0.9}, "Give --buildable"),
        ({"buildable": False, "control": "sensor"}, "Give --buildable"),
        ({"buildable": True, "reliability": 95}, "such as 0.95"),
        ({"buildable": True, "exhaustive": True}, "for ideal valves"),
        ({"buildable": True, "control": "fixed", "sensor_junctions": ["J1"]}, "has no sensor"),
        ({"control": "sensor", "sensor_junctions": ["J11"]}, "J11"),
        ({"control": "fixed,sensr"}, "sensr"),
        ({"buildable": True, "unseen_days": {"day_demnd": 0.1}}, "day_demand"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, said, tmp_path):
    with pytest.raises(paretoflow.InputError, match=said):
        small_front(CLEAN, tmp_path / "store", **options)
    assert not (tmp_path / "store").exists()


def test_epanets_first_guess_does_not_shut_a_valve_that_faces_against_its_pipe():
    """A zone whose feeds are all shut has no head, and a large one can then end in Error 110."""
    models = models_of(edited(("P1 R J1", "P1 J1 R")))
    study = models.study
    [site] = sites(models, "P1-")
    runs = []
    for size, is_shut in ((None, True), (300, False)):
        design = Design((Valve(site, Fixed((30.0,)), size),), study.horizon.steps)
        with opened(design_file(study.network, study.horizon, design).text) as plain:
            plain.setoption(TRIALS, 1)
            plain.openH()
            plain.initH(0)
            plain.runH()
            assert (plain.getlinkvalue(plain.links.index("PF_V1") + 1, STATUS) == 0) == is_shut
        runs.append(replay(study.network, study.horizon, design).state)
    np.testing.assert_allclose(*runs, atol=0.01)
