"""Networks that EPANET reads, but for which no design would mean anything."""

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network.graph import supplied
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import clock
from paretoflow._network.model import NO_FLOW, Network
from paretoflow._network.today import Today

MAX_STATE_ENTRIES = 50_000_000  # steps times nodes and links; it bounds a run's memory
_LEAST_STOP = 10  # s between instants. With less, a search would take days.


def refuse_unusable(network: Network, horizon: Horizon) -> None:
    """Refuse the faults that show without running the network."""
    name = network.inp.name
    by_link = network.length + network.diameter + network.roughness
    size = horizon.steps * (len(network.node_ids) + len(network.link_ids))
    if size > MAX_STATE_ENTRIES:
        raise InputError(
            f"steps = {horizon.steps} on {name} makes {size:,} heads and flows; the limit is "
            f"{MAX_STATE_ENTRIES:,}. Use fewer steps."
        )
    _refuse_tiny_steps(network, horizon)
    for ids, values in ((network.node_ids, network.elevation), (network.link_ids, by_link)):
        if not np.isfinite(values).all():
            culprit = ids[np.isfinite(values).argmin()]
            raise InputError(
                f"In {name}, {culprit} has a value that is not a finite number. Give one."
            )
    for row in network.inp.rows("OPTIONS"):
        if [word[:3].upper() for word in row[:2]] == ["HYD", "USE"]:
            raise InputError(
                f"{name} has the option Hydraulics USE, with which EPANET would show saved results "
                "in place of any design's. Remove that line."
            )
    if not network.junction_weight.any():
        raise InputError(f"{name} has no pipe that ends at a junction. Give a whole network.")
    _refuse_cut_off(network, ~supplied(network, np.ones(len(network.link_ids), dtype=bool)))


def _refuse_tiny_steps(network: Network, horizon: Horizon) -> None:
    interval = network.change_interval(horizon)
    if interval < min(_LEAST_STOP, network.hydraulic_step):
        raise InputError(
            f"EPANET would have to stop every {interval} s to see each change of a demand or a "
            f"setting; the least is {_LEAST_STOP} s. Make these whole minutes: start = "
            f"{clock(horizon.start)}, step = {clock(horizon.step)}, and in {network.inp.name} "
            f"Pattern Start {clock(network.pattern_start)}, Pattern Timestep "
            f"{clock(network.pattern_step)} and Report Timestep {clock(network.report_step)}."
        )


def refuse_unmet_demand(network: Network, today: Today) -> None:
    """EPANET forces a demand through closed links, unless demand is pressure-driven."""
    has_demand = (np.abs(today.steps.demand) > NO_FLOW).any(axis=0)
    _refuse_cut_off(network, has_demand & np.isinf(today.lowest[: network.n_junctions]))


def junction_names(network: Network, which: np.ndarray) -> str:
    return some(network.node_ids[i] for i in np.flatnonzero(which))


def _refuse_cut_off(network: Network, cut_off: np.ndarray) -> None:
    if cut_off.any():
        raise InputError(
            f"In {network.inp.name}, junction {junction_names(network, cut_off)} is cut off from "
            "every source. Open or add a pipe that leads there, or remove the junction or its "
            "demand."
        )
