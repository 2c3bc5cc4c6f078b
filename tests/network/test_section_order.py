"""Sections that repeat or come in another order, and faults of our own."""

import numpy as np
import pytest
from exports import assert_same_heads_in_both, exported
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CLEAN, DATA, QUICK, edited

import paretoflow
from paretoflow._network import writer
from paretoflow._network.inp import InpFile
from paretoflow._network.replay import replay

WHOLE = InpFile(
    edited(
        ("P7 J3 J5 1200 100 100 0 Open\n", ""),
        add="[VALVES]\nV J3 J5 100 FCV 2\n[STATUS]\nP8 Open\n[CONTROLS]\nLINK V 1 AT TIME 5\n"
        "[COORDINATES]\nR 0 0\nJ1 9 0",
    )
)
ROWS = [
    (name, " ".join(row))
    for name in dict.fromkeys(part.name for part in WHOLE.sections)
    for row in WHOLE.rows(name)
]


def in_any_order(rows, gap, empty):
    """Each row as late as given, and no sooner than what it names."""
    defining = {
        row.split()[0]: (name, row)
        for name, row in ROWS
        if name in ("JUNCTIONS", "RESERVOIRS", "PIPES", "VALVES")
    }
    ordered = {}

    def place(item):
        for word in item[1].split() if item[0] != "TITLE" else ():
            if defining.get(word, item) != item:
                place(defining[word])
        ordered[item] = None

    for item in rows:
        place(item)
    days = iter(row for name, row in ROWS if name == "PATTERNS")
    parts = [f"[{name}]\n{next(days) if name == 'PATTERNS' else row}\n" for name, row in ordered]
    return gap.join([*parts, *(f"[{name}]\n" for name in empty)])


@settings(max_examples=25)
@given(
    st.permutations(ROWS),
    st.sampled_from(["", "\n"]),
    st.lists(st.sampled_from(["JUNCTIONS", "PIPES", "VALVES", "STATUS"]), max_size=2),
)
def test_a_design_means_the_same_in_any_order(tmp_path, rows, gap, empty):
    heads = []
    for text in (WHOLE.text, in_any_order(rows, gap, empty)):
        study, design, _ = exported(text, tmp_path, "P1+ P5+")
        run = replay(study.network, study.horizon, design)
        heads.append(run.head[:, study.network.node_index["J4"]])
    np.testing.assert_allclose(*heads, atol=0.01)


def test_repeated_sections_in_both_epanets(tmp_path):
    assert_same_heads_in_both(*exported(DATA / "run" / "repeated-sections.inp", tmp_path))


def test_a_stub_stays_a_pipe_where_no_blank_line_ends_the_section(tmp_path):
    text = edited(("\n\n", "\n"), ("P8 J5 J6", "P9 R J6 900 100 100\nP8 J5 J6"))
    assert_same_heads_in_both(*exported(text, tmp_path, "P1+ P9+"))


def test_our_own_fault_shows_before_the_search_and_reads_as_ours(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_needs_stub", lambda *_: False)
    ours = "illegal valve connection.*a fault in paretoflow, not in your file"
    with pytest.raises(paretoflow.RunError, match=ours):
        paretoflow.check(CLEAN)
    with pytest.raises(paretoflow.RunError, match=ours):
        paretoflow.run(CLEAN, tmp_path / "store", **QUICK)
    assert not (tmp_path / "store").exists()
