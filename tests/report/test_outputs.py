"""CSV files, GeoJSON and maps, as other programs read them."""

import codecs
import csv
import json
import shutil
import sys

import pandas as pd
import pytest
from in_process import whole_front
from support import QUICK, edited, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._network.inp import InpFile
from paretoflow._report import figures
from paretoflow._report.page_data import page_data
from paretoflow._report.scheme import Advice
from paretoflow._store.snapshot import Snapshot

# In UTM zone 31N. The valve's pipe goes 300 m north, 600 m east and 300 m south, so its middle
# is where the zone's meridian, 3° east, meets the equator.
PLACES = {"R": (499700, -300)} | {f"J{i}": (500200 + 100 * i, -300) for i in range(1, 7)}
TOWN = edited(
    ("P1 ", "Süd "),
    add="[COORDINATES]\n"
    + "".join(f"{name} {x} {y}\n" for name, (x, y) in PLACES.items())
    + "[VERTICES]\nSüd 499700 0\nSüd 500300 0",
)
OPTIONS = QUICK | {"fixed_valves": ["Süd+"], "points": 2}


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    whole_front(written(folder, TOWN), folder / "store", **OPTIONS)
    return folder


def valve_place(folder):
    return json.loads((folder / "valves.geojson").read_text())["features"][0]["geometry"][
        "coordinates"
    ]


def test_accents_are_marked_for_excel(town, tmp_path):
    paretoflow.load(town / "store").export(tmp_path)
    for name, column in (("front", "valves"), ("settings", "pipe")):
        assert (tmp_path / f"{name}.csv").read_bytes().startswith(codecs.BOM_UTF8 + b"point,")
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert table.columns[0] == "point"
        assert table[column][0].startswith("Süd")


def test_ascii_tables_have_no_mark(quick_store, tmp_path):
    with paretoflow.load(quick_store).export(tmp_path).open(encoding="ascii") as file:
        assert csv.DictReader(file).fieldnames[0] == "point"


def test_valves_and_pipes_follow_the_vertices(town, tmp_path):
    snapshot = Snapshot(town / "store")
    point = int(snapshot.front["point"][0])
    assert main(["pick", str(town / "store"), "--out", str(tmp_path)]) == 0
    assert valve_place(tmp_path) == [500000, 0]
    assert InpFile.read(tmp_path / "design.inp").coordinates["PF_V1.out"] == (499700, -270)
    page = page_data(Advice(snapshot))  # 1000 units for the 1100 m from R to J6
    assert page["designs"][str(point)]["valves"][0]["place"] == [272.73, 272.73]
    assert page["map"]["bends"] == {0: [[0, 545.45], [272.73, 272.73]]}
    axes = figures._design(snapshot, point).axes[0]
    assert axes.lines[-1].get_xydata().tolist() == [[500000, 0]]
    assert max(len(line) for lines in axes.collections for line in lines.get_segments()) == 4


@pytest.mark.parametrize("command", ["export", "pick"])
def test_crs_gives_longitude_and_latitude(command, town, tmp_path):
    assert main([command, str(town / "store"), "--out", str(tmp_path), "--crs", "32631"]) == 0
    assert valve_place(tmp_path) == pytest.approx([3, 0], abs=1e-7)


def test_crs_may_be_added_to_a_finished_run_and_left_out_again(town, tmp_path):
    store = shutil.copytree(town / "store", tmp_path / "store")
    for options, longitude in (({"crs": "EPSG:32631"}, 3), ({"crs": 32632}, 9), ({}, 9)):
        whole_front(town / "network.inp", store, **OPTIONS | options).export(tmp_path)
        assert valve_place(tmp_path) == pytest.approx([longitude, 0], abs=1e-7)


def test_bad_crs(town, tmp_path, monkeypatch):
    result = paretoflow.load(town / "store")
    with pytest.raises(paretoflow.InputError, match=r"crs = 'Mars' is not valid\. Name a"):
        result.export(tmp_path, crs="Mars")
    with pytest.raises(paretoflow.InputError, match=r"\(500000, 0\) nowhere on Earth"):
        result.export(tmp_path, crs="EPSG:4326")
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(paretoflow.InputError, match=r"needs pyproj.*\[gis\]"):
        result.export(tmp_path, crs="EPSG:32631")
    assert result.export(tmp_path).exists()
