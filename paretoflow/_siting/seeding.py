"""Turns an earlier store's designs into the seeds of a changed question."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import PurePath

import numpy as np

from paretoflow._errors import InputError, counted, some
from paretoflow._network.controls import KNOTS, Flow
from paretoflow._network.design import Design
from paretoflow._network.model import (
    NO_FLOW,
    LinkKind,
    Network,
    Placement,
    closed_links,
    closure,
    site_link,
    valves_of,
)
from paretoflow._network.units import DAY
from paretoflow._problem.goals import all_directions
from paretoflow._problem.options import OPTIONS
from paretoflow._problem.study import EarlierStudy, Seed, Study, placement
from paretoflow._settings.run_trials import Settings
from paretoflow._settings.steady_model import Model
from paretoflow._store.snapshot import Snapshot
from paretoflow._store.writer import changed_options

# Finds an earlier study's sites in this study's network, by IDs and never by position.

_SUBSTITUTES = 3  # for a valve that has lost its pipe. Each costs a solve for every design with it.


def _end_names(network: Network, link: int) -> tuple[str, str]:
    return network.node_ids[network.start[link]], network.node_ids[network.end[link]]


def matched_links(old: Network, new: Network) -> dict[int, int]:
    """By old link: the new link as a site, which is negative if it is drawn the other way round.

    A link is the same if it has the same ID and end nodes. Failing that, the end nodes suffice, as
    after renaming; and failing that, the ID and one end node, as after a pipe was split.
    """
    between = defaultdict(list)
    for link in range(len(new.link_ids)):
        between[frozenset(_end_names(new, link))].append(link)
    found: dict[int, int] = {}
    taken = set()
    for needs_id, needs_both_ends in ((True, True), (False, True), (True, False)):
        for link, name in enumerate(old.link_ids):
            first, second = _end_names(old, link)
            options = between[frozenset((first, second))]
            if needs_id:
                namesake = [new.link_index[name]] if name in new.link_index else []
                options = [k for k in namesake if k in options or not needs_both_ends]
            for other in options:
                start, end = _end_names(new, other)
                way = (first == start or second == end) - (first == end or second == start)
                if way and link not in found and other not in taken:
                    found[link] = way * (other + 1)
                    taken.add(other)
    return found


class SiteMatching:
    def __init__(self, old: Network, study: Study) -> None:
        self._old = old
        self._study = study
        self._links = matched_links(old, study.network)
        self.is_same_file = old.inp.text == study.network.inp.text
        # What became of each earlier site that was asked for and is not as it was, in words.
        self.changes: dict[int, str] = {}

    @property
    def shared(self) -> float:
        """The share of the smaller network's links that the other has too."""
        return len(self._links) / min(len(self._old.link_ids), len(self._study.network.link_ids))

    def has_moved(self, site: int, new_site: int) -> bool:
        return site_link(self._links.get(site_link(site), 0)) != site_link(new_site)

    def sites_for(self, site: int) -> list[int | None]:
        """Where an earlier valve or closure may go. None among them means that it is left out."""
        link = site_link(site)
        same = self._links.get(link)
        if closed_links((site,)):
            if same and self._study.closable[site_link(same)]:
                return [closure(site_link(same))]
            self.changes[site] = f"pipe {self._old.link_ids[link]} can no longer be closed"
            return [None]
        same = same and (same if site > 0 else -same)
        old_name = self._old.site_name(site)
        if same and (same in self._study.pinned or self._is_allowed(same)):
            if (new_name := self._study.network.site_name(same)) != old_name:
                self.changes[site] = f"{old_name} is now {new_name}"
            if self.is_same_file or self._flow(same) > NO_FLOW or not self._is_open_to(-same):
                return [same]
            self.changes[site] = f"{old_name} faces against today's flow, so both ways are tried"
            return [same, -same, None]
        others = self._next_door(site, same) if self._old.is_pipe[link] else []
        cause = "is no longer allowed" if same else "has lost its pipe"
        names = ", ".join(map(self._study.network.site_name, others))
        remedy = f"is tried at {names} and further off" if others else "is dropped"
        self.changes[site] = f"{old_name} {cause}, so it {remedy}"
        return [*others, None]

    def _is_allowed(self, site: int) -> bool:
        link = site_link(site)
        is_one_way = self._study.network.link_kind[link] == LinkKind.CHECK_VALVE
        return bool(self._study.candidates[link]) and (site > 0 or not is_one_way)

    def _flow(self, site: int) -> float:
        """The most that passes the site's way today."""
        today = self._study.today
        return float((today.forward if site > 0 else today.backward)[site_link(site)])

    def _is_open_to(self, site: int) -> bool:
        """Whether a valve may go there, and would have water to pass."""
        return self._is_allowed(site) and self._flow(site) > NO_FLOW

    def _next_door(self, site: int, same: int | None) -> list[int]:
        """Sites at the old pipe's end nodes. Those that carry its water on come first."""
        network = self._study.network
        names = (self._old.node_ids[node] for node in self._old.valve_ends(site))
        upstream, downstream = (network.node_index.get(name, -1) for name in names)
        ends = [upstream, downstream]
        links = np.flatnonzero(np.isin(network.start, ends) | np.isin(network.end, ends)).tolist()

        def rank(other: int) -> tuple[bool, float]:
            first, second = network.valve_ends(other)
            is_in_line = first == downstream or second == upstream
            flow = self._flow(other)
            return not is_in_line, abs(flow - self._flow(same)) if same else -flow

        sites = (other for link in links for other in (link + 1, -link - 1))
        return sorted(filter(self._is_open_to, sites), key=rank)[:_SUBSTITUTES]


# Whether a changed question allows designs that the earlier search had no reason to look for.

_MOST_GROWTH = 2  # times the earlier number of valves. Beyond it, the seeds are the lesser part.
_ROUNDING = 1e-6


def reasons_to_search_in_full(old: Snapshot, study: Study) -> Iterator[str]:
    if old.counts["pending"] or old.lost_search_tasks:
        yield "the earlier run is unfinished"
    before = old.config
    now = study.config.as_json()
    for count in study.config.valves:
        if not any(own <= count <= _MOST_GROWTH * own or own == count for own in before["valves"]):
            yield f"the earlier study has no front near that of {counted(count, 'valve')}"
            break
    if _has_lower_minimum(old, study):
        yield "the minimum pressure is lower"
    if _has_smaller_fire(old, study):
        yield "a fire is smaller or gone"
    factors = [1.0, *study.config.demand_factors]
    if not all(min(factors) <= factor <= max(factors) for factor in before["demand_factors"]):
        yield "demand_factors spans less"
    yield from filter(None, (_loosening(key, before, now) for key in now))


def _loosening(key: str, before: Mapping[str, object], now: Mapping[str, object]) -> str:
    """A clause on how an option was loosened, or nothing."""
    match OPTIONS[key].metadata["loosened_by"]:
        case "higher" if _number(now[key]) > _number(before[key]):
            return f"{key} is higher"
        case "lower" if _number(now[key]) < _number(before[key]):
            return f"{key} is lower"
        case "fewer" if _lacks(now[key], before[key]):
            return f"{key} has lost an entry"
        case "other" if now[key] != before[key]:
            return f"{key} has changed"
        case "more":
            # Pipes by ID and by tag make up one list, and an empty list allows all.
            keys = key, key.replace("_pipes", "_tags")
            has_grown = any(_lacks(before[k], now[k]) for k in keys)
            if any(before[k] for k in keys) and (has_grown or not any(now[k] for k in keys)):
                return f"{key} allows more"
    return ""


def _number(value: object) -> float:
    """An upper limit or a duration that is not given is infinite."""
    return float(value) if isinstance(value, int | float) else math.inf


def _lacks(listed: object, wanted: object) -> bool:
    assert isinstance(listed, list) and isinstance(wanted, list)
    return any(entry not in listed for entry in wanted)


def _has_lower_minimum(old: Snapshot, study: Study) -> bool:
    before = dict(zip(old["junction"].tolist(), old["min_pressure"].tolist(), strict=True))
    now = zip(study.network.junction_ids, study.min_pressure.tolist(), strict=True)
    return any(least < before.get(name, least) - _ROUNDING for name, least in now)


def _has_smaller_fire(old: Snapshot, study: Study) -> bool:
    now = dict.fromkeys(study.network.junction_ids, 0.0)
    if fires := study.fires:
        now |= {
            study.network.node_ids[k]: q for k, q in zip(fires.hydrants, fires.flows, strict=True)
        }
    before = zip(old["junction"].tolist(), old["fire_flow"].tolist(), strict=True)
    return any(now.get(name, flow) < flow - _ROUNDING for name, flow in before)


_LEAST_SHARED = 0.5  # of the links. With less in common, a wrong store is likelier than an update.
_MOST_DESIGNS = 10  # from one front. Each costs a solve, and neighbours on a front differ little.
_DECIMALS = 3  # of a seed's heads and flows, which keeps the store's attributes small


def origin_of(old: Snapshot, name: str, model: Model) -> EarlierStudy:
    """Makes seeds of an earlier store's designs.

    `name` is what the earlier store is to be called.
    """
    study = model.study
    matching = SiteMatching(old.network, study)
    if matching.shared < _LEAST_SHARED:
        raise InputError(
            f"--from {name} is a study of another network: its {old.network.inp.name} and "
            f"{study.network.inp.name} share {matching.shared:.0%} of their links, by IDs and end "
            "nodes. Name a store of this network, or leave --from out."
        )
    seeds: dict[tuple[Placement, int, int], Seed] = {}
    points = set()
    for point, direction, spare in _chosen(old, model):
        for seed in _seeds(old, old.design(point), matching, study, direction, spare):
            seeds.setdefault((seed.sites, direction, seed.spare + seed.lost), seed)
            points.add(point)
    reasons = list(reasons_to_search_in_full(old, study))
    least = min((old["value"][point, 0] for point in points), default=old.attributes["baseline"][0])
    return EarlierStudy(
        store=name,
        network=old.network.inp.name,
        network_sha256=old.attributes["network_sha256"],
        notes=(_opening(name, len(points), reasons), *_differences(old, study, matching)),
        is_brief=bool(seeds) and not reasons,
        azp_reduction=float(old.attributes["baseline"][0] - least),
        seeds=tuple(seeds.values()),
    )


def _opening(name: str, designs: int, reasons: list[str]) -> str:
    name = PurePath(name).name
    if not designs:
        return f"{name} has no design that fits this question, so the search is made in full."
    search = "While they do well, the search for sites is briefer than a new run's."
    if reasons:
        search = f"The search for sites is made in full as well, because {some(reasons, 3)}."
    return (
        f"This study starts from {counted(designs, 'design')} of {name}, and proves "
        f"everything afresh. {search}"
    )


def _differences(old: Snapshot, study: Study, matching: SiteMatching) -> Iterator[str]:
    """No option is inherited, so the engineer should see one that they forgot to repeat."""
    changes = changed_options(old.attributes["config"], study.config.as_json())
    changes += [] if matching.is_same_file else ["the network file has changed"]
    if changes:
        yield f"Since the earlier study, {'; '.join(changes)}."
    if matching.changes:
        yield f"Of the earlier sites, {'; '.join(matching.changes.values())}."


def _chosen(old: Snapshot, model: Model) -> Iterator[tuple[int, int, int]]:
    """Points, each with its direction and the valves that it may gain.

    Each front starts from the earlier one with the most valves that it allows.
    """
    counts = old.config["valves"]
    growth: dict[int, int] = {}
    for count in model.study.config.valves:
        source = max((own for own in counts if own <= count), default=min(counts))
        growth[source] = max(count - source, 0)
    for source, spare in growth.items():
        points = old.front.loc[old.front["n_valves"] == source, "point"].tolist()
        for point, direction in _spanning(old, points, model).items() if points else ():
            yield point, direction, spare


def _spanning(old: Snapshot, points: list[int], model: Model) -> dict[int, int]:
    """The best point in each direction, the ends first, and then one for each other placement."""
    names = [objective["name"] for objective in old.objectives]
    values = np.zeros((len(points), len(model.objectives)))
    for column, objective in enumerate(model.objectives):
        if objective.name in names:
            values[:, column] = old["value"][points, names.index(objective.name)]
    directions = all_directions(len(model.scale))
    costs = values * model.sign @ np.array([model.goal(d).cost for d in directions]).T
    behind = costs - costs.min(axis=0)
    chosen: dict[int, int] = {}
    for direction in (directions[0], *directions[:0:-1]):
        chosen.setdefault(points[behind[:, direction].argmin()], direction)
    placements = {old.design(point).placement for point in chosen}
    for row in np.argsort(behind.min(axis=1), kind="stable").tolist():
        sites = old.design(points[row]).placement
        if sites not in placements and len(chosen) < _MOST_DESIGNS:
            placements.add(sites)
            chosen[points[row]] = int(behind[row].argmin())
    return chosen


def _seeds(
    old: Snapshot, design: Design, matching: SiteMatching, study: Study, direction: int, spare: int
) -> Iterator[Seed]:
    """One, unless valves have lost their sites. Those then take their alternatives together."""
    most = study.config.valves[-1] + len(study.retuned)
    choices = [matching.sites_for(site) for site in design.placement]
    for turn in range(max(map(len, choices), default=0)):
        # By link of the new network: its site, and the earlier site's place in the design.
        kept: dict[int, tuple[int, int]] = {}
        for column, own in enumerate(choices):
            if site := own[min(turn, len(own) - 1)]:
                kept.setdefault(site_link(site), (site, column))
        columns = dict(kept.values())
        valves = placement({*valves_of(tuple(columns)), *study.pinned})
        closures = [site for site in columns if closed_links((site,))][: study.config.closures]
        if columns and 0 < len(valves) <= most:
            sites = placement([*valves, *closures])
            room = most - len(valves)
            lost = max(min(len(design.sites) - len(valves), room - spare), 0)
            is_moved = any(matching.has_moved(design.placement[k], s) for s, k in columns.items())
            variables = None
            # A valve's second choice is seldom worth whole runs, unless the search promotes it.
            if study.has_coupled_sites and not (turn and is_moved):
                carried = _variables(old, design, Settings(study, sites), columns)
                variables = carried.round(_DECIMALS).tolist()
            yield Seed(sites, direction, min(spare, room), lost, is_moved, variables)


def _variables(
    old: Snapshot, design: Design, settings: Settings, columns: dict[int, int]
) -> np.ndarray:
    """Each valve keeps its outlet heads by the clock, or the highest of those that now share one.

    `columns` gives each site's place in `design`. A valve without one starts idle.
    """
    study = settings.study
    control = study.control
    times = study.horizon.times + study.network.start_clock - old.network.start_clock
    steps = old.horizon.steps_at(np.where(times < old.horizon.start, times + DAY, times)).clip(0)
    variables = settings.idle()
    for own, site in zip(variables.T, settings.sites, strict=True):
        if (column := columns.get(site)) is None:
            continue
        ground = old.network.valve_elevation(design.sites[column])
        heads = ground + np.nan_to_num(design.setting[:, column])  # a setting of zero shuts it
        given = design.valves[column].control
        if not control.follows_flow:
            own[:] = [heads[steps[control.period == period]].max() for period in control.period]
        elif isinstance(given, Flow):
            own[:] = [*(ground + np.array(given.settings)), *given.flows]
        else:
            own[:KNOTS] = heads.max()
    return variables
