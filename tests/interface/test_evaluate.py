import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replayed import contents, replayed
from support import NASTY_PIPE

import paretoflow
from paretoflow._interface.main import main


def evaluated(capsys, store, *flags):
    assert main(["evaluate", str(store), "--json", *map(str, flags)]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_scheme_that_fails_names_the_junction_and_the_time(case_store, tmp_path, capsys):
    found = evaluated(capsys, case_store, "--prv", "11-=25", "--out", tmp_path / "out")
    assert not found["holds"]
    assert "junction 22" in found["fault"]
    assert "9:00" in found["fault"]
    assert not (tmp_path / "out").exists()


def test_a_scheme_that_holds_is_written_like_a_pick(case_store, tmp_path, capsys):
    before = contents(case_store)
    found = evaluated(capsys, case_store, "--prv", "11-=36", "--out", tmp_path)
    run = replayed(tmp_path)
    assert (found["holds"], found["fault"]) == (True, "")
    assert found["azp_m"] == pytest.approx(run.azp, abs=0.005)
    assert found["margin_m"] == pytest.approx(run.least_pressure - 30, abs=0.005)
    front = paretoflow.load(case_store).front.query("n_valves == 1")
    best = front.loc[front["pv_m2"] <= found["pv_m2"], "azp_m"].min()
    assert found["front"]["azp_gap_m"] == pytest.approx(found["azp_m"] - best)
    assert {"design.inp", "valve_1.html", "pressures.csv"} <= {p.name for p in tmp_path.iterdir()}
    assert contents(case_store) == before


def test_a_design_of_the_front_gets_its_own_figures_back(case_store, tmp_path):
    result = paretoflow.load(case_store)
    result.export(tmp_path)
    for row in result.front.iloc[[0, -1]].itertuples():
        scheme = result.evaluate(settings=tmp_path / "settings.csv", point=row.point)
        assert (scheme.azp_m, scheme.pv_m2) == pytest.approx((row.azp_m, row.pv_m2), rel=1e-6)
    with pytest.raises(paretoflow.InputError, match="Choose one with --point"):
        result.evaluate(settings=tmp_path / "settings.csv")


def test_without_settings_the_best_are_found(quick_store, tmp_path):
    result = paretoflow.load(quick_store)
    assert result.evaluate(["P1+"]).azp_m == pytest.approx(result.front["azp_m"].min(), abs=1e-3)
    # P8 feeds J6 alone, which can be held at the minimum all day.
    scheme = result.evaluate({"P8": None})
    assert scheme.pressures().set_index("junction").loc["J6"].filter(like="after").tolist() == (
        pytest.approx([20] * 3, abs=0.02)
    )


def test_a_given_setting_stays_while_another_is_found(quick_store):
    scheme = paretoflow.load(quick_store).evaluate({"P1+": "4 bar", "P8+": None})
    by_pipe = scheme.schedule().groupby("pipe")["setting_m"]
    assert by_pipe.get_group("P1").tolist() == pytest.approx([40.8] * 24, abs=0.01)
    assert 19.98 < scheme.pressures().set_index("junction").loc["J6", "lowest_after_m"] < 20.11


@settings(max_examples=5)
@given(setting=st.floats(15, 30), closed=st.sampled_from([[], ["P7"], ["P5"]]))
def test_it_holds_just_when_epanet_keeps_the_minimum(
    setting, closed, quick_store, tmp_path_factory
):
    """Behind the main, every pressure moves with the setting, so one replay tells for all."""
    result = paretoflow.load(quick_store)
    folder = tmp_path_factory.mktemp("high")
    result.evaluate({"P1+": 40}, closed).export(folder)
    margin = replayed(folder).least_pressure - 20 - (40 - setting)
    if abs(margin + 0.02) > 0.005:
        assert result.evaluate({"P1+": setting}, closed).holds == (margin > -0.02)


def test_a_scheme_may_only_close_a_pipe(quick_store, tmp_path, capsys):
    assert main(["evaluate", str(quick_store), "--close=P3", f"--out={tmp_path}"]) == 0
    assert "1 closure on pipe P3" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "front.csv")["azp_m"][0] == pytest.approx(
        replayed(tmp_path).azp, abs=0.005
    )


def test_a_spreadsheets_day_and_night_file(quick_store, tmp_path):
    text = "pipe;clock_time;setting_m\r\nP1;06:00;30,5\r\nP1;23:00;25\r\n;;\r\n"
    (file := tmp_path / "mine.csv").write_text(text, encoding="utf-8-sig")
    found = paretoflow.load(quick_store).evaluate([f"P1+={file}"]).schedule()["setting_m"]
    assert found.tolist() == [25] * 6 + [30.5] * 17 + [25]


def test_an_id_that_a_spreadsheet_would_run_comes_back_as_itself(nasty, tmp_path):
    first = nasty.evaluate([f"{NASTY_PIPE}+=30"])
    first.export(tmp_path)
    assert pd.read_csv(tmp_path / "settings.csv")["pipe"][0] == f"'{NASTY_PIPE}"
    assert nasty.evaluate(settings=tmp_path / "settings.csv").azp_m == first.azp_m


@pytest.mark.parametrize(
    ("valves", "closed", "words"),
    [
        (["P9+=30"], [], "has no pipe 'P9'"),
        (["P1-=30"], [], r"against the flow.*cut junction J1 off.*Use P1\+"),
        (["P2-=30"], [], r"against the flow.*pass none.*Use P2\+"),
        (["P1+=30 gpm"], [], "'30 gpm' of the valve 'P1\\+' is not valid"),
        (["P1+=30", "P1=31"], [], "has one already"),
        ({"P1+": np.full(5, 30)}, [], "has 5 settings. Give one, or 24"),
        ([], ["P8"], "Closing pipe P8 cuts junction J6 off"),
        (["P2+=30"], ["P2"], "it also has a valve"),
        ([], [], "no scheme to try"),
    ],
)
def test_a_slip_is_named_with_its_remedy(valves, closed, words, quick_store):
    with pytest.raises(paretoflow.InputError, match=words):
        paretoflow.load(quick_store).evaluate(valves, closed)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2", "no rows with the columns pipe and setting_m"),
        ("pipe,time,setting_m\nP1,0:30,30", "line 2: no step of the study begins"),
        ("pipe,time,setting_m\nP1,1:00,30\nP1,1:00,31", "line 3: pipe P1 has this time twice"),
        ("pipe,setting_m,setting_file_units\nP1,30,31", "disagree"),
        ("pipe,setting_m\nP1,30,5", "Decimals take a point"),
        ("pipe,setting_m\nP1,high", "setting_m = 'high' is not valid"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(text, words, quick_store, tmp_path):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(paretoflow.InputError, match=words):
        paretoflow.load(quick_store).evaluate(settings=tmp_path / "mine.csv")
