"""Static figures of the fronts and of one design."""

import io
import itertools
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib.ticker
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from paretoflow._errors import InputError
from paretoflow._network.model import halfway, site_link
from paretoflow._report import tables
from paretoflow._report.maps import (
    CHANGE_COLOURS,
    SERIES_COLOURS,
    change_classes,
    clock_hours,
    clock_ticks,
    link_courses,
    link_drop,
    positions,
)
from paretoflow._report.outputs import FIGURE, FIGURE_MAKER, check_file, write_file
from paretoflow._report.tables import mean_drop, zone_pressure
from paretoflow._report.wording import shown_objectives
from paretoflow._store.snapshot import Snapshot

if TYPE_CHECKING:
    from matplotlib.typing import RcKeyType


_FORMATS = (".png", ".svg", ".pdf")
_MARKERS = list(zip("osD^sovD", itertools.cycle(("full", "none"))))
_STYLE: "dict[RcKeyType, object]" = {
    "text.parse_math": False,  # IDs may hold dollar signs
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


def plot(snapshot: Snapshot, path: Path, point: int | None) -> Path:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot draw to {path.name}. End the name in {', '.join(_FORMATS)}.")
    check_file(path, FIGURE)
    with matplotlib.rc_context(_STYLE):
        figure = _fronts(snapshot) if point is None else _design(snapshot, point)
        maker = {"Creator": FIGURE_MAKER}
        figure.savefig(drawn := io.BytesIO(), format=path.suffix[1:], dpi=130, metadata=maker)
    return write_file(path, drawn.getvalue(), FIGURE)


def _fronts(snapshot: Snapshot) -> Figure:
    pairs = list(itertools.combinations(shown_objectives(snapshot), 2))
    columns = min(len(pairs), 3)
    rows = -(-len(pairs) // columns)
    figure = Figure((3 + 4.5 * columns, 4.4 * rows), layout="constrained")
    for place, pair in enumerate(pairs, 1):
        axes = figure.add_subplot(rows, columns, place)
        by_count = snapshot.front.groupby("n_valves")
        for (count, front), colour in zip(by_count, itertools.cycle(SERIES_COLOURS)):
            label = tables.valve_count(count)
            for (_, own), (marker, fill) in zip(
                front.groupby(["valves", "closed"], sort=False), itertools.cycle(_MARKERS)
            ):
                x, y = (shown.unit.of(own[shown.column].to_numpy()) for shown in pair)
                axes.plot(x, y, marker, color=colour, fillstyle=fill, markersize=4, label=label)
                label = "_"  # Matplotlib leaves such a label out of the legend
        today = (shown.unit.of(snapshot.baseline[shown.column]) for shown in pair)
        axes.plot(*today, "kX", label="no new valves")
        for axis, objective in zip((axes.xaxis, axes.yaxis), pair, strict=True):
            axis.set_label_text(objective.axis_title)
            if objective.needs_log_axis(snapshot):
                axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
                axis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 3)))
                axis.set_major_formatter("{x:,g}")
                axis.set_minor_formatter("")
        axes.grid(alpha=0.25)
        if place == 1:
            figure.legend(
                loc="outside right center", title="A new marker shape\nis a new placement"
            )
    figure.suptitle(f"Pareto fronts of {snapshot.network.inp.name}")
    return figure


def _design(snapshot: Snapshot, point: int) -> Figure:
    network = snapshot.network
    design = snapshot.design(point)
    pressure = snapshot.pressure(point)
    before = snapshot["baseline_pressure"]
    units = snapshot.units
    figure = Figure((12, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["map", "setting"], ["map", "flow"], ["map", "azp"]])
    places, from_file = positions(network)
    drop = link_drop(network, mean_drop(snapshot, pressure))
    edges, labels = change_classes(np.nanmax(drop, initial=0), units.pressure)
    lines = link_courses(network, places, from_file)
    classes = np.digitize(drop, edges)
    for k in np.unique(classes):
        colour = CHANGE_COLOURS[k]
        label = labels[k]
        alike = list(itertools.compress(lines, classes == k))
        axes["map"].add_collection(LineCollection(alike, color=colour, label=label))
    axes["map"].plot(*places[network.n_junctions :].T, "ks", label="source")
    hours = clock_hours(network, snapshot.horizon)
    valves = tables.valves(snapshot, point)
    for (k, valve), colour in zip(enumerate(valves), itertools.cycle(SERIES_COLOURS)):
        middle = halfway(lines[site_link(design.sites[k])])
        name = f"valve on {valve['pipe']}"
        axes["map"].plot(*middle, "D", color=colour, markeredgecolor="k", markersize=9, label=name)
        setting = units.pressure.of(snapshot.settings(point)[:, k])
        flow = units.flow.of(snapshot["valve_flow"][point, :, k])
        axes["setting"].step(hours, setting, ".-", where="post", color=colour)
        axes["flow"].plot(hours, flow, ".-", color=colour)
    if design.closed:
        middles = np.array([halfway(lines[link]) for link in design.closed])
        axes["map"].plot(*middles.T, "X", color="#b2182b", markersize=10, label="closed pipe")
    for series, style, name in ((before, "k--", "no new valves"), (pressure, "k.-", "this design")):
        azp = units.pressure.of(zone_pressure(snapshot, series))
        axes["azp"].plot(hours, azp, style, label=name)
    axes["map"].set(aspect="equal", adjustable="datalim")
    axes["map"].set_axis_off()
    axes["map"].legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
    axes["setting"].set(ylabel=f"Outlet pressure ({units.pressure.name})")
    axes["flow"].set(ylabel=f"Flow ({units.flow.name})")
    axes["azp"].set(ylabel=f"AZP ({units.pressure.name})", xlabel="Clock time")
    for name in ("setting", "flow", "azp"):
        axes[name].set_xticks(*clock_ticks(hours))
    axes["azp"].legend()
    figure.suptitle(f"{tables.capitalised(snapshot.title(point))} of {network.inp.name}")
    return figure
