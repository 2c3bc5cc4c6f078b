"""Every way in which a valve can be set. To add one, write its file and list it here."""

import functools
import operator
from collections.abc import Iterable
from typing import TYPE_CHECKING

from paretoflow._controls.clock import DayNight, Timed
from paretoflow._controls.control import Control
from paretoflow._controls.fixed import Closed, Fixed
from paretoflow._controls.flow import Flow
from paretoflow._controls.sensor import Sensor

# By name, the plainest first.
CONTROLS: dict[str, type[Control]] = {
    kind.name: kind for kind in (Closed, Fixed, DayNight, Timed, Flow, Sensor)
}
if TYPE_CHECKING:
    AnyControl = Control
else:  # so that a stored control is read back as what it was
    AnyControl = functools.reduce(operator.or_, CONTROLS.values())


def equipment(controls: Iterable[Control], days: int) -> list[type[Control]]:
    """For each control: the plainest that gives its settings, in a schedule of so many days."""
    return [CONTROLS[control.needs(days)] for control in controls]
