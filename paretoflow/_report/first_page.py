"""The report's first page, from which a scheme can be approved. decision.html lays it out."""

import re
from pathlib import Path

import numpy as np

from paretoflow._errors import counted, some
from paretoflow._network.controls import CONTROLS, Closed
from paretoflow._network.model import site_link
from paretoflow._network.units import DAY
from paretoflow._problem.limits import TANK_SHARE
from paretoflow._report import choice, gains, leakage, losers, tables
from paretoflow._report.gains import beside_table, work_items, works_summary, works_table
from paretoflow._report.maps import Map, Mark, scheme_map
from paretoflow._report.money import assumptions, price_text
from paretoflow._report.notes import search_claim, why_empty
from paretoflow._report.scheme import Advice, AppraisedScheme, floors_text, loads_table
from paretoflow._report.tables import money_text, rounded, volume_text, years_text
from paretoflow._report.terminal import wrapped
from paretoflow._store.snapshot import Snapshot

_MOST_RUNNERS = 8  # on the map, where more would hide the valves
_WEEK = 7 * DAY
_GIST = re.compile(r"^(?:Valve on (.+?): )?(.+?)(?:: |\. |\.?$)", re.DOTALL)


def why_no_scheme(store: Snapshot) -> tuple[str, str]:
    """A heading and a reason."""
    if unfinished := tables.unfinished_text(store):
        return "No design yet", unfinished
    return "Nothing to build", why_empty(store) or "No design was proven."


class FirstPage:
    def __init__(self, advice: Advice, scheme: AppraisedScheme) -> None:
        self.advice = advice
        self.scheme = scheme
        self.snapshot = snapshot = scheme.snapshot
        self.items = work_items(scheme)
        self.runners = gains.labelled_runners(advice, self.items)
        self.customers = losers.Customers(scheme)
        self.summary = works_summary(scheme)
        self.notes = [tables.unfinished_text(advice.store), advice.why_not_simplified]
        self.works = works_table(scheme, self.items)
        self.zones = losers.zone_table(scheme)
        self.beside = beside_table(advice, scheme)
        self.remarks = [gains.better_runner_text(scheme, self.runners), gains.fuller_text(advice)]
        self.loads = loads_table(scheme)
        self.floors = floors_text(scheme)
        self.tank_share = TANK_SHARE if "service_until" in snapshot.attributes else None
        self.unseen = tables.unseen_text(snapshot, scheme.point)
        self.search = search_claim(advice.store)
        self.is_ideal = any(not own.size for own in scheme.design.new_prvs(snapshot.network))
        self.is_proven_for_a_week = max(snapshot.service_until, snapshot.duration) >= _WEEK
        self.assumptions = assumptions(snapshot, scheme.point)

    @property
    def verdict(self) -> str:
        """The heading's first words."""
        advice = self.advice
        if advice.store.counts["pending"]:
            return "Not final. The best so far"
        if advice.is_given:
            return "Chosen"
        if (value := self.scheme.value) and value["npv"] < 0:
            return "Not recommended, as it does not pay"
        if self._gains_little:
            return "Not recommended, as it gains little"
        return "Not ready to build" if advice.why_not_simplified else "Recommended"

    @property
    def _gains_little(self) -> bool:
        scheme = self.scheme
        is_valued = scheme.value and not scheme.value["no_value_because"]
        if is_valued or self.advice.is_given or self.snapshot is not self.advice.store:
            return False
        return choice.gains_little(self.snapshot, scheme.point)

    @property
    def why(self) -> str:
        """How the scheme was come by."""
        advice = self.advice
        chosen = advice.chosen or self.scheme
        has_no_value = bool(chosen.value and chosen.value["no_value_because"])
        if chosen.snapshot is not advice.store:
            reason = "was tried under the study's limits and loads"
        elif advice.is_given:
            reason = "was asked for"
        elif chosen.value and not has_no_value:
            reason = "was chosen by net present value"
        elif self._gains_little:
            reason = "is the best found, yet does too little for its valves. Prices would decide"
        elif chosen.is_buildable:
            reason = "balances AZP and PV, with no valve that adds little"
        else:
            reason = "is the knee of the front with the most valves: a balance of AZP and PV"
        near = "the plainest scheme near " if advice.simplified else ""
        why = f"This is {near}{chosen.title}, which {reason}."
        if has_no_value and not advice.is_given:
            why += " No design has a yearly value."
        if (value := self.scheme.value) and value["npv"] < 0:
            why += " At these prices, doing nothing is better."
        elif value and value["npv_low"] < 0:
            why += " At the low end of its range, it does not pay."
        return why

    def figures(self) -> list[tuple[str, str]]:
        """The few that decide, each with what it is."""
        snapshot = self.snapshot
        water = self.scheme.water
        if np.isnan(water.saved):
            share = leakage.estimated_share(snapshot, snapshot.pressure(self.scheme.point))
            shown = [(f"{share:.0%}", "less leakage at the steps; no yearly figure can be given")]
        else:
            share = water.saved / max(water.today, 1e-9)
            shown = [(volume_text(snapshot, water.saved), f"saved a year, {share:.0%} of leakage")]
        if not np.isnan(days := snapshot["unseen_share"][self.scheme.point]):
            shown.append((f"{days:.0%}", "of unseen days hold"))
        if not (value := self.scheme.value):
            return [*shown, ("No prices", "Give [costs] with --config to see cost and payback")]
        shown.insert(0, (price_text(snapshot, value["capital"]), "to build"))
        if reason := value["no_value_because"]:
            return [*shown, ("No yearly value", f"because {reason}")]
        saving = "saved a year, net of running costs"
        if bursts := value["burst_saving_per_year"]:
            saving += f"; {rounded(bursts)} of it is fewer bursts"
        years = value["payback_years"]
        span = f"{rounded(value['npv_low'])} to {rounded(value['npv_high'])}"
        return [
            *shown,
            (money_text(snapshot, value["saving_per_year"]), saving),
            (years_text(years), "to pay back") if np.isfinite(years) else ("never", "pays back"),
            (money_text(snapshot, value["npv"]), f"net present value; range {span}"),
        ]

    def map(self) -> Map:
        marks = [
            Mark("closure" if item.is_closure else "valve", item.label, link=item.link)
            for item in self.items
        ]
        index = self.snapshot.network.node_index
        critical = {row["critical_junction"] for row in self.scheme.zones} - {""}
        marks += [Mark("critical", "C", node=index[name]) for name in sorted(critical)]
        read = {valve.control.reads for valve in self.scheme.design.valves}
        marks += [Mark("sensor", "S", node=k) for k in sorted(k for k in read if k is not None)]
        # Each valve's best runner-up comes before any valve's second.
        labels = sorted(self.runners, key=lambda label: label[-1])[:_MOST_RUNNERS]
        marks += [Mark("runner", k, link=site_link(self.runners[k].site)) for k in labels]
        return scheme_map(self.scheme, marks)

    def changes(self) -> list[list[str]]:
        """The whole network's pressures, and its pumps' starts, today and with the scheme."""
        snapshot = self.snapshot
        unit = snapshot.units.pressure
        today = snapshot.baseline
        azp, pv = snapshot["value"][self.scheme.point, :2]
        runs = self.scheme.effects["before"], self.scheme.effects["after"]
        pvs = (tables.number(unit.squared.of(amount), 3) for amount in (today["pv_m2"], pv))
        highest = (unit.figure(run["greatest_pressure_m"]) for run in runs)
        widest = (unit.figure(run["greatest_range_m"]) for run in runs)
        rows = [
            ["Whole network", "Today", "Scheme"],
            [f"Average zone pressure, AZP ({unit.name})", *map(unit.figure, (today["azp_m"], azp))],
            [f"Pressure variability, PV ({unit.squared.name})", *pvs],
            [f"Highest pressure ({unit.name})", *highest],
            [f"Widest daily range ({unit.name})", *widest],
        ]
        starts = [sum(run["pump_starts_per_day"].values(), 0.0) for run in runs]
        if len(snapshot.network.pumps) and not np.isnan(starts).any():
            rows.append(["Pump starts a day", *(f"{count:.1f}" for count in starts)])
        return rows

    def gists(self) -> list[str]:
        """Each warning up to its first colon or full stop. Valves that share one are joined."""
        pipes: dict[str, list[str]] = {}
        for warning in self.scheme.warnings:
            [(pipe, gist)] = _GIST.findall(warning)
            pipes.setdefault(gist, []).extend(filter(None, [pipe]))
        return [_about(on, gist) for gist, on in pipes.items()]


def _about(pipes: list[str], gist: str) -> str:
    if len(pipes) > 1:
        return f"Valves on {some(pipes)}: {re.sub('^It ', 'Each ', gist)}."
    return f"Valve on {pipes[0]}: {gist}." if pipes else f"{gist}."


# What `design` says last.


def closing_text(advice: Advice, report: Path) -> str:
    """What each further valve adds, the warnings, and then five lines on what to build."""
    if advice.scheme is None:
        return "\n".join(_without_scheme(advice, report))
    first = FirstPage(advice, advice.scheme)
    further, caption = gains.further_valves(advice, first.items)
    parts = [
        [tables.aligned(further, labelled=True), wrapped(caption, "")] if further else [],
        [wrapped(f"Warning: {text}") for text in advice.scheme.warnings],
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
    controlled = f", with {control.label}" if control is not Closed else ""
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
    return f"It has {counted(count, 'warning')}. {first.gists()[0]}"


def _read_on(report: Path) -> str:
    return f"Read on in {report}. The valves' sheets and design.inp are beside it."
