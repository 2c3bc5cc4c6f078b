"""Plain runs in EPANET 2.3 of files in L/s and metres. It shares no code with paretoflow."""

import contextlib
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import epanet
import numpy as np

DAY = 86400
ELEVATION, HEAD, VOLUME, EMITTED, CONSUMED, WANTED = 0, 10, 24, 29, 31, 32
DEMAND, MIN_LEVEL, MAX_LEVEL = 9, 20, 21
FLOW, STATUS, SETTING, POWER = 8, 11, 12, 13


class Plain:
    """One open file. `curves` has rows of flow and setting, by the ID of the valve."""

    def __init__(self, handle, curves):
        self._handle = handle
        self.nodes = [self.getnodeid(k + 1) for k in range(self.getcount(0))]
        self.links = [self.getlinkid(k + 1) for k in range(self.getcount(2))]
        self._curves = {self.links.index(v) + 1: np.array(c).T for v, c in curves.items()}
        in_kpa = self.getoption(25) == 1
        self._per_metre = 6.895 * 0.4333 / 0.3048 * self.getoption(12) if in_kpa else 1
        self._settings = {valve: curve[1, -1] for valve, curve in self._curves.items()}
        for control in range(self.getcount(5), 0, -1):
            if self.getcontrol(control)[1] in self._curves:
                self.deletecontrol(control)

    def __getattr__(self, name):
        function = getattr(epanet, f"EN_{name}")

        def call(*arguments):
            code, *found = function(self._handle, *arguments)
            assert code < 100, f"{name}: error {code}"
            return found[0] if len(found) == 1 else found

        return call

    def solve(self):
        for _ in range(500):
            for valve, setting in self._settings.items():
                self.setlinkvalue(valve, SETTING, setting * self._per_metre)
            time, off = self.runH(), 0.0
            moved = dict(self._settings)
            for valve, curve in self._curves.items():
                error = np.interp(self.getlinkvalue(valve, FLOW), *curve) - moved[valve]
                moved[valve], off = moved[valve] + error / 2, max(off, abs(error))
            if off < 0.002:
                return time
            self._settings = moved
        raise AssertionError("the valves do not settle")

    def by_node(self, code, names):
        values = self.getnodevalues(code)
        return np.array([values[self.nodes.index(name)] for name in names])

    def pressure(self, names):
        return self.by_node(HEAD, names) - self.by_node(ELEVATION, names)

    def scale_consumption(self, factor):
        for node in range(1, len(self.nodes) + 1):
            for category in range(1, self.getnumdemands(node) + 1):
                if (base := self.getbasedemand(node, category)) > 0:
                    self.setbasedemand(node, category, base * factor)


@contextlib.contextmanager
def opened(text, curves=None):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("n.inp").write_text(text)
        handle = epanet.EN_createproject()[1]
        try:
            assert epanet.EN_open(handle, "n.inp", "n.rpt", "")[0] < 100
            yield (plain := Plain(handle, curves or {}))
            plain.closeH()
        finally:
            epanet.EN_deleteproject(handle)


@dataclass
class Run:
    """By instant, and by the nodes asked for."""

    times: np.ndarray
    pressure: np.ndarray
    wanted: np.ndarray
    consumed: np.ndarray
    emitted: np.ndarray  # L/s in all
    power: np.ndarray  # kW in all
    taken: np.ndarray  # L/s out of the network, by every node of the file but a design's own
    is_reservoir: np.ndarray  # by those nodes
    tanks: dict  # least and greatest level, by column of `pressure`

    def mean(self, values, since=0):
        spans = np.diff(np.maximum(self.times, since))
        return spans @ values[:-1] / spans.sum()

    def at(self, times):
        return self.pressure[np.searchsorted(self.times, times, side="right") - 1]


def stopping_every(seconds, text):
    """The same file, in which EPANET solves at least every so many seconds."""
    with opened(text) as plain:
        report, rule = (math.gcd(plain.gettimeparam(5), seconds), plain.gettimeparam(7))
    times = f"[TIMES]\nReport Timestep {report} SECONDS\nRule Timestep {rule} SECONDS\n"
    return text.replace("[END]", "") + times


def run(text, nodes, curves=None, factor=1, days=None):
    with opened(text, curves) as plain:
        plain.scale_consumption(factor)
        if days:
            plain.settimeparam(0, round(days * DAY))
        pumps = [k + 1 for k in range(len(plain.links)) if plain.getlinktype(k + 1) == 2]
        picked, rows = [plain.nodes.index(name) for name in nodes], []
        plain.openH()
        plain.initH(0)
        while not rows or plain.nextH() > 0:
            time = plain.solve()
            codes = HEAD, WANTED, CONSUMED, EMITTED, DEMAND
            by_node = [plain.getnodevalues(code) for code in codes]
            rows.append((time, by_node, sum(plain.getlinkvalue(pump, POWER) for pump in pumps)))
        times, by_node, power = map(np.array, zip(*rows, strict=True))
        head, wanted, consumed = by_node[:, :3, picked].swapaxes(0, 1)
        pressure = head - plain.by_node(ELEVATION, nodes)
        kinds = np.array([plain.getnodetype(k + 1) for k in range(len(plain.nodes))])
        own = [not name.startswith("PF_") for name in plain.nodes]
        tanks = {
            column: [plain.getnodevalue(k + 1, code) for code in (MIN_LEVEL, MAX_LEVEL)]
            for column, k in enumerate(picked)
            if kinds[k] == 2
        }
        emitted, taken = by_node[:, 3].sum(axis=1), by_node[:, 4, own]
        return Run(times, pressure, wanted, consumed, emitted, power, taken, kinds[own] == 1, tanks)


def in_fire(text, nodes, hydrant, flow, curves=None, times=range(0, DAY, 3600)):
    """Pressure by (time, node). Each fire has a run of its own, up to the time when it starts."""
    found = []
    for start in times:
        with opened(text, curves) as plain:
            plain.openH()
            plain.initH(0)
            time = 0
            while time < start:
                time = plain.solve() + plain.nextH()
            plain.addpattern("fire")
            plain.adddemand(plain.nodes.index(hydrant) + 1, flow / plain.getoption(4), "fire", "")
            plain.setdemandmodel(0, 0.0, 0.1, 0.5)
            plain.setoption(5, 0.003)  # HeadError
            plain.solve()
            found.append(plain.pressure(nodes))
    return np.array(found)
