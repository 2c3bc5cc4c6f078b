"""Runs the network without new valves, under its own load and under further ones."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from paretoflow._errors import InputError
from paretoflow._network import variants
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import InpFile, clock
from paretoflow._network.mending import read_mended
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged
from paretoflow._network.reader import read_network
from paretoflow._network.today import OnProgress, Today, survey
from paretoflow._network.variants import with_daily_pattern
from paretoflow._problem import selection
from paretoflow._problem.limit_kinds import LimitInputs
from paretoflow._problem.limit_set import Limits
from paretoflow._problem.options import Config
from paretoflow._problem.sanity import junction_names, refuse_unusable
from paretoflow._problem.service import Service, service
from paretoflow._problem.study import Study
from paretoflow._problem.values import LoadOptions


class DoesNotRun(InputError):
    """EPANET cannot balance the network without new valves."""


def run_today(network: Network, config: Config, horizon: Horizon, watch: OnProgress) -> Today:
    refuse_unusable(network, horizon)
    duration = network.run_end(horizon, config.proof_duration)
    try:
        return survey(network, horizon, duration, watch)
    except NotConverged as error:
        raise DoesNotRun(
            f"{network.inp.name} does not run in EPANET: {error}. Raise Trials or Accuracy in "
            "[OPTIONS], or mend the pump, valve or control that EPANET's status report shows "
            "switching."
        ) from None


def further_load(
    study: Study, options: LoadOptions, watch: OnProgress, network: Network | None = None
) -> Study:
    """The study under one more load. Its floors are those of today's network under that load."""
    config = _with_minimum(study.config, options.min_pressure)
    with _naming(options.name):
        network = network or _loaded(study, options)
        today = run_today(network, config, study.horizon, watch)
    minimum = selection.min_pressure(network, config, today.serves)
    return _under(
        study, options.name, LimitInputs(network, config, today, minimum), Service(0), watch
    )


def finer_loads(loads: Iterable[Study], watch: OnProgress) -> Iterator[Study]:
    """Each load again with a finer step, if its run as written steps over changes of demand.

    The finer run fills tanks a little otherwise, so a design must hold in both.
    """
    for load in loads:
        horizon = load.horizon
        if not (load.network.has_memory and load.network.steps_over_changes(horizon)):
            continue
        network = variants.with_every_change(load.network, horizon)
        name = f"{load.load_name} with " if load.load_name else ""
        name += f"a step of {clock(network.report_step)}"
        with _naming(name):
            today = run_today(network, load.config, horizon, watch)
        longer = Service(0)
        if load.service.run:
            longer = service(network, load.config, horizon, today, watch)
        inputs = LimitInputs(network, load.config, today, load.min_pressure)
        yield _under(replace(load, further=()), name, inputs, longer, watch)


@contextmanager
def _naming(load: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Load '{load}': {error}") from None


def _under(
    study: Study, name: str, inputs: LimitInputs, longer: Service, watch: OnProgress
) -> Study:
    network = inputs.network
    today = inputs.today
    inputs_by_run = [inputs, replace(inputs, today=longer.run)] if longer.run else [inputs]
    limits = Limits(inputs_by_run, study.horizon, watch)
    troubles = {
        "falls below the minimum": limits.pressure.is_low & ~study.limits.pressure.is_low,
        "is cut off": today.serves & ~today.always_supplied & study.today.always_supplied,
    }
    notes = tuple(
        f"Under {name}, junction {junction_names(network, which)} {trouble} even "
        "without new valves."
        for trouble, which in troubles.items()
        if which.any()
    )
    zone = study.zone & today.steps.supplied.all(axis=0)
    return replace(
        study,
        network=network,
        today=today,
        service=longer,
        limits=limits,
        zone=zone,
        notes=notes,
        load_name=name,
    )


def _loaded(study: Study, options: LoadOptions) -> Network:
    config = study.config
    network = study.network
    if options.network:
        file = InpFile.read(Path(options.network).expanduser(), config.encoding)
        other = read_mended(file)[0]
        if config.daily_pattern:
            other = read_network(with_daily_pattern(other.inp, config.daily_pattern))
        variants.refuse_other_network(network, other)
        network = variants.operated_as(network, other)
    closed = selection.closed_pipes(network, options.closed_pipes)
    return variants.loaded(network, options.demand_factor, closed)


def _with_minimum(config: Config, minimum: float | None) -> Config:
    """A load's own minimum holds everywhere, except where the study asks for less."""
    if minimum is None:
        return config
    without_demand = config.min_pressure_no_demand
    return replace(
        config,
        min_pressure=minimum,
        min_pressure_no_demand=None if without_demand is None else min(without_demand, minimum),
        junction_min_pressure={j: min(m, minimum) for j, m in config.junction_min_pressure.items()},
    )


# The horizon of a study, and the network's run over it. A snapshot gets a day if it can.


def first_run(
    network: Network, config: Config, watch: OnProgress, notes: list[str]
) -> tuple[Horizon, Today]:
    """The horizon, and today's run over it.

    A file with no duration was never meant to run on. If it cannot, the horizon is shortened and
    the file is not refused.
    """
    asked = Horizon(config.start, config.step, config.steps)
    one_step = replace(asked, steps=1)
    is_snapshot = not (network.duration or config.daily_pattern or config.start)
    if not (is_snapshot and asked in (Horizon(), one_step)):
        return asked, run_today(network, config, asked, watch)
    trouble = ""
    for horizon in dict.fromkeys((asked, one_step)):
        try:
            today = run_today(network, config, horizon, watch)
        except DoesNotRun:
            trouble = "EPANET finds no balance"
            continue
        if not today.dry:
            break
        trouble = today.dry.text
    else:
        horizon = replace(one_step, is_instant=True)
        today = run_today(network, config, horizon, watch)
    if trouble:
        notes.append(f"The file is a snapshot. If it runs on, {trouble}, so it is used alone.")
    return horizon, today
