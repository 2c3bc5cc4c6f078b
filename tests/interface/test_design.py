"""One command from a network to a folder."""

import html
import json
import re
import shlex
import shutil
from contextlib import nullcontext

import pandas as pd
import pytest
from in_process import no_cluster
from support import CLEAN, edited, written

import paretoflow
from paretoflow._interface import commands
from paretoflow._interface.main import main

BRIEF = ["--points", "2", "--effort", "0.2", "--control", "fixed"]
PRICES = "[costs]\nprv = 9000\nupkeep = 0\nwater = 1\nyears = 20\ndiscount_rate = 0.04\n"
# Two pipes can take a valve. The second serves a customer who is only a little lower.
LINE = """
[JUNCTIONS]
A 0 5
B -4 1
[RESERVOIRS]
R 70
[PIPES]
Main R A 3000 200 120
Spur A B 20 100 120
[OPTIONS]
Units LPS
"""


def page_text(path):
    body = re.sub(r"(?s)<(script|style).*?</\1>", "", path.read_text("utf-8"))
    return " ".join(html.unescape(re.sub("<.*?>", " ", body)).split())


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design") / "town's design"
    with no_cluster():
        options = {"valves": "1-2", "points": 2, "effort": 0.2, "control": "fixed,flow"}
        paretoflow.design(CLEAN, folder, min_pressure=20, **options)
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "copy")


def again(folder, *flags):
    study = ["--min-pressure=20", "--valves=1-2", *BRIEF[:-1], "fixed,flow"]
    return main(["design", str(CLEAN), *study, "--out", str(folder), *map(str, flags)])


def test_the_folder_has_all_that_pick_writes_of_the_same_scheme(made, tmp_path):
    assert main(["pick", str(made / "study.zarr"), "--out", str(tmp_path)]) == 0
    picked = {path.name: path.read_bytes() for path in tmp_path.glob("[a-z]*.[cig]*")}
    assert {"design.inp", "front.csv", "duty.csv", "zones.csv", "failures.csv"} <= picked.keys()
    assert picked == {name: (made / name).read_bytes() for name in picked}
    point = pd.read_csv(made / "front.csv")["point"].item()
    assert f"This is design {point}," in page_text(made / "report.html")


def test_run_again_it_solves_nothing_and_all_carry_the_same_warnings(folder, capsys):
    solved = paretoflow.load(folder / "study.zarr").points
    assert again(folder) == 0
    pd.testing.assert_frame_equal(paretoflow.load(folder / "study.zarr").points, solved)
    *_, further, warned, closing = capsys.readouterr().out.split("\n\n")
    assert [line.split()[0] for line in further.splitlines()[1:3]] == ["1", "2"]
    assert len(lines := closing.splitlines()) == 5
    assert lines[0].startswith("Recommended: ")
    assert str(folder / "report.html") in lines[4]
    warnings = " ".join(warned.split()).split("Warning: ")[1:]
    assert len(warnings) > 1
    for name in ("report.html", "valve_1.html"):
        listed = re.search(r'(?s)warnings">(.*?)</ul>', (folder / name).read_text("utf-8"))[1]
        shown = map(html.unescape, re.findall("<li>(.*)</li>", listed))
        assert list(shown) == [text.strip() for text in warnings]


def test_prices_come_later_and_price_the_size_that_was_proven(folder, tmp_path):
    sizes = {f"DN {size}": 10 * size for size in (100, 125, 150, 200, 250, 300, 400)}
    by_size = "{" + ", ".join(f'"{size}" = {price}' for size, price in sizes.items()) + "}"
    text = "leakage_share = 0.3\n" + PRICES.replace("9000", by_size) + "bypass = 0\nclosure = 0\n"
    assert again(folder, "--config", written(tmp_path, text, "prices.toml")) == 0
    proven = re.findall(r"(\d+) PRV \S+ 5.6 ;new PRV", (folder / "design.inp").read_text())
    capital = sum(10 * max(int(size), 100) for size in proven)
    assert pd.read_csv(folder / "front.csv")["capital"].item() == capital > 0
    page = page_text(folder / "report.html")
    assert f"{capital:,} to build" in page
    assert "30% of demand" in page


def test_each_design_gives_the_command_that_exports_it(made, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (made / "report.html").read_text("utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    point = next(key for key in data["designs"] if key != data["opening"])
    for command in data["designs"][point]["commands"]:
        assert main(shlex.split(command)[1:]) == 0
    assert pd.read_csv(f"design_{point}/front.csv")["point"].item() == int(point)
    assert f"This is design {point}," in page_text(tmp_path / f"design_{point}/report.html")


def test_the_report_follows_the_folders_design_and_any_other_is_left(folder, tmp_path):
    store = str(folder / "study.zarr")
    own = ["evaluate", store, "--prv", "P1+=35", "--out"]
    assert main([*own, str(folder)]) == 0
    assert "fixed outlet at 35 m" in page_text(folder / "report.html")
    assert main(["pick", store, "--out", str(folder)]) == 0
    assert "your scheme" not in page_text(folder / "report.html")
    (mine := tmp_path / "mine").mkdir()
    (mine / "report.html").write_text("my own")
    assert main([*own, str(mine)]) == 0
    assert (mine / "report.html").read_text() == "my own"


def test_a_tiny_network_gets_the_valves_that_it_can_take_and_that_earn_their_place(
    tmp_path, monkeypatch, capsys, without_cluster
):
    monkeypatch.chdir(tmp_path)
    flags = ["design", str(written(tmp_path, LINE)), "--min-pressure=20", *BRIEF]
    with monkeypatch.context() as patched:  # as if Ctrl-C came as soon as the store is there
        stop = nullcontext((tmp_path / "network_design" / "study.zarr").exists)
        patched.setattr(commands, "_stop_requests", lambda: stop)
        assert main(flags) == 75
    assert [path.name for path in (tmp_path / "network_design").iterdir()] == ["study.zarr"]
    assert main(flags) == 0
    assert "\nRecommended: 1 PRV on pipe Main (" in capsys.readouterr().out
    assert paretoflow.load("network_design/study.zarr").points["n_valves"].max() == 2
    assert main([*flags, "--valves", "3", "--out", "three"]) == 2
    assert main([*flags, "--forbidden-pipes", "Main", "--out", "spur"]) == 0
    assert "\nNot recommended, as it gains little: 1 PRV on pipe Spur" in capsys.readouterr().out


def test_where_nothing_helps_the_report_says_so(tmp_path, capsys, without_cluster):
    network = written(tmp_path, LINE.replace("B -4", "B 0"))
    flags = ["--min-pressure=68", "--valves=1", "--out", str(tmp_path / "out"), *BRIEF]
    assert main(["design", str(network), *flags]) == 0
    assert capsys.readouterr().out.splitlines()[-5] == "Nothing to build."
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "report.html",
        "study.zarr",
    ]


@pytest.mark.parametrize(
    ("name", "text", "flags", "message"),
    [
        ("report.html", "mine", [], "report.html is there already"),
        ("zones.csv", "mine", [], "zones.csv is there already"),
        ("design.inp", edited(), [], "design.inp is there already"),
        ("zarr.json", "{}", [], "is a store"),
        ("c.toml", "buildable = false", ["--config", "c.toml"], "or use run"),
        ("c.toml", "[costs]\nprv = 1", ["--config", "c.toml"], "lacks upkeep"),
        ("c.toml", "min_presure = 1", ["--config", "c.toml"], "Did you mean 'min_pressure'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_refused_before_the_study(
    name, text, flags, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, text, name)
    assert main(["design", str(CLEAN), "--out", ".", *flags]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_text() == text
