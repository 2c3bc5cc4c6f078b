"""A brief buildable sweep from one design of a plain store, and the choice among what it finds."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from paretoflow._cluster.task import OnVariant
from paretoflow._errors import InputError, counted, some
from paretoflow._interface.reopened import AZP, PV, ReopenedStudy
from paretoflow._network.controls import CONTROLS
from paretoflow._network.model import valves_of
from paretoflow._problem.goals import Goal
from paretoflow._problem.prices import CONTROLLER_KEYS
from paretoflow._problem.study import placement
from paretoflow._report.choice import Choice
from paretoflow._report.money import most_pv_without_warning
from paretoflow._report.scheme import AppraisedScheme
from paretoflow._report.wording import count_settings
from paretoflow._settings import blocking
from paretoflow._store.layout import Point, Status, design_of
from paretoflow._sweep.question_tasks import RankedPlacements
from paretoflow._sweep.scheme_tasks import OnFreshDays, SchemeSubproblem, Sketched
from paretoflow._sweep.sketching import Sketching, best_sketches
from paretoflow._sweep.slots import bounded_goal

# The share of the design's reduction of each objective that a plainer control must keep. It is
# still 85% when it is worked out from rounded figures.
_KEPT = 0.855
_LEAST_GAIN = 0.1  # m of AZP. Less is no help, since no gauge in the street would show it.
_STORED = 8  # of the store's other placements, which are compared roughly if the design's fail
_ELSEWHERE = 3  # placements that are then sketched
_STARTS = 2


class NoScheme(InputError):
    """No buildable scheme near the design helps."""


def simplified(reopened: ReopenedStudy, chosen: Choice) -> AppraisedScheme:
    """The plainest buildable scheme near the chosen design. Raises NoScheme."""
    sweep = _BriefSweep(reopened, chosen)
    best = (chosen.best_values and sweep.most_valuable()) or sweep.plainest()
    [counted] = reopened.run([reopened.with_real_valves(OnFreshDays(design_of(best)))])
    best.unseen_share, best.unseen_value = counted.result[0], np.array(counted.result[1])
    return reopened.schemes([best], ["the simplified scheme"], "simplified")[0]


class _BriefSweep:
    def __init__(self, reopened: ReopenedStudy, chosen: Choice) -> None:
        store = reopened.store
        self._reopened = reopened
        self._chosen = chosen
        self._models = reopened.real_models
        self._controls = self._models.study.config.controls
        self._today = np.array(list(store.baseline.values()))
        azp, pv = store["value"][chosen.point, [AZP, PV]]
        self._enough_azp = azp + (1 - _KEPT) * abs(self._today[AZP] - azp)
        self._calm_pv = max(pv + (1 - _KEPT) * (self._today[PV] - pv), most_pv_without_warning(pv))

    def plainest(self) -> Point:
        """The plainest control that keeps both gains, or else what keeps AZP's with least PV."""
        keeping_pv = self._goal("azp", pv=self._calm_pv)
        keeping_azp = self._goal("pv", azp=self._enough_azp)
        sketches = self._sketches([keeping_pv, keeping_azp], [self._chosen.point])
        found: list[Point] = []
        for control in self._controls:
            for point in self._helping(sketches, [control], keeping_pv):
                if _azp(point) <= self._enough_azp and _pv(point) <= self._calm_pv:
                    return point
                found.append(point)
        if not (found := found + self._helping(sketches, self._controls, keeping_azp)):
            raise NoScheme(self._why_none(sketches))
        found = self._keeping_azp(found, self._enough_azp)
        least = min(map(_pv, found))
        calm = least + (1 - _KEPT) * max(self._today[PV] - least, 0.0)
        calm = max(calm, most_pv_without_warning(least))
        return min(
            (own for own in found if _pv(own) <= calm), key=lambda own: (_richness(own), _pv(own))
        )

    def most_valuable(self) -> Point | None:
        """Money chooses the works. It chooses the control too, if controllers have prices."""
        goal = self._goal("azp")
        sketches = self._sketches([goal], self._chosen.best_values)
        network = self._models.study.network
        has_prices = self._reopened.store.config["costs"].keys() & CONTROLLER_KEYS.values()
        rivals = []
        for count in sorted({len(own.design.new_prvs(network)) for own in sketches}):
            alike = [own for own in sketches if len(own.design.new_prvs(network)) == count]
            if (found := self._helping(alike, self._controls, goal)) and not has_prices:
                found = [min(self._keeping_azp(found, -np.inf), key=_richness)]
            rivals += found
        values = {point: self._npv(point) for point in rivals}
        return max(
            (own for own in rivals if np.isfinite(values[own])),
            key=values.__getitem__,
            default=None,
        )

    def _npv(self, point: Point) -> float:
        """NaN for a scheme that needs something which has no price."""
        [scheme] = self._reopened.schemes([point], ["a simplified scheme"], "simplified")
        with contextlib.suppress(InputError):
            return scheme.value["npv"] if scheme.value else np.nan
        return np.nan

    def _keeping_azp(self, found: list[Point], enough: float) -> list[Point]:
        """If none has so little, the best sets the mark."""
        if (least := min(map(_azp, found))) > enough:
            enough = least + (1 - _KEPT) * abs(self._today[AZP] - least)
        return [own for own in found if _azp(own) <= enough]

    def _goal(self, least: str, **bounds: float) -> Goal:
        limits = self._chosen.limits
        tightest = {name: min(bound, limits.get(name, np.inf)) for name, bound in bounds.items()}
        return bounded_goal(self._models.whole, least, limits | tightest, is_firm=False)

    def _sketches(self, goals: list[Goal], points: Sequence[int]) -> list[Sketched]:
        """At the designs' own sites, and at others if those cannot keep the gain in AZP."""
        reopened = self._reopened
        designs = [reopened.store.design(point) for point in points]
        sketching = Sketching(self._models, goals)
        found = reopened.walk_with_real_valves(sketching.from_designs(designs))
        if sketching.least("azp") <= self._enough_azp:
            return found
        sites = designs[-1].placement
        pinned = self._models.siting.study.pinned
        parts = [
            placement({*sites, *pinned} - {site}) for site in valves_of(sites) if site not in pinned
        ]
        size = len(valves_of(placement({*sites, *pinned})))
        task = RankedPlacements(self._stored(len(designs[-1].sites)), (pinned, *parts), size)
        [ranked] = reopened.run([reopened.with_real_valves(OnVariant("siting", task))])
        others = [own for own in ranked.result if own != sites][:_ELSEWHERE]
        return reopened.walk_with_real_valves(sketching.from_placements(others))

    def _stored(self, most: int) -> list[tuple[int, ...]]:
        """The store's placements with up to so many valves, from the least AZP on."""
        store = self._reopened.store
        is_no_larger = (store["valve_link"] >= 0).sum(axis=1) <= most
        points = np.flatnonzero((store.status == Status.VERIFIED) & is_no_larger)
        points = points[np.argsort(store["value"][points, AZP], kind="stable")]
        links = np.hstack([store["valve_link"], store["closed_link"]])[points]
        firsts = points[np.sort(np.unique(links, axis=0, return_index=True)[1])][:_STORED]
        return [store.design(int(point)).placement for point in firsts]

    def _helping(
        self, sketches: list[Sketched], controls: Iterable[str], goal: Goal
    ) -> list[Point]:
        starts = {
            own: best_sketches(self._models, sketches, own, goal, _STARTS) for own in controls
        }
        tasks = (SchemeSubproblem(control, goal, own) for control, own in starts.items() if own)
        points = self._reopened.holding(list(map(self._reopened.with_real_valves, tasks)))
        return [point for point in points if point and self._helps(point)]

    def _helps(self, point: Point) -> bool:
        """Where today's network misses the limits, any scheme that keeps them helps."""
        for objective, value in zip(self._models.reported, np.asarray(point.value), strict=True):
            worst = self._chosen.limits.get(objective.name, value)
            if value < worst if objective.maximize else value > worst:
                return False
        is_as_good = _azp(point) <= self._enough_azp and _pv(point) <= self._calm_pv
        lowers_azp = _azp(point) < self._today[AZP] - _LEAST_GAIN
        return lowers_azp or is_as_good or not self._models.study.met_today

    def _why_none(self, sketches: list[Sketched]) -> str:
        study = self._models.study
        within = " within your bounds" if self._chosen.limits else ""
        return (
            f"No such scheme helps: none was found, at the sites of "
            f"{self._reopened.store.title(self._chosen.point)} or at others, that holds with real "
            f"valves and lowers AZP{within}. In the way: "
            f"{blocking.nearest_miss(study, [(own.excess, own.blocked) for own in sketches])}."
        )


def _azp(point: Point) -> float:
    return float(np.asarray(point.value)[AZP])


def _pv(point: Point) -> float:
    return float(np.asarray(point.value)[PV])


def _richness(point: Point) -> int:
    return list(CONTROLS).index(point.control or "")


# What simplifying did to a design, in words.


def changes(chosen: AppraisedScheme, plain: AppraisedScheme) -> Iterator[str]:
    """One sentence for the gains that are kept, and one for each change of the works."""
    network = chosen.snapshot.network
    before, after = chosen.design, plain.design
    yield _gains(chosen, plain)
    for valve in (own for own in before.valves if not own.is_closed):
        name = network.link_ids[valve.link]
        if valve.link in after.shut_links:
            yield f"Pipe {name} is shut, and needs no PRV."
        elif valve.site not in after.sites and not network.is_pipe[valve.link]:
            yield f"The existing PRV {name} is left as it is today."
        elif valve.site not in after.sites:
            yield f"The valve on pipe {name} is dropped: as a real valve, it earns too little."
    added = [own.link for own in after.valves if own.site not in before.sites]
    if new := [network.link_ids[link] for link in added if network.is_pipe[link]]:
        yield f"A valve goes on pipe {some(new)} instead."
    if reset := [network.link_ids[link] for link in added if not network.is_pipe[link]]:
        yield f"The existing PRV {some(reset)} is set anew. --no-retune leaves it as it is."
    opened = {valve.link for valve in before.valves if not valve.is_closed}
    if set(after.shut_links) - opened != set(before.shut_links):
        closed = some(network.link_ids[link] for link in after.shut_links)
        yield f"It closes pipe {closed}." if closed else "It closes no pipe."
    if plain.snapshot.config["costs"] != chosen.snapshot.config["costs"]:
        yield "[costs] has no price for a closure, so one is priced like a PRV."


def _gains(chosen: AppraisedScheme, plain: AppraisedScheme) -> str:
    today = chosen.snapshot.baseline["azp_m"]
    fuller, kept = (today - own.snapshot["value"][own.point, 0] for own in (chosen, plain))
    many, few = (count_settings(own.snapshot, own.point) for own in (chosen, plain))
    text = f"It has {counted(few, 'setting')} where {chosen.title} has {many}"
    if fuller <= 0:
        return f"{text}."
    return f"{text}, and gives {kept / fuller:.0%} of that design's reduction of AZP."
