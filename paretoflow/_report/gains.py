"""A scheme beside others: with fewer valves, with fuller control, or with a valve elsewhere."""

import itertools
import string
from dataclasses import astuple, dataclass

import numpy as np

from paretoflow._appraisal import money
from paretoflow._appraisal.duty import rules_of
from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._network.model import site_link
from paretoflow._report import works
from paretoflow._report.works import Item
from paretoflow._results import choice, controls, tables
from paretoflow._results.advice import Advice, RunnerUp
from paretoflow._results.amounts import money_text, rounded, volume_text, with_currency
from paretoflow._results.scheme import Scheme
from paretoflow._store.snapshot import Snapshot

# A runner-up is named on the first page if it is worth this share more than the scheme. Smaller
# differences come from rounding the settings.
_CLEARLY_MORE = 0.02


@dataclass(frozen=True)
class Gain:
    """Over today's network, or over another scheme. What is not known is NaN."""

    azp: float = 0.0  # m lower
    pv: float = 0.0  # m² lower
    water: float = 0.0  # m³ a year
    capital: float = 0.0
    npv: float = 0.0

    @classmethod
    def of(cls, scheme: Scheme) -> "Gain":
        snapshot = scheme.snapshot
        azp = snapshot.baseline["azp_m"] - snapshot["value"][scheme.point, 0]
        pv = snapshot.baseline["pv_m2"] - snapshot["value"][scheme.point, 1]
        if value := scheme.value:
            return cls(azp, pv, scheme.water.saved, value["capital"], value["npv"])
        return cls(azp, pv, scheme.water.saved, np.nan, np.nan)

    def __sub__(self, other: "Gain") -> "Gain":
        return Gain(*np.subtract(astuple(self), astuple(other)))


def table(snapshot: Snapshot, first: str, gains: list[tuple[str, Gain]]) -> list[list[str]]:
    """Each figure has its sign. A column of which nothing is known is left out."""
    units = snapshot.units
    squared = units.pressure.squared
    columns = {
        f"AZP ({units.pressure.name})": [units.pressure.figure(-g.azp, 2) for _, g in gains],
        f"PV ({squared.name})": [tables.number(squared.of(-g.pv) + 0.0, 3) for _, g in gains],
        f"Water saved ({units.volume.name}/year)": [
            rounded(units.volume.of(g.water)) for _, g in gains
        ],
        with_currency(snapshot, "Cost"): [rounded(g.capital) for _, g in gains],
        with_currency(snapshot, "Net value"): [rounded(g.npv) for _, g in gains],
    }
    known = [[name, *map(_signed, cells)] for name, cells in columns.items() if set(cells) != {"-"}]
    return [list(row) for row in zip([first, *(name for name, _ in gains)], *known, strict=True)]


def _signed(figure: str) -> str:
    return figure if figure.startswith("-") or not figure.strip("0.") else f"+{figure}"


def further_valves(advice: Advice, listed: list[Item]) -> tuple[list[list[str]], str]:
    """What each valve adds to those before it, and a caption. There may be no table."""
    if advice.stages:
        schemes = list(advice.stages)
        names = _stage_names(schemes, listed)
        caption = "Each stage adds to those above it, and holds with settings of its own."
    else:
        best = best_by_count(advice.store)
        schemes = list(best.values())
        names = [tables.capitalised(tables.valve_count(count)) for count in best]
        basis = "best balance" if advice.store.is_buildable else "least AZP"
        basis = "greatest value" if advice.store.config["costs"] else basis
        caption = (
            f"Each row is the design of {basis} with up to so many valves, less the row above. "
            "Their sites and controls may differ from this scheme's."
        )
    if len(schemes) < 2:
        count = sum(not item.is_closure for item in listed)
        hint = "To see what each valve adds, make the report with --alternatives."
        return [], hint * (count > 1 and not advice.stages)
    totals = [Gain(), *map(Gain.of, schemes)]
    added = [after - before for before, after in itertools.pairwise(totals)]
    gains = list(zip(names, added, strict=True))
    if advice.stages and (losing := [name for name, gain in gains[1:] if gain.npv < 0]):
        caption += f" Not worth its cost: {'; '.join(losing)}."
    return table(advice.store, "Added by", gains), caption


def _stage_names(stages: list[Scheme], listed: list[Item]) -> list[str]:
    """A site may be shut at one stage, and get its valve at a later one."""
    ids = stages[0].snapshot.network.link_ids
    labels = {item.link: item.label for item in listed}
    before: dict[int, str] = {}
    names = []
    for stage in stages:
        now = dict.fromkeys(works.valve_links(stage), "valve")
        now |= dict.fromkeys(stage.design.shut_links, "closing")
        steps = (
            f"{work} {labels.get(link, ids[link])}"
            for link, work in now.items()
            if before.get(link) != work
        )
        names.append(tables.capitalised(", ".join(steps) or "new settings"))
        before = now
    return names


def best_by_count(store: Snapshot) -> dict[int, Scheme]:
    if store.is_buildable:
        counts = store.front["n_valves"].unique().tolist()
        return {count: Scheme(store, choice.recommended(store, count).point) for count in counts}

    def merit(point: int) -> tuple[float, float]:
        npv = money.value(store, point)["npv"] if store.config["costs"] else np.nan
        return float(np.nan_to_num(npv, nan=-np.inf)), -store["value"][point, 0]

    return {
        count: Scheme(store, max(front["point"].tolist(), key=merit))
        for count, front in store.front.groupby("n_valves")
    }


def fuller_text(advice: Advice) -> str:
    """What the design that was simplified would add to the scheme. Nothing, if none was."""
    if not (advice.simplified and (fuller := advice.chosen)):
        return ""
    snapshot = fuller.snapshot
    gain = Gain.of(fuller) - Gain.of(advice.simplified)
    settings = [
        controls.count_settings(scheme.snapshot, scheme.point)
        for scheme in (fuller, advice.simplified)
    ]
    text = (
        f"The fuller {fuller.title} has {tables.counted(settings[0], 'setting')} in place of "
        f"{settings[1]}"
    )
    if (count := len(fuller.valves)) != len(advice.simplified.valves):
        text += f", on {tables.counted(count, 'valve')}"
    if np.isnan(gain.water):
        azp = snapshot.units.pressure.text(abs(gain.azp), 2)
        text += f". Its AZP is {azp} {'lower' if gain.azp >= 0 else 'higher'}"
    else:
        water = volume_text(snapshot, abs(gain.water))
        text += f". It would save {water} a year {_more_or_less(gain.water)}"
    if not np.isnan(gain.npv):
        text += f", and be worth {money_text(snapshot, abs(gain.npv))} {_more_or_less(gain.npv)}"
    least = rules_of(snapshot).least_drop - TOLERANCE
    if any(row["least_drop_without_fire_m"] < least for row in fuller.duty):
        text += ", but it has a valve with too little drop to regulate"
    return f"{text}."


def _more_or_less(amount: float) -> str:
    return "more" if amount >= 0 else "less"


def labelled_runners(advice: Advice, listed: list[Item]) -> dict[str, RunnerUp]:
    """Those of valve 2 are "2a", "2b" and so on."""
    return {
        f"{item.label}{letter}": runner
        for item in listed
        for letter, runner in zip(
            string.ascii_lowercase,
            (one for one in advice.runners_up if site_link(one.replaces) == item.link),
            strict=False,
        )
    }


def runners_table(scheme: Scheme, runners: dict[str, RunnerUp]) -> list[list[str]]:
    ids = scheme.snapshot.network.link_ids
    gains = []
    for label, runner in runners.items():
        relation = "next to" if runner.is_neighbour else "for"
        new, old = (ids[site_link(site)] for site in (runner.site, runner.replaces))
        name = f"{label}: {new}, {relation} {old}"
        if (built := works.summary(runner.scheme)) != works.summary(scheme):
            name += f" ({built})"
        gains.append((name, Gain.of(runner.scheme) - Gain.of(scheme)))
    return table(scheme.snapshot, "Pipe", gains)


def better_runner_text(scheme: Scheme, runners: dict[str, RunnerUp]) -> str:
    """Nothing, unless a runner-up is worth clearly more than the scheme."""
    own = Gain.of(scheme).npv
    more = {label: Gain.of(runner.scheme).npv - own for label, runner in runners.items()}
    if not (better := [label for label in more if more[label] > _CLEARLY_MORE * abs(own)]):
        return ""
    label = max(better, key=more.__getitem__)
    return (
        f"With site {label}, as {works.summary(runners[label].scheme)}, it would be worth "
        f"{money_text(scheme.snapshot, more[label])} more."
    )
