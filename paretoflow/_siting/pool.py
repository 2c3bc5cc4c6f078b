"""The solutions known for one number of valves, and what lies between them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paretoflow._network.model import Placement, site_link, valves_of
from paretoflow._problem.goals import MISS_PRICE, Goal
from paretoflow._problem.pareto import nondominated
from paretoflow._problem.study import placement
from paretoflow._settings.sources import Start
from paretoflow._siting.cuts import handicapped
from paretoflow._siting.leaderboard import Solution

_BETWEEN = 12  # estimates between two solutions. More would only refine where a solve starts.
_NEAR = 0.005  # of a goal's cost: a placement this close behind may win once it is solved


@dataclass(frozen=True, eq=False)
class Estimates:
    """Points that each placement is expected to reach, between two that it did reach."""

    values: np.ndarray
    owner: np.ndarray  # into `placements`
    ends: np.ndarray  # into `variables`
    share: np.ndarray  # of the second end
    placements: list[Placement]
    variables: list[np.ndarray]
    end_values: list[np.ndarray]

    def start(self, index: int, goal: Goal | None = None) -> Start:
        """The start for an estimate.

        With a goal, the start falls back on whichever of its two ends suits that better.
        """
        ends = self.ends[index].tolist()
        first, second = (self.variables[end] for end in ends)
        between = first + self.share[index] * (second - first)
        sites = self.placements[self.owner[index]]
        if goal is None or np.array_equal(first, second):
            return Start(sites, between)
        nearer = min(ends, key=lambda end: goal.score(self.end_values[end]))
        return Start(sites, between, self.variables[nearer], goal.score(self.end_values[nearer]))

    def best(self, goal: Goal) -> int:
        return int(self._scores(goal).argmin())

    def _scores(self, goal: Goal) -> np.ndarray:
        residual = self.values @ goal.rows.T - goal.bound
        miss = np.abs(residual) if goal.exact else np.maximum(residual, 0.0)
        return np.asarray(self.values @ goal.cost + MISS_PRICE * miss.sum(axis=1))

    def ranked(self, goal: Goal, within: float = np.inf) -> list[int]:
        """Each placement's best estimate for a goal, in order, as far as `within` of the best."""
        score = self._scores(goal)
        near = np.flatnonzero(score < score.min() + within)
        order = near[np.argsort(score[near], kind="stable")]
        return list(order[np.sort(np.unique(self.owner[order], return_index=True)[1])].tolist())

    def starts(self, goal: Goal, most: int) -> list[Start]:
        """The best placement for a goal, and any close behind it."""
        return [self.start(index, goal) for index in self.ranked(goal, _NEAR)[:most]]

    def leading(self, goals: list[Goal]) -> list[tuple[int, int]]:
        """Pairs of a goal and an estimate, which together cover every placement on the front."""
        on_front = nondominated(self.values)
        found = []
        scores = self.values @ np.array([goal.cost for goal in goals]).T
        for owner in np.unique(self.owner[on_front]).tolist():
            own = np.flatnonzero(self.owner == owner)
            best = own[scores[own].argmin(axis=0)]
            least = scores[own].min(axis=0)
            # A part in which no goal's best lies takes the goal that comes nearest.
            short = (scores[own[on_front[own]]].min(axis=0) - least).round(9)
            found += [(k, int(best[k])) for k in np.flatnonzero(short == short.min()).tolist()]
        return found

    def shortlist(
        self, goals: list[Goal], size: int, is_left_out: Callable[[Placement], bool]
    ) -> Placement:
        """The sites of the goals' best placements, then of their second best, and so on."""
        counts = np.array([not is_left_out(sites) for sites in self.placements])
        rankings = [[k for k in self.ranked(goal) if counts[self.owner[k]]] for goal in goals]
        sites: dict[int, int] = {}
        for rank in zip(*rankings, strict=True):
            for index in rank:
                for site in valves_of(self.placements[self.owner[index]]):
                    if len(sites) < size:
                        sites.setdefault(site_link(site), site)
        return placement(sites.values())


class Pool:
    def __init__(self, logarithmic: np.ndarray) -> None:
        self._logarithmic = logarithmic
        self._known: dict[Placement, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)

    def __bool__(self) -> bool:
        return bool(self._known)

    def __contains__(self, sites: Placement) -> bool:
        return sites in self._known

    def add(self, known: Solution) -> None:
        self._known[known.sites].append(
            (handicapped(known.values, known.sites, self._logarithmic), known.variables)
        )

    def among(self, sites: Placement) -> frozenset[Placement]:
        """The placements that have no other sites than these."""
        return frozenset(own for own in self._known if {*own} <= {*sites})

    def discard(self, sites: Placement) -> None:
        if len(self._known) > 1:
            self._known.pop(sites, None)

    def warped(self, values: np.ndarray) -> np.ndarray:
        """The objectives on the scale on which gaps are judged, which is logarithmic for PV."""
        return np.where(self._logarithmic, np.log(np.maximum(values, 1e-9)), values)

    def estimates(self) -> Estimates:
        values: list[np.ndarray] = []
        variables: list[np.ndarray] = []
        pairs = []
        for owner, known in enumerate(self._known.values()):
            own = np.array([point for point, _ in known])
            keep = np.flatnonzero(nondominated(own))
            keep = keep[np.argsort(own[keep, 0], kind="stable")]
            pairs += [
                (owner, len(values) + i, len(values) + j)
                for i, j in _neighbours(self.warped(own[keep]))
            ]
            values += list(own[keep])
            variables += [known[k][1] for k in keep]
        table = np.repeat(pairs, _BETWEEN + 1, axis=0)
        share = np.tile(np.linspace(0, 1, _BETWEEN + 1), len(pairs))
        first, second = (self.warped(np.array(values))[table[:, k]] for k in (1, 2))
        between = first + share[:, None] * (second - first)
        between[:, self._logarithmic] = np.exp(between[:, self._logarithmic])
        return Estimates(
            between, table[:, 0], table[:, 1:], share, list(self._known), variables, values
        )


def _neighbours(points: np.ndarray) -> list[tuple[int, int]]:
    count, objectives = points.shape
    if objectives <= 2 or count == 1:
        return [(i, min(i + 1, count - 1)) for i in range(max(count - 1, 1))]
    scaled = points / np.maximum(np.ptp(points, axis=0), 1e-12)
    nearest = (np.argsort(((scaled - row) ** 2).sum(axis=1), kind="stable") for row in scaled)
    pairs = {
        (min(i, j), max(i, j))
        for i, row in enumerate(nearest)
        for j in row[: objectives + 1].tolist()
    }
    return sorted(pairs)
