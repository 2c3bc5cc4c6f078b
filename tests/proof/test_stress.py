"""What `stress` says a design bears, against EPANET 2.2 on edited files."""

import csv

import pytest
from as_written import pressed_run
from in_process import whole_front
from support import CLEAN, edited, written

import paretoflow
from paretoflow._interface.main import main

JUNCTIONS = [f"J{k}" for k in range(1, 7)]


def least_with(path, folder, lines):
    text = path.read_text().replace("[END]", f"{lines}\n[END]")
    return pressed_run(written(folder, text), JUNCTIONS).pressure.min()


def test_the_demand_and_the_fire_flow_are_the_most_that_hold(tmp_path):
    options = {"min_pressure": 20, "valves": 1, "points": 2, "methods": "nnc", "workers": 1}
    result = whole_front(CLEAN, tmp_path / "store", **options, demand_factors=1.305)
    table = result.stress(workers=1, demand_factors=1.6)
    result.export(tmp_path)
    first = table.iloc[0]
    assert table["point"].tolist() == result.front["point"].tolist()
    assert first["spare_demand_percent"] == 30
    assert not first["holds"]
    assert first["fault"].endswith("under demand times 1.6")
    design = tmp_path / f"designs/point_{first['point']:05}.inp"
    assert least_with(design, tmp_path, "[OPTIONS]\nDemand Multiplier 1.32") < 19.98
    assert first["weakest_hydrant"] == "J6"
    for path, flow in (
        (CLEAN, first["fire_flow_before_lps"]),
        (design, first["fire_flow_after_lps"]),
    ):
        fire = "[PATTERNS]\nalways 1\n[DEMANDS]\nJ6 3 day\nJ6 {} always"
        assert least_with(path, tmp_path, fire.format(flow)) >= 14
        assert least_with(path, tmp_path, fire.format(flow + 0.11)) < 14


def test_the_command_leaves_the_store_alone(quick_store, tmp_path, capsys):
    before = {path: path.read_bytes() for path in quick_store.rglob("*") if path.is_file()}
    flags = ["--hydrants=J6", "--fire-flow=20", "--workers=1", f"--out={tmp_path / 't.csv'}"]
    assert main(["stress", str(quick_store), *flags]) == 0
    assert "under a fire at J6" in capsys.readouterr().out
    assert next(csv.DictReader((tmp_path / "t.csv").open()))["spare_demand_percent"] == "0"
    assert {path: path.read_bytes() for path in quick_store.rglob("*") if path.is_file()} == before
    with pytest.raises(paretoflow.InputError, match="Did you mean 'demand_factors'"):
        paretoflow.load(quick_store).stress(demand_factor=1.2)


def test_no_demand_is_offered_that_the_network_cannot_carry(tmp_path):
    """The valve on the spur is open at the peak, so the design is no worse than today's network."""
    text = edited(("900 300", "900 190"), ("J6 8 3", "J6 8 0.1"))
    network = written(tmp_path, text, "narrow.inp")
    options = {"valves": 1, "points": 2, "methods": "nnc", "fixed_valves": "P8+"}
    result = whole_front(network, tmp_path / "store", **options, demand_factors=2)
    percent = result.stress(workers=1)["spare_demand_percent"].max()
    least = [
        least_with(network, tmp_path, f"[OPTIONS]\nDemand Multiplier {1 + own / 100}")
        for own in (percent, percent + 1)
    ]
    assert least[0] >= 19.98 > least[1]
