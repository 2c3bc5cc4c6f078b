"""One printable page for each valve of a scheme."""

import base64
import io

from matplotlib.figure import Figure

from paretoflow._appraisal.duty import rules_of
from paretoflow._errors import some
from paretoflow._formulation import sizes
from paretoflow._network.geometry import halfway, valve_course
from paretoflow._network.horizon import DAY
from paretoflow._report import layout, markup
from paretoflow._results import tables
from paretoflow._results.controls import setting_text, short_clock, today_text, wording
from paretoflow._results.scheme import Scheme

_MOST_LISTED = 48  # changes of setting; more would not fit on the page
_ACROSS = 4  # changes in each row of their table


def sheets(scheme: Scheme) -> list[str]:
    return [_Sheet(scheme, k).page() for k in range(len(scheme.valves))]


class _Sheet:
    def __init__(self, scheme: Scheme, k: int) -> None:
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

    def page(self) -> str:
        snapshot = self.snapshot
        point = self.scheme.point
        title = "{valve}: {type} on {pipe}" if self.is_new else "{valve}: existing PRV, to be reset"
        text = {
            "title": title.format(**self.valve),
            "subtitle": f"Valve {self.k + 1} of {len(self.scheme.valves)} in "
            f"{snapshot.title(point)}, for {snapshot.network.inp.name}",
            "proof": tables.proof_text(snapshot, point),
        }
        return markup.filled(
            "sheet.html",
            text,
            style=markup.asset("page.css"),
            place=markup.terms(self._place()),
            settings=self._settings(),
            duty=self._duty(),
        )

    def _place(self) -> dict[str, str]:
        scheme = self.scheme
        length = self.units.length
        lines = {
            "Place": "Water passes from node {from_node} to {to_node}.".format(**self.valve),
            "Size": self._size(),
            "Control": self.needed.equipment,
            "Level": f"Pressures are for a gauge at an elevation of "
            f"{length.text(self.valve['elevation_m'], 2)}. For each {length.name} that yours is "
            f"higher, set {setting_text(self.units.pressure, length.size)} less.",
        }
        if self.kind == "closed":
            lines["Place"] = "Between nodes {from_node} and {to_node}.".format(**self.valve)
            del lines["Level"]
        if (course := valve_course(self.snapshot.network, self.design.sites[self.k])) is not None:
            what = "The middle of the pipe" if self.is_new else "It"
            lines["Map"] = "{} is at ({:.10g}, {:.10g}).".format(what, *halfway(course).round(6))
        others = [f"the valve on {v['pipe']}" for v in scheme.valves if v is not self.valve]
        if others := others + [f"the closure of {row['pipe']}" for row in scheme.closures]:
            lines["Only with"] = f"{some(others, 8)}."
        return lines

    def _size(self) -> str:
        bore = 1e3 * self.snapshot.network.diameter[self.link]
        if not self.is_new:
            return f"{sizes.size_text(round(bore), self.units)}, as the model has it."
        pipe = f"a pipe of {self.units.diameter.text(bore, 0)}"
        if self.duty is None:
            return f"To suit {pipe}."
        text = f"{sizes.size_text(self.duty['size_mm'], self.units)}, in {pipe}."
        if bypass := self.duty["bypass_mm"]:
            text += f" Low flows need a bypass valve of {sizes.size_text(bypass, self.units)}."
        return text + " It is not sized for a fire." * ("fire" in self.snapshot.untried)

    def _settings(self) -> str:
        if self.needed.answers:
            return self._today_line() + self._instructions() + self._chart()
        if self.kind == "timed":
            return self._today_line() + self._schedule() + self._chart()
        rows = [["All day", setting_text(self.units.pressure, self.settings[0])]]
        if self.kind == "day-night":
            starts, settings = zip(*self._changes(), strict=True)
            ends = [*starts[1:], starts[0] if self.snapshot.horizon.repeats else "the end"]
            rows = [[f"{a} to {b}", s] for a, b, s in zip(starts, ends, settings, strict=True)]
        if self.is_new:
            return markup.table([["When", "Outlet pressure"], *rows])
        today = self._today()
        return markup.table(
            [["When", "Today", "New outlet pressure"], *([when, today, new] for when, new in rows)]
        )

    def _today(self) -> str:
        return today_text(self.snapshot, self.link)

    def _today_line(self) -> str:
        return "" if self.is_new else markup.each("p", [f"Today: {self._today()}, all day."])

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

    def _schedule(self) -> str:
        changes = self._changes()
        if len(changes) > _MOST_LISTED:
            return f"<p>The setting changes {len(changes)} times. settings.csv lists them.</p>"
        depth = -(-len(changes) // _ACROSS)
        rows = [[cell for change in changes[row::depth] for cell in change] for row in range(depth)]
        return markup.table([["From", "Outlet"] * (len(rows[0]) // 2), *rows])

    def _instructions(self) -> str:
        caption, rows = self.design.valves[self.k].control.instructions(wording(self.snapshot))
        return markup.each("p", [caption]) + markup.table(rows)

    def _chart(self) -> str:
        units = self.units
        hours = layout.clock_hours(self.snapshot.network, self.snapshot.horizon)
        settings = units.pressure.of(self.settings)
        flows = units.flow.of(self.snapshot["valve_flow"][self.scheme.point, :, self.k])
        figure = Figure((7.5, 2.1), layout="constrained")
        left, right = figure.subplots(1, 2)
        left.step(hours, settings, ".-", where="post", color=layout.SERIES_COLOURS[0])
        left.set_ylabel(f"Outlet pressure ({units.pressure.name})")
        right.plot(hours, flows, ".-", color=layout.SERIES_COLOURS[1])
        right.set_ylabel(f"Flow ({units.flow.name})")
        for axes in (left, right):
            axes.set_xlabel("Clock time")
            axes.ticklabel_format(useOffset=False)
            axes.set_xticks(*layout.clock_ticks(hours), fontsize=8)
            axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}"
        return f'<img alt="Outlet pressure and flow at each step" src="{source}">'

    def _duty(self) -> str:
        if self.duty is None:
            return "<p>It passes no water.</p>"
        header, *rows = self.scheme.duty_table()
        own = next(row for row in rows if row[0] == self.valve["valve"])
        return (
            markup.table([header[2:], own[2:]])
            + markup.warnings(self.duty["warnings"])
            + markup.each("p", [rules_of(self.snapshot)], ' class="quiet"')
        )
