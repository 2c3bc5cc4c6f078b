"""What a scheme builds, item by item, with the labels that the map shows."""

from dataclasses import dataclass

from paretoflow._appraisal.assumptions import bill
from paretoflow._appraisal.duty import DutyRow
from paretoflow._formulation import sizes
from paretoflow._network.model import site_link
from paretoflow._results import controls, tables
from paretoflow._results.amounts import price_figure, with_currency
from paretoflow._results.scheme import Scheme


@dataclass(frozen=True)
class Item:
    label: str
    link: int
    is_closure: bool
    what: str


def items(scheme: Scheme, *, with_duty: bool = True) -> list[Item]:
    """Valves have the numbers of their sheets and of their IDs in the exported file.

    An ideal valve's size comes from its duty, for which the design must be run.
    """
    snapshot = scheme.snapshot
    design = snapshot.design(scheme.point)
    duty = scheme.duty if with_duty else []
    found = [_valve(scheme, k, link, duty) for k, link in enumerate(valve_links(scheme))]
    for k, (link, closure) in enumerate(zip(design.closed, scheme.closures, strict=True), 1):
        what = "Close {link_type} {pipe}, between {from_node} and {to_node}".format(**closure)
        found.append(Item(f"X{k}", link, True, what))
    return found


def _valve(scheme: Scheme, k: int, link: int, duty: list[DutyRow]) -> Item:
    snapshot = scheme.snapshot
    network = snapshot.network
    pipe = network.link_ids[link]
    is_shut = link in scheme.design.shut_links
    control = controls.control_texts(snapshot, scheme.point)[k]
    if not network.is_pipe[link]:
        today = controls.today_text(snapshot, link)
        what = f"Retune the existing PRV {pipe} (today {today}): {control}"
    elif is_shut:
        what = f"Close pipe {pipe}"
    else:
        row = next((row for row in duty if row["pipe"] == pipe), None)
        size = f" of {sizes.size_text(row['size_mm'], snapshot.units)}" if row else ""
        bore = sizes.size_text(round(1e3 * network.diameter[link]), snapshot.units)
        bypass = ", with a bypass" if row and row["bypass_mm"] else ""
        standby = controls.STANDBY if row and row["is_standby"] else ""
        what = f"New PRV{size} on pipe {pipe} ({bore}){bypass}: {control}{standby}"
    return Item(str(k + 1), link, is_shut, what)


def valve_links(scheme: Scheme) -> list[int]:
    return [site_link(site) for site in scheme.snapshot.design(scheme.point).sites]


def table(scheme: Scheme, listed: list[Item]) -> list[list[str]]:
    """With prices, each item's includes its controller."""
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


def summary(scheme: Scheme) -> str:
    """Such as "2 new PRVs and 1 closure"."""
    types = [valve["type"] for valve in scheme.valves]
    counts = {
        "new PRV": types.count("PRV"),
        "retuned PRV": sum(kind.startswith("existing") for kind in types),
        "closure": types.count("closed boundary valve") + len(scheme.closures),
    }
    *first, last = (tables.counted(count, name) for name, count in counts.items() if count)
    return f"{', '.join(first)} and {last}" if first else last
