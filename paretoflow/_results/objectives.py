"""The objectives as people are shown them: named, and in the units of the text."""

from dataclasses import dataclass

from paretoflow._config.units import Unit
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
    """In the store's order. A user's own objective keeps the unit that it was given."""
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
