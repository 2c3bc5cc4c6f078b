"""How the problem with ideal valves lays out its variables, for each control that it can have."""

from paretoflow._formulation.variables.day_night import DayNight
from paretoflow._formulation.variables.fixed import Fixed
from paretoflow._formulation.variables.flow import FlowModulated
from paretoflow._formulation.variables.layout import VariableLayout
from paretoflow._formulation.variables.timed import Timed

# By the value of the option `control`.
LAYOUTS: dict[str, type[VariableLayout]] = {
    "timed": Timed,
    "fixed": Fixed,
    "day-night": DayNight,
    "flow": FlowModulated,
}
