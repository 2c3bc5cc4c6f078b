"""The same network under another load: more demand, pipes out of service, or another file."""

from dataclasses import replace

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network.inp import Editor, quoted
from paretoflow._network.model import Network, Triggers
from paretoflow._network.writer import LINK_SECTIONS

_OPERATION = ("required_pressure", "n_controls", "n_rules", "demand_multiplier", "trials")
_TIMES = ("duration", "hydraulic_step", "report_step", "rule_step")


def loaded(network: Network, factor: float, closed: list[int]) -> Network:
    """With all demand times `factor`, and the links `closed` shut."""
    editor, multiplier = Editor(network.inp), network.demand_multiplier * factor
    editor.set_option("OPTIONS", "Demand Multiplier", repr(multiplier))
    rows = [f" {quoted(network.link_ids[link])} CLOSED" for link in closed]
    editor.add("STATUS", rows, after=LINK_SECTIONS)
    return replace(network, inp=editor.apply(), demand_multiplier=multiplier)


def operated_as(network: Network, other: Network) -> Network:
    """`network`, numbered as it is, with the demands, controls and times of `other`'s file."""
    if difference := _difference(network, other):
        raise InputError(
            f"{other.inp.name} is not a load of {network.inp.name}: {difference}. A load's file "
            "may differ only in demands, patterns, source heads, tank levels, statuses, settings, "
            "controls and duration."
        )
    nodes, links = _places(network, other)
    entry = np.argsort(np.concatenate([nodes, len(nodes) + links]))[other.triggers.entry]
    return replace(
        network,
        inp=other.inp,
        triggers=Triggers(entry, other.triggers.threshold),
        tank_heads=other.tank_heads[np.searchsorted(other.tanks, nodes[network.tanks])],
        controlled=other.controlled[links],
        **{name: getattr(other, name) for name in (*_OPERATION, *_TIMES)},
    )


def _places(network: Network, other: Network) -> tuple[np.ndarray, np.ndarray]:
    """Where each node and each link of `network` is in `other`."""
    nodes = np.array([other.node_index[name] for name in network.node_ids])
    return nodes, np.array([other.link_index[name] for name in network.link_ids])


def _difference(ours: Network, theirs: Network) -> str:
    for kind, one, two in (
        ("junction", ours.junction_ids, theirs.junction_ids),
        ("node", ours.node_ids, theirs.node_ids),
        ("tank", *([network.node_ids[i] for i in network.tanks] for network in (ours, theirs))),
        ("link", ours.link_ids, theirs.link_ids),
    ):
        if odd := sorted(set(one) ^ set(two)):
            return f"only one of them has {kind} {some(odd)}"
    for what, name in (
        ("units", "units"),
        ("head loss formula", "headloss_formula"),
        ("start clock time", "start_clock"),
    ):
        if getattr(ours, name) != getattr(theirs, name):
            return f"they differ in their {what}"
    nodes, links = _places(ours, theirs)
    junctions = nodes[: ours.n_junctions]
    unlike = {
        "ends": (nodes[ours.start] != theirs.start[links]) | (nodes[ours.end] != theirs.end[links]),
        "type": ours.link_kind != theirs.link_kind[links],
    }
    for size in ("length", "diameter", "roughness"):
        unlike[size] = ~np.isclose(getattr(ours, size), getattr(theirs, size)[links], 1e-4)
    for what, differs in unlike.items():
        if differs.any():
            return f"they differ in the {what} of link {ours.link_ids[differs.argmax()]}"
    if (
        moved := np.abs(ours.elevation[: len(junctions)] - theirs.elevation[junctions]) > 1e-3
    ).any():
        return f"they differ in the elevation of junction {ours.node_ids[moved.argmax()]}"
    return ""
