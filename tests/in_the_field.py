"""An exported scheme in plain EPANET, with its controllers. It shares no code with paretoflow."""

import contextlib

import numpy as np
import pandas as pd
from plain_epanet import DAY, SETTING, opened

LENGTH, DEMAND_MULTIPLIER = 1, 4


def table(folder, name, point):
    if not (folder / name).exists():
        return pd.DataFrame({"valve": [], "junction": []})
    rows = pd.read_csv(folder / name, dtype={"junction": str, "pipe": str})
    return rows[rows["point"] == point]


class Scheme:
    """One row of an export's front.csv."""

    def __init__(self, folder, row):
        self.row = pd.read_csv(folder / "front.csv").iloc[row]
        self.text = (folder / self.row["inp"]).read_text()
        self.duty = table(folder, "duty.csv", self.row["point"])
        self.sensors = table(folder, "sensors.csv", self.row["point"])
        curves = table(folder, "curves.csv", self.row["point"]).groupby("valve")
        self._curves = {name: own[["flow_lps", "setting_m"]].to_numpy() for name, own in curves}

    @classmethod
    def all_in(cls, folder):
        return [cls(folder, row) for row in range(len(pd.read_csv(folder / "front.csv")))]

    @contextlib.contextmanager
    def opened(self):
        with opened(self.text, self._curves) as plain:
            following = [plain.links.index(name) + 1 for name in self.sensors["valve"]]
            for control in range(plain.getcount(5), 0, -1):
                if plain.getcontrol(control)[1] in following:
                    plain.deletecontrol(control)
            yield plain

    def solve(self, plain):
        """Each sensor's offset is found by bisection."""
        for junction, valves in self.sensors.groupby("junction"):
            low, high = -64.0, 64.0
            for _ in range(16):
                offset = (low + high) / 2
                for own in valves.itertuples():
                    setting = np.clip(own.base_m + offset, own.least_m, own.most_m)
                    plain.setlinkvalue(plain.links.index(own.valve) + 1, SETTING, setting)
                plain.solve()
                is_low = plain.pressure([junction])[0] < valves["target_m"].iloc[0]
                low, high = (offset, high) if is_low else (low, offset)
        return plain.solve()


def one_day(plain, solve, read, hourly=None):
    """What `read` gives at each instant. `hourly` has a factor on all demand for each hour."""
    plain.settimeparam(0, DAY - 1)
    plain.openH()
    plain.initH(0)
    time, rows = 0, []
    while time < DAY:
        if hourly is not None:
            plain.setoption(DEMAND_MULTIPLIER, hourly[time // 3600])
        solve()
        rows.append(read())
        time += plain.nextH() or DAY
    return np.array(rows)


def vary(plain, friction, consumption, hours_late):
    """The factors are by ID. Patterns must have hourly steps."""
    for name, factor in friction.items():
        link = plain.links.index(name) + 1
        plain.setlinkvalue(link, LENGTH, factor * plain.getlinkvalue(link, LENGTH))
    patterns = set()
    for name, factor in consumption.items():
        node = plain.nodes.index(name) + 1
        plain.setbasedemand(node, 1, factor * plain.getbasedemand(node, 1))
        patterns.add(plain.getdemandpattern(node, 1))
    for pattern in patterns - {0}:
        periods = range(1, plain.getpatternlen(pattern) + 1)
        values = np.roll([plain.getpatternvalue(pattern, k) for k in periods], hours_late)
        for k, value in zip(periods, values, strict=True):
            plain.setpatternvalue(pattern, k, value)
