"""What EPANET 2.2 makes of an exported folder. It shares no code with paretoflow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import wntr
from support import epanet22

FOOT = 0.3048


@dataclass
class Replay:
    least_pressure: float  # m, at any of the network's own junctions, at each hour of a week
    least_drop: float  # m, of any new PRV while it passes water on the first day
    azp: float  # of the first day


def replayed(folder, row=0):
    path = folder / pd.read_csv(folder / "front.csv")["inp"][row]
    model = wntr.network.WaterNetworkModel(str(path))
    own = [name for name in model.junction_name_list if not name.startswith("PF_")]
    valves = [valve for name, valve in model.prvs() if name.startswith("PF_")]
    ends = [name for v in valves for name in (v.start_node_name, v.end_node_name)]
    heads, flows = epanet22(path, own + ends, [valve.name for valve in valves], steps=168)
    heads *= FOOT if model.options.hydraulic.inpfile_units == "GPM" else 1
    pressure = heads[:, : len(own)] - [model.get_node(name).elevation for name in own]
    drop = heads[:, len(own) :: 2] - heads[:, len(own) + 1 :: 2]
    weight = dict.fromkeys(own, 0.0)
    for _, pipe in model.pipes():
        for name in (pipe.start_node_name, pipe.end_node_name) if "PF_" not in pipe.name else ():
            name = _before_valve(model, name)
            if name in weight:
                weight[name] += pipe.length / 2
    azp = np.average(pressure[:24].mean(axis=0), weights=list(weight.values()))
    return Replay(pressure.min(), drop[:24][flows[:24] > 0.05].min(initial=np.inf), azp)


def _before_valve(model, node):
    """A pipe that got a valve still belongs to the node at which it began."""
    return model.get_link(node.partition(".")[0]).start_node_name if "PF_" in node else node


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
