"""What `pick`, `check` and `stress` print."""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from paretoflow._errors import some
from paretoflow._network.units import ShownUnits, Unit
from paretoflow._problem.sanity import limits_told
from paretoflow._problem.study import Study
from paretoflow._proof.capacity import MOST_FLOW, MOST_PERCENT
from paretoflow._report import feedback, tables
from paretoflow._report.duty import rules_of
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._report.wording import STANDBY, control_texts, needs_table, short_clock
from paretoflow._report.zone_tables import effects_caption, effects_table, failure_text, zone_text
from paretoflow._store.snapshot import Snapshot


def describe_scheme(scheme: AppraisedScheme, remarks: Sequence[str] = ()) -> str:
    """One design as text. `remarks` are sentences that follow its title."""
    snapshot = scheme.snapshot
    decision = [f"{heading}: {text}" for heading, text in scheme.decision().items()]
    if unfinished := tables.unfinished_text(snapshot):
        decision.insert(0, unfinished)
    effects = effects_table(snapshot, scheme.effects)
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
            wrapped(effects_caption(scheme.effects), ""),
        ],
        [tables.aligned(schedule)] if schedule else [],
        _rules(snapshot, scheme.point),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        text, 100, initial_indent=indent, subsequent_indent=2 * indent, break_on_hyphens=False
    )


def _places(scheme: AppraisedScheme) -> list[str]:
    length = scheme.snapshot.units.length
    texts = control_texts(scheme.snapshot, scheme.point)
    standby = {row["valve"] for row in scheme.duty if row["is_standby"]}
    valves = (
        "{valve}: {type} on {pipe}, from node {from_node} to {to_node}, ".format(**valve)
        + f"at elevation {length.text(valve['elevation_m'], 2)}: {control}"
        + STANDBY * (valve["valve"] in standby)
        for valve, control in zip(scheme.valves, texts, strict=True)
    )
    closed = (
        "Closed: {link_type} {pipe}, between nodes {from_node} and {to_node}".format(**closure)
        for closure in scheme.closures
    )
    return [*valves, *closed]


def _zones(scheme: AppraisedScheme) -> list[str]:
    units = scheme.snapshot.units
    lines = []
    for zone in scheme.zones:
        failures = (row for row in scheme.failures if row["valve"] == zone["valve"])
        texts = [failure_text(units, row) for row in failures]
        lines += [f"The zone of {zone['valve']}"]
        lines += map(wrapped, [zone_text(units, zone), *texts])
    return lines


def _schedule(scheme: AppraisedScheme) -> list[list[str]]:
    """Setting and flow at each step, for those valves whose control a line cannot state."""
    snapshot = scheme.snapshot
    units = snapshot.units
    if not any(listed := needs_table(snapshot, scheme.point)):
        return []
    schedule = tables.schedule(snapshot, scheme.point)
    times = schedule["clock_time"][: snapshot.horizon.steps]
    columns = [["clock time", *map(short_clock, times)]]
    for name, rows in itertools.compress(schedule.groupby("valve", sort=False), listed):
        settings = (units.pressure.figure(setting, 2) for setting in rows["setting_m"])
        columns += [
            [f"{name} ({units.pressure.name})", *(s.replace("nan", "shut") for s in settings)],
            [f"flow ({units.flow.name})", *map(units.flow.figure, rows["flow_lps"])],
        ]
    return [list(row) for row in zip(*columns, strict=True)]


def _rules(snapshot: Snapshot, point: int) -> list[str]:
    if not any(needs_table(snapshot, point)):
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


_INDENT = 16
_PARTS = (
    "junctions",
    "reservoirs",
    "tanks",
    "pipes",
    "check_valves",
    "pumps",
    "emitters",
    "leaking_pipes",
    "controls",
    "rules",
)


def _text(unit: Unit, amount: float, decimals: int = 2) -> str:
    return unit.text(amount, decimals) if abs(amount) < 1e9 else unit.significant(amount, 3)


def describe_check(found: dict[str, Any], study: Study) -> str:
    """The findings of `check`, as text."""
    pressure = study.units.pressure

    def junctions(key: str) -> str:
        return (
            some(
                f"{j['id']} ({_text(pressure, j['pressure_m'])} at {j['clock_time']})"
                for j in found[key]
            )
            or "none"
        )

    counts = {part.replace("_", " "): found[part] for part in _PARTS} | found["valves"]
    gap = found["disagreement_m"]
    lines = {
        "Network": f"{found['network']}  {found['title']}",
        "Read as": "{encoding}; {flow_units}, {pressure_units}, {headloss}; {steps} steps".format(
            **found
        ),
        "Has": ", ".join(f"{part}: {count}" for part, count in counts.items() if count),
        "Limits": f"\n{'':{_INDENT}}".join(limits_told(study)),
        "Candidates": f"{found['candidate_pipes']} pipes can take a valve",
        "Without valves": f"AZP {_text(pressure, found['azp_m'], 3)}, "
        f"PV {_text(pressure.squared, found['pv_m2'])}",
        "To spare": f"{_text(pressure, found['least_spare_m'])} at worst, "
        f"{_text(pressure, found['mean_spare_m'])} on average",
        "Critical": junctions("critical_junctions"),
        "Below minimum": junctions("below_minimum"),
        "Highest": junctions("highest_junctions"),
        "Against EPANET": "no solution found"
        if gap is None
        else f"heads differ by at most {_text(study.units.length, gap, 5)}",
    }
    text = [f"{name + ':':<{_INDENT}}{line}" for name, line in lines.items()]
    return "\n".join([*text, *(f"Note: {note}" for note in found["notes"])])


def describe_stress(table: pd.DataFrame, units: ShownUnits) -> str:
    """The findings of `stress`, as text."""
    pressure = units.pressure
    flow = units.flow
    objectives = f"AZP ({pressure.name})", f"PV ({pressure.squared.name})"
    rows = [["point", "valves", *objectives, "more demand (%)", f"fire flow ({flow.name})", "at"]]
    faults = []
    for row in table.to_dict("records"):
        rows.append(
            [
                *(str(row[name]) for name in ("point", "n_valves")),
                tables.number(pressure.of(row["azp_m"])),
                tables.number(pressure.squared.of(row["pv_m2"])),
                _bounded(row["spare_demand_percent"], MOST_PERCENT, Unit("%"), 0),
                _bounded(row["fire_flow_after_lps"], MOST_FLOW, flow, 1),
                row["weakest_hydrant"],
            ]
        )
        if not row["holds"]:
            faults.append(f"Design {row['point']} fails: {row['fault']}.")
    before = _bounded(table["fire_flow_before_lps"].iloc[0], MOST_FLOW, flow, 1)
    summary = (
        f"Fire flow is what the weakest hydrant gives; without new valves it is {before} "
        f"{flow.name}.\n"
        f"{table['holds'].sum()} of {len(table)} designs hold under the file's demand and the "
        "loads given."
    )
    return "\n".join([tables.aligned(rows), "", *faults, summary])


def _bounded(value: float, most: float, unit: Unit, decimals: int) -> str:
    if np.isnan(value):
        return "-"
    return f"{unit.figure(most, 0)} or more" if value >= most else unit.figure(value, decimals)
