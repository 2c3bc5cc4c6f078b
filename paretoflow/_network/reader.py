"""Reads a network through EPANET's own parser, and converts it to m and L/s."""

import math

import numpy as np

from paretoflow._config.units import FOOT
from paretoflow._network import toolkit as en
from paretoflow._network.inp import InpFile
from paretoflow._network.logic import Logic
from paretoflow._network.model import LinkKind, Network, Units
from paretoflow._network.pressure_units import US_FLOW_UNITS, export_unit

# EPANET's own rounded factors, so that both solve the same equations.
CFS = 28.317
_PSI_PER_FOOT = 0.4333
_PER_CFS = {"CFS": 1.0, "GPM": 448.831, "MGD": 0.64632, "IMGD": 0.5382, "AFD": 1.9837}
_PER_CFS |= {"LPS": CFS, "LPM": 1699.0, "MLD": 2.4466, "CMH": 101.94, "CMD": 2446.6}
_PER_CFS |= {"CMS": 0.028317}
_WATER_VISCOSITY = 1.1e-5 * FOOT**2
_ORIFICE = 4.8149766e-6  # 0.6 sqrt(2g) in feet, for areas in mm²


def read_network(inp: InpFile) -> Network:
    with en.opened(inp) as project:
        call = project.call
        units = read_units(project, inp)
        nodes = range(1, call("getcount", en.NODE_COUNT) + 1)
        links = range(1, call("getcount", en.LINK_COUNT) + 1)
        n_junctions = len(nodes) - call("getcount", en.SOURCE_COUNT)
        tanks = [i - 1 for i in nodes[n_junctions:] if call("getnodetype", i) == en.TANK]
        kind = np.array([call("getlinktype", j) for j in links], dtype=np.int64)
        ends = np.array([call("getlinknodes", j) for j in links], dtype=np.int64) - 1
        formula = ("H-W", "D-W", "C-M")[int(call("getoption", en.HEADLOSS_FORMULA))]
        length = project.links(en.LENGTH) * units.length
        exponent = call("getoption", en.EMITTER_EXPONENT)
        pressure_driven, _, required, _ = call("getdemandmodel")
        # Emitters use psi or metres, whatever the file's pressure unit.
        emitter_unit = _psi(project) if units.length == FOOT else 1.0
        logic = Logic(project, n_junctions)
        return Network(
            inp=inp,
            title=next((" ".join(row) for row in inp.rows("TITLE")), ""),
            units=units,
            node_ids=tuple(call("getnodeid", i) for i in nodes),
            n_junctions=n_junctions,
            elevation=project.nodes(en.ELEVATION) * units.length,
            tanks=np.array(tanks, dtype=np.int64),
            tank_area=np.pi / 4 * (project.nodes(en.TANK_DIAMETER)[tanks] * units.length) ** 2,
            tank_heads=_tank_heads(project)[tanks] * units.length,
            tank_curves=_tank_curves(project, tanks, units.length),
            link_ids=tuple(call("getlinkid", j) for j in links),
            link_kind=kind,
            start=ends[:, 0].copy(),
            end=ends[:, 1].copy(),
            length=length,
            diameter=project.links(en.DIAMETER) * units.diameter,
            roughness=project.links(en.ROUGHNESS) * (units.length / 1e3 if formula == "D-W" else 1),
            minor_loss=project.links(en.MINOR_LOSS),
            headloss_formula=formula,
            viscosity=call("getoption", en.VISCOSITY) * _WATER_VISCOSITY,
            curves=_curves(project, kind, units),
            pump_power=project.links(en.PUMP_POWER),
            emitter=project.nodes(en.EMITTER)[:n_junctions] * units.flow / emitter_unit**exponent,
            emitter_exponent=exponent,
            emitter_backflow=bool(call("getoption", en.EMITTER_BACKFLOW)),
            leak=_leak(project, length, units),
            required_pressure=required * units.pressure if pressure_driven else None,
            controlled=logic.controlled(),
            pressure_switched=logic.pressure_switched(),
            has_timers=logic.has_timers(),
            n_controls=call("getcount", en.CONTROL_COUNT),
            n_rules=call("getcount", en.RULE_COUNT),
            triggers=logic.triggers(units),
            pattern_cycle=_pattern_cycle(project),
            pattern_step=call("gettimeparam", en.PATTERN_STEP),
            pattern_start=call("gettimeparam", en.PATTERN_START),
            demand_multiplier=call("getoption", en.DEMAND_MULTIPLIER),
            accuracy=call("getoption", en.ACCURACY),
            trials=int(call("getoption", en.TRIALS)),
            duration=call("gettimeparam", en.DURATION),
            hydraulic_step=call("gettimeparam", en.HYDRAULIC_STEP),
            report_step=call("gettimeparam", en.REPORT_STEP),
            rule_step=call("gettimeparam", en.RULE_STEP),
            start_clock=call("gettimeparam", en.START_CLOCK),
        )


def read_units(project: en.Project, inp: InpFile) -> Units:
    code = project.call("getflowunits")
    flow_name = list(_PER_CFS)[code]
    customary = flow_name in US_FLOW_UNITS
    psi = _psi(project)
    metres = {"psi": psi, "kPa": psi / 6.895, "m": 1.0, "bar": psi / 0.068948, "ft": FOOT}
    given = list(metres)[int(project.call("getoption", en.PRESSURE_UNITS))]
    unit = export_unit(inp, given, customary, project.call("getoption", en.GRAVITY))
    pressure = unit.name, metres[unit.name], unit
    length = FOOT if customary else 1.0
    diameter = FOOT / 12 if customary else 1e-3
    return Units(flow_name, CFS / _PER_CFS[flow_name], length, diameter, *pressure)


def _psi(project: en.Project) -> float:
    return FOOT / (_PSI_PER_FOOT * project.call("getoption", en.GRAVITY))


def _pattern_cycle(project: en.Project) -> int:
    call = project.call
    cycle = 1
    for pattern in range(1, call("getcount", en.PATTERN_COUNT) + 1):
        periods = range(1, call("getpatternlen", pattern) + 1)
        first = call("getpatternvalue", pattern, 1) if periods else None
        if any(call("getpatternvalue", pattern, period) != first for period in periods):
            cycle = math.lcm(cycle, len(periods) * call("gettimeparam", en.PATTERN_STEP))
    return cycle


def _tank_heads(project: en.Project) -> np.ndarray:
    levels = np.column_stack([project.nodes(en.MIN_LEVEL), project.nodes(en.MAX_LEVEL)])
    return levels + project.nodes(en.ELEVATION)[:, None]


def _tank_curves(project: en.Project, tanks: list[int], metres: float) -> dict[int, np.ndarray]:
    call = project.call
    curves = {}
    for k, node in enumerate(tanks):
        if curve := int(call("getnodevalue", node + 1, en.VOLUME_CURVE)):
            points = range(1, call("getcurvelen", curve) + 1)
            rows = np.array([call("getcurvevalue", curve, point) for point in points])
            rows[:, 0] += call("getnodevalue", node + 1, en.ELEVATION)
            curves[k] = rows * (metres, metres**3)
    return curves


def _curves(project: en.Project, kind: np.ndarray, units: Units) -> dict[int, np.ndarray]:
    physical = (units.flow, units.length)
    curves = {}
    for owner, code, scale in (
        (LinkKind.PUMP, en.PUMP_CURVE, physical),
        (LinkKind.GPV, en.GPV_CURVE, physical),
        (LinkKind.PCV, en.PCV_CURVE, (1.0, 1.0)),
    ):
        for link in np.flatnonzero(kind == owner).tolist():
            if curve := int(project.call("getlinkvalue", link + 1, code)):
                points = range(1, project.call("getcurvelen", curve) + 1)
                rows = [project.call("getcurvevalue", curve, point) for point in points]
                curves[link] = np.array(rows) * scale
    return curves


def _leak(project: en.Project, length: np.ndarray, units: Units) -> np.ndarray:
    """The fixed-area and the expanding term of each pipe's leakage."""
    area = project.links(en.LEAK_AREA) / FOOT**2 / FOOT**0.5
    expansion = project.links(en.LEAK_EXPANSION) / FOOT / FOOT**1.5
    scale = CFS * _ORIFICE * length / units.length / 100
    return np.column_stack([scale * area, scale * expansion])
