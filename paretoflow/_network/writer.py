"""Writes a design into the user's own file."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from paretoflow._network.design import Design, Valve
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import Editor, InpFile, clock, quoted
from paretoflow._network.model import LinkKind, Network, site_link, valve_course
from paretoflow._network.pressure_units import set_unit
from paretoflow._network.units import DAY
from paretoflow._network.workarounds import with_padded_quotes

_TRIALS = 200
_STUB_LENGTH = 0.01
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")


def valve_ids(network: Network, design: Design) -> list[str]:
    """Each valve's link ID in the exported file."""
    taken = {name.partition(".")[0] for name in (*network.node_ids, *network.link_ids)}
    fresh = (name for i in itertools.count(1) if (name := f"PF_V{i}") not in taken)
    links = map(site_link, design.sites)
    return [next(fresh) if network.is_pipe[link] else network.link_ids[link] for link in links]


def design_file(network: Network, horizon: Horizon, design: Design) -> InpFile:
    editor = Editor(network.inp)
    controls = []
    for valve, name, setting in zip(
        design.valves, valve_ids(network, design), design.setting.T, strict=True
    ):
        words = ["CLOSED" if np.isnan(s) else f"{s / network.units.pressure:.6f}" for s in setting]
        is_new = network.is_pipe[valve.link]
        if is_new:
            _insert_valve(editor, network, valve, name, words)
        # Until the horizon starts, the network runs as it did before.
        before_start = "OPEN" if is_new or not horizon.start else _own_status(network.inp, name)
        if is_new or not horizon.start:
            initial = before_start if horizon.start else words[0]
            editor.add("STATUS", [f" {quoted(name)} {initial}"], after=LINK_SECTIONS)
        actions = schedule_actions(network, horizon, design.times, words, before_start)
        controls += [f" LINK {quoted(name)} {action}" for action in actions]
    for name in (quoted(network.link_ids[link]) for link in design.closed):
        if horizon.start:
            controls.append(f" LINK {name} CLOSED AT TIME {clock(horizon.start)}")
        else:
            editor.add("STATUS", [f" {name} CLOSED ;new closure"], after=LINK_SECTIONS)
    editor.add("CONTROLS", controls, after=LINK_SECTIONS)
    _cover_horizon(editor, network, horizon)
    if design.accuracy is not None:
        editor.set_option("OPTIONS", "Accuracy", f"{design.accuracy:g}")
        editor.set_option("OPTIONS", "Trials", str(max(_TRIALS, network.trials)))
    _state_pressure_unit(editor, network)
    return with_padded_quotes(editor.apply())


def horizon_file(network: Network, horizon: Horizon) -> InpFile:
    """The network without new valves, with the times of an export."""
    _cover_horizon(editor := Editor(network.inp), network, horizon)
    return editor.apply()


def _cover_horizon(editor: Editor, network: Network, horizon: Horizon) -> None:
    """Make EPANET run through the horizon, and stop at each of its steps."""
    if network.duration < horizon.end:
        editor.set_option("TIMES", "Duration", clock(horizon.end))
    if (report := network.stop_interval(horizon)) < network.report_step:
        editor.set_option("TIMES", "Report Timestep", clock(report))


def _own_status(inp: InpFile, valve: str) -> str:
    """The setting or the status that the file gives one of its valves."""
    given = [row[5] for row in inp.rows("VALVES") if row[0] == valve and len(row) > 5]
    given += [row[1] for row in inp.rows("STATUS") if row[0] == valve and len(row) > 1]
    return [word for word in ["0", *given] if word.upper() != "ACTIVE"][-1]


def _insert_valve(
    editor: Editor, network: Network, valve: Valve, name: str, words: list[str]
) -> None:
    """Upstream node, valve, new junction, then the pipe with its own ID and length.

    A stub pipe may stand on either side of the valve.
    """
    site = valve.site
    link = valve.link
    units = network.units
    upstream = network.valve_ends(site)[0]
    inlet = quoted(network.node_ids[upstream])
    outlet = pipe_end = f"{name}.out"
    diameter = f"{network.diameter[link] / units.diameter:.6g}"
    scale = 1e3 / units.length if network.headloss_formula == "D-W" else 1.0
    stub = f"{_STUB_LENGTH} {diameter} {network.roughness[link] * scale:.6g} 0 Open"
    junctions = {outlet: 0.1}  # with how far along the pipe's first stretch each is drawn
    if _needs_stub(network, upstream):
        editor.add("PIPES", [f" {name}.stub {inlet} {name}.in {stub}"])
        inlet = f"{name}.in"
        junctions[inlet] = 0.05
    if valve.size and site < 0:
        # EPANET's first guess sends water along each pipe as it is drawn, and so would shut this
        # valve. If that shuts every feed of a zone, the run can stop with Error 110.
        pipe_end = f"{name}.end"
        editor.add("PIPES", [f" {name}.tail {outlet} {pipe_end} {stub}"])
        junctions[pipe_end] = 0.15
    elevation = network.valve_elevation(site) / units.length
    editor.add("JUNCTIONS", [f" {junction} {elevation:.6f} 0" for junction in junctions])
    editor.replace_field("PIPES", network.link_ids[link], 1 if site > 0 else 2, pipe_end)
    first = next((word for word in words if word != "CLOSED"), None)
    kind, remark = (f"PRV {first}", "new PRV") if first else ("TCV 0", "closed boundary valve")
    bore = f"{valve.size / 1e3 / units.diameter:.6g}" if valve.size else diameter
    fields = f"{inlet} {outlet} {bore} {kind} {valve.loss_coefficient:g}"
    row = f" {name} {fields} ;{remark} on pipe {network.link_ids[link]}"
    editor.add("VALVES", [row], after=("PIPES", "JUNCTIONS"))
    if (course := valve_course(network, site)) is not None:
        (x, y), (x_to, y_to) = course[:2]
        rows = [
            f" {junction} {x + share * (x_to - x):.12g} {y + share * (y_to - y):.12g}"
            for junction, share in junctions.items()
        ]
        editor.add("COORDINATES", rows, after=("JUNCTIONS",))


def _state_pressure_unit(editor: Editor, network: Network) -> None:
    unit = network.units.export
    if (
        unit.conflict
        and (remark := f"; For EPANET 2.3: {unit.conflict}.\n") not in network.inp.text
    ):
        editor.replace_line(0, "", remark)
    if unit.keyword:
        set_unit(editor, network.inp, unit.keyword)


def _needs_stub(network: Network, node: int) -> bool:
    """EPANET lets no PRV touch a source, nor follow another regulating valve directly."""
    regulating = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))
    touching = (network.start == node) | (network.end == node)
    return node >= network.n_junctions or bool((regulating & touching).any())


# The controls that make a valve follow its schedule in an EPANET file.

_LONGEST_TIMERS = 366 * DAY


def schedule_actions(
    network: Network, horizon: Horizon, times: Sequence[int], words: list[str], before_start: str
) -> list[str]:
    """Each is a control without its first two words, such as "31.5 AT CLOCKTIME 6:00:00".

    `words` are the settings as text: one for each step, or for each of `times` if there are any.
    The valve's initial status is the first word, or `before_start` if the horizon starts later.
    """
    repeats_daily = network.repeats_daily(horizon) if times else horizon.is_daily
    if horizon.by_clock and repeats_daily:
        day = [time for time in times if time < DAY] or horizon.times.tolist()
        return list(_by_clock(network, day, words[: len(day)], before_start))
    written = exact_time if horizon.by_clock else clock
    changes = _changes(words, times or _step_times(network, horizon))
    return [f"{word} AT TIME {written(time)}" for time, word in changes]


def _by_clock(
    network: Network, times: list[int], words: list[str], before_start: str
) -> Iterator[str]:
    start = times[0]
    changes = [(times[k], word) for k, word in enumerate(words) if word != words[k - 1]]
    for time, word in changes:
        yield f"{word} AT CLOCKTIME {exact_time((time + network.start_clock) % DAY)}"
    # The clock also strikes before the start. Of two controls at one time EPANET obeys the later
    # in the file, so a timer undoes each of those.
    for early in sorted(t for time, _ in changes for t in range(time % DAY, start, DAY)):
        yield f"{before_start} AT TIME {exact_time(early)}"
    if start:
        yield f"{words[0]} AT TIME {exact_time(start)}"


def _step_times(network: Network, horizon: Horizon) -> range:
    """A schedule of whole days repeats for as long as the file runs, or designs are proven."""
    last = horizon.end - 1
    if horizon.repeats:
        last = max(horizon.end, min(network.duration, _LONGEST_TIMERS), horizon.timers_last)
    return range(horizon.start, last + 1, horizon.step)


def _changes(words: list[str], times: Sequence[int]) -> Iterator[tuple[int, str]]:
    current = None if times[0] else words[0]
    for time, word in zip(times, itertools.cycle(words)):
        if word != current:
            yield time, word
        current = word


def exact_time(seconds: int) -> str:
    """Writes a time so that EPANET reads that very second.

    EPANET turns a control's time into hours and rounds back down, which can lose a second. Such a
    time is written as decimal hours, a little late.
    """
    hours = seconds // 3600 + seconds // 60 % 60 / 60 + seconds % 60 / 3600
    return clock(seconds) if int(3600 * hours) == seconds else f"{(seconds + 0.1) / 3600:.6f}"
