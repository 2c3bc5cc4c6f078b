"""Fires and peaks on files where a careless proof is false, against fresh runs of plain EPANET."""

import csv

import numpy as np
import plain_epanet
import pytest
from in_process import small_front
from support import SCHEMES, models_of, sites, written

from paretoflow._network import fires
from paretoflow._network.design import Design
from paretoflow._network.replay import instants
from paretoflow._proof.capacity import fire_flow
from paretoflow._proof.verdict import judge


def text_of(name, *replacements):
    text = (SCHEMES / f"{name}.inp").read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


def least_azp(text, folder, **options):
    """The result, and the exported file of its design of least AZP."""
    result = small_front(written(folder, text), folder / "store", points=2, **options)
    row = next(csv.DictReader(result.export(folder).open()))
    return result, (folder / row["inp"]).read_text()


STANDBY_PRV = ("TCV 5", "PRV 5"), ("LINK V OPEN", "LINK V 50")
WITH_TANK = ("[PIPES]", "[TANKS]\nT 76 3 0 6 12 0\n[PIPES]\nPT T R 300 150 120")


@pytest.mark.parametrize(
    ("text", "hydrants", "flow", "minimum"),
    [
        (text_of("hydrant-without-demand"), ["H"], 20, 20),
        (text_of("hydrant-without-demand", WITH_TANK), ["H"], 20, 20),
        (text_of("fire-trips-valve"), ["D", "E"], 18, 20),
        (text_of("fire-trips-valve", *STANDBY_PRV), ["D", "E"], 18, 20),
        (text_of("pda-fire"), ["C"], 20, 25),
        (text_of("pda-fire", ("Required Pressure 25", "Required Pressure 40")), ["C"], 21, 25),
    ],
    ids=["spur", "spur and tank", "standby", "standby PRV", "PDA", "PDA, higher"],
)
def test_the_hydrant_keeps_its_residual_and_no_more(text, hydrants, flow, minimum, tmp_path):
    options = {"hydrants": hydrants, "fire_flow": flow, "min_pressure": minimum}
    _, design = least_azp(text, tmp_path, **options, fixed_valves=["P1"], effort=0.1)
    last = hydrants[-1]
    least = plain_epanet.in_fire(design, [last], last, flow).min()
    assert least == pytest.approx(14, abs=0.05)


@pytest.mark.parametrize(
    ("name", "hydrant", "most"), [("hydrant-without-demand", "H", 26.4), ("pda-fire", "C", 23.8)]
)
def test_fire_flow_today(name, hydrant, most):
    study = models_of(text := text_of(name)).study
    flow, _ = fire_flow(study, None, [study.network.node_index[hydrant]])
    assert flow == pytest.approx(most, abs=0.1)
    below, above = (
        plain_epanet.in_fire(text, [hydrant], hydrant, q).min() for q in (flow, flow + 0.1)
    )
    assert below >= 14 > above


@pytest.mark.parametrize(
    "replacements",
    [
        (),
        (("LINK PU CLOSED", "LINK PU 0.9"),),
        (("SPEED 0.6", ""), ("LINK PU CLOSED", "LINK PU 0.5")),
        (("LINK PU CLOSED", "LINK P2 CLOSED"),),
    ],
    ids=["stops", "speeds up", "slows down", "shuts a pipe"],
)
def test_what_one_fire_trips_is_not_there_for_the_next(replacements):
    text = text_of("fire-trips-slow-pump", *replacements)
    study = models_of(text).study
    first, second = (study.network.node_index[name] for name in ("H1", "H2"))
    run = instants(study.network, study.horizon, 3600)
    ours = [fire.pressure[second] for fire in next(run).burning([(first, 40), (second, 20)])]
    afresh = [
        plain_epanet.in_fire(text, ["H2"], *fire, times=[0]).item()
        for fire in (("H1", 40), ("H2", 20))
    ]
    assert ours == pytest.approx(afresh, abs=0.02, rel=1e-3)
    assert replacements or ours[1] == pytest.approx(12.6, abs=0.05)


@pytest.mark.parametrize("is_screened", [False, True])
def test_a_valve_that_only_a_fire_opens_is_needed_at_every_step(is_screened, monkeypatch):
    """At the peak the second feed opens at once. At 3:00 it is set so low that it never helps."""
    monkeypatch.setattr(fires, "MOST_UNSCREENED", 0 if is_screened else 1000)
    text = "[JUNCTIONS]\nA 0 1 day\n[RESERVOIRS]\nR 60\nS 60\n[PIPES]\nThin R A 2000 80 120\n"
    text += "Wide S A 100 200 120\n[PATTERNS]\nday 1 1 1 1 2\n[OPTIONS]\nUnits LPS\n"
    models = models_of(text, hydrants="A", fire_flow=15)
    assert models.study.fires.is_screened == is_screened
    setting = np.full((24, 1), 50.0)
    assert not judge(models.study, Design.of_settings(sites(models, "Wide+"), setting)).fault
    setting[3] = 5
    fault = judge(models.study, Design.of_settings(sites(models, "Wide+"), setting)).fault
    assert fault.endswith("below its least pressure at 3:00:00, under a fire at A")


@pytest.mark.parametrize(
    "replacements",
    [(), (("W 18 -5 FLAT", "W 18 0"), ("[TIMES]", "[DEMANDS]\nW -6 FLAT\nW 1 FLAT\n[TIMES]"))],
    ids=["junction", "category"],
)
def test_a_demand_factor_leaves_a_well_alone(replacements, tmp_path):
    text = text_of("well-inflow", *replacements)
    _, design = least_azp(text, tmp_path, demand_factors=[1.3])
    today, then = (plain_epanet.run(file, ["C"], factor=1.3).pressure for file in (text, design))
    np.testing.assert_allclose(then[today > 20], 20, atol=0.03)
    assert (today > 20).sum() > 15


@pytest.mark.parametrize(
    ("options", "proven", "untried"),
    [
        ({}, "to 24:00:00", ["higher demand", "fire"]),
        ({"demand_factors": [0.8]}, "times 0.8", ["higher demand", "fire"]),
        ({"demand_factors": [1.2]}, "times 1.2", ["fire"]),
        ({"hydrants": "A,B", "fire_flow": 30}, "step, at each of 2 hydrants", ["higher demand"]),
        ({"hydrants": "A,H", "fire_flow": 30}, "1 of 2 hydrants; 1 of them", ["higher demand"]),
    ],
)
def test_the_proof_says_what_was_tried(options, proven, untried, tmp_path):
    result, design = least_azp(text_of("hydrant-without-demand"), tmp_path, **options)
    row, remark = next(csv.DictReader((tmp_path / "front.csv").open())), design.replace("\n; ", " ")
    assert proven in row["proven"]
    assert row["not_tried"] == ", ".join(untried)
    assert f"{row['proven']}. No {' and no '.join(untried)} was tried." in remark
    assert ("No fire was tried" in " ".join(result.notes)) == ("fire" in untried)


def test_a_cut_in_supply_is_told_and_measured(tmp_path):
    result, design = least_azp(text := text_of("pda-tank-supply"), tmp_path, effort=0.1)
    assert "but for junction C, which may get less water than today" in result.notes[0]
    effects = result.side_effects(int(result.front["point"][0]))
    for when, file in (("before", text), ("after", design)):
        run = plain_epanet.run(file, list("ABC"), days=30)
        delivered = 86.4 * run.mean(run.consumed.sum(axis=1), since=23 * 86400)
        assert effects[when]["delivered_m3_per_day"] == pytest.approx(delivered, abs=0.5)
    assert effects["after"]["delivered_m3_per_day"] < effects["before"]["delivered_m3_per_day"] - 3
