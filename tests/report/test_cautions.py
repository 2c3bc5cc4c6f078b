"""Advice in a warning does what it says."""

import re

import pytest
from in_process import small_front
from support import edited, written


@pytest.mark.parametrize("main", ["900 300", "900 250"])
def test_the_pv_that_is_offered_is_no_more_than_todays(main, tmp_path):
    """With wide pipes, today's PV is a few square metres, so rounding it up would matter."""
    wide = [(f"{size} 1", "250 1") for size in ("200", "150", "100")]
    result = small_front(written(tmp_path, edited(("900 300", main), *wide)), tmp_path / "s")
    today = result.baseline["pv_m2"]
    restless = result.evaluate({"P1+": [30, 40] * 12})
    bound = float(re.search(r"--max-pv ([\d.]+\d)", " ".join(repr(restless).split()))[1])
    assert 0.99 * today <= bound <= today
    chosen = result.pick(limits={"pv": bound})
    assert result.points.set_index("point").loc[chosen, "pv_m2"] <= today
