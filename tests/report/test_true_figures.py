"""Yearly figures on files where a careless one is false, against long runs of plain EPANET."""

import math
import re

import numpy as np
import plain_epanet
import pytest
from in_process import small_front
from support import OWN_RUN, SCHEMES, written

import paretoflow
from paretoflow._interface.main import main

COSTS = {"prv": 20000, "closure": 1000, "upkeep": 500, "water": 0.3, "energy": 0.25}
COSTS |= {"years": 20, "discount_rate": 0.04}
STORAGE = (SCHEMES / "storage-energy.inp").read_text()


class Scheme:
    """The design at one end of the front: by default that of least AZP."""

    def __init__(self, text, folder, end=0, **options):
        self.folder, store = folder, folder / "store"
        options = {"points": 2, "effort": 0.1, "costs": COSTS} | options
        self.result = small_front(written(folder, text), store, **options)
        self.point = int(self.result.front["point"].iloc[end])
        self.value = self.result.value().set_index("point").loc[self.point]

    @property
    def effects(self):
        return self.result.side_effects(self.point)

    def picked(self, capsys):
        store, out = str(self.folder / "store"), str(self.folder)
        assert main(["pick", store, "--point", str(self.point), "--out", out]) == 0
        return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "leaks", ["", "[LEAKAGE]\nP2 10 0\nP3 10 0.01\n"], ids=["emitters", "pipes too"]
)
def test_prices_where_the_file_models_its_leakage(leaks, tmp_path, capsys):
    text = (SCHEMES / "prices-with-leaks.inp").read_text().replace("[TIMES]", f"{leaks}[TIMES]")
    scheme = Scheme(text, tmp_path)
    if leaks:
        assert scheme.value["water_saved_m3_per_year"] > 30_000
    else:
        assert scheme.value["water_saved_m3_per_year"] == pytest.approx(28_538, abs=5)
        assert scheme.value["npv"] == pytest.approx(89_555, abs=20)
    assert "Its net present value is" in scheme.picked(capsys)


@pytest.mark.parametrize(
    "text",
    [STORAGE, STORAGE.replace("T 60 1.5 0.5 6 16", "T 60 5.5 0.5 6 20")],
    ids=["starts low", "starts high"],
)
@pytest.mark.long
def test_water_left_in_a_tank_is_not_energy_saved(text, tmp_path, capsys):
    # The rules of service would bar the design of least PV, which throttles the pump all day.
    steadiest = {"end": -1, "effort": 0.3} | OWN_RUN if text == STORAGE else {}
    scheme = Scheme(text, tmp_path, fixed_valves=["P1"], **steadiest)
    scheme.picked(capsys)
    design = (tmp_path / "design.inp").read_text()
    before, after = (plain_epanet.run(file, list("SABC"), days=365) for file in (text, design))
    extra = 8760 * (after.mean(after.power) - before.mean(before.power))
    assert scheme.value["extra_energy_kwh_per_year"] == pytest.approx(extra, abs=400)
    weight = [100, 1150, 500, 200]
    law = [run.mean(run.pressure**1.15) @ weight for run in (before, after)]
    leakage = 0.2 * 31_536 * before.mean(before.consumed.sum(axis=1))
    saved = leakage * (1 - law[1] / law[0])
    assert scheme.value["water_saved_m3_per_year"] == pytest.approx(saved, abs=0.003 * leakage)
    if text == STORAGE:
        assert scheme.value["extra_energy_kwh_per_year"] == pytest.approx(13_290, rel=0.02)
        assert scheme.value["npv"] < -46_000


def test_timers_come_round_again_as_clock_times_would(tmp_path):
    levels = "LINK PU CLOSED IF NODE T ABOVE 5.8\n LINK PU OPEN IF NODE T BELOW 2"
    energies = []
    for kind in ("TIME", "CLOCKTIME"):
        logic = f"LINK PU CLOSED AT {kind} 13:00\nLINK PU OPEN AT {kind} 23:00"
        (folder := tmp_path / kind).mkdir()
        scheme = Scheme(STORAGE.replace(levels, logic), folder, fixed_valves=["P3"])
        energies.append(scheme.effects["before"]["pump_energy_kwh_per_day"])
    assert energies[0] == pytest.approx(energies[1], rel=1e-3)


@pytest.mark.parametrize("start", ["24:00", "6:00"])
def test_hours_before_the_start_are_not_the_scheme(start, tmp_path):
    scheme = Scheme((SCHEMES / "late-start.inp").read_text(), tmp_path, start=start)
    assert scheme.value["water_saved_m3_per_year"] == pytest.approx(76_257, rel=1e-4)
    assert scheme.effects["after"]["greatest_pressure_m"] < 45


def test_no_age_is_taken_past_an_empty_tank(tmp_path, capsys):
    scheme = Scheme((SCHEMES / "age-after-tank-empties.inp").read_text(), tmp_path)
    for when in ("before", "after"):
        assert scheme.effects[when]["mean_age_h"] == pytest.approx(12.5, abs=0.05)
    printed = scheme.picked(capsys)
    assert "age rises" not in printed
    assert "a tank runs dry if the run goes on" in printed


def test_no_duty_is_taken_past_an_empty_tank(tmp_path):
    text = (SCHEMES / "age-after-tank-empties.inp").read_text().replace("24:00", "96:00")
    scheme = Scheme(text, tmp_path, fixed_valves=["P2"])
    assert "tank T runs dry by" in scheme.result.notes[0]
    assert scheme.result.duty(scheme.point)["least_inlet_m"].item() > 50
    assert 10_000 < scheme.value["water_saved_m3_per_year"] < 0.2 * 8 * 31_536


@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        (
            STORAGE.replace("K 18 58", "K 6 58").replace("60 1.5", "60 5"),
            {"fixed_valves": ["P3"]},
            "runs empty by day",
        ),
        ((SCHEMES / "late-start.inp").read_text(), {"steps": 10}, "10 h does not fill whole days"),
    ],
    ids=["a pump too weak", "half a day"],
)
def test_where_nothing_repeats_there_is_no_value(text, options, reason, tmp_path, capsys):
    scheme = Scheme(text, tmp_path, **options)
    assert math.isnan(scheme.value["npv"])
    assert reason in scheme.value["no_value_because"]
    assert "No yearly saving can be given" in (printed := scheme.picked(capsys))
    assert "nan" not in printed.split()
    with pytest.raises(paretoflow.InputError, match=reason):
        scheme.result.pick(best_value=True)
    assert "No design has a yearly value" in scheme.result.report(
        tmp_path / "r.html", simplify=False
    ).read_text("utf-8")


@pytest.mark.parametrize("pipe", ["Up B T", "Up T B"])
def test_a_well_that_fills_its_tank_for_good_saves_nothing(pipe, tmp_path):
    """With Main shut and the tank full, EPANET either loses the well's water or cuts it off."""
    text = "[JUNCTIONS]\nA 10 2\nB 10 0\nW 10 -1\n[RESERVOIRS]\nR 66\n[TANKS]\nT 60 3 0 6 11 0\n"
    text += "[PIPES]\nFeed R A 500 200 120\nMain A B 500 150 120\nUp B T 500 150 120\n"
    text += "Well W B 100 100 120\n[OPTIONS]\nUnits LPS\n[TIMES]\nDuration 24:00\n"
    scheme = Scheme(text.replace("Up B T", pipe), tmp_path, fixed_valves=["Main+"])
    assert math.isnan(scheme.value["water_saved_m3_per_year"])
    assert scheme.value["no_value_because"].startswith(
        ("junction W is cut off", "tank T overflows")
    )


@pytest.mark.parametrize(("clock", "hour"), [("7 AM", 7), ("2 AM", 2)])
def test_the_sheet_is_in_clock_time(clock, hour, tmp_path, capsys):
    text = (SCHEMES / "sheet-clock-time.inp").read_text().replace("7 AM", clock)
    text = text.replace("Pattern Start 7:00", f"Pattern Start {hour}:00")
    scheme = Scheme(text, tmp_path, control="day-night")
    scheme.picked(capsys)
    schedule = scheme.result.schedule(scheme.point).set_index("clock_time")
    day, night = schedule["setting_m"][["6:00:00", "23:00:00"]]
    sheet = (tmp_path / "valve_1.html").read_text("utf-8")
    assert re.findall(r">([\d:]+ to [\d:]+)</td><td[^>]*>(\S+) m</td>", sheet) == [
        ("6:00 to 23:00", f"{round(day, 2):g}"),
        ("23:00 to 6:00", f"{round(night, 2):g}"),
    ]
    assert schedule["time"].iloc[0] == "0:00:00"  # the older column stays in simulation time
    assert schedule.index[0] == f"{hour}:00:00"


def test_check_gives_clock_times():
    [first, *_] = paretoflow.check(SCHEMES / "sheet-clock-time.inp")["critical_junctions"]
    assert (first["time"], first["clock_time"]) in {
        ("0:00:00", "7:00:00"),
        ("11:00:00", "18:00:00"),
    }


@pytest.mark.parametrize("level", [0.01, 0.1])
def test_a_snapshot_whose_tank_cannot_last_an_hour(level, tmp_path):
    text = (SCHEMES / "snapshot-shallow-tank.inp").read_text().replace("0.01", str(level))
    scheme = Scheme(text, tmp_path)
    assert scheme.result.front["azp_m"][0] == pytest.approx(24.09, abs=0.02)
    [duty] = scheme.result.duty(scheme.point).to_dict("records")
    assert duty["least_inlet_m"] == duty["most_inlet_m"] == pytest.approx(60 + level, abs=0.01)
    assert np.isfinite(scheme.value["npv"])
