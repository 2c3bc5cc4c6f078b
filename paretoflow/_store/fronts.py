"""Which of a store's points are on which front."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from paretoflow._network.controls import CONTROLS
from paretoflow._problem.pareto import nondominated
from paretoflow._store.layout import JsonObject, Status

# Significant digits to which designs are compared. With more, solver noise would make one design
# count as several; with fewer, distinct designs would merge.
_DIGITS = 7
_DIGITS_OF_MEANS = 4  # over unseen days, which are no surer than that
# How much a design must improve on today's network. Lower values admit designs that change almost
# nothing; higher ones hide small real gains.
_LEAST_GAIN = 1e-3  # as a share of today's value
_LEAST_PV_GAIN = 0.01  # m², for pressure variability, whose value today can be near zero
# The share of an objective that a scheme must gain for each place that its control has after
# another's in `CONTROLS`. Otherwise a controller would be on the front for a centimetre of AZP.
_CONTROL_WORTH = 4e-4
_CONTROL_WORTH_IN_PV = 4e-3


class Fronts:
    """Finds a store's fronts. `read` gives an array of the store by its name.

    Ideal designs are compared on the model's own day. Buildable ones are compared by their means
    over the search's unseen days, and count the PRVs that they have, whatever was allowed.
    """

    def __init__(self, attributes: JsonObject, read: Callable[[str], np.ndarray]) -> None:
        self._attributes = attributes
        self._read = read
        self._is_buildable = bool(attributes["config"].get("buildable"))
        self._stated = self._minimised(read("value"))
        self.values = self._stated  # of the optimised objectives, signed so that less is better
        [self.today] = self._minimised(np.array([attributes["baseline"]]))
        self._count = read("n_valves")
        if self._is_buildable:
            self.values = self._minimised(read("expected_value"))
            self._count = read("n_prvs")

    def _minimised(self, values: np.ndarray) -> np.ndarray:
        described = self._attributes["objectives"]
        sign = np.array([-1.0 if objective["maximize"] else 1.0 for objective in described])
        return (values * sign)[:, [objective["optimised"] for objective in described]]

    @cached_property
    def _is_pv(self) -> list[bool]:
        return [own["name"] == "pv" for own in self._attributes["objectives"] if own["optimised"]]

    @cached_property
    def _charged(self) -> np.ndarray:
        """The values by which points are compared."""
        if not self._is_buildable:
            return self.values
        places = {name: place for place, name in enumerate(CONTROLS)}
        richness = [[places.get(name, 0)] for name in self._read("control").tolist()]
        share = np.where(self._is_pv, _CONTROL_WORTH_IN_PV, _CONTROL_WORTH)
        return np.asarray(self.values + np.abs(self.values) * share * richness)

    @cached_property
    def _eligible(self) -> np.ndarray:
        """A point must be verified. If today's network meets the limits, it must also beat that."""
        attributes = self._attributes
        verified = np.asarray(self._read("status") == Status.VERIFIED)
        if not attributes.get("baseline_holds"):
            return verified
        today = self.today
        gain = np.maximum(_LEAST_GAIN * np.abs(today), np.where(self._is_pv, _LEAST_PV_GAIN, 0.0))
        is_better = verified & (self._stated < today - gain).any(axis=1)
        # Steadier pressure alone is no scheme to recommend, if it raises AZP.
        if self._is_buildable and attributes["objectives"][0]["optimised"]:
            lowers_azp = is_better & (self._stated[:, 0] <= today[0])
            is_better &= self._count >= self._count[lowers_azp].min(initial=np.iinfo("i4").max)
        return np.asarray(is_better)

    @cached_property
    def merged(self) -> dict[int, np.ndarray]:
        """The front for each number of valves, from all methods and controls.

        A design with fewer valves competes too, so a front with one more valve is nowhere worse.
        """
        fronts = {}
        for count in np.unique(self._read("n_valves")).tolist():
            front = self._best(self._count <= count)
            fronts[count] = front[np.lexsort(self._stated[front].T[::-1])]
        return fronts

    @cached_property
    def flags(self) -> dict[str, np.ndarray]:
        """By point, under the names of their arrays: whether it is on each kind of front."""
        allowed = self._read("n_valves")
        merged, of_method, of_control = np.zeros((3, len(allowed)), dtype=bool)
        for count, front in self.merged.items():
            merged[front[(allowed[front] == count) | self._is_buildable]] = True
            for name in np.unique(self._read("method")):
                of_method[self._best((allowed == count) & (self._read("method") == name))] = True
            for name in np.unique(self._read("control")) if self._is_buildable else ():
                of_control[self.of_control(count, name)] = True
        return {"on_front": merged, "on_method_front": of_method, "on_control_front": of_control}

    def of_control(self, count: int, control: str) -> np.ndarray:
        return self._best((self._count <= count) & (self._read("control") == control))

    def _best(self, among: np.ndarray) -> np.ndarray:
        members = np.flatnonzero(self._eligible & among)
        digits = _DIGITS_OF_MEANS if self._is_buildable else _DIGITS
        members = _distinct_best(
            self._charged, members[np.argsort(self._count[members], kind="stable")], digits
        )
        if not (self._is_buildable and len(members)):
            return members
        # No row should look beaten by another in the figures that are stated either. Where one
        # would, an end of the front stays, and otherwise the one that is better as stated.
        ends = np.unique(members[self.values[members].argmin(axis=0)])
        beats_an_end = (self._stated[members, None] <= self._stated[ends]).all(axis=2).any(axis=1)
        others = _distinct_best(
            self._stated, np.concatenate([ends, members[~beats_an_end]]), digits
        )
        return np.union1d(ends, others)


def _distinct_best(values: np.ndarray, members: np.ndarray, digits: int) -> np.ndarray:
    """The non-dominated members. Of those that differ only by solver noise, the first counts."""
    chosen = values[members]
    unit = 10.0 ** (np.ceil(np.log10(np.abs(chosen) + 1e-3)) - digits)
    return members[nondominated(np.round(chosen / unit) * unit)]
