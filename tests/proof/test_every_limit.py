"""For each limit and option, one design that keeps it and one that is rejected for breaking it."""

from dataclasses import fields

import numpy as np
import pytest
from support import CLEAN, OWN_RUN, SCHEMES, edited, models_of, sites, written

from paretoflow._network.design import Design
from paretoflow._problem.options import Config
from paretoflow._proof.verdict import Proof, judge
from paretoflow._store.layout import Status
from paretoflow._sweep.weight import proven_point

TAGGED = edited(add="[TAGS]\nLINK P1 main\nLINK P4 lane\nNODE J6 far")
SPUR = SCHEMES / "hydrant-without-demand.inp"
RECEIVING = SCHEMES / "receiving-reservoir.inp"
# The file runs for one day, and J6 takes far more at some later hours.
WEEKLY = edited(("J6 8 3 day", "J6 8 3 week"), add="[PATTERNS]" + "\nweek 1" * 50 + "\nweek 5")
# The tank follows the reservoir up and down each day, unless a valve holds the head between them.
TIDAL = """
[JUNCTIONS]
A 0 5
[RESERVOIRS]
R 60 tide
[TANKS]
T 54 3 0 8 6 0
[PIPES]
In R A 100 300 120
Out T A 100 300 120
[PATTERNS]
tide 1 0.95
[TIMES]
Duration 96:00
Pattern Timestep 12:00
Hydraulic Timestep 0:05
[OPTIONS]
Units LPS
"""
STEP = np.where(np.arange(24) < 12, 50.0, 52.0)
RAMP = np.linspace(50, 52, 24)
SHUT_ONCE = np.where(np.arange(24) == 3, np.nan, 50.0)


def outcome(options, valves="P1+", setting=45.0, closed=(), source=TAGGED):
    """The message of the point that the design makes; empty if it is proven."""
    models = models_of(source, **options)
    placed = sites(models, valves)
    schedule = np.tile(np.broadcast_to(setting, 24)[:, None], len(placed))
    shut = tuple(models.study.network.link_index[name] for name in closed)
    verdict = judge(models.study, Design.of_settings(placed, schedule, 1e-3, closed=shut))
    point = proven_point(models, Proof(verdict, 0.0), "")
    assert (point.status == Status.REJECTED) == bool(point.message)
    return point.message


FIRE = {"hydrants": "J6", "fire_flow": 8}
# Options under which the design holds, what is changed in them, the design, and what is said.
CASES = [
    ({}, {"min_pressure": 44}, {}, "below its least pressure"),
    ({}, {"min_pressure_no_demand": 42}, {"source": SPUR}, "junction H is"),
    ({}, {"junction_min_pressure": {"J6": 60}}, {}, "junction J6 is"),
    ({}, {"max_pressure": 46}, {}, "over max_pressure"),
    ({}, {"max_velocity": 0.3}, {}, "over max_velocity"),
    ({"max_setting_change": 2}, {"max_setting_change": 1.9}, {"setting": STEP}, "by 2.00 m at"),
    ({}, {"max_setting_change": 1}, {"setting": RAMP}, "changes by 2.00 m at 0:00:00"),
    ({}, {"max_setting_change": 9}, {"valves": "P4+", "setting": SHUT_ONCE}, "shuts or opens"),
    ({}, {"max_pressure_ratio": 1.1}, {}, "too low for max_pressure_ratio"),
    ({}, {"valve_open_loss": 30}, {}, "less than valve_open_loss"),
    ({}, {"demand_factors": [3]}, {}, "under demand times 3"),
    ({}, {"loads": [{"name": "x", "demand_factor": 3}]}, {}, "under x"),
    ({}, {"loads": [{"name": "x", "demand_factor": 1.01, "min_pressure": 44}]}, {}, "under x"),
    ({"min_pressure": 30}, {"loads": [{"name": "x", "closed_pipes": ["P2"]}]}, {}, "under x"),
    ({}, {"hydrants": "J6", "fire_flow": 22}, {}, "under a fire at J6"),
    ({}, {"hydrant_tags": "far", "fire_flow": 22}, {}, "under a fire at J6"),
    (FIRE, {"hydrant_flows": {"J6": 22}}, {}, "under a fire at J6"),
    (FIRE, {"fire_pressure": 44}, {}, "under a fire at J6"),
    ({"service_days": 0}, {"service_days": 7}, {"source": WEEKLY, "setting": 30}, "on day 7"),
    (
        {"turnover_share": 0},
        {"turnover_share": 0.5},
        {"source": TIDAL, "valves": "In+", "setting": 58.4},
        "of its turnover",
    ),
    (
        {"delivery_share": 0},
        {"delivery_share": 0.9},
        {"source": RECEIVING},
        "reservoir SERVICE gets only",
    ),
    ({}, {"valves": 1}, {"valves": "P1+ P8+"}, "valves allows 1"),
    ({"closures": 1}, {"closures": 0}, {"closed": ["P4"]}, "closures = 0"),
    ({"closures": 1}, {"closable_pipes": ["P5"]}, {"closed": ["P4"]}, "P4 may not be closed"),
    ({"closures": 1}, {"closable_tags": ["lane"]}, {"closed": ["P5"]}, "P5 may not be closed"),
    ({}, {"allowed_pipes": ["P2"]}, {}, "P1 may not get a valve"),
    ({}, {"allowed_tags": ["lane"]}, {}, "P1 may not get a valve"),
    ({}, {"forbidden_pipes": ["P1"]}, {}, "P1 may not get a valve"),
    ({}, {"forbidden_tags": ["main"]}, {}, "P1 may not get a valve"),
    ({}, {"min_diameter": 301}, {}, "P1 may not get a valve"),
    ({}, {"fixed_valves": ["P8"]}, {}, "lacks the valve P8+"),
    (
        {},
        {"retune": True},
        {"source": SCHEMES / "retune-disabled-control.inp", "setting": 70},
        "V+",
    ),
    ({}, {"control": "fixed"}, {"setting": STEP}, "more settings than fixed control"),
    ({}, {"control": "flow"}, {}, "do not have flow control"),
    (
        {"control": "day-night", "night_start": "0:00", "night_end": "12:00"},
        {"night_end": "11:00"},
        {"setting": STEP},
        "more settings than day-night",
    ),
    (
        {"control": "day-night", "night_start": "0:00", "night_end": "12:00"},
        {"night_start": "1:00"},
        {"setting": STEP},
        "more settings than day-night",
    ),
]
# These say what is sought, how it is sought or priced, or what the run is. None bars a design.
NO_LIMITS = {"methods", "points", "objectives", "formulation", "effort", "skip", "ipopt"}
NO_LIMITS |= {"zone", "zone_tags", "start", "steps", "step", "proof_duration", "daily_pattern"}
NO_LIMITS |= {"encoding", "crs", "costs", "valve_rules", "self_cleaning_velocity"}
NO_LIMITS |= {"leakage_exponent", "leakage_share", "night_flow", "night_use"}
NO_LIMITS |= {"units", "exhaustive"}
# The limits of a buildable study have their cases in tests/settings.
NO_LIMITS |= {"buildable", "reliability", "unseen_days", "seed", "sensor_junctions"}


@pytest.mark.parametrize(("kept", "change", "design", "said"), CASES, ids=lambda x: "")
def test_a_design_that_breaks_an_option_is_rejected(kept, change, design, said):
    assert outcome(kept, **design) == ""
    assert said in outcome(kept | change, **design)


def test_every_option_has_such_a_case_or_is_no_limit():
    tested = {option for _, change, _, _ in CASES for option in change}
    assert tested | NO_LIMITS == {field.name for field in fields(Config)}


def test_a_loads_own_file_is_a_limit(tmp_path):
    path = written(tmp_path, CLEAN.read_text().replace("J6 8 3", "J6 8 20"))
    assert "under x" in outcome({"loads": [{"name": "x", "network": str(path)}]})


TANK = (
    "[JUNCTIONS]\nA 0 5\nUp 48 0.1\n[RESERVOIRS]\nR 60\n[TANKS]\nT 55 4.8 0 6 {width} 0\n[PIPES]\n"
)
TANK += "In R A 100 300 120\nOut T A 100 300 120\nHill A Up 10 100 120\n"
TANK += "[OPTIONS]\nUnits LPS\n[TIMES]\nDuration {hours}:00\n"


@pytest.mark.parametrize(
    ("width", "hours", "minimum", "said"),
    [
        (20, 24, 0, "too low at the end"),
        (40, 96, 0, "too low through the last day"),
    ],
)
def test_a_tank_may_not_be_drained(width, hours, minimum, said):
    text, options = TANK.format(width=width, hours=hours), OWN_RUN | {"min_pressure": minimum}
    assert outcome(options, "In+", 70.0, source=text) == ""
    assert said in outcome(options, "In+", 30.0, source=text)


def test_the_schedule_in_a_flow_controlled_export_is_judged(monkeypatch):
    """The curves hold, so the schedule is made wrong here, as a shifted pump cycle would."""
    models = models_of(CLEAN, control="flow")
    curves = np.array([[[0, 40.0], [20, 42.0], [40, 44.0], [80, 48.0]]])
    design = Design.of_settings(sites(models, "P1+"), np.full((24, 1), 45.0), 1e-3, curves)
    assert not judge(models.study, design).fault
    for setting, said in ((15.0, "below its least pressure"), (60.0, "differ from those under")):
        schedule = design.with_setting(np.full((24, 1), setting))
        monkeypatch.setattr("paretoflow._proof.verdict.as_exported", lambda *_, s=schedule: s)
        fault = judge(models.study, design).fault
        assert said in fault
        assert fault.endswith("under the schedule in the exported file")
