"""Long IDs in code pages, and IDs in quotes."""

import numpy as np
import pytest
from exports import SCHEDULE, assert_same_heads_in_both, exported
from support import CLEAN, DATA, edited, epanet22, models_of, written

import paretoflow
from paretoflow._interface.inputs import open_study
from paretoflow._network.design import Design
from paretoflow._network.replay import replay
from paretoflow._network.wntr_models import to_wntr
from paretoflow._network.writer import design_file


def heads_with_a_valve_on_the_first_pipe(study):
    return replay(study.network, study.horizon, Design.of_settings((1,), SCHEDULE, 1e-3)).head


@pytest.mark.parametrize(
    ("letter", "saved_as", "stated", "exported_as"),
    [
        ("ж", "cp1251", "cp1251", "cp1251"),
        ("ж", "cp1251", None, "cp1251"),
        ("é", "cp1252", None, "cp1252"),
        ("ť", "cp1250", None, "cp1250"),
        ("ж", "utf-8", None, "cp1251"),
        ("λ", "utf-16", None, "cp1253"),
    ],
)
def test_ids_of_31_characters(letter, saved_as, stated, exported_as, tmp_path):
    node, pipe, source = (letter * 30 + end for end in "123")
    pattern = "d" * 30 + letter
    text = edited(
        ("J1 ", f"{node} "), ("P1 R", f"{pipe} R"), ("R ", f"{source} "), ("day", pattern)
    )
    (tmp_path / "n.inp").write_bytes(text.encode(saved_as))
    study = open_study(tmp_path / "n.inp", {"encoding": stated})[0].study
    expected = heads_with_a_valve_on_the_first_pipe(models_of(CLEAN).study)
    np.testing.assert_array_equal(heads_with_a_valve_on_the_first_pipe(study), expected)
    data = design_file(
        study.network, study.horizon, Design.of_settings((1,), SCHEDULE, 1e-3)
    ).to_bytes()
    assert f"{pipe} PF_V1.out {node} 900".encode(exported_as) in data
    assert pattern.encode(exported_as) in data
    # 2.2 has the same trouble as 2.3 with a pattern's ID of the full length.
    (tmp_path / "design.inp").write_bytes(data.replace(pattern.encode(exported_as), b"day"))
    old = epanet22(tmp_path / "design.inp", ["J2"])[0][:24, 0]
    np.testing.assert_allclose(old, expected[:, 1], atol=2e-3)
    if stated or saved_as.startswith("utf"):
        assert (study.network.node_ids[0], study.network.link_ids[0]) == (node, pipe)


def test_a_pattern_may_share_a_full_length_id_with_a_junction():
    study = models_of(edited(("day", "x" * 31), ("J6", "x" * 31))).study
    np.testing.assert_array_equal(study.baseline.head, models_of(CLEAN).study.baseline.head)
    junction = to_wntr(study.network, study.network.inp).get_node("x" * 31)
    assert junction.demand_timeseries_list[0].pattern_name == "x" * 31


def test_an_id_too_long_in_any_code_page_is_refused(tmp_path):
    with pytest.raises(paretoflow.InputError, match=r"line 10 \(ж{32} .*at most 31 characters"):
        paretoflow.check(written(tmp_path, edited(("J6", "ж" * 32))))


@pytest.mark.parametrize(
    "name", ['"Mill Lane"', '"a b c d e f g h i j k l m n o p"', '"Mill"', '"Süd Öst"', 'main12"']
)
def test_quoted_ids_on_a_valved_pipe_and_its_nodes(name, tmp_path):
    text = edited(
        ("P1 R J1 900 300 120 0 Open", f"{name} R J1 900 300 120 ;laid in 1962 or so"),
        ("R ", f"{name} "),
    )
    study = models_of(text).study
    expected = heads_with_a_valve_on_the_first_pipe(models_of(CLEAN).study)
    np.testing.assert_array_equal(heads_with_a_valve_on_the_first_pipe(study), expected)
    design = Design.of_settings((1,), SCHEDULE, 1e-3)
    path = written(tmp_path, design_file(study.network, study.horizon, design).text)
    assert_same_heads_in_both(study, design, path)


def test_a_quoted_prv_is_retuned(tmp_path):
    source = DATA / "run" / "quoted-prv-id.inp"
    study = models_of(source, retune=True, valves=0).study
    design = Design.of_settings(study.retuned, SCHEDULE, 1e-3)
    path = written(tmp_path, design_file(study.network, study.horizon, design).text)
    np.testing.assert_allclose(
        assert_same_heads_in_both(study, design, path), 30 + SCHEDULE[:, 0], atol=1e-3
    )
    with pytest.raises(paretoflow.InputError, match="WNTR cannot hold IDs with spaces"):
        to_wntr(study.network, study.network.inp)


def test_quoted_labels_are_left_alone(tmp_path):
    label = '\n1 2 "Mill Lane works"\n'
    assert label in exported(edited(add=f"[LABELS]{label}"), tmp_path)[2].read_text()
