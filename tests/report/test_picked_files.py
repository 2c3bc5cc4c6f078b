"""The files of `pick --out`, and how they share a folder with those of `export`."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from as_written import pressed_run
from support import edited, run, written

import paretoflow
from paretoflow._report.export import export, export_one
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._store.snapshot import Snapshot

# Demand changes between the steps. CUT lies behind a closed pipe, and J6 has no coordinates.
NETWORK = edited(
    ("Pattern Timestep 1:00", "Pattern Timestep 0:40"),
    add="[JUNCTIONS]\nCUT 5 0\n[PIPES]\nPC J6 CUT 10 100 100 0 Closed\n[COORDINATES]\n"
    + "".join(f"J{i} {499900 + 100 * i} 0\n" for i in range(1, 6))
    + "R 499000 0\nCUT 499500 0",
)


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("picked")
    run(folder, written(folder, NETWORK), fixed_valves="P1+", points=3)
    return Snapshot(folder / "store")


def picked(snapshot, folder, row=0, crs=None):
    return export_one(AppraisedScheme(snapshot, int(snapshot.front["point"][row])), folder, crs)


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*.*")}


def test_pressures_are_those_of_epanet(snapshot, tmp_path):
    picked(snapshot, tmp_path)
    table = pd.read_csv(tmp_path / "pressures.csv", index_col="junction")
    assert table.loc["CUT"].dropna().to_dict() == {"has_demand": False, "elevation_m": 5}
    table = table.drop("CUT")
    for when, path in (("before", written(tmp_path, NETWORK)), ("after", tmp_path / "design.inp")):
        own = pressed_run(path, table.index.tolist())
        expected = own.pressure.min(axis=0), own.mean(own.pressure), own.pressure.max(axis=0)
        found = table[[f"{name}_{when}_m" for name in ("lowest", "mean", "highest")]]
        np.testing.assert_allclose(found.T, expected, atol=0.005)
    change = table["mean_after_m"] - table["mean_before_m"]
    np.testing.assert_allclose(table["mean_change_m"], change, atol=0.002)
    assert change.max() < -1


def test_the_layer_has_the_junctions_with_coordinates(snapshot, tmp_path):
    picked(snapshot, tmp_path, crs="EPSG:32631")
    layer = json.loads((tmp_path / "pressures.geojson").read_text(), parse_constant=pytest.fail)
    features = {feature["properties"]["junction"]: feature for feature in layer["features"]}
    assert list(features) == ["J1", "J2", "J3", "J4", "J5", "CUT"]
    assert features["J1"]["geometry"]["coordinates"] == pytest.approx([3, 0], abs=1e-7)
    assert features["CUT"]["properties"]["lowest_after_m"] is None


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL is not installed")
def test_gdal_reads_the_layer(snapshot, tmp_path):
    picked(snapshot, tmp_path)
    command = ["ogrinfo", "-so", "-al", tmp_path / "pressures.geojson"]
    told = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Feature Count: 6" in told
    assert "lowest_after_m: Real" in told


def test_a_pick_has_its_row_of_the_front(snapshot, tmp_path):
    whole = pd.read_csv(export(snapshot, tmp_path / "all"))
    one = pd.read_csv(picked(snapshot, tmp_path / "one", row=1))
    assert one["inp"].tolist() == ["design.inp"]
    assert one.drop(columns="inp").iloc[0].equals(whole.drop(columns="inp").iloc[1])
    assert contents(tmp_path / "one")["design.inp"] == contents(tmp_path / "all")[whole["inp"][1]]
    assert set(pd.read_csv(tmp_path / "one" / "settings.csv")["controller"]) == {"timed"}


def test_a_pick_and_an_export_share_a_folder_in_either_order(snapshot, tmp_path):
    export(snapshot, tmp_path / "a")
    alone = contents(tmp_path / "a")
    picked(snapshot, tmp_path / "a", row=1)
    assert picked(snapshot, tmp_path / "a") == tmp_path / "a" / "picked" / "front.csv"
    picked(snapshot, tmp_path / "b")
    export(snapshot, tmp_path / "b")
    both = contents(tmp_path / "a")
    assert both == contents(tmp_path / "b")
    assert alone.items() < both.items()
    assert both["picked/design.inp"] == both["design.inp"]


def test_nothing_of_an_earlier_pick_stays(snapshot, quick_store, tmp_path):
    """The later network has no coordinates, and so no layers to write over the earlier ones."""
    export(snapshot, tmp_path / "used")
    picked(snapshot, tmp_path / "used")
    shutil.rmtree(tmp_path / "used" / "designs")
    (tmp_path / "used" / "front.csv").unlink()
    (tmp_path / "used" / "curves.csv").write_text("mine")
    for name in ("used", "new"):
        picked(Snapshot(quick_store), tmp_path / name)
    assert contents(tmp_path / "used") == contents(tmp_path / "new") | {"curves.csv": b"mine"}


def test_a_failed_pick_changes_nothing(snapshot, tmp_path):
    picked(snapshot, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(paretoflow.InputError, match="nowhere on Earth"):
        picked(snapshot, tmp_path, row=1, crs="EPSG:4326")
    assert contents(tmp_path) == before


def test_any_points_can_be_exported_with_more_columns(snapshot, tmp_path):
    proven = snapshot.points.query("status == 'verified'")["point"]
    points = [min(set(proven) - set(snapshot.front["point"])), int(snapshot.front["point"][0])]
    export(snapshot, tmp_path)
    front = pd.read_csv(export(snapshot, tmp_path, points=points, columns={"stage": [1, 2]}))
    assert front[["point", "stage"]].to_numpy().tolist() == [[points[0], 1], [points[1], 2]]
    assert {name for name in contents(tmp_path) if name.endswith(".inp")} == set(front["inp"])
