"""Zones, fire flows, failures and pump starts, against plain EPANET runs of design.inp."""

import itertools

import numpy as np
import pandas as pd
import plain_epanet
import pytest
from in_process import small_front
from plain_epanet import FLOW, STATUS
from scipy.optimize import brentq
from support import CLEAN, written

PATTERN = "[PATTERNS]\n1 0.4 0.4 0.6 1.6 1.4 1 1 1.2 1.5 1.1 0.7 0.5\n"
TAIL = "[TIMES]\nDuration 72:00\nPattern Timestep 2:00\n[OPTIONS]\nUnits LPS\n[END]\n"
# An estate hangs from the trunk, and a low end from the estate. E0 has no customer.
ESTATES = f"""
[JUNCTIONS]
T 50 5
E0 20 0
E1 20 2
E2 18 1
L1 0 1
L2 2 1
[RESERVOIRS]
R 90
[PIPES]
Trunk R T 500 300 120
Upper T E0 100 150 110
A E0 E1 400 150 110
B E1 E2 600 100 110
Lower E1 L1 100 150 110
C L1 L2 900 100 110
{PATTERN}{TAIL}"""
# A pump fills a tank that serves the town. The hill has a tank of its own, filled from the town.
PUMPED = f"""
[JUNCTIONS]
Out 0 0
Town 10 6
Vale 0 6
Hill 5 2
[RESERVOIRS]
Well 0
[TANKS]
Main 60 3 0 5 8 0
Small 30 1.5 0 3 5 0
[PIPES]
Rising Out Main 500 200 120
Down Main Town 300 200 120
Low Town Vale 300 150 120
Fill Town Hill 3000 70 120
Riser Hill Small 50 150 120
[PUMPS]
Pump Well Out HEAD c
[CURVES]
c 80 75
[CONTROLS]
LINK Pump OPEN IF NODE Main BELOW 2
LINK Pump CLOSED IF NODE Main ABOVE 4
[EMITTERS]
Vale 1.2
{PATTERN}{TAIL}"""


def exported(folder, network, valves, **options):
    """The scheme, and the text of its design.inp."""
    result = small_front(network, folder / "store", buildable=True, control="fixed", **options)
    scheme = result.evaluate(valves)
    scheme.export(folder / "out")
    return scheme, (folder / "out" / "design.inp").read_text()


def with_status(text, valve, status):
    return text.replace("[END]", f"[STATUS]\n{valve} {status}\n[END]")


@pytest.fixture(scope="module")
def estates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("estates")
    network = written(folder, ESTATES)
    return folder / "out", *exported(folder, network, {"Upper+": 28, "Lower+": 27}, points=2)


def fire_flow(text, hydrant, customers):
    """At the peak, at 6:00."""

    def spare(flow):
        return plain_epanet.in_fire(text, customers, hydrant, flow, times=[6 * 3600]).min() - 14

    return brentq(spare, 0, 500, xtol=0.01)


def test_zones_and_their_weakest_hydrants(estates):
    folder, _, text = estates
    customers = ["T", "E1", "E2", "L1", "L2"]
    zones = pd.read_csv(folder / "zones.csv").set_index("pipe")
    assert zones["customers"].to_dict() == {"Upper": 4, "Lower": 2}
    assert zones["critical_junction"].to_dict() == {"Upper": "E1", "Lower": "L2"}
    for pipe, fed in (("Upper", customers[1:]), ("Lower", customers[3:])):
        row = zones.loc[pipe]
        assert row["hydrant"] == min(fed, key=lambda name: fire_flow(text, name, customers))
        for when, file in (("before", ESTATES), ("after", text)):
            pressure = plain_epanet.run(file, fed).pressure
            expected = {
                f"lowest_{when}_m": pressure[:, fed.index(row["critical_junction"])].min(),
                f"highest_{when}_m": pressure.max(),
                f"range_{when}_m": np.ptp(pressure, axis=0).max(),
            }
            assert row[list(expected)].to_dict() == pytest.approx(expected, abs=0.01)
            flow = fire_flow(file, row["hydrant"], customers)
            assert row[f"fire_flow_{when}_lps"] == pytest.approx(flow, rel=0.02)


def test_failures_of_valves_in_series(estates):
    folder, scheme, text = estates
    failures = pd.read_csv(folder / "failures.csv").set_index(["pipe", "failure"])
    assert len(failures) == 4
    customers = ["T", "E1", "E2", "L1", "L2"]
    for pipe, count in (("Upper", 4), ("Lower", 2)):
        shut, opened = (failures.loc[pipe, failure] for failure in ("shut", "open"))
        dry = (
            plain_epanet.run(with_status(text, shut["valve"], "CLOSED"), customers).pressure < -1e3
        )
        assert shut["customers_cut_off"] == dry.any(axis=0).sum() == count
        assert (shut["lowest_m"], shut["hours_to_cut_off"]) == (0, 0)
        assert f"Valve on {pipe}: It is the single feed of {count} junctions" in str(scheme)
        fed = plain_epanet.run(with_status(text, opened["valve"], "OPEN"), customers[-count:])
        assert opened["customers_cut_off"] == 0
        expected = fed.pressure.min(), fed.pressure.max()
        assert (opened["lowest_m"], opened["highest_m"]) == pytest.approx(expected, abs=0.01)


def test_a_valve_in_a_loop_feeds_where_its_water_goes_and_cuts_nobody_off(tmp_path):
    """The loop is itself behind a valve."""
    scheme, text = exported(tmp_path, CLEAN, {"P1+": 40, "P2+": 35}, points=2)
    with plain_epanet.opened(text) as plain:
        plain.openH()
        plain.initH(0)
        reached, is_running = set(), True
        while is_running:
            plain.solve()
            flows = (plain.getlinkvalue(k + 1, FLOW) for k in range(len(plain.links)))
            arrows = [
                [plain.nodes[node - 1] for node in plain.getlinknodes(k)][:: int(np.sign(flow))]
                for k, flow in enumerate(flows, 1)
                if abs(flow) > 0.01
            ]
            wet = {"J2"}
            for _, (tail, head) in itertools.product(arrows, arrows):
                wet |= {head} if tail in wet else set()
            reached |= wet
            is_running = plain.nextH() > 0
    assert scheme.zones()["customers"].tolist() == [6, len(reached)]
    assert 1 < len(reached) < 6
    assert scheme.failures()["customers_cut_off"].tolist() == [6, 0, 0, 0]
    assert str(scheme).count("single feed") == 1


def pump_starts(text):
    with plain_epanet.opened(text) as plain:
        plain.openH()
        plain.initH(0)
        running = []
        while not running or plain.nextH() > 0:
            plain.solve()
            running.append(plain.getlinkvalue(plain.links.index("Pump") + 1, STATUS))
    return (np.diff(running) > 0).sum()


@pytest.fixture(scope="module")
def pumped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pumped")
    options = {"points": 2, "service_days": 0, "turnover_share": 0, "reliability": 0}
    valves = {"Low+": 24, "Fill+": 52}
    return exported(folder, written(folder, PUMPED), valves, forbidden_pipes=["Down"], **options)


def test_pump_starts(pumped):
    scheme, text = pumped
    before, after = pump_starts(PUMPED), pump_starts(text)
    assert before != after > 0
    line = next(line for line in str(scheme).splitlines() if line.startswith("Pump starts a day"))
    assert line.split()[-2:] == [f"{before / 3:.1f}", f"{after / 3:.1f}"]


def test_customers_behind_a_tank_are_cut_off_when_it_is_empty(pumped):
    scheme, text = pumped
    row = scheme.failures().set_index(["pipe", "failure"]).loc["Fill", "shut"]
    run = plain_epanet.run(with_status(text, row["valve"], "CLOSED"), ["Small"])
    empty = run.times[(run.pressure[:, 0] < 1e-3).argmax()] / 3600
    assert (row["customers_cut_off"], row["lowest_junction"]) == (1, "Hill")
    assert row["hours_to_cut_off"] == pytest.approx(empty, abs=0.01)
    assert f"first after {empty:.1f} h" in " ".join(str(scheme).split())
