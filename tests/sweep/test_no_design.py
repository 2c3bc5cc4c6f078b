"""Never worse than doing nothing, and never silent about why there is no design."""

import pytest
from support import DATA, QUICK_FLAGS, run, written

import paretoflow
from paretoflow._interface.main import main

TIGHT = """[JUNCTIONS]
Low 0 5
Top 70 5
{source}
[PIPES]
P1 S Low 500 200 120
P2 Low Top 500 200 120
[OPTIONS]
Units LPS
"""


@pytest.mark.parametrize("source", ["[RESERVOIRS]\nS 80", "[TANKS]\nS 85 5 0 6 400 0"])
def test_no_valve_helps(source, tmp_path, capsys, without_cluster):
    """Every pipe leads to a junction that has nothing to spare."""
    path, store = written(tmp_path, TIGHT.format(source=source)), str(tmp_path / "store")
    least = paretoflow.check(path, min_pressure=0)["least_spare_m"]
    flags = [*QUICK_FLAGS, f"--min-pressure={least - 0.005}"]
    assert main(["run", str(path), *flags, "--out", store]) == 0
    printed = capsys.readouterr().out
    assert "No valve helps" in printed
    assert "junction Top" in printed.partition("In the way")[2]
    result = paretoflow.load(store)
    assert result.front.empty
    assert "No valve helps" in result.report(tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(paretoflow.InputError, match="No valve helps"):
        result.pick()


def test_a_design_that_today_dominates_is_on_no_front(tmp_path):
    """This valve faces the flow, so it shuts a pipe of a loop. The zone is upstream of it."""
    result = run(tmp_path, fixed_valves=["P2-"], zone=["J3", "J1"], objectives="pv,resilience")
    assert result.status["verified"]
    assert (result.points["pv_m2"].dropna() > result.baseline["pv_m2"]).all()
    assert result.front.empty
    assert not result.dataset()["on_front"].any()


@pytest.mark.parametrize("name", ["two-days", "report-step-15min"])
def test_a_limit_out_of_reach_is_named_with_its_place(name, tmp_path):
    with pytest.raises(paretoflow.InputError, match=r"junction \w is [\d.]+ m .* at \d+:\d\d"):
        run(tmp_path, DATA / "run" / f"{name}.inp", max_pressure=22, effort=0.1)
