"""Builds a Study, and refuses what cannot be optimised before any work starts."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from paretoflow._errors import InputError
from paretoflow._hydraulics.components import delivered_power
from paretoflow._network import toolkit as en
from paretoflow._network.design import Design
from paretoflow._network.inp import InpFile, clock
from paretoflow._network.mending import read_mended
from paretoflow._network.model import LinkKind, Network
from paretoflow._network.pressure_units import unit_notes
from paretoflow._network.reader import read_network
from paretoflow._network.replay import Simulation
from paretoflow._network.today import OnProgress, Today
from paretoflow._network.units import Unit
from paretoflow._network.variants import with_daily_pattern
from paretoflow._network.writer import design_file
from paretoflow._problem import selection
from paretoflow._problem.coupling import coupled_links
from paretoflow._problem.fire_limits import survey_fires
from paretoflow._problem.limit_kinds import LimitInputs
from paretoflow._problem.limit_set import Limits
from paretoflow._problem.limits import LONG_RUN, SWING
from paretoflow._problem.loads import finer_loads, first_run, further_load, run_today
from paretoflow._problem.options import Config
from paretoflow._problem.sanity import (
    implausible_notes,
    junction_names,
    refuse_unmet_demand,
    refuse_unsupplied,
)
from paretoflow._problem.service import service
from paretoflow._problem.study import Study, placement
from paretoflow._problem.validation import buildable_controls

MAX_SETTINGS = 5000  # steps times valves


def prepare(
    inp: InpFile,
    config: Config,
    watch: OnProgress = lambda _: None,
    loaded: Mapping[str, Network] | None = None,
) -> Study:
    """Runs today's network and resolves the options against it.

    `loaded` has the network under each further load by name, where a store has kept it.
    """
    network, notes = read_mended(inp)
    inp = network.inp
    objectives = config.objectives
    horizon, today = first_run(network, config, watch, notes)
    config = replace(config, steps=horizon.steps)
    if config.daily_pattern:
        network = read_network(with_daily_pattern(inp, config.daily_pattern))
        before = today.steps
        today = run_today(network, config, horizon, watch)
        if np.allclose(today.steps.demand, before.demand):
            raise InputError(
                f"daily_pattern changes nothing in {inp.name}: it applies only to demands with no "
                "pattern of their own. Remove those patterns, or remove daily_pattern."
            )
        notes.append("daily_pattern applies to the demands that have no pattern of their own.")
    if today.dry_at_step:
        raise InputError(
            f"In {inp.name}, {today.dry_at_step.text}. Give the tank its inflow or a higher level, "
            "or end the horizon before then with fewer steps."
        )
    refuse_unmet_demand(network, today)
    baseline = today.steps
    if _is_steady(network, baseline):
        objectives = tuple(o for o in objectives if o != "pv")
        notes.append(
            "The network has one demand state, so PV is zero for every design and is not "
            "optimised. Set daily_pattern to get the trade-off."
        )
    rated = network.pump_power * baseline.link_setting**3
    if ((rated > 0) & (delivered_power(network, baseline) > 1.2 * rated)).any():
        notes.append(
            "EPANET 2.3 runs this file's constant-power pumps at a third above their rating, and "
            "2.2 does not. Give them head curves, or check the designs in your own EPANET."
        )
    units = network.units.shown(config.units)
    notes += unit_notes(network.units.export) + implausible_notes(network, today, units)
    if network.steps_over_changes(horizon):
        notes.append(
            f"With Pattern Start {clock(network.pattern_start)}, demands change between the "
            "instants that EPANET solves. Designs are proven at those changes too."
        )
    fixed = selection.fixed_valves(network, baseline, config)
    longer = service(network, config, horizon, today, watch)
    notes += [longer.note] if longer.note else []
    horizon = replace(horizon, timers_last=longer.until)
    runs = [today, longer.run] if longer.run else [today]
    minimum = selection.min_pressure(network, config, runs[-1].serves)
    inputs_by_run = [
        LimitInputs(network, config, run, minimum, asks_service=run is runs[-1]) for run in runs
    ]
    limits = Limits(inputs_by_run, horizon, watch)
    study = Study(
        config=config,
        network=network,
        horizon=horizon,
        today=today,
        service=longer,
        limits=limits,
        objectives=objectives,
        zone=selection.zone(network, today, config, notes),
        candidates=selection.candidates(network, today, config, fixed),
        closable=selection.closable(network, today, config, fixed),
        coupled=np.zeros(len(network.link_ids), dtype=bool),
        may_be_read=selection.sensor_places(network, today, config),
        fixed=fixed,
        retuned=selection.retuned(network, baseline, config, notes) if config.retune else (),
        notes=(*notes, *_limit_notes(network, config, today, limits)),
    )
    flows = selection.fire_flows(network, today, config)
    further = tuple(
        further_load(study, options, watch, (loaded or {}).get(options.name))
        for options in config.further_loads
    )
    further += tuple(finer_loads((study, *further), watch))
    notes = [note for load in (study, *further) for note in load.notes]
    # A control in any load's file could open a closure again.
    closable = study.closable & ~np.any([load.network.controlled for load in (study, *further)], 0)
    if config.closures and not closable.any():
        notes.append(
            "No pipe can be closed: each one allowed is the only way to some junction, is closed "
            "already, has a check valve, or is mentioned by a control."
        )
    fires = None
    if flows:
        fires, more = survey_fires(network, study.horizon, today, flows, config, watch)
        notes += more
    coupled = np.any([_coupled_links(load) for load in (study, *further)], axis=0)
    return replace(
        study, closable=closable, coupled=coupled, further=further, fires=fires, notes=tuple(notes)
    )


def _coupled_links(load: Study) -> np.ndarray:
    network = load.network
    # A new valve can make any link open that is no plain pipe.
    may_open = network.controlled | (network.link_kind != LinkKind.PIPE)
    may_open |= np.maximum(network.start, network.end) >= network.n_junctions
    return coupled_links(network, load.baseline.ever_open | may_open)


def _supply_note(
    network: Network, today: Today, limits: Limits, required: float, unit: Unit
) -> str:
    note = (
        "Demand is pressure-driven, so junctions with demand keep at least the file's required "
        f"pressure of {unit.text(required)}"
    )
    lowest = (today.lowest - network.elevation)[: network.n_junctions]
    may_fall = SWING if len(network.tanks) else 0.0
    if not (short := today.serves & limits.pressure.is_low & (lowest - may_fall < required)).any():
        return f"{note}, and no design cuts their supply."
    if not len(network.tanks):
        return f"{note}, or today's where that is less. No design cuts their supply."
    return (
        f"{note}, but for junction {junction_names(network, short)}, which may get less "
        "water than today. `pick` gives the water delivered before and after."
    )


def _limit_notes(network: Network, config: Config, today: Today, limits: Limits) -> Iterator[str]:
    unit = network.units.shown(config.units).pressure
    if today.unstable:
        yield (
            f"Without new valves, EPANET gives warning 2 (may be unstable) at "
            f"{len(today.unstable)} of {today.count} instants, first at "
            f"{network.when(today.unstable[0])}. Pressures then depend on Trials, with a design "
            "too. Its status report shows which link switches."
        )
    if today.dry:
        yield (
            f"Without new valves, {today.dry.text}. No design is proven for those junctions while "
            "they are cut off, and no figure is taken from then on."
        )
    if network.required_pressure is not None:
        yield _supply_note(network, today, limits, network.required_pressure, unit)
    if limits.pressure.is_low.any():
        floor = (
            f"Those with demand may fall {unit.significant(SWING, 2)} below their lowest today, "
            "and the others to zero."
            if len(network.tanks)
            else "There, today's pressure is the floor."
        )
        names = junction_names(network, limits.pressure.is_low)
        yield f"Below the minimum pressure without new valves: junction {names}. {floor}"
    if len(network.tanks) and limits.ends[-1] < LONG_RUN and config.turnover_share:
        yield "The tanks' turnover is no limit here, since that needs a run of three days or more."
    if today.duration < network.duration:
        yield (
            f"proof_duration is set: designs are proven for the first {clock(today.duration)} of "
            f"the file's {clock(network.duration)}, and may fail after that."
        )


class TooFewPipes(InputError):
    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count  # of the pipes that can take a valve


def check_solvable(study: Study, *, allow_unsupplied: bool = False) -> None:
    """Refuse limits that no design can meet, as far as that shows without a search."""
    config = study.config
    network = study.network
    units = study.units
    if not allow_unsupplied:
        refuse_unsupplied(study)
    if (free := int(study.candidates.sum()) + len(study.fixed)) < config.valves[-1]:
        raise TooFewPipes(
            f"valves = {config.valves[-1]}, but only {free} pipes can take one. Ask for fewer, or "
            "allow more pipes. Pipes that carry no flow or join two sources never get a valve.",
            free,
        )
    if (count := config.steps * (config.valves[-1] + len(study.retuned))) > MAX_SETTINGS:
        raise InputError(
            f"steps times valves is {count:,}; the limit is {MAX_SETTINGS:,}. Use a longer step."
        )
    pressure = np.where(study.baseline.supplied, study.baseline.pressure(network), -np.inf)
    if (pressure <= study.min_pressure).all():
        raise InputError(
            f"min_pressure = {units.both('pressure', config.min_pressure)} cannot be met: the "
            f"highest pressure in {network.inp.name} is {units.pressure.text(pressure.max())}, and "
            "valves only lower it. Lower min_pressure."
        )
    if config.max_velocity is not None and not len(network.tanks):
        branch = network.is_pipe & (study.cut_labels == 0)
        peak = np.abs(study.baseline.flow).max(axis=0)[branch] / network.flow_per_velocity[branch]
        if peak.max(initial=0) > config.max_velocity:
            raise InputError(
                f"max_velocity = {units.both('velocity', config.max_velocity)} cannot be met: pipe "
                f"{network.link_ids[np.flatnonzero(branch)[peak.argmax()]]} is the only way to its "
                f"demands, and reaches {units.velocity.text(peak.max(), 2)}. Raise max_velocity."
            )


def _is_steady(network: Network, run: Simulation) -> bool:
    given = run.demand, run.head[:, network.n_junctions :], run.link_setting, run.is_open * 1.0
    return all(np.ptp(series, axis=0).max(initial=0) < 1e-6 for series in given)


# A plain study as a buildable one, for questions that are asked after its run.


def with_real_valves(
    study: Study, *, retune: bool = False, rules: Mapping[str, float] | None = None
) -> Study:
    """A plain study as a buildable one.

    It keeps its own limits, and so asks nothing of unseen days. A timed study asked for no control
    in particular, and may have any. Others have their own.
    """
    config = study.config
    control = ",".join(dict.fromkeys(("fixed", config.control)))
    if config.control == "timed":
        control = buildable_controls(
            by_schedule_only=bool(config.start or config.max_setting_change)
        )
    config = replace(
        config,
        buildable=True,
        control=control,
        reliability=0.0,
        exhaustive=False,
        retune=config.retune or retune,
        valve_rules={**config.valve_rules, **(rules or {})},
    )
    retuned = selection.retuned(study.network, study.baseline, config, []) if config.retune else ()
    return replace(study, config=config, retuned=retuned)


# Writes a design before any search, so that a file we cannot edit shows at once.


def try_export(study: Study) -> None:
    """Raise RunError unless EPANET reads a design with valves at both ends of the file."""
    links = np.flatnonzero(study.candidates)
    sites = placement({*study.pinned, *(links[:1] + 1), *(links[-1:] + 1)})
    changing = np.tile(20.0 + study.control.period[:, None] % 2, len(sites))
    closed = np.setdiff1d(np.flatnonzero(study.closable), np.abs(sites) - 1)[:1].tolist()
    design = Design.of_settings(sites, changing, 1e-3, closed=tuple(closed))
    with en.opened(design_file(study.network, study.horizon, design)):
        pass
