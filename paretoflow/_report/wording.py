"""Puts objectives and valves' controls into the reader's words and units."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from paretoflow._network.control import Wording
from paretoflow._network.controls import Timed
from paretoflow._network.units import DAY, Unit
from paretoflow._report.duty import setting_today
from paretoflow._store.snapshot import Snapshot

_LOG_AXIS_RATIO = 8  # PV gets a logarithmic axis where its values span more than this ratio
_SHORT_NAMES = {"azp": "AZP", "pv": "PV"}


@dataclass(frozen=True)
class ShownObjective:
    name: str
    label: str
    column: str  # in tables, whose values are not converted
    unit: Unit
    is_optimised: bool

    @property
    def short(self) -> str:
        return _SHORT_NAMES.get(self.name, self.name.replace("_", " "))

    @property
    def heading(self) -> str:
        return self._with_unit(self.short)

    @property
    def axis_title(self) -> str:
        return self._with_unit(self.label)

    def _with_unit(self, text: str) -> str:
        return f"{text} ({self.unit.name})" if self.unit.name else text

    def needs_log_axis(self, snapshot: Snapshot) -> bool:
        if self.name != "pv" or not self.is_optimised:
            return False
        values = [snapshot.baseline[self.column], *snapshot.front[self.column]]
        return bool(max(values) > _LOG_AXIS_RATIO * min(values) > 0)


def shown_objectives(snapshot: Snapshot) -> list[ShownObjective]:
    """Names the objectives.

    In the store's order. A user's own objective keeps the unit that it was given.
    """
    units = snapshot.units
    converted = {
        "azp_m": units.pressure,
        "pv_m2": units.pressure.squared,
        "leakage_m3_per_day": Unit(f"{units.volume.name}/day", units.volume.size),
    }
    return [
        ShownObjective(
            stored["name"],
            stored["label"],
            stored["column"],
            converted.get(stored["column"], Unit(stored["unit"])),
            stored["optimised"],
        )
        for stored in snapshot.objectives
    ]


# How each valve of a design is set, in words.

STANDBY = ". It is a standby valve, which opens only at a peak or in a fire"
_DEAD_OF_NIGHT = 3 * 3600  # s on the clock
_NOON = 12 * 3600


def wording(snapshot: Snapshot) -> Wording:
    network = snapshot.network
    horizon = snapshot.horizon
    night, noon = (
        (clock - network.start_clock - horizon.start) % DAY // horizon.step
        for clock in (_DEAD_OF_NIGHT, _NOON)
    )
    return Wording(
        pressure=partial(setting_text, snapshot.units.pressure),
        flow=snapshot.units.flow.text,
        junction=lambda junction: network.node_ids[junction],
        clock=lambda step: short_clock(network.time_of_day(horizon.start + step * horizon.step)),
        night_and_noon=(night, noon) if horizon.repeats else None,
    )


def control_texts(snapshot: Snapshot, point: int) -> list[str]:
    """By valve, such as "fixed outlet at 32.5 m"."""
    words = wording(snapshot)
    return [valve.control.text(words) for valve in snapshot.design(point).valves]


def needs_table(snapshot: Snapshot, point: int) -> list[bool]:
    """By valve: whether its text leaves some of its settings out."""
    design = snapshot.design(point)
    words = wording(snapshot)
    return [
        not own.is_told_in_a_line(words) if isinstance(own, Timed) else own.answers
        for own in (valve.control for valve in design.valves)
    ]


def count_settings(snapshot: Snapshot, point: int) -> int:
    """How many pressures a crew must enter, over all valves."""
    text = wording(snapshot).pressure
    return sum(
        len({text(setting) for setting in valve.control.settings if np.isfinite(setting)})
        for valve in snapshot.design(point).valves
    )


def setting_text(unit: Unit, setting: float) -> str:
    """Formats a setting, without the zeros that end one on the grid."""
    if np.isnan(setting):
        return "shut"
    figure = unit.figure(setting, 2)
    return f"{figure.rstrip('0').rstrip('.') if '.' in figure else figure} {unit.name}"


def today_text(snapshot: Snapshot, link: int) -> str:
    """How an existing PRV is set."""
    setting = setting_today(snapshot, link)
    return "held open" if np.isinf(setting) else setting_text(snapshot.units.pressure, setting)


def short_clock(text: str) -> str:
    """A time such as "6:00:00 on day 2", without its seconds if they are zero."""
    clock, space, day = text.partition(" ")
    return clock.removesuffix(":00") + space + day
