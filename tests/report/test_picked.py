"""What `pick` says of a design."""

import copy
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paretoflow._report import tables, terminal, wording
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._store.snapshot import Snapshot


@pytest.fixture(scope="module")
def store(quick_store):
    return Snapshot(quick_store)


def set_to(store, setting):
    """The store, as if each of its designs had these settings."""
    design = store.design(store.front["point"][0]).with_setting(np.c_[setting].astype(float))
    changed = copy.copy(store)
    changed.design = lambda _: design
    return changed


@given(st.integers(0, 23), st.integers(1, 23))
def test_a_day_night_valves_line_gives_back_its_settings(store, start, hours):
    setting = np.roll(np.where(np.arange(24) < hours, 25.5, 30), start)
    [text] = wording.control_texts(set_to(store, setting), 0)
    special, begins, ends = re.search(r"(\S+) m from (\d+):00 to (\d+):00", text).groups()
    [usual] = set(re.findall(r"(\S+) m", text)) - {special}
    within = (np.arange(24) - int(begins)) % 24 < (int(ends) - int(begins)) % 24
    assert np.where(within, float(special), float(usual)).tolist() == setting.tolist()


def test_only_a_schedule_takes_a_table(store):
    point = int(store.front["point"][0])
    assert "clock time" in terminal.describe_scheme(AppraisedScheme(store, point))
    text = terminal.describe_scheme(AppraisedScheme(set_to(store, np.full(24, 25.5)), point))
    assert text.count("fixed outlet at 25.5 m") == 1
    assert "clock time" not in text
    assert "Feedback" not in text


def test_us_units_leave_nothing_metric(store):
    us = store.with_options({"units": "us"})
    point = int(store.front["point"][0])
    text = terminal.describe_scheme(AppraisedScheme(us, point))
    today = float(re.search(r"AZP \(psi\) from (\S+)", text)[1])
    assert today == pytest.approx(59.086 * 1.4216, abs=0.01)
    assert "Flow (gpm)" in text
    assert tables.summary(us)[1][3] == f"{today:.3f}"
    assert not re.search(r"[\d(] ?(m|mm|m²|m³|L/s|m/s)\b|DN", text)


@given(st.floats(-0.02, 0.1))
def test_a_margin_within_the_tolerance_has_no_sign(store, margin):
    assert not re.search(r"-\d|below|0\.00", tables.margin_text(store, margin))


def test_a_real_shortfall_is_not_hidden(store):
    assert tables.margin_text(store, -0.5) == "Pressure falls 0.50 m below its limit"
