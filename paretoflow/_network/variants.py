"""The same network under another load: more demand, pipes out of service, or another file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network import toolkit as en
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import Editor, InpFile, Row, clock, quoted, replace_token, tokens
from paretoflow._network.model import Network, Triggers
from paretoflow._network.units import DAY
from paretoflow._network.writer import LINK_SECTIONS

_OPERATION = ("required_pressure", "n_controls", "n_rules", "demand_multiplier", "trials")
_TIMES = ("duration", "hydraulic_step", "report_step", "rule_step", "has_timers")
_PATTERNS = ("pattern_cycle", "pattern_step", "pattern_start")
_DEMAND_FIELD = {"JUNCTIONS": 2, "DEMANDS": 1}
# A load's file may round its numbers differently, so they are compared to these tolerances.
_SAME_VALUE = 1e-4  # relative
_SAME_ELEVATION = 1e-3  # m


def loaded(network: Network, factor: float, closed: list[int]) -> Network:
    """The network with all consumption multiplied by `factor`, and the links `closed` shut."""
    editor = Editor(network.inp)
    multiplier = network.demand_multiplier * factor
    editor.set_option("OPTIONS", "Demand Multiplier", repr(multiplier))
    # The multiplier scales every demand, but a well gives no more on a hot day.
    if factor != 1:
        for row, field, demand in inflows(network):
            line = replace_token(row.line, field, repr(demand / factor))
            editor.replace_line(row.offset, row.line, line)
    rows = [f" {quoted(network.link_ids[link])} CLOSED" for link in closed]
    editor.add("STATUS", rows, after=LINK_SECTIONS)
    return replace(network, inp=editor.apply(), demand_multiplier=multiplier)


def with_every_change(network: Network, horizon: Horizon) -> Network:
    """The network with a step so short that EPANET solves each change of a pattern."""
    if not network.steps_over_changes(horizon):
        return network
    step = network.change_interval(horizon)
    rule_step = min(network.rule_step, step)
    editor = Editor(network.inp)
    editor.set_option("TIMES", "Report Timestep", clock(step))
    editor.set_option("TIMES", "Rule Timestep", clock(rule_step))  # or it would shrink tenfold
    return replace(
        network,
        inp=editor.apply(),
        report_step=step,
        hydraulic_step=min(network.hydraulic_step, step),
        rule_step=rule_step,
    )


def inflows(network: Network) -> Iterator[tuple[Row, int, float]]:
    """Each row of the file that has a negative demand, with that demand's field and value."""
    for section, field in _DEMAND_FIELD.items():
        for row in network.inp.placed_rows(section):
            if len(row.words) > field and row.words[field].startswith("-"):
                yield row, field, float(row.words[field])


def with_tank_heads(network: Network, heads: np.ndarray) -> Network:
    """The network with its tanks starting from these heads."""
    editor = Editor(network.inp)
    levels = (heads - network.elevation[network.tanks]) / network.units.length
    by_id = dict(zip((network.node_ids[t] for t in network.tanks), levels.tolist(), strict=True))
    for row in network.inp.placed_rows("TANKS"):
        if row.words[0] in by_id:
            least, most = map(float, row.words[3:5])
            level = min(max(by_id[row.words[0]], least), most)
            editor.replace_line(row.offset, row.line, replace_token(row.line, 2, repr(level)))
    return replace(network, inp=editor.apply())


def operated_as(network: Network, other: Network) -> Network:
    """`network`, numbered as it is, with the demands, controls and times of `other`'s file."""
    nodes, links = _places(network, other)
    entry = np.argsort(np.concatenate([nodes, len(nodes) + links]))[other.triggers.entry]
    return replace(
        network,
        inp=other.inp,
        triggers=Triggers(entry, other.triggers.threshold),
        tank_heads=other.tank_heads[np.searchsorted(other.tanks, nodes[network.tanks])],
        controlled=other.controlled[links],
        pressure_switched=other.pressure_switched[links],
        **{name: getattr(other, name) for name in (*_OPERATION, *_TIMES, *_PATTERNS)},
    )


def refuse_other_network(network: Network, other: Network) -> None:
    """The optimiser has one model of the pipes, pumps, tanks and leaks for all loads."""
    if difference := _difference(network, other) or _other_component(network, other):
        raise InputError(
            f"{other.inp.name} is not a load of {network.inp.name}: {difference}. A load's file "
            "may differ only in demands, patterns, source heads, tank levels, statuses, settings, "
            "controls and duration."
        )


def _places(network: Network, other: Network) -> tuple[np.ndarray, np.ndarray]:
    """Where each node and each link of `network` is in `other`."""
    nodes = np.array([other.node_index[name] for name in network.node_ids])
    return nodes, np.array([other.link_index[name] for name in network.link_ids])


def _difference(ours: Network, theirs: Network) -> str:
    """How two networks differ in layout or basic options, as a clause. Empty if they do not."""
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
        ("viscosity", "viscosity"),
    ):
        if getattr(ours, name) != getattr(theirs, name):
            return f"they differ in their {what}"
    nodes, links = _places(ours, theirs)
    unlike = {
        "ends": (nodes[ours.start] != theirs.start[links]) | (nodes[ours.end] != theirs.end[links]),
        "type": ours.link_kind != theirs.link_kind[links],
    }
    for what, differs in unlike.items():
        if differs.any():
            return f"they differ in the {what} of link {ours.link_ids[differs.argmax()]}"
    return ""


def _other_component(ours: Network, theirs: Network) -> str:
    """How two networks of the same layout differ in a component, as a clause, if they do."""
    ours_by_name = _components(ours)
    theirs_by_name = _components(theirs)
    for name in ours_by_name | theirs_by_name:
        one = ours_by_name.get(name, ())
        two = theirs_by_name.get(name, ())
        if np.shape(one) != np.shape(two) or not np.allclose(one, two, _SAME_VALUE):
            return f"they differ in the {name}"
    nodes = _places(ours, theirs)[0][: ours.n_junctions]
    moved = np.abs(ours.elevation[: len(nodes)] - theirs.elevation[nodes]) > _SAME_ELEVATION
    if moved.any():
        return f"they differ in the elevation of junction {ours.node_ids[moved.argmax()]}"
    return ""


def _components(network: Network) -> dict[str, np.ndarray]:
    """Each property of each component that is not zero, by its name in a message."""
    links = [f"link {name}" for name in network.link_ids]
    junctions = [f"junction {name}" for name in network.junction_ids]
    tanks = [f"tank {network.node_ids[tank]}" for tank in network.tanks]
    emitters = np.outer(network.emitter, [1, network.emitter_exponent, network.emitter_backflow])
    properties: dict[str, Iterable[tuple[str, np.ndarray]]] = {
        "length": zip(links, network.length, strict=True),
        "diameter": zip(links, network.diameter, strict=True),
        "roughness": zip(links, network.roughness, strict=True),
        "minor loss": zip(links, network.minor_loss, strict=True),
        "leakage": zip(links, network.leak, strict=True),
        "power": zip(links, network.pump_power, strict=True),
        "curve": ((links[link], curve) for link, curve in network.curves.items()),
        "emitter": zip(junctions, emitters, strict=True),
        "area": zip(tanks, network.tank_area, strict=True),
        "volume curve": ((tanks[k], curve) for k, curve in network.tank_curves.items()),
    }
    return {
        f"{what} of {owner}": value
        for what, values in properties.items()
        for owner, value in values
        if value.any()
    }


# Gives a daily pattern to the demands that have none.

_PER_LINE = 12  # factors in each row of [PATTERNS]


def with_daily_pattern(inp: InpFile, factors: tuple[float, ...]) -> InpFile:
    """The file with `factors`, equal slices of the day from midnight, as its default pattern."""
    with en.opened(inp) as project:
        old_step, offset, start_clock = (
            project.call("gettimeparam", code)
            for code in (en.PATTERN_STEP, en.PATTERN_START, en.START_CLOCK)
        )
    width = DAY // len(factors)
    step = math.gcd(old_step, width, start_clock - offset)
    editor = Editor(inp)
    if step < old_step:  # all patterns share one step, so the others are stretched to the new one
        editor.set_option("TIMES", "Pattern Timestep", clock(step))
        for position, line in inp.lines("PATTERNS"):
            if len(row := tokens(line)) > 1:
                stretched = np.repeat(row[1:], old_step // step).tolist()
                _, mark, comment = line.partition(";")
                new = "\n".join(_rows(quoted(row[0]), stretched)) + mark + comment
                editor.replace_line(position, line, new)
    name = "PF_DAILY"
    taken = {row[0] for row in inp.rows("PATTERNS")}
    while name in taken:
        name += "_"
    times = (np.arange(0, DAY, step) + start_clock - offset) % DAY
    editor.add("PATTERNS", _rows(name, [repr(factors[time // width]) for time in times]))
    editor.set_option("OPTIONS", "Pattern", name)
    return editor.apply()


def _rows(name: str, words: list[str]) -> list[str]:
    return [
        f" {name} {' '.join(words[i : i + _PER_LINE])}" for i in range(0, len(words), _PER_LINE)
    ]
