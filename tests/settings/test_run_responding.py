"""Networks whose tanks, pumps and rules respond to new valves."""

import numpy as np
import pytest
from as_written import assert_holds, pressed_run
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import whole_front
from support import DATA, QUICK, epanet22, run, written

STANDBY = DATA / "run" / "standby-rule.inp"


def pumped_town(seed):
    """A pump on level controls, a tank, a ring and a low district, for one to four days."""
    random = np.random.default_rng(seed)
    minutes, days = random.choice([15, 20, 30]), random.choice([1, 2, 3, 4])
    hours = np.arange(0, 24 * days, minutes / 60)
    use = (1 + 0.5 * np.sin((hours - 9) * np.pi / 12)) * random.uniform(0.8, 1.2, len(hours))
    ring, low = random.integers(3, 6), random.integers(1, 4)
    heights = [*random.uniform(15, 42, ring), *random.uniform(0, 15, low)]
    lines = ["[JUNCTIONS]", "S 10 0"]
    lines += [f"J{i} {z:.2f} {random.uniform(1, 4):.2f} use" for i, z in enumerate(heights)]
    lines += ["[RESERVOIRS]", "W 10", "[TANKS]", f"T 58 3 0 6 {random.uniform(7, 13):.2f} 0"]
    ends = [("S", "J0"), (f"J{random.integers(1, ring)}", "T")]
    ends += [(f"J{i}", f"J{(i + 1) % ring}") for i in range(ring)]
    ends += [(f"J{random.integers(i)}", f"J{i}") for i in range(ring, ring + low)]
    lines += ["[PIPES]"] + [
        f"P{k} {a} {b} {random.uniform(200, 800):.0f} {random.choice([150, 200, 250])} 110"
        for k, (a, b) in enumerate(ends)
    ]
    lines += ["[PUMPS]", "Lift W S HEAD duty", "[CURVES]", f"duty {random.uniform(35, 50):.1f} 60"]
    lines += ["[PATTERNS]", *(f"use {factor:.3f}" for factor in use), "[CONTROLS]"]
    lines += [f"LINK Lift OPEN IF NODE T BELOW {random.uniform(1.5, 2.5):.2f}"]
    lines += [f"LINK Lift CLOSED IF NODE T ABOVE {random.uniform(3.5, 5.5):.2f}"]
    lines += ["[TIMES]", f"Duration {24 * days}:00", f"Pattern Timestep 0:{minutes}"]
    return "\n".join([*lines, "[OPTIONS]", "Units LPS", ""])


@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), control=st.sampled_from(["timed", "fixed"]))
@pytest.mark.long
def test_every_design_for_a_random_pumped_town_holds_as_written(seed, control, tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    path = written(folder, pumped_town(seed))
    result = run(folder, path, valves=2, control=control, effort=0.1, points=3, skip="refine")
    assert_holds(result, path, folder, 20)
    assert result.front["azp_m"].min() < result.baseline["azp_m"]


def test_a_valve_may_change_how_the_pump_cycles(tmp_path):
    path = DATA / "run" / "report-step-15min.inp"
    result = run(tmp_path, path, fixed_valves=["M1"], effort=0.1, max_setting_change=3)
    row = assert_holds(result, path, tmp_path, 20)[0]
    before, after = (
        pressed_run(p, ["T"]).at(np.arange(24) * 3600) for p in (path, tmp_path / row["inp"])
    )
    assert np.abs(after - before).max() > 0.5
    for point in result.front["point"]:
        setting = result.schedule(point)["setting_m"].to_numpy()
        assert np.abs(setting - np.roll(setting, 1)).max() <= 3


def standby_flow(folder, row):
    return epanet22(folder / row["inp"], [], ["SB"])[1].max()


def test_a_standby_feed_that_raises_pressure_is_never_tripped(tmp_path):
    result = run(tmp_path, STANDBY)
    rows = assert_holds(result, STANDBY, tmp_path, 20)
    assert all(standby_flow(tmp_path, row) == 0 for row in rows)
    # The rule's 30 m binds, and not the minimum of 20 m.
    at_a = result.dataset()["pressure"].sel(junction="A")[int(rows[0]["point"])]
    np.testing.assert_allclose(at_a, 30.03, atol=0.02)


def test_a_rule_is_tripped_where_that_is_better(tmp_path):
    """This standby source is low, so opening it does no harm and frees the pressure at A."""
    text = STANDBY.read_text().replace("S2 88", "S2 55")
    path = written(tmp_path, text)
    result = whole_front(path, tmp_path / "store", **QUICK)
    rows = assert_holds(result, path, tmp_path, 20)
    assert np.abs(epanet22(tmp_path / rows[0]["inp"], [], ["SB"])[1]).max() > 1
    assert float(rows[0]["azp_m"]) < 35  # it is 39.3 m with A held at 30 m
