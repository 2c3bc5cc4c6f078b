"""Side effects against WNTR's own simulator and metrics."""

import numpy as np
import pytest
import wntr
from support import WNTR_NETWORKS, models_of, run, sites, written

from paretoflow._network.design import Design
from paretoflow._network.operation import cycles, water_age
from paretoflow._network.writer import design_file


@pytest.mark.parametrize("valve", [None, "329+"])
def test_age_and_energy_on_net3(valve, tmp_path):
    # WNTR sums over reported times only, so those are short.
    text = (WNTR_NETWORKS / "Net3.inp").read_text()
    models = models_of(text.replace("[END]", "[TIMES]\nReport Timestep 0:02\n[END]"))
    network, horizon = models.study.network, models.study.horizon
    design = valve and Design.of_settings(sites(models, valve), np.full((24, 1), 70.0), 1e-3)
    path = tmp_path / "net3.inp"
    path.write_bytes((design_file(network, horizon, design) if design else network.inp).to_bytes())
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.quality.parameter = "AGE"
    results = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "wntr"))
    energy = wntr.metrics.pump_energy(results.link["flowrate"], results.node["head"], model)
    days = cycles(network, horizon, design, range(0, network.duration + 1, 86400), 1.0)
    ours = sum(day.account.energy for day in days)
    assert ours == pytest.approx(energy[:-1].sum().sum() / 3.6e6, rel=0.01)

    last_day = slice(network.duration - 86400, network.duration - 1)
    age, demand = (
        results.node[name].loc[last_day, model.junction_name_list] for name in ("quality", "demand")
    )
    ours = water_age(network, horizon, network.duration, design, set())
    assert ours.mean == pytest.approx(
        (age * demand).sum().sum() / demand.sum().sum() / 3600, rel=0.01
    )
    assert ours.greatest == pytest.approx(age[demand > 0].max().max() / 3600, rel=0.01)


def test_sources_reversals_and_age_by_hand(tmp_path):
    """Two equal sources share a line of three junctions, until a valve shuts one of them out."""
    text = "[JUNCTIONS]\nA 0 10\nB 0 10\nC 0 10\n[RESERVOIRS]\nR 80\nS 80\n[PIPES]\n"
    text += "".join(f"{a}{b} {a} {b} 1000 300 120\n" for a, b in ("RA", "AB", "CB", "SC"))
    result = run(tmp_path, written(tmp_path, text + "[OPTIONS]\nUnits LPS\n"), fixed_valves="SC+")
    found = result.side_effects(result.pick())
    assert found["before"]["source_shares"] == pytest.approx({"R": 0.5, "S": 0.5}, abs=1e-3)
    assert found["after"]["source_shares"] == pytest.approx({"R": 1, "S": 0}, abs=1e-3)
    assert found["reversed_pipes"] == ["CB"]
    volume = np.pi * 0.15**2 * 1000 * 1e3  # L in each pipe
    hours = volume * (1 / 30 + 1 / 20 + 1 / 10) / 3600
    assert found["after"]["greatest_age_h"] == pytest.approx(hours, abs=0.1)
    assert found["after"]["oldest_junction"] == "C"
    assert found["after"]["greatest_pressure_m"] < found["before"]["greatest_pressure_m"] < 80
