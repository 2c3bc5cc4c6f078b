"""The heads and flows at which a network's controls and rules act."""

from collections.abc import Iterator

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.model import Triggers, Units

# Codes of the toolkit's API.
_NODE, _LINK = 6, 7
_HEAD, _GRADE, _LEVEL, _PRESSURE, _FLOW = 1, 2, 3, 4, 5


def read_triggers(project: en.Project, units: Units, junctions: int) -> Triggers:
    elevation = project.nodes(en.ELEVATION) * units.length
    found = set()
    for subject, index, variable, value in _conditions(project, junctions):
        if subject == _LINK and variable == _FLOW:  # a rule compares the flow's size
            found |= {(len(elevation) + index, way * value * units.flow) for way in (1, -1)}
        elif subject == _NODE and variable in (_HEAD, _GRADE):
            found.add((index, value * units.length))
        elif subject == _NODE and variable in (_LEVEL, _PRESSURE):
            unit = units.length if variable == _LEVEL else units.pressure
            found.add((index, elevation[index] + value * unit))
    entry, threshold = np.array(sorted(found)).reshape(-1, 2).T
    return Triggers(entry.astype(np.int64), threshold)


def _conditions(project: en.Project, junctions: int) -> Iterator[tuple[int, int, int, float]]:
    call = project.call
    for control in range(1, call("getcount", en.CONTROL_COUNT) + 1):
        *_, node, value = call("getcontrol", control)
        if node and call("getcontrolenabled", control):
            yield _NODE, node - 1, _PRESSURE if node <= junctions else _LEVEL, value
    for rule in range(1, call("getcount", en.RULE_COUNT) + 1):
        for premise in range(call("getrule", rule)[0] * call("getruleenabled", rule)):
            _, subject, index, variable, _, _, value = call("getpremise", rule, premise + 1)
            yield subject, index - 1, variable, value
