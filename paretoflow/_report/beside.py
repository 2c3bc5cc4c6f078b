"""The plainer schemes that stand beside the report's own, and what each gives up."""

import numpy as np

from paretoflow._controls import CONTROLS, Closed, Fixed
from paretoflow._report import gains, works
from paretoflow._report.gains import Gain
from paretoflow._results import choice
from paretoflow._results.advice import Advice
from paretoflow._results.scheme import Scheme


def table(advice: Advice, scheme: Scheme) -> list[list[str]]:
    """Each row's figures are changes from the scheme."""
    own = Gain.of(scheme)
    others = _plainer(advice, scheme)
    changes = [("Today's network, with no new valve", Gain() - own)]
    changes += [(_name(advice, other), Gain.of(other) - own) for other in others]
    rows = gains.table(scheme.snapshot, "Change from this scheme", changes)
    days = [other.snapshot["unseen_share"][other.point] for other in others]
    if np.isnan(days).all():
        return rows
    shares = ["Days that hold", "", *(f"{share:.0%}" for share in days)]
    return [[*row, share] for row, share in zip(rows, shares, strict=True)]


def _plainer(advice: Advice, scheme: Scheme) -> list[Scheme]:
    """The best with each smaller number of new valves, and the best with fixed outlets."""
    store = advice.store
    if advice.stages:
        return list(advice.stages[:-1])
    if scheme.is_buildable and not store.is_buildable:
        return []  # the store's valves are ideal, and so are no plainer
    count = len(scheme.design.new_prvs(store.network))
    points = [own.point for fewer, own in gains.best_by_count(store).items() if fewer < count]
    has_controller = any(own.price_keys for own in scheme.design.equipment(scheme.snapshot.horizon))
    if store.is_buildable and has_controller:
        fixed = store.fronts.of_control(count, Fixed.name)
        points += [choice.best_of(store, fixed)] if len(fixed) else []
    return [Scheme(store, point) for point in dict.fromkeys(points)]


def _name(advice: Advice, other: Scheme) -> str:
    """Such as "2 new PRVs, with fixed outlets (design 7)"."""
    control = CONTROLS[other.design.control(other.snapshot.horizon)]
    name = works.summary(other) + f", with {control.label}" * (control is not Closed)
    return f"{name} ({other.title})" if other.snapshot is advice.store else name
