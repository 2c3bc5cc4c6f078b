"""The plainest scheme near a chosen design."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paretoflow._appraisal.bursts import most_pv_without_warning
from paretoflow._network.model import site_link
from paretoflow._plain import kinds
from paretoflow._plain.aim import AZP, NEXT_TO_NOTHING, PV, Aim
from paretoflow._plain.kinds import Kind
from paretoflow._plain.plan import Layout
from paretoflow._results.scheme import Scheme
from paretoflow._schemes.inquiry import Inquiry
from paretoflow._store.designs import design_of
from paretoflow._store.layout import Point, Status
from paretoflow._store.snapshot import Snapshot
from paretoflow._tasks.questions import RankedLayouts

# The shares of the chosen design's reductions that a plainer control must keep. AZP's is what
# saves water. Much of PV's comes from settings finer than the grid, so less is asked of it.
KEPT_AZP = 0.855  # so that it is still 85% when it is worked out from rounded figures
KEPT_PV = 0.5
_LEAST_GAIN = 0.1  # m of AZP. Less is no help, since no gauge in the street would show it.
# How many other layouts are set under each kind of control. Each costs some dozens of runs.
_WEAKEST = 2  # valves that are each shut or dropped alone
_DROPPED = 4  # valves that the finished scheme is tried without
_ELSEWHERE = 3
_STORED = 8  # of the store's own layouts, which are first compared roughly


@dataclass(frozen=True, eq=False)
class Plain:
    point: Point
    kind: Kind
    heeds_rules: bool  # whether no valve has a warning that its settings could avoid

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self.point.value)


class Simplifier:
    def __init__(self, inquiry: Inquiry, chosen: Scheme, limits: dict[str, float]) -> None:
        store = inquiry.store
        self._inquiry = inquiry
        self._design = store.design(chosen.point)
        self._layout = Layout.of(self._design)
        self._ladder = kinds.ladder(inquiry.study)
        self._weak = _weak_valves(inquiry, chosen, self._layout)
        self._today = np.array(list(store.baseline.values()))
        self._aim = _aim(store, chosen.point, limits)

    def plainest(self) -> Plain | None:
        """The first that keeps the gain. If none does, the best found takes the design's place."""
        aim = self._aim
        found = self._climbed([[self._layout], self._eased(self._weak_groups)], self._ladder, aim)
        helping = list(filter(self._helps, found))
        if all(aim.is_short_of_azp(plain.values) for plain in helping):
            helping += filter(self._helps, self._elsewhere(aim))
        if not helping:
            return None
        if all(aim.is_short_of_azp(plain.values) for plain in helping):
            azp = min(plain.values[AZP] for plain in helping)
            aim = replace(aim, enough_azp=azp + (1 - KEPT_AZP) * abs(self._today[AZP] - azp))
        best = min(helping, key=lambda p: (aim.shortcomings(p.values), self._ladder.index(p.kind)))
        if not self._aim.is_met_by(best.values):
            # It was left rough, in the hope of a better one. Now it is set for what can be had.
            aim = replace(aim, pv_bounds=(max([*aim.pv_bounds, best.values[PV]]),))
            again = self._set([Layout.of(design_of(best.point))], best.kind, aim)
            best = next((plain for plain in again if aim.is_met_by(plain.values)), best)
        return self._refined(best, aim)

    def _refined(self, plain: Plain, aim: Aim) -> Plain:
        while fewer := self._with_a_valve_less(plain := self._with_fewer_warnings(plain, aim), aim):
            plain = fewer
        return plain

    def _with_a_valve_less(self, plain: Plain, aim: Aim) -> Plain | None:
        """A valve that earned its place by fine settings may earn nothing with plain ones."""
        layout = Layout.of(design_of(plain.point))
        free = self._free(layout)
        fewer = [layout.without(site) for site in free[:_DROPPED] if len(layout.valves) > 1]
        as_good = replace(aim, enough_azp=plain.values[AZP] + NEXT_TO_NOTHING)
        for other in sorted(self._set(fewer, plain.kind, as_good), key=lambda p: p.values[AZP]):
            if as_good.shortcomings(other.values) <= as_good.shortcomings(plain.values):
                plainer = self._ladder[: self._ladder.index(plain.kind)]
                found = self._climbed([[Layout.of(design_of(other.point))]], plainer, aim)
                return next((own for own in found if aim.is_met_by(own.values)), other)
        return None

    def _with_fewer_warnings(self, plain: Plain, aim: Aim) -> Plain:
        """Where a scheme needs a controller anyway, a few more settings may avoid a warning."""
        if plain.heeds_rules or plain.kind == "fixed":
            return plain
        layout = Layout.of(design_of(plain.point))
        later = self._ladder[self._ladder.index(plain.kind) + 1 :]
        for kind in (kind for kind in later if kind in kinds.CHOSEN_PERIODS):
            for other in self._set([layout], kind, aim):
                is_enough = aim.shortcomings(other.values) <= aim.shortcomings(plain.values)
                if other.heeds_rules and is_enough:
                    return other
        return plain

    def most_valuable(self, npv: Callable[[Plain], float]) -> Plain | None:
        """Money chooses the control, and then whether other works do better with that control."""
        least_azp = Aim(self._aim.limits)
        ladder = kinds.one_for_each_controller(self._ladder)
        found = [plain for kind in ladder for plain in self._set([self._layout], kind, least_azp)]
        if valued := [plain for plain in found if np.isfinite(npv(plain))]:
            ladder = [max(valued, key=npv).kind]
        alone = ([site] for site in self._free(self._layout)[:_DROPPED])
        layouts = [*self._eased([*alone, self._weak]), *self._other_layouts(least_azp)]
        found += [plain for kind in ladder for plain in self._set(layouts, kind, least_azp)]
        if ladder[-1] != "fixed" and len(self._layout.valves) > 1:
            some_fixed = replace(least_azp, enough_azp=self._aim.enough_azp)
            found += self._set([self._layout], ladder[-1], some_fixed)
        valued = [plain for plain in found if self._helps(plain) and np.isfinite(npv(plain))]
        return max(valued, key=npv, default=None)

    def _climbed(self, tiers: list[list[Layout]], ladder: list[Kind], aim: Aim) -> list[Plain]:
        """Up the kinds of control until the aim is met. A later tier is only a way out."""
        found: list[Plain] = []
        for kind in ladder:
            for layouts in tiers:
                found += sorted(self._set(layouts, kind, aim), key=lambda p: aim.rank(p.values))
                if any(aim.is_met_by(plain.values) for plain in found):
                    return found
        return found

    def _set(self, layouts: Sequence[Layout], kind: Kind, aim: Aim) -> list[Plain]:
        inquiry = self._inquiry
        layouts = [layout for layout in layouts if layout.valves or kind == "fixed"]
        tasks = [inquiry.plain_setting(layout, aim, kind, self._design) for layout in layouts]
        return [
            Plain(done.point, kind, bool(done.result)) for done in inquiry.run(tasks) if done.point
        ]

    def _free(self, layout: Layout) -> list[int]:
        """The valves that may go, with the weak ones first."""
        free = (site for site in layout.valves if site not in self._inquiry.study.pinned)
        return sorted(free, key=lambda site: site not in self._weak)

    @property
    def _weak_groups(self) -> list[list[int]]:
        """Each of the weakest valves alone, and all weak ones together."""
        return [*([site] for site in self._weak[:_WEAKEST]), self._weak]

    def _eased(self, groups: list[list[int]]) -> list[Layout]:
        """With each group of valves shut, or dropped. An existing PRV can only be left as it is."""
        study = self._inquiry.study
        layouts = []
        for sites in groups:
            new = [site for site in sites if site not in study.retuned]
            layouts += [self._layout.shutting(*new).without(*sites), self._layout.without(*sites)]
        return [
            layout
            for layout in dict.fromkeys(layouts)
            if layout != self._layout and layout.for_solver and layout.keeps_supply(study)
        ]

    def _elsewhere(self, aim: Aim) -> list[Plain]:
        ladder = dict.fromkeys([*kinds.one_for_each_controller(self._ladder), self._ladder[-1]])
        return self._climbed([self._other_layouts(aim)], list(ladder), aim)

    def _other_layouts(self, aim: Aim) -> list[Layout]:
        """The run's other placements, and new ones that are sought with the least drop in mind."""
        inquiry = self._inquiry
        free = self._free(self._layout)
        kept = (self._layout.without(*sites).valves for sites in (*self._weak_groups, free))
        layouts = [self._layout, *self._stored_layouts()]
        task = RankedLayouts(layouts, aim, inquiry.least_drop("fixed"), tuple(dict.fromkeys(kept)))
        [ranked] = inquiry.run([task])
        tried = {self._layout, *self._eased(self._weak_groups)}
        layouts = [layout for layout in ranked.result if layout not in tried and layout.valves]
        return layouts[:_ELSEWHERE]

    def _stored_layouts(self) -> Iterator[Layout]:
        """Those with no more valves than the chosen design, from the least AZP on."""
        store = self._inquiry.store
        is_no_larger = (store["valve_link"] >= 0).sum(axis=1) <= len(self._design.sites)
        points = np.flatnonzero((store.status == Status.VERIFIED) & is_no_larger)
        points = points[np.argsort(store["value"][points, AZP], kind="stable")]
        links = np.hstack([store["valve_link"], store["closed_link"]])[points]
        for point in points[np.sort(np.unique(links, axis=0, return_index=True)[1])][:_STORED]:
            yield Layout.of(store.design(int(point)))

    def _helps(self, plain: Plain) -> bool:
        """Where today's network misses the limits, any scheme that keeps them helps."""
        lowers_azp = plain.values[AZP] < self._today[AZP] - _LEAST_GAIN
        return lowers_azp or self._aim.is_met_by(plain.values) or not self._inquiry.study.met_today


def _aim(store: Snapshot, point: int, limits: dict[str, float]) -> Aim:
    """PV should keep half of its reduction, and must not rise above both today's and the design's.

    A design that has less than half of its front's gain in AZP was chosen for PV, and keeps it.
    """
    today = np.array(list(store.baseline.values()))
    values = store["value"][point]
    gain = today - values
    wished = max(today[PV] - KEPT_PV * gain[PV], most_pv_without_warning(values[PV]))
    harmless = max(today[PV], wished)
    rivals = store.front.loc[store.front["n_valves"] == store["n_valves"][point], "azp_m"]
    is_for_pv = gain[AZP] < (today[AZP] - rivals.min()) / 2
    bounds = (wished,) if is_for_pv else tuple(dict.fromkeys((wished, harmless)))
    return Aim(limits, bounds, values[AZP] + (1 - KEPT_AZP) * abs(gain[AZP]))


def _weak_valves(inquiry: Inquiry, chosen: Scheme, layout: Layout) -> list[int]:
    """Those that may not regulate once they are on the grid, the weakest first.

    The valves that the engineer has fixed are left out, since they must stay.
    """
    store = inquiry.store
    by_pipe = {row["pipe"]: np.nan_to_num(row["least_drop_without_fire_m"]) for row in chosen.duty}
    drops = {
        site: by_pipe.get(store.network.link_ids[site_link(site)], 0.0)
        for site in layout.valves
        if site not in inquiry.study.fixed
    }
    safe = inquiry.least_drop("fixed") + store.units.setting_grid
    return sorted((site for site in drops if drops[site] < safe), key=lambda site: drops[site])
