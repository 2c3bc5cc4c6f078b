"""What a run takes and gives besides pressure: water, energy and water age."""

from dataclasses import dataclass

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.inp import clock
from paretoflow._network.model import DAY, Design, Horizon, LinkKind, Network
from paretoflow._network.open_file import NotConverged, OpenFile, open_file
from paretoflow._network.replay import Instant

M3_A_DAY = 86.4  # for each L/s


@dataclass(frozen=True, eq=False)
class Operation:
    """Volumes and energy are for a mean day of the run."""

    leakage: float  # m³, from emitters and leaking pipes
    energy: float  # kWh
    pumped: float  # m³
    supply: np.ndarray  # m³ by node: what it gives, less what it takes
    mean_flow: np.ndarray  # by link
    forward: np.ndarray  # the greatest flow
    backward: np.ndarray  # and the greatest the other way
    highest: np.ndarray  # pressure by junction, while it is supplied


def operate(network: Network, horizon: Horizon, until: int, design: Design | None) -> Operation:
    pumps, unit = np.flatnonzero(network.link_kind == LinkKind.PUMP), network.units.flow
    mean_flow, forward, backward = np.zeros((3, len(network.link_ids)))
    highest, supply = np.full(network.n_junctions, -np.inf), np.zeros(len(network.node_ids))
    leakage = energy = 0.0
    with open_file(network, horizon, until, design) as file:
        project, seconds = file.project, 1
        while seconds > 0:
            instant = Instant(file)
            flow, taken = instant.flow, project.nodes(en.DEMAND)[file.nodes]
            np.maximum(highest, instant.pressure, out=highest, where=instant.supplied)
            lost = sum(project.nodes(code).sum() for code in (en.EMITTER_FLOW, en.LEAKAGE_FLOW))
            power = sum(
                project.call("getlinkvalue", int(k) + 1, en.ENERGY) for k in file.links[pumps]
            )
            share = (seconds := _advance(file, instant, until)) / until
            forward, backward = np.maximum(forward, flow), np.maximum(backward, -flow)
            mean_flow, supply = mean_flow + share * flow, supply - share * taken * unit * M3_A_DAY
            leakage, energy = leakage + share * lost * unit * M3_A_DAY, energy + share * power * 24
    pumped = float(mean_flow[pumps].sum()) * M3_A_DAY
    return Operation(leakage, energy, pumped, supply, mean_flow, forward, backward, highest)


@dataclass(frozen=True)
class Age:
    """In hours, of the water that consumers draw through a run's last day."""

    mean: float  # by volume
    greatest: float
    junction: int  # where that is


def water_age(network: Network, horizon: Horizon, until: int, design: Design | None) -> Age:
    junctions = network.n_junctions
    drawn, summed, greatest = 0.0, 0.0, np.zeros(junctions)
    with open_file(network, horizon, until, design) as file:
        call, seconds = file.project.call, 1
        if call("getqualtype")[0] != en.AGE:  # its initial values are concentrations
            call("setqualtype", en.AGE, "", "", "")
            for node in np.flatnonzero(file.project.nodes(en.INITIAL_QUALITY)).tolist():
                call("setnodevalue", node + 1, en.INITIAL_QUALITY, 0.0)
        call("openQ")
        try:
            call("initQ", 0)
            while seconds > 0:
                instant = Instant(file)
                call("runQ")
                demand = instant.demand.clip(0) * instant.supplied
                age = file.project.nodes(en.QUALITY)[file.nodes[:junctions]]
                seconds = _advance(file, instant, until)
                call("nextQ")
                if instant.time >= until - DAY:
                    drawn, summed = drawn + seconds * demand.sum(), summed + seconds * demand @ age
                    np.maximum(greatest, age, out=greatest, where=demand > 0)
        finally:
            call("closeQ")
    return Age(float(summed / max(drawn, 1e-12)), float(greatest.max()), int(greatest.argmax()))


def _advance(file: OpenFile, instant: Instant, until: int) -> int:
    """For how many seconds the instant lasts."""
    seconds: int = file.project.call("nextH")
    if seconds <= 0 and instant.time < until:
        raise NotConverged(f"the hydraulics did not converge at {clock(instant.time)}")
    return seconds
