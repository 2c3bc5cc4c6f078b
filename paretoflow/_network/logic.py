"""What a network's controls and rules watch, and what they set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.model import Triggers, Units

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
