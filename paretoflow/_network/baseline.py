"""The network as it is: its run in EPANET, or the reason why it cannot be used."""

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network.graph import supplied, supplied_by_step
from paretoflow._network.inp import clock
from paretoflow._network.model import NO_FLOW, Horizon, Network
from paretoflow._network.replay import NotConverged, Simulation, simulate

MAX_STATE_ENTRIES = 50_000_000  # steps times nodes and links


def run_baseline(network: Network, horizon: Horizon) -> Simulation:
    name = network.inp.name
    size = horizon.steps * (len(network.node_ids) + len(network.link_ids))
    if size > MAX_STATE_ENTRIES:
        raise InputError(
            f"steps = {horizon.steps} on {name} makes {size:,} heads and flows; the limit is "
            f"{MAX_STATE_ENTRIES:,}. Use fewer steps."
        )
    _refuse_unusable(network)
    if not network.junction_weight.any():
        raise InputError(f"{name} has no pipe that ends at a junction. Give a whole network.")
    _refuse_cut_off(network, ~supplied(network, np.ones(len(network.link_ids), dtype=bool)), "")
    try:
        run = simulate(network, horizon)
    except NotConverged as error:
        raise InputError(
            f"{name} does not run in EPANET: {error}. Raise Trials or Accuracy in [OPTIONS], or "
            "mend the valve, pump or control that EPANET's status report shows switching."
        ) from None
    starved = ~supplied_by_step(network, run.is_open) & (np.abs(run.demand) > NO_FLOW)
    for time, cut_off in zip(horizon.times.tolist(), starved, strict=True):
        _refuse_cut_off(network, cut_off, f" at {clock(time)}")
    return run


def _refuse_cut_off(network: Network, cut_off: np.ndarray, when: str) -> None:
    if cut_off.any():
        names = some(network.node_ids[i] for i in np.flatnonzero(cut_off))
        raise InputError(
            f"In {network.inp.name}, junction {names} is cut off from every source{when}. Open or "
            "add a pipe that leads there, or remove the junction or its demand."
        )


def _refuse_unusable(network: Network) -> None:
    """What EPANET's parser lets through."""
    name, by_link = network.inp.name, network.length + network.diameter + network.roughness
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
