"""A solution of the steady-state problem, as a design."""

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.model import SHUT_FLOW
from paretoflow._steady.problem import SteadySolved


def design_of(solved: SteadySolved) -> Design:
    valves = solved.problem.valves
    study = valves.model.study
    ground = study.valve_elevations(valves.sites)
    curves = study.control.settings(valves.control_variables(solved.at), ground)[1]
    setting = np.maximum(valves.outlet_head(solved.at) - ground, 0.0)
    setting = np.where(_is_shut(solved), np.nan, setting)
    return Design.of_settings(valves.sites, setting, curves=curves, closed=tuple(valves.closed))


def _is_shut(solved: SteadySolved) -> np.ndarray:
    """By (step, valve): whether the design may close it, since it passes nothing."""
    valves = solved.problem.valves
    model = valves.model
    network = model.study.network
    is_idle = np.ones((model.count, len(valves.sites)), dtype=bool)
    has_no_flow = solved.at.state[:, valves.flows] * valves.way < SHUT_FLOW
    np.logical_and.at(is_idle, model.owner, has_no_flow)
    if not valves.shuts_by_step:
        is_idle &= is_idle.all(axis=0)
    # A valve into a zone without demand passes nothing, but its setting still holds the pressure.
    is_open = model.frozen.is_open[: model.count].copy()
    is_open[:, valves.links] = ~is_idle
    is_open[:, valves.closed] = False
    is_fed = np.pad(supplied_by_step(network, is_open), ((0, 0), (0, 1)), constant_values=True)
    is_idle &= is_fed[:, np.minimum(valves.downstream, network.n_junctions)]
    return is_idle if valves.shuts_by_step else is_idle & is_idle.all(axis=0)
