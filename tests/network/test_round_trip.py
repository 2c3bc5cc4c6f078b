"""A model means the same after a trip through WNTR, whatever its options are.

The truth is a plain run of the file in EPANET 2.3. A WNTR model is run by WNTR's own simulator.
"""

import contextlib
import warnings

import numpy as np
import plain_epanet
import pytest
import wntr
from in_process import small_front
from support import SCHEMES

import paretoflow
from paretoflow._network.inp import InpFile
from paretoflow._network.reader import read_network
from paretoflow._network.wntr_models import from_wntr, to_wntr

# It has something of every kind that an option can affect. Pressures are in the file's unit.
TOWN = """[JUNCTIONS]
A 20 0
B 22 3
C 25 4 other
D 18 0
E 10 4
F 5 3
[RESERVOIRS]
R 5
[TANKS]
T 70 3 0.5 6 18 0
[PIPES]
ab A B 600 250 {rough}
bc B C 500 200 {rough}
ct C T 300 200 {rough}
bd B D 700 150 {rough}
ef E F 400 100 {rough} 2
by D F 900 50 {rough} 0 Closed
[PUMPS]
PU R A HEAD lift
[VALVES]
V D E 150 PRV {p30} 0
[CURVES]
lift 25.12345 72
[EMITTERS]
F 0.2
[PATTERNS]
1 0.4 0.3 0.3 0.7 1.3 1.7 1.6 1.3 1.1 1.2 1.4 0.6
other 1.21234 0.8 0.5
[CONTROLS]
LINK V {p24} AT CLOCKTIME 12:30 AM
LINK V {p30} AT CLOCKTIME 12 PM
LINK V {p27} AT TIME 7:20
LINK by OPEN IF NODE E BELOW {p25}
LINK PU CLOSED IF NODE T ABOVE 5
[RULES]
RULE start
IF TANK T LEVEL BELOW 2.5
THEN PUMP PU STATUS IS OPEN
RULE evening
IF SYSTEM CLOCKTIME >= 6:00 PM
AND JUNCTION E PRESSURE ABOVE {p27}
AND VALVE V SETTING ABOVE {p27}
THEN VALVE V SETTING IS {p25}
AND PIPE by STATUS IS CLOSED
[QUALITY]
T 0.5
[TIMES]
Duration 36:00
{times}
[OPTIONS]
Units LPS
{options}
{more}
[END]
"""
NODES = [*"ABCDEF", "T"]
PDA = "Demand Model PDA\n"
HEAVY = "Specific Gravity 1.025\n"
OPTIONS = [
    *(f"Units {unit}" for unit in ("LPM", "CMH", "CMD")),
    *(f"Pressure {unit}" for unit in ("METERS", "KPA", "PSI", "BAR", "FEET")),
    *(f"{HEAVY}Pressure {unit}" for unit in ("METERS", "KPA", "PSI")),
    *(f"Units GPM\n{HEAVY}Pressure {unit}" for unit in ("PSI", "METERS", "KPA")),
    *(
        "Headloss D-W",
        "Headloss C-M",
        "Headloss D-W\nViscosity 1.6",
        "Headloss D-W\nViscosity 2e-6",
    ),
    *("Demand Multiplier 1.23456", "Pattern other", "Pattern none", "Emitter Exponent 0.8"),
    f"{HEAVY}Emitter Exponent 0.8",
    *(f"{PDA}Required Pressure 40", f"{PDA}Pressure KPA"),
    f"{PDA}{HEAVY}Minimum Pressure 10\nRequired Pressure 40\nPressure Exponent 0.7",
    *("Trials 77", "Accuracy 0.0001", "Unbalanced Continue 7", "Unbalanced Continue"),
    *("HeadError 0.01", "FlowChange 0.01", "CheckFreq 3", "MaxCheck 15", "DampLimit 0.01"),
    *("Quality Age\nTolerance 0.2", "Quality Trace T", "Quality Chlorine ug/L\nDiffusivity 2"),
    *("Quality Fluoride ppm", "Quality Chemical", "Backflow Allowed Yes", "Map town.map"),
    *("Hydraulics Save town.hyd", "Htol 0.0005\nQtol 0.0001\nRQtol 1e-7", "Segments 5"),
]
TIMES = [
    *(f"Start ClockTime {t}" for t in ("12 PM", "12:30 PM", "12:30 AM", "1 PM", "23:10", "9 AM")),
    *("Pattern Start 7:30", "Pattern Timestep 0:45", "Hydraulic Timestep 20 MIN"),
    *("Report Timestep 0:30", "Report Start 2:00", "Rule Timestep 0:25", "Quality Timestep 0:02"),
    *("Statistic Averaged", "Duration 2 DAYS", "Minimum Traveltime 0:05"),
]
MORE = [
    "[STATUS]\nV OPEN",
    "[STATUS]\nV 22\nPU 0.95",
    "[TANKS]\nU 60 1 0 2 3 0 * YES\n[PIPES]\ncu C U 900 50 100",
    "[DEMANDS]\nB 2 other ;homes\nB 1",
    "[CONTROLS]\nLINK V 5 AT TIME 3 DISABLED",
    "[CONTROLS]\nLINK by OPEN IF NODE B ABOVE 1 DISABLED",
    "[RULES]\nRULE off\nIF SYSTEM DEMAND ABOVE 1\nTHEN VALVE V SETTING IS 5\nDISABLED",
    "[RULES]\nRULE z\nIF SYSTEM TIME = 30:10\nOR LINK ab FLOW > 900\nTHEN VALVE V SETTING IS 9",
    "[ENERGY]\nGlobal Efficiency 60\nGlobal Price 0.2\nDemand Charge 3\n[MIXING]\nT 2COMP 0.4",
    "[SOURCES]\nR CONCEN 1 other\n[REACTIONS]\nOrder Bulk 2\nGlobal Bulk -0.5\nWall ab -0.1",
]
CASES = [
    {key: row}
    for key, rows in (("options", OPTIONS), ("times", TIMES), ("more", MORE))
    for row in rows
]
# The toolkit's codes of the options that no unit affects, and of the times.
KEPT_OPTIONS = (0, 1, 2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21)
KEPT_TIMES = (0, 1, 2, 3, 4, 5, 6, 7, 10)


def town(options="", times="", more=""):
    per_metre = {"KPA": 9.8, "PSI": 1.42, "BAR": 0.098, "FEET": 3.28}.get(options.split(" ")[-1], 1)
    if "GPM" in options:  # the same numbers are then feet and inches
        per_metre *= 0.3048
    rough = 0.15 if "D-W" in options else 0.012 if "C-M" in options else 120
    pressures = {f"p{metres}": round(metres * per_metre, 3) for metres in (24, 25, 27, 30)}
    text = TOWN.format(options=options, times=times, more=more, rough=rough, **pressures)
    for millimetres in (250, 200, 150, 100, 50) if "GPM" in options else ():
        text = text.replace(f" {millimetres} {rough}", f" {millimetres / 100} {rough}")
    return text


def heads(text, times):
    with plain_epanet.opened(text) as plain:
        ground = plain.by_node(plain_epanet.ELEVATION, NODES)
        metres = 0.3048 if plain.getflowunits() < 5 else 1
    return (plain_epanet.run(text, NODES).at(times) + ground) * metres


def simulated(model, folder):
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        return wntr.sim.EpanetSimulator(model).run_sim().node


def kept(text):
    with plain_epanet.opened(text) as plain:
        options = [plain.getoption(code) for code in KEPT_OPTIONS]
        return [*options, *map(plain.gettimeparam, KEPT_TIMES), plain.getdemandmodel()[0]]


@pytest.mark.parametrize(
    "case", CASES, ids=lambda case: " ".join(next(iter(case.values())).split())
)
def test_a_model_means_the_same_in_wntr_and_back(case, tmp_path):
    inp = InpFile(text := town(**case))
    model = to_wntr(read_network(inp), inp)
    found = simulated(model, tmp_path)["head"][NODES]
    assert len(found) > 30
    expected = heads(text, found.index)
    np.testing.assert_allclose(found, expected, atol=0.02)
    again = from_wntr(model).text
    np.testing.assert_allclose(heads(again, found.index), expected, atol=0.02)
    assert kept(again) == pytest.approx(kept(text), rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [HEAVY, "Pressure KPA", f"{HEAVY}Pressure KPA", "Pressure PSI", "Units GPM\nPressure METERS"],
)
def test_a_model_that_wntr_read_itself_means_what_its_simulator_gives(options, tmp_path):
    (path := tmp_path / "town.inp").write_text(town(options).replace("12:30 AM", "0:30"))
    with warnings.catch_warnings(action="ignore"):
        model = wntr.network.WaterNetworkModel(str(path))
    expected = simulated(model, tmp_path)["head"][NODES]
    np.testing.assert_allclose(heads(from_wntr(model).text, expected.index), expected, atol=0.02)


def test_a_timer_keeps_its_second():
    inp = InpFile(town())
    with plain_epanet.opened(from_wntr(to_wntr(read_network(inp), inp)).text) as plain:
        assert plain.getcontrol(3)[4] == 7 * 3600 + 20 * 60


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("[RULES]\nRULE a\nIF SYSTEM DEMAND ABOVE 9\nTHEN VALVE V SETTING IS 9", "system's demand"),
        ("[RULES]\nRULE a\nIF TANK T FILLTIME BELOW 2\nTHEN VALVE V SETTING IS 9", "time to fill"),
        ("[CONTROLS]\nLINK V 9 IF NODE R ABOVE 2", "reservoir's level"),
        ("[OPTIONS]\nBackflow Allowed No", "emitters without backflow"),
        ("[OPTIONS]\nUnits CMS", "flows in CMS"),
    ],
)
def test_what_wntr_would_misread_is_refused(more, named):
    inp = InpFile(town(more=more))
    with pytest.raises(paretoflow.InputError, match=f"WNTR cannot hold .*{named}"):
        to_wntr(read_network(inp), inp)


def test_a_design_that_starts_at_noon_keeps_its_minimum_in_wntr(tmp_path):
    result = small_front(SCHEMES / "noon-start.inp", tmp_path / "store")
    model = result.design(int(result.front["point"][0]))
    assert model.options.time.start_clocktime == 12 * 3600
    pressure = simulated(model, tmp_path)["pressure"][[f"J{k}" for k in range(1, 7)]]
    assert pressure.min(axis=None) == pytest.approx(20, abs=0.02)


def test_a_minimum_pressure_alone_goes_through_wntr_and_back(tmp_path):
    inp = InpFile.read(SCHEMES / "pda-minimum-only.inp")
    model = to_wntr(read_network(inp), inp)
    expected = plain_epanet.run(inp.text, ["J1"]).pressure[:, 0]
    np.testing.assert_allclose(simulated(model, tmp_path)["pressure"]["J1"], expected, atol=0.02)
    assert paretoflow.check(model, min_pressure=20)["azp_m"] == pytest.approx(59.086, abs=1e-3)
