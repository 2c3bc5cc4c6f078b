"""A design, written into the user's own file."""

import numpy as np
from support import CLEAN, edited, epanet22, models_of, sites, written

from paretoflow._network.design import Design
from paretoflow._network.writer import design_file


def test_export_is_still_their_file(tmp_path):
    text = edited(
        ("P4 J2 J4 500 150 100 0 Open", "P4\tJ2  J4 500 150 100 0 Open ;laid 1962"),
        add="[CONTROLS]\n;ours\nLINK P7 CLOSED AT TIME 9\n[COORDINATES]\nJ2 0 0\nJ4 10 0",
    )
    models = models_of(text)
    study, setting = models.study, np.c_[np.full(24, 40.0), np.full(24, np.nan)]
    inp = design_file(
        study.network, study.horizon, Design.of_settings(sites(models, "P1+ P4-"), setting)
    )
    lost = set(text.splitlines()) - set(inp.text.splitlines())
    assert {line.split()[0] for line in lost} == {"P1", "P4"}
    assert "P4\tJ2  PF_V2.out 500 150 100 0 Open ;laid 1962" in inp.text
    assert "closed boundary valve on pipe P4" in inp.text
    heads, flows = epanet22(written(tmp_path, inp.text), ["PF_V1.out"], ["P4"])
    np.testing.assert_allclose(heads, 70, atol=1e-3)
    np.testing.assert_allclose(flows, 0, atol=1e-3)


def test_a_design_can_be_read_and_given_more_valves():
    models = models_of(CLEAN)
    for name in ("P1+", "P1+"):
        study = models.study
        design = Design.of_settings(sites(models, name), np.full((24, 1), 40.0))
        models = models_of(design_file(study.network, study.horizon, design).text)
    assert {"PF_V1", "PF_V2", "PF_V2.stub"} <= set(models.study.network.link_ids)


def test_schedule_repeats_to_the_end_of_a_longer_file(tmp_path):
    models = models_of(edited(("Duration 24:00", "Duration 72:00")))
    design = Design.of_settings(sites(models, "P1+"), np.arange(20.0, 44)[:, None])
    path = written(tmp_path, design_file(models.study.network, models.study.horizon, design).text)
    heads = epanet22(path, ["PF_V1.out"], steps=72)[0][:72, 0]
    np.testing.assert_allclose(heads, 30 + np.tile(design.setting[:, 0], 3), atol=1e-3)
