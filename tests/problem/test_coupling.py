"""A valve on a link that is not coupled leaves the tanks as they are, in EPANET's own run."""

import numpy as np
from as_written import pressed_run
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, edited, models_of, written

from paretoflow._network.design import Design
from paretoflow._network.writer import design_file
from paretoflow._siting.ranking import sites_by_flow


def town(seed):
    """A source and a tank, a random tree of pipes, and a few loops."""
    random = np.random.default_rng(seed)
    count = random.integers(5, 10)
    ends = [("R", "J0"), (f"J{random.integers(count)}", "T")]
    ends += [(f"J{random.integers(i)}", f"J{i}") for i in range(1, count)]
    ends += [(f"J{a}", f"J{b}") for a, b in random.integers(count, size=(2, 2)) if a != b]
    lines = ["[JUNCTIONS]", *(f"J{i} 5 {random.uniform(1, 3):.2f}" for i in range(count))]
    lines += ["[RESERVOIRS]", "R 62", "[TANKS]", "T 50 5 0 20 15 0", "[PIPES]"]
    lines += [f"P{k} {a} {b} 500 150 110" for k, (a, b) in enumerate(ends)]
    return "\n".join([*lines, "[TIMES]", "Duration 24:00", "[OPTIONS]", "Units LPS", ""])


def coupled_pipes(source):
    study = models_of(source).study
    return {study.network.link_ids[k] for k in np.flatnonzero(study.coupled & study.candidates)}


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_only_a_coupled_valve_moves_the_tank(seed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    study = models_of(town(seed), service_days=0).study
    today = pressed_run(written(folder, town(seed)), ["T"])
    for site in sites_by_flow(study):
        design = Design.of_settings((site,), np.full((24, 1), 30.0), 1e-4)
        text = design_file(study.network, study.horizon, design).text
        run = pressed_run(written(folder, text), ["T"])
        moved = np.abs(run.at(today.times) - today.pressure).max()
        assert moved < 0.005 or study.is_coupled([site])
        assert moved > 0.005 or abs(site) > 1  # the source's own pipe always moves it


def test_a_dead_end_district_is_not_coupled():
    text = (DATA / "run" / "report-step-15min.inp").read_text()
    assert {"M1", "M7"} <= coupled_pipes(text)
    assert "M6" not in coupled_pipes(text)


def test_leakage_couples_every_pipe():
    text = (DATA / "run" / "report-step-15min.inp").read_text()
    assert "M6" in coupled_pipes(text.replace("[TIMES]", "[EMITTERS]\nE 0.1\n[TIMES]"))


def test_a_watched_pressure_couples_the_pipes_before_it_and_no_others():
    assert not coupled_pipes(edited())
    watching = edited(add="[CONTROLS]\nLINK P4 CLOSED IF NODE J2 BELOW 10")
    assert "P1" in coupled_pipes(watching)
    assert "P8" not in coupled_pipes(watching)
