"""The engineer's own scheme, read from what they typed and checked against the network."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from paretoflow._cluster.task import OnVariant, Task
from paretoflow._errors import InputError, some, suggestion
from paretoflow._interface.reopened import AZP, ReopenedStudy
from paretoflow._interface.settings_file import SettingsFile, setting_parser
from paretoflow._network import graph
from paretoflow._network.control import Control
from paretoflow._network.controls import CONTROLS
from paretoflow._network.design import Design
from paretoflow._network.model import NO_FLOW, LinkKind, Placement, closure, site_link
from paretoflow._problem.limit_set import PASSING
from paretoflow._problem.study import Study, placement
from paretoflow._report.comparisons import Evaluation
from paretoflow._store.layout import Point, Status, design_of
from paretoflow._store.snapshot import Snapshot
from paretoflow._sweep.question_tasks import SetIdealValves, TryAsGiven
from paretoflow._sweep.scheme_tasks import SetRealValves, TryRealValves
from paretoflow._sweep.slots import bounded_goal

# Each valve as in front.csv, with its setting or None; or else texts such as "11-=36".
Valves = Mapping[str, object] | Iterable[str]


@dataclass(eq=False)
class OwnScheme:
    study: Study
    # By site: its setting at each step, or None if the best is to be found.
    settings: dict[int, np.ndarray | None] = field(default_factory=dict)
    answering: dict[int, Control] = field(default_factory=dict)  # these replace their settings
    closed: list[int] = field(default_factory=list)
    files: list[SettingsFile] = field(default_factory=list)  # from which it was read

    @property
    def inputs(self) -> list[Path]:
        return [path for file in self.files for path in file.inputs]

    @property
    def regulating(self) -> Placement:
        """The sites of the valves that are not kept shut."""
        shut = {site for site, own in self.given.items() if np.isnan(own).all()}
        return placement(self.settings.keys() - shut)

    @property
    def shut_links(self) -> list[int]:
        return [*map(site_link, self.settings.keys() - set(self.regulating)), *sorted(self.closed)]

    @property
    def placement(self) -> Placement:
        """To a solver, a valve that is kept shut is a closed pipe."""
        return placement([*self.regulating, *map(closure, self.shut_links)])

    @property
    def given(self) -> dict[int, np.ndarray]:
        return {site: own for site, own in self.settings.items() if own is not None}

    @property
    def design(self) -> Design:
        """Of the valves whose settings are given."""
        sites = placement(given := self.given)
        setting = np.array([given[site] for site in sites]).reshape(-1, self.study.horizon.steps).T
        scheduled = Design.of_settings(sites, setting, closed=tuple(sorted(self.closed)))
        return scheduled.with_controls(
            self.answering.get(own.site, own.control) for own in scheduled.valves
        )


def own_scheme(
    study: Study,
    store: Snapshot,
    valves: Valves,
    closed: Iterable[str],
    file: Path | None,
    point: int | None,
) -> OwnScheme:
    """Reads and checks the engineer's scheme.

    A valve that is named takes the place of the file's valve on the same pipe.
    """
    scheme = OwnScheme(study)
    named = [closed] if isinstance(closed, str) else list(closed)

    def opened(path: Path) -> SettingsFile:
        scheme.files.append(SettingsFile(study, store, path, point))
        return scheme.files[-1]

    for text, setting in _pairs(study, valves):
        site = _site(study, text)
        if site_link(site) in map(site_link, scheme.settings):
            raise InputError(f"The valve '{text}' is on a pipe that has one already. Remove it.")
        if _is_path(setting):
            _take(scheme, site, opened(Path(str(setting)).expanduser()))
        else:
            scheme.settings[site] = None if setting is None else _schedule(study, text, setting)
    if file is not None:
        read = opened(file)
        taken = set(map(site_link, scheme.settings))
        for pipe, sign in read.valves.items():
            if site_link(site := _site(study, pipe, sign)) not in taken:
                _take(scheme, site, read)
        named += read.closed
    scheme.closed = list(dict.fromkeys(_closure(scheme, str(name)) for name in named))
    if not (scheme.settings or scheme.closed):
        raise InputError("There is no scheme to try. Give --prv, --close or --settings.")
    _refuse_cuts(scheme)
    _refuse_other_targets(scheme)
    return scheme


def _pairs(study: Study, valves: Valves) -> list[tuple[str, object]]:
    if isinstance(valves, Mapping):
        return [(str(text), setting) for text, setting in valves.items()]
    known = study.network.link_index
    pairs: list[tuple[str, object]] = []
    for text in [valves] if isinstance(valves, str) else map(str, valves):
        # An ID or a path may have an equals sign of its own.
        cuts = [k for k, letter in enumerate(text) if letter == "="] + [len(text)]
        fitting = (k for k in cuts if {text[:k], text[:k].rstrip("+-")} & known.keys())
        cut = next(fitting, cuts[0])
        pairs.append((text[:cut].strip(), text[cut + 1 :].strip() if cut < len(text) else None))
    return pairs


def _link(study: Study, name: str, what: str) -> int:
    known = study.network.link_index
    if name not in known:
        hint = suggestion(name, known) or " Use its ID in the network file."
        raise InputError(f"{what}: {study.network.inp.name} has no pipe '{name}'.{hint}")
    return known[name]


def _site(study: Study, text: str, sign: str | None = None) -> int:
    """Without a sign, a valve faces the way that its pipe mostly flows."""
    network = study.network
    name = text
    if sign is None:
        is_signed = text[-1:] in ("+", "-") and text not in network.link_index
        name, sign = (text[:-1], text[-1]) if is_signed else (text, "")
    link = _link(study, name, f"The valve '{text}'")
    kind = LinkKind(network.link_kind[link])
    is_one_way = kind in (LinkKind.CHECK_VALVE, LinkKind.PRV)
    is_forward = sign == "+" if sign else is_one_way or study.baseline.flow[:, link].sum() >= 0
    trouble = ""
    if not network.is_pipe[link] and kind != LinkKind.PRV:
        trouble = f"{name} is a {kind.name}, and no pipe or PRV. Choose a pipe next to it"
    elif kind == LinkKind.PRV and network.controlled[link]:
        trouble = f"a control or rule sets PRV {name}, so it cannot be set anew. Remove that first"
    elif min(network.start[link], network.end[link]) >= network.n_junctions:
        trouble = f"pipe {name} joins two sources. Choose a pipe that ends at a junction"
    elif is_one_way and not is_forward:
        trouble = f"it faces against the flow, since {name} passes water one way only. Use {name}+"
    if trouble:
        raise InputError(f"The valve '{text}' cannot be built: {trouble}.")
    return link + 1 if is_forward else -link - 1


def _closure(scheme: OwnScheme, name: str) -> int:
    network = scheme.study.network
    link = _link(scheme.study, name, f"The closure '{name}'")
    trouble = ""
    if link in map(site_link, scheme.settings):
        trouble = "it also has a valve. Remove one of the two"
    elif network.link_kind[link] not in (LinkKind.PIPE, LinkKind.TCV):
        trouble = "it is no plain pipe or TCV. Close a pipe in series with it"
    elif any(load.network.controlled[link] for load in scheme.study.loads):
        trouble = "a control or rule could open it again. Close a pipe in series with it"
    if trouble:
        raise InputError(f"{name} cannot be closed: {trouble}.")
    return link


def _is_path(setting: object) -> bool:
    is_named = isinstance(setting, str) and setting.lower().endswith(".csv")
    return is_named or isinstance(setting, os.PathLike)


def _take(scheme: OwnScheme, site: int, file: SettingsFile) -> None:
    pipe = scheme.study.network.link_ids[site_link(site)]
    scheme.settings[site] = file.schedule(pipe)
    if control := file.control(pipe):
        scheme.answering[site] = control


def _schedule(study: Study, valve: str, setting: object) -> np.ndarray:
    """From one setting, or from one for each step."""
    steps = study.horizon.steps
    is_list = isinstance(setting, Iterable) and not isinstance(setting, str)
    given = list(setting) if is_list else [setting] * steps  # type: ignore[call-overload]
    if len(given) != steps:
        raise InputError(f"The valve '{valve}' has {len(given)} settings. Give one, or {steps}.")
    parse = setting_parser(study)
    found = []
    for own in given:
        try:
            is_shut = is_list and isinstance(own, float) and np.isnan(own)
            found.append(np.nan if is_shut else parse(own))
        except ValueError as error:
            raise InputError(
                f"The setting {own!r} of the valve '{valve}' is not valid. {error}"
            ) from None
    return np.array(found)


def _refuse_other_targets(scheme: OwnScheme) -> None:
    shared: dict[object, float] = {}
    for site, control in scheme.answering.items():
        for key, setting in zip(control.shared, control.settings, strict=True):
            if key and shared.setdefault(key, setting) != setting:
                raise InputError(
                    f"In {control.table}, the valve {scheme.study.network.site_name(site)} has "
                    "another target than one that follows the same sensor. Give them the same."
                )


def _refuse_cuts(scheme: OwnScheme) -> None:
    """EPANET would give such junctions absurd pressures, which hide the cause."""
    study = scheme.study
    network = study.network
    is_open = study.baseline.ever_open
    customers = graph.supplied(network, is_open) & study.today.serves

    def fed(shut: list[int]) -> np.ndarray:
        return graph.supplied(network, is_open & ~np.isin(np.arange(len(is_open)), shut))

    def lost(shut: list[int]) -> np.ndarray:
        return np.flatnonzero(customers & ~fed(shut))

    closed = scheme.shut_links
    if len(cut_off := lost(closed)):
        raise InputError(
            f"Closing pipe {', '.join(network.link_ids[link] for link in closed)} cuts junction "
            f"{network.node_ids[cut_off[0]]} off from every source. Leave a pipe to it open."
        )
    for site in scheme.regulating:
        inlet = network.valve_ends(site)[0]
        links = [*closed, site_link(site)]
        if inlet < network.n_junctions and not fed(links)[inlet] and len(cut_off := lost(links)):
            outcome = f"cut junction {network.node_ids[cut_off[0]]} off"
            raise InputError(against_flow(study, site, outcome))


def faces_against_flow(study: Study, site: int) -> bool:
    """Whether its pipe carries water today, and none the way that the valve passes it."""
    along, against = study.today.forward, study.today.backward
    if site < 0:
        along, against = against, along
    return bool(along[site_link(site)] <= NO_FLOW < against[site_link(site)])


def against_flow(study: Study, site: int, outcome: str) -> str:
    network = study.network
    outlet, inlet = (network.node_ids[node] for node in network.valve_ends(site))
    return (
        f"The valve {network.site_name(site)} faces against the flow: pipe "
        f"{network.link_ids[site_link(site)]} carries water from node {inlet} to node {outlet}, so "
        f"the valve would {outcome}. Use {network.site_name(-site)}, or --close to shut the pipe."
    )


_AS_WRITTEN = 1e-4  # m or L/s: a figure that was read back from a table is this near the store's


def evaluate(reopened: ReopenedStudy, own: OwnScheme) -> Evaluation:
    """Tries the engineer's own scheme under a store's limits and loads."""
    twins = _stored_at_its_sites(reopened.store, own)
    points = [done.point for done in reopened.run(_tasks(reopened, own, twins)) if done.point]
    notes = tuple(_notes(reopened, own))
    if holding := [point for point in points if point.status == Status.VERIFIED]:
        best = min(holding, key=lambda point: np.asarray(point.value)[AZP])
        if not twins:
            _refuse_valves_against_flow(own, best)
        [scheme] = reopened.schemes([best], ["your scheme"], "evaluated")
        return Evaluation(reopened.store, scheme, "", np.asarray(best.value), notes)
    failed = points[0] if points else Point(Status.INFEASIBLE)
    if not twins:
        _refuse_valves_against_flow(own, failed)
    fault = (failed.message or "").removeprefix("Infeasible: ").removesuffix(".")
    if len(own.given) == len(own.settings):
        return Evaluation(reopened.store, None, fault, failed.value, notes)
    nearest = f"; with the nearest, {fault}" if fault else ""
    return Evaluation(
        reopened.store, None, f"no settings were found that hold{nearest}", None, notes
    )


def _tasks(reopened: ReopenedStudy, own: OwnScheme, twins: list[Design]) -> list[Task[object]]:
    """In a buildable store the valves are real ones."""
    design = own.design
    study = reopened.study
    try_out = TryRealValves if study.config.buildable else TryAsGiven
    if len(own.given) == len(own.settings):
        # The store's own design has the `Accuracy` at which its figures were taken.
        alike = (twin for twin in twins if _are_alike(twin, design, study.network.junction_ids))
        return [try_out(next(alike, design))]
    goal = bounded_goal(reopened.models.whole, "azp", {})
    if not (own.given or study.config.buildable):
        return [SetIdealValves(own.placement, goal), *map(TryAsGiven, twins[:1])]
    held = tuple(valve for valve in design.valves if not valve.is_closed)
    if study.config.buildable:
        return [
            SetRealValves(own.placement, name, goal, held=held) for name in study.config.controls
        ]
    by_clock = [
        name for name in reopened.real_models.study.config.controls if not CONTROLS[name].answers
    ]
    return [
        OnVariant("finely_set", SetRealValves(own.placement, name, goal, held=held))
        for name in by_clock
    ]


def _stored_at_its_sites(store: Snapshot, own: OwnScheme) -> list[Design]:
    """From the least AZP on."""
    wanted = sorted(own.settings)
    sites = (store["valve_link"] + 1) * store["valve_direction"]
    points = [
        point
        for point in np.flatnonzero(store.status == Status.VERIFIED).tolist()
        if sorted(sites[point][sites[point] != 0]) == wanted
        if set(store["closed_link"][point].tolist()) - {-1} == set(own.closed)
    ]
    return [store.design(point) for point in sorted(points, key=lambda k: store["value"][k, AZP])]


def _are_alike(stored: Design, given: Design, junction_ids: Sequence[str]) -> bool:
    """Whether both would be exported as the same tables, but for the rounding of their figures."""

    def cells(design: Design) -> list[Any]:
        rows = (row for own in design.loops.controls for row in own.rows(junction_ids))
        return [*design.setting.ravel(), *itertools.chain(*rows)]

    ours, theirs = cells(stored), cells(given)
    return len(ours) == len(theirs) and all(
        a == b if str in (type(a), type(b)) else np.isclose(a, b, 0, _AS_WRITTEN, equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )


def _refuse_valves_against_flow(own: OwnScheme, point: Point) -> None:
    """Other valves can turn a pipe's flow round, so only the scheme's own run can show a slip."""
    for site in own.regulating:
        if faces_against_flow(own.study, site) and not _passes_water(point, site):
            raise InputError(against_flow(own.study, site, "pass none"))


def _passes_water(point: Point, site: int) -> bool:
    if point.valve_flow is None:
        return False
    return bool((point.valve_flow[:, design_of(point).sites.index(site)] > PASSING).any())


def _notes(reopened: ReopenedStudy, own: OwnScheme) -> Iterator[str]:
    study = reopened.study
    network = study.network
    yield from dict.fromkeys(note for file in own.files for note in file.notes)
    links = (site_link(site) for site in own.settings if site not in study.pinned)
    if barred := [
        network.link_ids[k] for k in links if network.is_pipe[k] and not study.candidates[k]
    ]:
        yield f"The run allowed no valve on pipe {some(barred)}, so its front has none there."
    if sought := [network.site_name(site) for site in own.settings if site not in own.given]:
        yield f"The settings of {some(sought)} were sought for the least AZP."
