"""What a scheme builds, and what it gains beside other schemes."""

import itertools
import string
from dataclasses import astuple, dataclass

import numpy as np

from paretoflow._errors import counted
from paretoflow._network.controls import CONTROLS, Closed, Fixed
from paretoflow._network.model import site_link
from paretoflow._problem import sizes
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._report import choice, money, tables
from paretoflow._report.duty import DutyRow, rules_of
from paretoflow._report.money import bill
from paretoflow._report.scheme import Advice, AppraisedScheme, RunnerUp
from paretoflow._report.tables import money_text, price_figure, rounded, volume_text, with_currency
from paretoflow._report.wording import STANDBY, control_texts, count_settings, today_text
from paretoflow._store.snapshot import Snapshot


@dataclass(frozen=True)
class WorkItem:
    label: str
    link: int
    is_closure: bool
    what: str


def work_items(scheme: AppraisedScheme, *, with_duty: bool = True) -> list[WorkItem]:
    """The valves and closures to build.

    Valves have the numbers of their sheets and of their IDs in the exported file. An ideal valve's
    size comes from its duty, for which the design must be run.
    """
    snapshot = scheme.snapshot
    design = snapshot.design(scheme.point)
    duty = scheme.duty if with_duty else []
    found = [_valve(scheme, k, link, duty) for k, link in enumerate(valve_links(scheme))]
    for k, (link, closure) in enumerate(zip(design.closed, scheme.closures, strict=True), 1):
        what = "Close {link_type} {pipe}, between {from_node} and {to_node}".format(**closure)
        found.append(WorkItem(f"X{k}", link, True, what))
    return found


def _valve(scheme: AppraisedScheme, k: int, link: int, duty: list[DutyRow]) -> WorkItem:
    snapshot = scheme.snapshot
    network = snapshot.network
    pipe = network.link_ids[link]
    is_shut = link in scheme.design.shut_links
    control = control_texts(snapshot, scheme.point)[k]
    if not network.is_pipe[link]:
        today = today_text(snapshot, link)
        what = f"Retune the existing PRV {pipe} (today {today}): {control}"
    elif is_shut:
        what = f"Close pipe {pipe}"
    else:
        row = next((row for row in duty if row["pipe"] == pipe), None)
        size = f" of {sizes.size_text(row['size_mm'], snapshot.units)}" if row else ""
        bore = sizes.size_text(round(1e3 * network.diameter[link]), snapshot.units)
        bypass = ", with a bypass" if row and row["bypass_mm"] else ""
        standby = STANDBY if row and row["is_standby"] else ""
        what = f"New PRV{size} on pipe {pipe} ({bore}){bypass}: {control}{standby}"
    return WorkItem(str(k + 1), link, is_shut, what)


def valve_links(scheme: AppraisedScheme) -> list[int]:
    return [site_link(site) for site in scheme.snapshot.design(scheme.point).sites]


def works_table(scheme: AppraisedScheme, listed: list[WorkItem]) -> list[list[str]]:
    """The table of what to build. With prices, each item's includes its controller."""
    snapshot = scheme.snapshot
    rows = [["", "Work"]]
    rows += [[item.label, item.what] for item in listed]
    if scheme.value:
        bought = bill(snapshot, scheme.point)
        rows[0].append(with_currency(snapshot, "Cost"))
        for row, item in zip(rows[1:], listed, strict=True):
            pipe = snapshot.network.link_ids[item.link]
            row.append(price_figure(sum(one["price"] for one in bought if one["pipe"] == pipe)))
    return rows


def works_summary(scheme: AppraisedScheme) -> str:
    """Such as "2 new PRVs and 1 closure"."""
    types = [valve["type"] for valve in scheme.valves]
    counts = {
        "new PRV": types.count("PRV"),
        "retuned PRV": sum(kind.startswith("existing") for kind in types),
        "closure": types.count("closed boundary valve") + len(scheme.closures),
    }
    *first, last = (counted(count, name) for name, count in counts.items() if count)
    return f"{', '.join(first)} and {last}" if first else last


# A scheme beside others: with fewer valves, with fuller control, or with a valve elsewhere.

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
    def of(cls, scheme: AppraisedScheme) -> "Gain":
        snapshot = scheme.snapshot
        azp = snapshot.baseline["azp_m"] - snapshot["value"][scheme.point, 0]
        pv = snapshot.baseline["pv_m2"] - snapshot["value"][scheme.point, 1]
        if value := scheme.value:
            return cls(azp, pv, scheme.water.saved, value["capital"], value["npv"])
        return cls(azp, pv, scheme.water.saved, np.nan, np.nan)

    def __sub__(self, other: "Gain") -> "Gain":
        return Gain(*np.subtract(astuple(self), astuple(other)))


def gains_table(snapshot: Snapshot, first: str, gains: list[tuple[str, Gain]]) -> list[list[str]]:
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


def further_valves(advice: Advice, listed: list[WorkItem]) -> tuple[list[list[str]], str]:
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
        return [], hint if count > 1 and not advice.stages else ""
    totals = [Gain(), *map(Gain.of, schemes)]
    added = [after - before for before, after in itertools.pairwise(totals)]
    gains = list(zip(names, added, strict=True))
    if advice.stages and (losing := [name for name, gain in gains[1:] if gain.npv < 0]):
        caption += f" Not worth its cost: {'; '.join(losing)}."
    return gains_table(advice.store, "Added by", gains), caption


def _stage_names(stages: list[AppraisedScheme], listed: list[WorkItem]) -> list[str]:
    """A site may be shut at one stage, and get its valve at a later one."""
    ids = stages[0].snapshot.network.link_ids
    labels = {item.link: item.label for item in listed}
    before: dict[int, str] = {}
    names = []
    for stage in stages:
        now = dict.fromkeys(valve_links(stage), "valve")
        now |= dict.fromkeys(stage.design.shut_links, "closing")
        steps = (
            f"{work} {labels.get(link, ids[link])}"
            for link, work in now.items()
            if before.get(link) != work
        )
        names.append(tables.capitalised(", ".join(steps) or "new settings"))
        before = now
    return names


def best_by_count(store: Snapshot) -> dict[int, AppraisedScheme]:
    if store.is_buildable:
        counts = store.front["n_valves"].unique().tolist()
        return {
            count: AppraisedScheme(store, choice.recommended(store, count).point)
            for count in counts
        }

    def merit(point: int) -> tuple[float, float]:
        npv = money.value(store, point)["npv"] if store.config["costs"] else np.nan
        return float(np.nan_to_num(npv, nan=-np.inf)), -store["value"][point, 0]

    return {
        count: AppraisedScheme(store, max(front["point"].tolist(), key=merit))
        for count, front in store.front.groupby("n_valves")
    }


def fuller_text(advice: Advice) -> str:
    """What the design that was simplified would add to the scheme. Nothing, if none was."""
    if not (advice.simplified and (fuller := advice.chosen)):
        return ""
    snapshot = fuller.snapshot
    gain = Gain.of(fuller) - Gain.of(advice.simplified)
    settings = [
        count_settings(scheme.snapshot, scheme.point) for scheme in (fuller, advice.simplified)
    ]
    text = (
        f"The fuller {fuller.title} has {counted(settings[0], 'setting')} in place of {settings[1]}"
    )
    if (count := len(fuller.valves)) != len(advice.simplified.valves):
        text += f", on {counted(count, 'valve')}"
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


def labelled_runners(advice: Advice, listed: list[WorkItem]) -> dict[str, RunnerUp]:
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


def runners_table(scheme: AppraisedScheme, runners: dict[str, RunnerUp]) -> list[list[str]]:
    ids = scheme.snapshot.network.link_ids
    gains = []
    for label, runner in runners.items():
        relation = "next to" if runner.is_neighbour else "for"
        new, old = (ids[site_link(site)] for site in (runner.site, runner.replaces))
        name = f"{label}: {new}, {relation} {old}"
        if (built := works_summary(runner.scheme)) != works_summary(scheme):
            name += f" ({built})"
        gains.append((name, Gain.of(runner.scheme) - Gain.of(scheme)))
    return gains_table(scheme.snapshot, "Pipe", gains)


def better_runner_text(scheme: AppraisedScheme, runners: dict[str, RunnerUp]) -> str:
    """A remark on the best runner-up.

    Nothing, unless a runner-up is worth clearly more than the scheme.
    """
    own = Gain.of(scheme).npv
    more = {label: Gain.of(runner.scheme).npv - own for label, runner in runners.items()}
    if not (better := [label for label in more if more[label] > _CLEARLY_MORE * abs(own)]):
        return ""
    label = max(better, key=more.__getitem__)
    return (
        f"With site {label}, as {works_summary(runners[label].scheme)}, it would be worth "
        f"{money_text(scheme.snapshot, more[label])} more."
    )


# The plainer schemes that stand beside the report's own, and what each gives up.


def beside_table(advice: Advice, scheme: AppraisedScheme) -> list[list[str]]:
    """Each row's figures are changes from the scheme."""
    own = Gain.of(scheme)
    others = _plainer(advice, scheme)
    changes = [("Today's network, with no new valve", Gain() - own)]
    changes += [(_name(advice, other), Gain.of(other) - own) for other in others]
    rows = gains_table(scheme.snapshot, "Change from this scheme", changes)
    days = [other.snapshot["unseen_share"][other.point] for other in others]
    if np.isnan(days).all():
        return rows
    shares = ["Days that hold", "", *(f"{share:.0%}" for share in days)]
    return [[*row, share] for row, share in zip(rows, shares, strict=True)]


def _plainer(advice: Advice, scheme: AppraisedScheme) -> list[AppraisedScheme]:
    """The best with each smaller number of new valves, and the best with fixed outlets."""
    store = advice.store
    if advice.stages:
        return list(advice.stages[:-1])
    if scheme.is_buildable and not store.is_buildable:
        return []  # the store's valves are ideal, and so are no plainer
    count = len(scheme.design.new_prvs(store.network))
    points = [own.point for fewer, own in best_by_count(store).items() if fewer < count]
    has_controller = any(own.price_keys for own in scheme.design.equipment(scheme.snapshot.horizon))
    if store.is_buildable and has_controller:
        fixed = store.fronts.of_control(count, Fixed.name)
        points += [choice.best_of(store, fixed)] if len(fixed) else []
    return [AppraisedScheme(store, point) for point in dict.fromkeys(points)]


def _name(advice: Advice, other: AppraisedScheme) -> str:
    """Such as "2 new PRVs, with fixed outlets (design 7)"."""
    control = CONTROLS[other.design.control(other.snapshot.horizon)]
    name = works_summary(other) + (f", with {control.label}" if control is not Closed else "")
    return f"{name} ({other.title})" if other.snapshot is advice.store else name
