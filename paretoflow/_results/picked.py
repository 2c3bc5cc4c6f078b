"""One design, as text."""

import itertools
import textwrap
from collections.abc import Sequence

from paretoflow._appraisal.duty import rules_of
from paretoflow._results import controls, feedback, side_effects, tables, zone_texts
from paretoflow._results.scheme import Scheme
from paretoflow._store.snapshot import Snapshot


def describe(scheme: Scheme, remarks: Sequence[str] = ()) -> str:
    """`remarks` are sentences that follow its title."""
    snapshot = scheme.snapshot
    decision = [f"{heading}: {text}" for heading, text in scheme.decision().items()]
    if unfinished := tables.unfinished_text(snapshot):
        decision.insert(0, unfinished)
    effects = side_effects.table(snapshot, scheme.effects)
    schedule = _schedule(scheme)
    duty = [tables.aligned(scheme.duty_table()), wrapped(str(rules_of(snapshot)), "")]
    parts = [
        [tables.capitalised(scheme.title), *map(wrapped, [*remarks, *decision])],
        [wrapped(f"Warning: {text}") for text in scheme.warnings],
        _places(scheme),
        _zones(scheme),
        duty if scheme.duty else [],
        [
            tables.aligned(effects, labelled=True),
            wrapped(side_effects.caption(scheme.effects), ""),
        ],
        [tables.aligned(schedule)] if schedule else [],
        _rules(snapshot, scheme.point),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=2 * indent, break_on_hyphens=False
    )


def _places(scheme: Scheme) -> list[str]:
    length = scheme.snapshot.units.length
    texts = controls.control_texts(scheme.snapshot, scheme.point)
    standby = {row["valve"] for row in scheme.duty if row["is_standby"]}
    valves = (
        "{valve}: {type} on {pipe}, from node {from_node} to {to_node}, ".format(**valve)
        + f"at elevation {length.text(valve['elevation_m'], 2)}: {control}"
        + controls.STANDBY * (valve["valve"] in standby)
        for valve, control in zip(scheme.valves, texts, strict=True)
    )
    closed = (
        "Closed: {link_type} {pipe}, between nodes {from_node} and {to_node}".format(**closure)
        for closure in scheme.closures
    )
    return [*valves, *closed]


def _zones(scheme: Scheme) -> list[str]:
    units = scheme.snapshot.units
    lines = []
    for zone in scheme.zones:
        failures = (row for row in scheme.failures if row["valve"] == zone["valve"])
        texts = [zone_texts.failure_text(units, row) for row in failures]
        lines += [f"The zone of {zone['valve']}"]
        lines += map(wrapped, [zone_texts.zone_text(units, zone), *texts])
    return lines


def _schedule(scheme: Scheme) -> list[list[str]]:
    """Setting and flow at each step, for those valves whose control a line cannot state."""
    snapshot = scheme.snapshot
    units = snapshot.units
    if not any(listed := controls.needs_table(snapshot, scheme.point)):
        return []
    schedule = tables.schedule(snapshot, scheme.point)
    times = schedule["clock_time"][: snapshot.horizon.steps]
    columns = [["clock time", *map(controls.short_clock, times)]]
    for name, rows in itertools.compress(schedule.groupby("valve", sort=False), listed):
        settings = (units.pressure.figure(setting, 2) for setting in rows["setting_m"])
        columns += [
            [f"{name} ({units.pressure.name})", *(s.replace("nan", "shut") for s in settings)],
            [f"flow ({units.flow.name})", *map(units.flow.figure, rows["flow_lps"])],
        ]
    return [list(row) for row in zip(*columns, strict=True)]


def _rules(snapshot: Snapshot, point: int) -> list[str]:
    if not any(controls.needs_table(snapshot, point)):
        return []
    if curves := tables.curve_lines(snapshot, point):
        heading = "Curves, which give the settings above: linear between knots, and flat beyond"
        return [heading, *(f"  {line}" for line in curves)]
    if snapshot.design(point).answers:
        return []
    units = snapshot.units
    found = feedback.fitted_rules(snapshot, point)
    return [
        feedback.rules_heading(units),
        *(f"  {rule['valve']}: {feedback.rule_text(rule, units)}" for rule in found["rules"]),
        wrapped(feedback.cost_text(found, snapshot), ""),
    ]
