"""Reads a network through EPANET's own parser, and converts it to m and L/s."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.inp import InpFile
from paretoflow._network.model import LinkKind, Network, Triggers, Units
from paretoflow._network.pressure_units import US_FLOW_UNITS, export_unit
from paretoflow._network.units import FOOT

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


# Codes of the toolkit's API.
_NODE = 6
_LINK = 7
_HEAD = 1
_GRADE = 2
_LEVEL = 3
_PRESSURE = 4
_FLOW = 5
_TIME = 9
_TIMER = 2


class _Control(NamedTuple):
    kind: int
    link: int  # from 1, as is the node
    setting: float
    node: int  # 0 for a control that watches the time
    value: float


class _Premise(NamedTuple):
    subject: int
    item: int  # from 0
    variable: int
    value: float


class Logic:
    """What a network's controls and rules watch, and what they set."""

    def __init__(self, project: en.Project, junctions: int) -> None:
        self._project = project
        self._junctions = junctions
        call = project.call
        controls = range(1, call("getcount", en.CONTROL_COUNT) + 1)
        rules = range(1, call("getcount", en.RULE_COUNT) + 1)
        every = ((_Control(*call("getcontrol", k)), call("getcontrolenabled", k)) for k in controls)
        # EPANET 2.3 obeys a control on a junction's pressure even if it is disabled.
        self._controls = [
            own for own, is_enabled in every if is_enabled or 0 < own.node <= junctions
        ]
        self._rules = [k for k in rules if call("getruleenabled", k)]

    def triggers(self, units: Units) -> Triggers:
        elevation = self._project.nodes(en.ELEVATION) * units.length
        found = set()
        for subject, item, variable, value in self._premises():
            if subject == _LINK and variable == _FLOW:  # a rule compares the flow's size
                found |= {(len(elevation) + item, way * value * units.flow) for way in (1, -1)}
            elif subject == _NODE and variable in (_HEAD, _GRADE):
                found.add((item, value * units.length))
            elif subject == _NODE and variable in (_LEVEL, _PRESSURE):
                unit = units.length if variable == _LEVEL else units.pressure
                found.add((item, elevation[item] + value * unit))
        entry, threshold = np.array(sorted(found)).reshape(-1, 2).T
        return Triggers(entry.astype(np.int64), threshold)

    def controlled(self) -> np.ndarray:
        """By link: whether a control or a rule sets it, or a rule watches it."""
        call = self._project.call
        links = [control.link - 1 for control in self._controls]
        links += [premise.item for premise in self._premises() if premise.subject == _LINK]
        for rule in self._rules:
            _, then, otherwise, _ = call("getrule", rule)
            for lookup, count in (("getthenaction", then), ("getelseaction", otherwise)):
                links += [call(lookup, rule, k + 1)[0] - 1 for k in range(count)]
        return self._by_link(links)

    def pressure_switched(self) -> np.ndarray:
        """By link: whether a control sets it from a junction's pressure."""
        return self._by_link([c.link - 1 for c in self._controls if 0 < c.node <= self._junctions])

    def has_timers(self) -> bool:
        """Whether a control or rule acts at a time since the start, and so on one day only."""
        timed = any(control.kind == _TIMER and control.value > 0 for control in self._controls)
        return timed or any(premise.variable == _TIME for premise in self._premises())

    def _by_link(self, links: list[int]) -> np.ndarray:
        return np.isin(np.arange(self._project.call("getcount", en.LINK_COUNT)), links)

    def _premises(self) -> Iterator[_Premise]:
        call = self._project.call
        for control in self._controls:
            if control.node:
                variable = _PRESSURE if control.node <= self._junctions else _LEVEL
                yield _Premise(_NODE, control.node - 1, variable, control.value)
        for rule in self._rules:
            for premise in range(call("getrule", rule)[0]):
                _, subject, index, variable, _, _, value = call("getpremise", rule, premise + 1)
                yield _Premise(subject, index - 1, variable, value)
