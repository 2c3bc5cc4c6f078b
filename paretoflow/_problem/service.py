"""Whether a design must stay in service for longer than the file's own run, and against what."""

import itertools
from dataclasses import dataclass

import numpy as np

from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged
from paretoflow._network.today import OnProgress, Today, survey
from paretoflow._network.units import DAY
from paretoflow._problem.options import Config

# A model does not go on as it began if a customer later loses this much more. With less, mere
# drift between days would excuse a design from the week. The value is this project's own choice.
_LOST_PRESSURE = 5.0  # m
# Nor does it if a day later takes EPANET this many times the instants of a day in its own run.
_CRAWLING = 20


@dataclass(frozen=True, eq=False)
class Service:
    until: int  # designs are known to hold to this time, if it is beyond the file's own run
    run: Today | None = None  # today's longer run, unless its days are all alike
    note: str = ""  # why a design is not proven for as long as was asked


class _Crawls(Exception):
    pass


def service(
    network: Network, config: Config, horizon: Horizon, today: Today, watch: OnProgress
) -> Service:
    asked = config.service_days * DAY
    until = asked if config.proof_duration is None else min(asked, config.proof_duration)
    if asked <= today.duration:
        return Service(0)
    reason = ""
    if horizon.is_instant:
        reason = "the file is a snapshot that cannot run on"
    elif network.has_timers:
        reason = "the file has timers of its own, which do not act again after its run"
    elif until <= today.duration:
        reason = "proof_duration ends their run before then"
    if reason:
        return _not_asked(config, reason)
    if network.repeats_daily(horizon):
        return Service(asked)
    most = _CRAWLING * today.count * until / today.duration
    counter = itertools.count()

    def counting(message: str) -> None:
        watch(message)
        if next(counter) > most:
            raise _Crawls

    try:
        run = survey(network, horizon, until, counting)
    except NotConverged:
        return _not_asked(config, "even without new valves, EPANET finds no balance so far on")
    except _Crawls:
        return _not_asked(config, "even without new valves, EPANET crawls if the run goes on")
    if trouble := _trouble(network, config, today, run):
        return _not_asked(config, f"even without new valves, {trouble} if the run goes on")
    cut_short = f"proof_duration ends their run after {until / DAY:.3g} days"
    return Service(until, run, _not_asked(config, cut_short).note if until < asked else "")


def _not_asked(config: Config, reason: str) -> Service:
    note = f"Designs are not proven for {config.service_days} days of service, because {reason}."
    return Service(0, note=note)


def _trouble(network: Network, config: Config, own: Today, longer: Today) -> str:
    if own.balanced and not longer.balanced:
        return "EPANET loses its balance"
    junctions = slice(network.n_junctions)
    is_served = own.serves & own.always_supplied
    least, most = own.reported_range - network.elevation
    least_later, most_later = (longer.reported_range - network.elevation)[:, junctions]
    floor = np.minimum(least[junctions], config.min_pressure) - _LOST_PRESSURE
    if (lost := is_served & (least_later < floor)).any():
        return f"{network.entry_name(int(lost.argmax()))} loses its pressure"
    if (blocked := is_served & (most_later > 2 * most.max())).any():
        return f"{network.entry_name(int(blocked.argmax()))} has nowhere to send its water"
    return ""
