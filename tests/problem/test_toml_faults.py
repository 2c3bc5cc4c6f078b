"""A faulty configuration gets the line that would be right."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import written

from paretoflow import InputError
from paretoflow._problem.config_file import read_options, resolve_input


@pytest.mark.parametrize(
    ("line", "mended"),
    [
        (r'network = "C:\Users\me\town.inp"', r"network = 'C:\Users\me\town.inp'"),
        (r'network = "models\new\town.inp"', r"network = 'models\new\town.inp'"),
        (r'scheduler_file = "\tmp\big.json"', r"scheduler_file = '\tmp\big.json'"),
        (r'loads = [{ network = "a\fire.inp" }]', r"network = 'a\fire.inp'"),
        ("network = \u201ctown.inp\u201d", 'network = "town.inp"'),
        ("network: town.inp", 'network = "town.inp"'),
        ("min_pressure = 40 psi  # by law", 'min_pressure = "40 psi"'),
        ("--min-pressure 20", "min_pressure = 20"),
        ('min_diameter = 6"', 'min_diameter = "6 in"'),
        ("leakage_share = 15%", "leakage_share = 0.15"),
        ("leakage_share = 0,15", "leakage_share = 0.15"),
        ("leakage_share = .15", "leakage_share = 0.15"),
        ("water = £0.3", "water = 0.3"),
        ("zone = 020", 'zone = "020"'),
        ("retune = True", "retune = true"),
        ("zone = [J1, J2]", 'zone = ["J1", "J2"]'),
        ("node 7 = 30", '"node 7" = 30'),
        ("; a remark", "# a remark"),
    ],
)
def test_the_mended_line_is_offered(line, mended, tmp_path):
    with pytest.raises(InputError) as refusal:
        read_options(written(tmp_path, f"points = 3\n{line}\neffort = 1\n", "c.toml"))
    assert str(refusal.value).endswith(f": {mended}")


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("points = 3\npoints = 4", r"line 2: points = 4\n.*given twice"),
        ("prv = 12,000", "nothing between thousands"),
        ('zone = ["J1"\npoints = 3', "closing bracket"),
        (f"points = {'9' * 5000}", "not valid TOML"),
        (f"zone = {'[' * 5000}", "not valid TOML"),
    ],
    ids=lambda given: given[:12],
)
def test_no_line_is_offered_where_the_meaning_is_open(text, remedy, tmp_path):
    with pytest.raises(InputError, match=remedy):
        read_options(written(tmp_path, text, "c.toml"))


def test_an_earlier_store_is_found_beside_the_file_unless_it_is_a_url(tmp_path):
    for typed, meant in (
        ("old.zarr", str(tmp_path / "old.zarr")),
        ("memory://old", "memory://old"),
    ):
        path = written(tmp_path, f'network = "a.inp"\nstart_from = "{typed}"', "c.toml")
        assert resolve_input(path)[1]["start_from"] == meant


def test_escapes_that_are_meant_stay(tmp_path):
    text = 'network = "a\\\\new.inp"\n[jobqueue]\njob_script_prologue = ["a\\nb"]'
    options = read_options(written(tmp_path, text, "c.toml"))
    assert options == {"network": r"a\new.inp", "jobqueue": {"job_script_prologue": ["a\nb"]}}


@settings(max_examples=150)
@given(st.text("ab1 =:,.%\"'[]{}\\#;\n\u201c", max_size=14))
def test_any_text_is_read_or_refused_with_its_line(tmp_path, text):
    try:
        assert isinstance(read_options(written(tmp_path, f"a ={text}", "c.toml")), dict)
    except InputError as error:
        assert "\n  line " in str(error)
