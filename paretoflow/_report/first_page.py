"""The report's first page, from which the spending can be approved."""

import html
import re
from functools import cached_property

import numpy as np

from paretoflow._appraisal import leakage
from paretoflow._appraisal.assumptions import assumptions, price_text
from paretoflow._appraisal.fire_rating import rate_hydrants
from paretoflow._errors import some
from paretoflow._network.model import site_link
from paretoflow._report import assurance, gains, losers, markup, works
from paretoflow._report.scheme_map import Mark, SchemeMap
from paretoflow._results import tables
from paretoflow._results.advice import Advice
from paretoflow._results.amounts import money_text, rounded, volume_text, years_text
from paretoflow._results.notes import why_empty
from paretoflow._results.scheme import Scheme

# How much the page lists. More would need smaller print; the rest is on the next page.
_MOST_ITEMS = 10
_MOST_CUSTOMERS = 3
_MOST_WARNINGS = 4
_MOST_RUNNERS = 8
_FEW_ITEMS = 3  # a longer list takes a whole column, and the savings go under the map
_GIST = re.compile(r"^(?:Valve on (.+?): )?(.+?)(?:: |\. |\.?$)", re.DOTALL)
_MAP_KEYS = {
    "valve": "valve",
    "closure": "closure",
    "runner": "next best site",
    "loser": "customer who loses",
}


def without_scheme(advice: Advice) -> str:
    store = advice.store
    unfinished = tables.unfinished_text(store)
    heading = "No design yet" if unfinished else "Nothing to build"
    reason = (
        unfinished or why_empty(store) or "No design was proven. The failures are listed below."
    )
    body = markup.each("h2", [heading]) + markup.note(reason)
    return f'<section id="decision">{body}</section>'


class FirstPage:
    def __init__(self, advice: Advice, scheme: Scheme) -> None:
        self.advice = advice
        self.scheme = scheme
        self.snapshot = scheme.snapshot
        self.items = works.items(scheme)
        self.runners = gains.labelled_runners(advice, self.items)
        self.customers = losers.Customers(scheme)
        self.fires = rate_hydrants(scheme.snapshot, scheme.point)

    @cached_property
    def warnings(self) -> list[str]:
        return self.scheme.warnings

    @property
    def lists_all_items(self) -> bool:
        return len(self.items) <= _MOST_ITEMS

    def html(self) -> str:
        advice = self.advice
        scheme = self.scheme
        further, caption = gains.further_valves(advice, self.items)
        fires = losers.fire_table(self.snapshot, self.fires) if self.fires else []
        beside = caption, gains.better_runner_text(scheme, self.runners), gains.fuller_text(advice)
        heading, why = self._verdict()
        text = {
            "heading": f"{heading}: {works.summary(scheme)}",
            "why": why,
            "length": "short" if len(self.items) <= _FEW_ITEMS else "long",
            "customers_text": self.customers.text(_MOST_CUSTOMERS),
            "fire_text": losers.fire_text(self.snapshot, self.fires),
        }
        return markup.filled(
            "decision.html",
            text,
            notes=markup.note(tables.unfinished_text(advice.store))
            + markup.note(advice.why_not_simplified),
            figures=self._figures(),
            map=SchemeMap(self.snapshot, scheme.point).figure(self._marks(), _MAP_KEYS),
            works=self._works(),
            pressure=self._objectives(),
            further=markup.table(further, "stages"),
            beside=markup.each("p", filter(None, beside)),
            customers=markup.table(self.customers.table(_MOST_CUSTOMERS), "customers"),
            fires=markup.table(fires, "fires"),
            warnings=self._warnings(),
            proven=markup.each("li", assurance.proven(advice, scheme)),
            not_proven=markup.each("li", assurance.not_proven(scheme)),
            assumptions=self._assumptions(),
        )

    def _verdict(self) -> tuple[str, str]:
        """The heading's first words, and how the scheme was come by."""
        advice = self.advice
        store = advice.store
        chosen = advice.chosen or self.scheme
        is_given = advice.is_given
        if is_given:
            reason = "was asked for"
        elif chosen.value and not chosen.value["no_value_because"]:
            reason = "was chosen by net present value"
        else:
            reason = "is the knee of the front with the most valves: a balance of AZP and PV"
        why = f"This is {chosen.title}, which {reason}."
        if advice.simplified:
            why = f"This is the plainest scheme near {chosen.title}, which {reason}."
        if not is_given and chosen.value and chosen.value["no_value_because"]:
            why += " No design has a yearly value."
        value = self.scheme.value
        if loses := value and value["npv"] < 0:
            why += " At these prices, doing nothing is better."
        elif value and value["npv_low"] < 0:
            why += " At the low end of its range, it does not pay."
        if store.counts["pending"]:
            return "Not final. The best so far", why
        if is_given:
            return "Chosen", why
        if loses:
            return "Not recommended, as it does not pay", why
        return "Not ready to build" if advice.why_not_simplified else "Recommended", why

    def _figures(self) -> str:
        """The few that decide, each with what it is."""
        snapshot = self.snapshot
        water = self.scheme.water
        if np.isnan(water.saved):
            share = leakage.estimated_share(snapshot, snapshot.pressure(self.scheme.point))
            shown = [(f"{share:.0%}", "less leakage at the steps; no yearly figure can be given")]
        else:
            share = water.saved / max(water.today, 1e-9)
            shown = [(volume_text(snapshot, water.saved), f"saved a year, {share:.0%} of leakage")]
        if not (value := self.scheme.value):
            shown.append(("No prices", "Give [costs] with --config to see cost and payback"))
            return markup.figures(shown)
        shown.insert(0, (price_text(snapshot, value["capital"]), "to build"))
        if reason := value["no_value_because"]:
            return markup.figures([*shown, ("No yearly value", f"because {reason}")])
        saving = "saved a year, net of running costs"
        if bursts := value["burst_saving_per_year"]:
            saving += f"; {rounded(bursts)} of it is fewer bursts"
        years = value["payback_years"]
        span = f"{rounded(value['npv_low'])} to {rounded(value['npv_high'])}"
        shown += [
            (money_text(snapshot, value["saving_per_year"]), saving),
            (years_text(years), "to pay back") if np.isfinite(years) else ("never", "pays back"),
            (money_text(snapshot, value["npv"]), f"net present value; range {span}"),
        ]
        return markup.figures(shown)

    def _marks(self) -> list[Mark]:
        marks = [
            Mark("closure" if item.is_closure else "valve", item.label, link=item.link)
            for item in self.items
        ]
        named = self.customers.named(_MOST_CUSTOMERS)["label"]
        marks += [Mark("loser", label, node=node) for node, label in named.items()]
        # Each valve's best runner-up comes before any valve's second.
        labels = sorted(self.runners, key=lambda label: label[-1])[:_MOST_RUNNERS]
        return marks + [Mark("runner", k, link=site_link(self.runners[k].site)) for k in labels]

    def _works(self) -> str:
        table = markup.table(works.table(self.scheme, self.items[:_MOST_ITEMS]), "works")
        if self.lists_all_items:
            return table
        return f"{table}<p>The next page lists all {len(self.items)}.</p>"

    def _objectives(self) -> str:
        snapshot = self.snapshot
        unit = snapshot.units.pressure
        azp, pv = snapshot["value"][self.scheme.point, :2]
        today = snapshot.baseline
        pvs = (tables.number(unit.squared.of(amount), 3) for amount in (today["pv_m2"], pv))
        return markup.leads(
            {
                f"AZP {unit.figure(today['azp_m'])} → {unit.text(azp)}.": "Average zone pressure "
                "is the mean over the pipes and the day, and less of it means less leakage."
                + self.scheme.lasting_gain(),
                f"PV {' → '.join(pvs)} {unit.squared.name}.": "Pressure variability sums the "
                "squared changes of pressure from step to step, and less of it spares the pipes.",
            }
        )

    def _warnings(self) -> str:
        if not self.warnings:
            return ""
        gists = _gists(self.warnings)
        rest = "The next page has the details."
        if len(gists) > _MOST_WARNINGS:
            rest = "The next page has the details, and the other warnings."
        text = " ".join([*gists[:_MOST_WARNINGS], rest])
        lead = html.escape(tables.counted(len(self.warnings), "warning"))
        return f'<p class="note"><b>{lead}.</b> {html.escape(text)}</p>'

    def _assumptions(self) -> str:
        found = assumptions(self.snapshot, self.scheme.point)
        return markup.leads({f"{label}.": text for label, text in found})


def _gists(warnings: list[str]) -> list[str]:
    """How each warning starts, up to a colon or a full stop. Valves that share one are joined."""
    pipes: dict[str, list[str]] = {}
    for warning in warnings:
        [(pipe, gist)] = _GIST.findall(warning)
        pipes.setdefault(gist, []).extend(filter(None, [pipe]))
    return [f"Valve on {some(on)}: {gist}." if on else f"{gist}." for gist, on in pipes.items()]
