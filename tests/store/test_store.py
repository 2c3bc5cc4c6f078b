"""The store: what it holds, who may write it, and every released format."""

import json
import shutil
import threading

import numpy as np
import pytest
import wntr
import xarray
import zarr
from as_written import assert_holds
from in_process import whole_front
from support import CLEAN, DATA, QUICK, edited, written

import paretoflow
from paretoflow._interface.main import main
from paretoflow._store import lease
from paretoflow._store.layout import FORMAT_VERSION
from paretoflow._store.location import Location


def contents(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes())
        for path in folder.rglob("*")
        if path.is_file()
    }


def test_xarray_opens_it_with_names_and_units(case_store):
    dataset = xarray.open_zarr(case_store)
    assert dataset["pressure"].dims == ("point", "step", "junction")
    assert dataset["pressure"].attrs["units"] == "m"
    assert dataset["network_file"].to_numpy().tobytes() == paretoflow.case_study().read_bytes()
    assert dataset.attrs["config"]["valves"] == [1, 2]
    held = dataset.isel(point=(dataset["status"] == 1).to_numpy())
    pressure = held["pressure"].astype(float)
    pv = ((pressure - pressure.roll(step=1)) ** 2).sum(["step", "junction"])
    np.testing.assert_allclose(held["value"].sel(objective="pv_m2"), pv, rtol=1e-4)
    np.testing.assert_allclose(held["solver_value"], held["value"], rtol=5e-3)
    assert np.flatnonzero(dataset["on_front"]).tolist() == sorted(
        paretoflow.load(case_store).front["point"]
    )
    assert (held["cpu_time"] > 0).all()


def test_rerun_does_nothing_and_other_inputs_are_refused(quick_store, tmp_path):
    store = shutil.copytree(quick_store, tmp_path / "store")
    before = contents(store)
    assert paretoflow.run(CLEAN, store, **QUICK | {"workers": 2}).status["pending"] == 0
    with pytest.raises(paretoflow.InputError, match=r"min_pressure was 20\.0 and is now 21\.0"):
        paretoflow.run(CLEAN, store, **QUICK | {"min_pressure": 21})
    with pytest.raises(paretoflow.InputError, match="the network differs"):
        paretoflow.run(written(tmp_path, edited(("R 80", "R 81"))), store, **QUICK)
    assert contents(store) == before


def test_a_folder_of_other_things_is_left_alone(tmp_path, capsys):
    written(tmp_path, "precious", "notes.txt")
    assert main(["run", str(CLEAN), "--out", str(tmp_path)]) == 2
    assert main(["status", str(tmp_path / "missing")]) == 2
    assert capsys.readouterr().err.count("is not a paretoflow store") == 2
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_status_as_json(quick_store, capsys):
    assert main(["status", str(quick_store), "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["done"], status["failed"], status["pending"]) == (11, 0, 0)


def test_fsspec_url(quick_store):
    result = whole_front(CLEAN, "memory://fronts/clean.zarr", **QUICK)
    assert result.front.equals(paretoflow.load(quick_store).front)
    assert result.dataset()["pressure"].sizes["junction"] == 6


def test_wntr_model_in_and_out(quick_store, tmp_path):
    model = wntr.network.WaterNetworkModel(str(CLEAN))
    result = whole_front(model, tmp_path / "s", **QUICK)
    expected = paretoflow.load(quick_store).front
    np.testing.assert_allclose(
        result.front[["azp_m", "pv_m2"]], expected[["azp_m", "pv_m2"]], rtol=1e-4
    )
    assert whole_front(model, tmp_path / "s", **QUICK).status["pending"] == 0
    assert model.num_valves == 0
    point = result.front["point"][0]
    run = wntr.sim.EpanetSimulator(result.design(point)).run_sim(str(tmp_path / "run"))
    simulated = run.node["pressure"][model.junction_name_list].iloc[:24]
    np.testing.assert_allclose(simulated, result.dataset()["pressure"][point], atol=2e-3)


def test_writer_on_another_host(tmp_path, monkeypatch):
    """It is refused while its heartbeat goes on, and replaced once that has stopped."""
    monkeypatch.setattr(lease, "HEARTBEAT", 0.1)
    monkeypatch.setattr(lease, "SILENCE", 1.0)
    lock, location = tmp_path / "writer.lock", Location(tmp_path)
    lock.write_text('{"host": "elsewhere", "pid": 1, "beat": 1}')
    threading.Timer(
        0.3, lambda: lock.open("r+").write('{"host": "elsewhere", "pid": 1, "beat": 2}')
    ).start()
    with (
        pytest.raises(paretoflow.InputError, match="process 1 on elsewhere"),
        lease.Lease(location),
    ):
        pass
    with lease.Lease(location) as held:
        held.check()
        lock.unlink()
        lock.write_text('{"token": "another"}')
        with pytest.raises(paretoflow.RunError, match="took over"):
            held.check()
    assert lock.exists()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_store_of_every_format_opens_whole(version, tmp_path):
    shutil.unpack_archive(DATA / "stores" / f"format-{version}.zip", tmp_path / "store")
    result = paretoflow.load(tmp_path / "store")
    assert result.status["verified"] == {1: 10, 2: 11, 3: 16}[version]
    assert result.front["azp_m"].min() == pytest.approx(
        paretoflow.check(CLEAN)["azp_m"] - 29.2, abs=0.2
    )
    assert result.dataset().load().attrs["paretoflow_format"] == version
    rows = assert_holds(result, CLEAN, tmp_path, 20)
    proof = {
        1: "at the steps only",
        2: "at every instant to 24:00:00",
        3: "at every instant to 24:00:00, and so for 7 days, which are all alike",
    }[version]
    assert f"met the limits {proof}" in result.report(tmp_path / "report.html").read_text("utf-8")
    for row in rows:
        assert row["proven"] == proof
        assert proof in (tmp_path / row["inp"]).read_text().splitlines()[0]
    options = QUICK | {"buildable": version == 3}
    assert paretoflow.run(CLEAN, tmp_path / "store", **options).front.equals(result.front)


def test_a_store_of_format_3_keeps_each_kind_of_control_and_its_evidence(tmp_path):
    shutil.unpack_archive(DATA / "stores" / "format-3.zip", tmp_path)
    result = paretoflow.load(tmp_path)
    points = result.points.query("on_control_front").groupby("control")["point"].first()
    assert set(points.index) == {"fixed", "timed", "flow", "sensor"}
    assert result.sensors(points["sensor"])["junction"].tolist() == ["J1"]
    assert len(result.curves(points["flow"])) == 4
    assert all(result.duty(point)["size_mm"].tolist() == [200] for point in points)


def test_fires_that_an_earlier_release_proved_get_a_note(tmp_path):
    def is_noted():
        return any("Try them again" in note for note in paretoflow.load(tmp_path).notes)

    whole_front(CLEAN, tmp_path, **QUICK | {"points": 2}, hydrants="J6", fire_flow=5)
    assert not is_noted()
    zarr.open_group(tmp_path, use_consolidated=False).attrs["plan_version"] = 2
    assert is_noted()


def test_store_of_a_later_format_is_refused(quick_store, tmp_path):
    root = shutil.copytree(quick_store, tmp_path / "store") / "zarr.json"
    root.write_text(
        root.read_text().replace(
            f'"paretoflow_format": {FORMAT_VERSION}', '"paretoflow_format": 99'
        )
    )
    with pytest.raises(paretoflow.InputError, match="Upgrade paretoflow"):
        paretoflow.load(tmp_path / "store")


def test_an_older_store_keeps_its_timers_and_says_what_it_lacks(tmp_path):
    shutil.unpack_archive(DATA / "stores" / "format-2.zip", tmp_path / "store")
    result = paretoflow.load(tmp_path / "store")
    result.export(tmp_path)
    text = (tmp_path / f"designs/point_{result.front['point'][0]:05}.inp").read_text()
    assert "AT TIME" in text
    assert "CLOCKTIME" not in text
    assert any("not for a week of service" in note for note in result.notes)
    again = paretoflow.run(CLEAN, tmp_path / "store", **QUICK, service_days=0, turnover_share=0)
    assert again.front.equals(result.front)
    with pytest.raises(paretoflow.InputError, match="service_days"):
        paretoflow.run(CLEAN, tmp_path / "store", **QUICK, service_days=14)
