"""What `design` says last."""

from pathlib import Path

import numpy as np

from paretoflow._controls import CONTROLS, Closed
from paretoflow._report import gains
from paretoflow._report.first_page import FirstPage, why_no_scheme
from paretoflow._results import picked, tables
from paretoflow._results.advice import Advice
from paretoflow._results.amounts import money_text, volume_text


def closing_text(advice: Advice, report: Path) -> str:
    """What each further valve adds, the warnings, and then five lines on what to build."""
    if advice.scheme is None:
        return "\n".join(_without_scheme(advice, report))
    first = FirstPage(advice, advice.scheme)
    further, caption = gains.further_valves(advice, first.items)
    parts = [
        [tables.aligned(further, labelled=True), picked.wrapped(caption, "")] if further else [],
        [picked.wrapped(f"Warning: {text}") for text in advice.scheme.warnings],
        [_build(first), _gain(first), _proof(first), _warnings(first), _read_on(report)],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _without_scheme(advice: Advice, report: Path) -> list[str]:
    store = advice.store
    heading, reason = why_no_scheme(store)
    return [
        f"{heading}.",
        reason,
        f"AZP stays at {store.units.pressure.text(store.baseline['azp_m'])}.",
        "To try other limits or more valves, give them with another --out.",
        f"Read on in {report}",
    ]


def _build(first: FirstPage) -> str:
    scheme = first.scheme
    control = CONTROLS[scheme.design.control(first.snapshot.horizon)]
    controlled = f", with {control.label}" * (control is not Closed)
    return f"{first.verdict}: {scheme.works()} ({scheme.title}{controlled})."


def _gain(first: FirstPage) -> str:
    snapshot = first.snapshot
    scheme = first.scheme
    unit = snapshot.units.pressure
    before, after = snapshot.baseline["azp_m"], snapshot["value"][scheme.point, 0]
    text = f"Average zone pressure goes from {unit.figure(before)} to {unit.text(after)}"
    if not np.isnan(scheme.water.saved):
        text += f", which saves about {volume_text(snapshot, scheme.water.saved)} a year"
    if (value := scheme.value) and not value["no_value_because"]:
        text += f". Its net present value is {money_text(snapshot, value['npv'])}"
    return f"{text}."


def _proof(first: FirstPage) -> str:
    snapshot = first.snapshot
    hours = max(snapshot.service_until, snapshot.duration) / 3600
    text = f"It holds in EPANET for {hours:g} h" if hours else "It holds in EPANET's snapshot"
    if not np.isnan(share := snapshot["unseen_share"][first.scheme.point]):
        text += f", and on {share:.0%} of unseen days"
    return f"{text}.{tables.untried_text(snapshot)}"


def _warnings(first: FirstPage) -> str:
    if not (count := len(first.scheme.warnings)):
        return "It has no warnings."
    return f"It has {tables.counted(count, 'warning')}. {first.gists()[0]}"


def _read_on(report: Path) -> str:
    return f"Read on in {report}. The valves' sheets and design.inp are beside it."
