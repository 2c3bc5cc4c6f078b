"""Turns an earlier store's designs into the seeds of a changed question."""

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from paretoflow._controls.flow import KNOTS, Flow
from paretoflow._errors import InputError, some
from paretoflow._extended.settings import Settings
from paretoflow._front.directions import all_directions
from paretoflow._network.design import Design
from paretoflow._network.horizon import DAY
from paretoflow._network.model import Placement, closed_links, site_link, valves_of
from paretoflow._plan.matching import Matching
from paretoflow._plan.widening import reasons_to_search_in_full
from paretoflow._steady.model import Model
from paretoflow._store.snapshot import Snapshot
from paretoflow._store.writer import changed_options
from paretoflow._study.origin import Origin, Seed
from paretoflow._study.study import Study, placement

_LEAST_SHARED = 0.5  # of the links. With less in common, a wrong store is likelier than an update.
_MOST_DESIGNS = 10  # from one front. Each costs a solve, and neighbours on a front differ little.
_DECIMALS = 3  # of a seed's heads and flows, which keeps the store's attributes small


def origin_of(old: Snapshot, name: str, model: Model) -> Origin:
    """`name` is what the earlier store is to be called."""
    study = model.study
    matching = Matching(old.network, study)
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
    return Origin(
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
        f"This study starts from {designs} design{'s' * (designs != 1)} of {name}, and proves "
        f"everything afresh. {search}"
    )


def _differences(old: Snapshot, study: Study, matching: Matching) -> Iterator[str]:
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
    old: Snapshot, design: Design, matching: Matching, study: Study, direction: int, spare: int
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
