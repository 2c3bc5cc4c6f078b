"""The class behind each value of the option `control`."""

from collections.abc import Callable

from paretoflow._network.model import Placement
from paretoflow._problem.control import Control
from paretoflow._problem.held import Held
from paretoflow._problem.model import Model
from paretoflow._problem.modulated import Modulated
from paretoflow._problem.timed import Timed
from paretoflow._problem.timed_throughout import TimedThroughout


def timed(model: Model, sites: Placement) -> Control:
    return (TimedThroughout if len(model.owner) > model.count else Timed)(model, sites)


_MODES: dict[str, Callable[[Model, Placement], Control]] = {
    "timed": timed,
    "fixed": Held,
    "day-night": Held,
    "flow": Modulated,
}


def controlled(model: Model, sites: Placement) -> Control:
    """A placement's valves under the control that the study asks for."""
    return _MODES[model.study.config.control](model, sites)
