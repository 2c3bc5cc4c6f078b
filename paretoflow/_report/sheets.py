"""A printable sheet for each valve of a scheme. sheet.html lays it out."""

import base64
import io
import itertools

import numpy as np
from matplotlib.figure import Figure

from paretoflow._errors import some
from paretoflow._network.model import valve_course
from paretoflow._network.units import DAY
from paretoflow._problem import sizes
from paretoflow._problem.limit_set import PASSING
from paretoflow._report import tables
from paretoflow._report.duty import evidence, rules_of
from paretoflow._report.maps import SERIES_COLOURS, clock_hours, clock_ticks, site_map
from paretoflow._report.rendering import rendered
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._report.wording import setting_text, short_clock, today_text, wording
from paretoflow._report.zone_tables import failure_text, zone_text

_MOST_LISTED = 48  # changes of setting; more would not fit on the page
_ACROSS = 4  # changes in each row of their table


def sheets(scheme: AppraisedScheme) -> list[str]:
    return [rendered("sheet.html", sheet=_Sheet(scheme, k)) for k in range(len(scheme.valves))]


class _Sheet:
    def __init__(self, scheme: AppraisedScheme, k: int) -> None:
        self.scheme = scheme
        self.k = k
        self.snapshot = scheme.snapshot
        self.units = scheme.snapshot.units
        self.design = scheme.snapshot.design(scheme.point)
        self.valve = scheme.valves[k]
        self.link = scheme.snapshot.network.link_index[self.valve["pipe"]]
        self.is_new = bool(scheme.snapshot.network.is_pipe[self.link])
        self.needed = self.design.equipment(scheme.snapshot.horizon)[k]
        self.kind = self.needed.name
        self.settings = scheme.snapshot.settings(scheme.point)[:, k]
        self.duty = next((row for row in scheme.duty if row["valve"] == self.valve["valve"]), None)
        self.zone = next((row for row in scheme.zones if row["valve"] == self.valve["valve"]), None)
        self.is_shut = self.design.valves[k].is_closed
        self.map = site_map(self.snapshot.network, self.design.sites[k], is_shut=self.is_shut)
        self.rules = rules_of(self.snapshot)
        self.proof = tables.proof_text(self.snapshot, scheme.point)

    def place(self) -> str:
        ends = self.valve["from_node"], self.valve["to_node"]
        if self.is_shut:
            return "Anywhere between nodes {} and {}.".format(*ends)
        text = f"At the end of the pipe by node {ends[0]}" if self.is_new else "Where it is today"
        if (course := valve_course(self.snapshot.network, self.design.sites[self.k])) is not None:
            text += ", at ({:.10g}, {:.10g})".format(*course[0].round(6))
        return "{}. It faces so that water passes from node {} to {}.".format(text, *ends)

    def size(self) -> str:
        bore = 1e3 * self.snapshot.network.diameter[self.link]
        if not self.is_new:
            return f"{sizes.size_text(round(bore), self.units)}, as the model has it."
        pipe = f"a pipe of {self.units.diameter.text(bore, 0)}"
        if self.duty is None:
            return f"To suit {pipe}."
        text = f"{sizes.size_text(self.duty['size_mm'], self.units)}, in {pipe}."
        if not self.design.valves[self.k].size:
            text += " That size was not proven: the proof had an ideal valve."
        return text + (" It is not sized for a fire." if "fire" in self.snapshot.untried else "")

    def bypass(self) -> str:
        if not (self.duty and (size := self.duty["bypass_mm"])):
            return "None."
        low = self.rules.bypass_velocity / sizes.velocity(1.0, self.duty["size_mm"])
        return (
            f"A PRV of {sizes.size_text(size, self.units)} beside it, for flows under "
            f"{self.units.flow.text(low)}. The model does not have it. Set it just above the main "
            "valve, as its maker advises."
        )

    def companions(self) -> str:
        """The rest of the scheme, without which its settings do not hold."""
        scheme = self.scheme
        others = [f"the valve on {v['pipe']}" for v in scheme.valves if v is not self.valve]
        return some([*others, *(f"the closure of {row['pipe']}" for row in scheme.closures)], 8)

    def level(self) -> str:
        length = self.units.length
        return (
            f"Settings are for a gauge at an elevation of "
            f"{length.text(self.valve['elevation_m'], 2)}. For each {length.name} that yours is "
            f"higher, set {setting_text(self.units.pressure, length.size)} less."
        )

    def _site_elevation(self) -> float:
        """A new valve stands at its pipe's upstream end, which may be above its settings' level."""
        network = self.snapshot.network
        inlet = network.node_index[self.valve["from_node"]]
        is_known = self.is_new and inlet < network.n_junctions
        return float(network.ground[inlet]) if is_known else self.valve["elevation_m"]

    def readings(self) -> str:
        """What the gauges should show at the valve's busiest time, when it is best set."""
        snapshot = self.snapshot
        work = evidence(snapshot, self.scheme.point).valves[self.k]
        at_steps = np.flatnonzero((work.load == 0) & np.isin(work.time, snapshot.horizon.times))
        if not len(at_steps):
            return "On the model's day it passes no water, so open a hydrant behind it to set it."
        i = at_steps[work.flow[at_steps].argmax()]
        time = int(work.time[i])
        pressure = self.units.pressure
        rise = self._site_elevation() - self.valve["elevation_m"]
        text = (
            f"At {short_clock(snapshot.network.when(time))} it should pass about "
            f"{self.units.flow.text(work.flow[i])}. Gauges at the valve, at an elevation of "
            f"{self.units.length.text(self._site_elevation(), 2)}, should then read "
            f"{pressure.text(work.outlet[i] - rise)} at its outlet and about "
            f"{pressure.text(work.inlet[i] - rise)} at its inlet."
        )
        if self.zone and (name := self.zone["critical_junction"]):
            place = snapshot.horizon.step_at(time), snapshot.network.node_index[name]
            reading = snapshot.pressure(self.scheme.point)[place]
            text += f" Junction {name} should have about {pressure.text(reading)}."
        return text

    def hours_without_flow(self) -> str:
        network = self.snapshot.network
        horizon = self.snapshot.horizon
        is_still = self.snapshot["valve_flow"][self.scheme.point, :, self.k] <= PASSING
        if is_still.all() or not is_still.any():
            return "All day." if is_still.any() else "None: it passes water at every step."
        edges = (
            np.flatnonzero(np.diff(np.r_[False, is_still, False])) * horizon.step + horizon.start
        )
        is_one_day = horizon.end - horizon.start == DAY
        if is_one_day and is_still[0] and is_still[-1]:
            edges = np.roll(edges[1:-1], 1)  # the last span goes on into the first
        on_the_clock = network.time_of_day if is_one_day else network.when
        times = [short_clock(on_the_clock(int(time))) for time in edges]
        spans = itertools.starmap("{} to {}".format, zip(times[::2], times[1::2], strict=True))
        return f"{some(spans, 8)}, on the model's day."

    def without_signal(self) -> str:
        if not self.needed.price_keys:
            return "It needs no signal and no power."
        highest = setting_text(self.units.pressure, self.design.valves[self.k].control.highest)
        return f"Have it go to its highest setting, {highest}, if it loses its signal or its power."

    def outcomes(self) -> list[str]:
        """What it feeds, and what follows from each failure."""
        own = (row for row in self.scheme.failures if row["valve"] == self.valve["valve"])
        zone = [zone_text(self.units, self.zone)] if self.zone else []
        return [*zone, *(failure_text(self.units, row) for row in own)]

    @property
    def has_chart(self) -> bool:
        return self.needed.answers or self.kind == "timed"

    def today(self) -> str:
        return today_text(self.snapshot, self.link)

    def instructions(self) -> tuple[str, list[list[str]]]:
        """A caption, and a table of the settings."""
        if self.needed.answers:
            return self.design.valves[self.k].control.instructions(wording(self.snapshot))
        if self.kind == "timed":
            return self._schedule()
        rows = [["All day", setting_text(self.units.pressure, self.settings[0])]]
        if self.kind == "day-night":
            starts, settings = zip(*self._changes(), strict=True)
            ends = [*starts[1:], starts[0] if self.snapshot.horizon.repeats else "the end"]
            rows = [[f"{a} to {b}", s] for a, b, s in zip(starts, ends, settings, strict=True)]
        if self.is_new:
            return "", [["When", "Outlet pressure"], *rows]
        rows = [[when, self.today(), new] for when, new in rows]
        return "", [["When", "Today", "New outlet pressure"], *rows]

    def _changes(self) -> list[tuple[str, str]]:
        """Each setting, with the time from which it holds."""
        network = self.snapshot.network
        horizon = self.snapshot.horizon
        times = horizon.times
        settings = [setting_text(self.units.pressure, s) for s in self.settings]
        # A daily schedule has no start: its first step follows its last.
        is_daily = horizon.is_daily or (self.kind == "day-night" and horizon.repeats)
        steps = [
            step
            for step in range(DAY // horizon.step if is_daily else horizon.steps)
            if settings[step] != settings[step - 1] or not (step or is_daily)
        ]
        if is_daily:
            steps.sort(key=lambda step: (times[step] + network.start_clock) % DAY)
        on_the_clock = network.time_of_day if is_daily else network.when
        return [(short_clock(on_the_clock(int(times[k]))), settings[k]) for k in steps or [0]]

    def _schedule(self) -> tuple[str, list[list[str]]]:
        changes = self._changes()
        if len(changes) > _MOST_LISTED:
            return f"The setting changes {len(changes)} times. settings.csv lists them.", []
        depth = -(-len(changes) // _ACROSS)
        rows = [[cell for change in changes[row::depth] for cell in change] for row in range(depth)]
        return "", [["From", "Outlet"] * (len(rows[0]) // 2), *rows]

    def chart(self) -> str:
        """Outlet pressure and flow at each step, as the address of an image."""
        units = self.units
        hours = clock_hours(self.snapshot.network, self.snapshot.horizon)
        settings = units.pressure.of(self.settings)
        flows = units.flow.of(self.snapshot["valve_flow"][self.scheme.point, :, self.k])
        figure = Figure((7.0, 1.7), layout="constrained")
        left, right = figure.subplots(1, 2)
        left.step(hours, settings, ".-", where="post", color=SERIES_COLOURS[0])
        left.set_ylabel(f"Outlet ({units.pressure.name})")
        right.plot(hours, flows, ".-", color=SERIES_COLOURS[1])
        right.set_ylabel(f"Flow ({units.flow.name})")
        for axes in (left, right):
            axes.ticklabel_format(useOffset=False)
            axes.set_xticks(*clock_ticks(hours), fontsize=8)
            axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
        return f"data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}"

    def duty_table(self) -> list[list[str]]:
        header, *rows = self.scheme.duty_table()
        return [
            row[2:] for row in (header, *(own for own in rows if own[0] == self.valve["valve"]))
        ]
