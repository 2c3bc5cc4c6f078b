"""A settings file as people type it gives what they meant, or a message that names the cause."""

import pandas as pd
import pytest
from in_process import small_front
from support import CLEAN, SCHEMES, edited, written

import paretoflow

PSI = 0.3048 / 0.4333  # m
DAY_AND_NIGHT = [25] * 6 + [30.5] * 17 + [25]


def read(store, folder, text):
    (file := folder / "mine.csv").write_text(text, encoding="utf-8")
    return paretoflow.load(store).evaluate(settings=file)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pipe,setting_file_units,file_units\nP1,43,psi", [43 * PSI] * 24),
        ("pipe,setting_m,setting_file_units,file_units\nP1,30.248,43,psi", [30.248] * 24),
        ("Pipe,Setting (m)\nP1,31", [31] * 24),
        ("Pipe ID;Outlet pressure [bar]\nP1;3,5", [350 / 6.895 * PSI] * 24),
        ("pipe,link,setting_m,pressure,setting_old\nP1,a,31,50,40", [31] * 24),
        ('pipe,setting_m\nP1,"31,125"', [31.125] * 24),
        ("pipe,setting_psi\nP1,43", [43 * PSI] * 24),
        ("pipe,setting\nP1,43 psi", [43 * PSI] * 24),
        ("pipe\tsetting\tunit\nP1\t100\tft", [30.48] * 24),
        ("Hill zone, by J. Smith\n\npipe,setting_m\nP1,31\n", [31] * 24),
        ("pipe,time,setting_m\nP1,6:00:00 AM,30.5\nP1,11:00:00 PM,25", DAY_AND_NIGHT),
        ("Pipe,Clock time,Setting (m)\nP1,6 am,30.5\nP1,11 p.m.,25", DAY_AND_NIGHT),
        ("pipe,time,clock_time,setting_m\nP1,6:00,6:00,30.5\nP1,23:00,11:00 PM,25", DAY_AND_NIGHT),
    ],
)
def test_it_is_read_as_it_was_meant(text, expected, quick_store, tmp_path):
    found = read(quick_store, tmp_path, text).schedule()["setting_m"]
    assert found.tolist() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pipe,target\nP1,30", "not known: 'target'"),
        ("valve,setting_m\nP1,30", "no rows with the columns pipe and setting_m"),
        ("pipe,hour,setting_m\nP1,6,30\nP1,23,25", "twice.*not known: 'hour'"),
        ("pipe,setting_file_units,file_units\nP1,43,pints", "'pints' is no known unit"),
        ("pipe,time,clock_time,setting_m\nP1,6:00,7:00,30", "time and clock_time disagree"),
        ("pipe,setting_m,Setting (m)\nP1,30,31", "twice"),
        ("pipe,setting_m\nP1,30\n,31", "line 3 names no pipe"),
        ('pipe,setting_kpa\nP1,"1,000"', "nothing between thousands"),
    ],
)
def test_what_is_unclear_is_named(text, words, quick_store, tmp_path):
    with pytest.raises(paretoflow.InputError, match=words):
        read(quick_store, tmp_path, text)


def test_a_column_that_is_not_read_is_named(quick_store, tmp_path):
    scheme = read(quick_store, tmp_path, "pipe,setting_m,drection\nP1,31,reverse")
    assert "not known and not read: 'drection'" in scheme.notes[0]


def test_am_and_pm_are_on_the_clock(tmp_path):
    small_front(SCHEMES / "noon-start.inp", tmp_path / "s", points=2, fixed_valves="P1+")
    scheme = read(tmp_path / "s", tmp_path, "pipe,time,setting_m\nP1,6:00 AM,40\nP1,11:00 PM,35")
    assert scheme.schedule()["setting_m"].tolist() == [40] * 11 + [35] * 7 + [40] * 6


def test_a_bare_setting_needs_its_unit_where_the_network_is_not_in_metres(tmp_path):
    network = written(tmp_path, edited(("Units LPS", "Units LPS\nPressure KPA")))
    small_front(network, tmp_path / "s", points=2, fixed_valves="P1+")
    with pytest.raises(paretoflow.InputError, match="could be in m or in kPa"):
        read(tmp_path / "s", tmp_path, "pipe,setting\nP1,300")
    scheme = read(tmp_path / "s", tmp_path, "pipe,setting_file_units\nP1,300")
    assert scheme.schedule()["setting_m"][0] == pytest.approx(300 / 6.895 * PSI)


def test_the_clock_times_of_two_days_come_back(tmp_path):
    result = small_front(CLEAN, tmp_path / "s", points=2, fixed_valves="P1+", steps=4, step="12 h")
    table = result.evaluate({"P1+": [40, 41, 42, 43]}).schedule()
    assert set(table["controller"]) == {"timed"}
    scheme = read(tmp_path / "s", tmp_path, table.drop(columns="time").to_csv(index=False))
    assert scheme.schedule()["setting_m"].tolist() == [40, 41, 42, 43]


def test_a_curve_never_overrules_an_edited_setting(tmp_path):
    result = small_front(CLEAN, tmp_path / "s", points=2, fixed_valves="P1+", control="flow")
    point = int(result.front["point"][0])
    result.export(tmp_path / "d")
    settings, curves = (tmp_path / "d" / f"{name}.csv" for name in ("settings", "curves"))

    def raised(path, metres):
        table = pd.read_csv(path).drop(columns="setting_file_units", errors="ignore")
        table.assign(setting_m=table["setting_m"] + metres).to_csv(path, index=False)

    def azp():
        return result.evaluate(settings=settings, point=point).azp_m

    before = azp()
    raised(curves, 2)
    assert azp() == pytest.approx(before + 2, abs=0.01)
    raised(curves, -2)
    raised(settings, 5)
    with pytest.raises(
        paretoflow.InputError, match=r"line \d+: this is not the setting that curves"
    ):
        azp()
    curves.unlink()
    assert azp() == pytest.approx(before + 5, abs=0.01)
