"""Where closing a pipe could help, and what it must gain to be worth its trouble."""

from typing import Any

import numpy as np

from paretoflow._network.model import NO_FLOW, Placement, closed_links, closure
from paretoflow._placement.ranking import (
    GIVE,
    batches,
    downstream_room,
    first_of_each,
    series_groups,
)
from paretoflow._problem.problem import Solved

_WORTH, _WORTH_IN_LOGS = 1e-3, 1e-2  # of an objective's value, for each closure


def handicapped(values: Any, sites: Placement, logarithmic: np.ndarray) -> np.ndarray:
    """The objectives by which placements compete, so that a closure which gains little loses."""
    if not (count := len(closed_links(sites))):
        return np.asarray(values)
    return np.asarray(
        values + count * np.abs(values) * np.where(logarithmic, _WORTH_IN_LOGS, _WORTH)
    )


def promising_closures(parent: Solved, count: int) -> list[int]:
    """The sites of the closures most likely to improve on `parent`, best first."""
    control, at = parent.problem.control, parent.at
    model, study = control.model, control.model.study
    flow = at.state[: model.count, model.hydraulics.nodes :]
    prices = parent.problem.loss_prices(at, parent.problem.padded(parent.multipliers))
    rate = -np.sign(flow) * prices[: model.count]  # of gain, for a metre of loss against the flow
    room = downstream_room(model, at.state)
    groups = series_groups(model, flow, room.min(axis=0))
    free = study.closable & (np.abs(flow).max(axis=0) > NO_FLOW)
    free[[*control.links, *control.closed]] = False
    score = (np.maximum(rate, 0.02 * np.abs(rate)) * (room + GIVE)).sum(axis=0)
    ranked = np.flatnonzero(free)[np.argsort(-score[free], kind="stable")]
    links = first_of_each(ranked, groups[ranked])[: 8 * count]
    if not len(links):
        return []
    gain = np.concatenate([_linear_gain(parent, rate, batch) for batch in batches(links)])
    found: list[int] = []
    for link in links[np.argsort(-gain, kind="stable")].tolist():
        if len(found) < count and study.may_close([*control.closed, link]):
            found.append(closure(link))
    return found


def _linear_gain(parent: Solved, rate: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Of the loss that stops each pipe's flow, and less the further that overruns a limit."""
    model, at = parent.problem.control.model, parent.at
    junctions, flows = model.study.network.n_junctions, model.hydraulics.nodes + links
    responses = model.hydraulics.responses(at.solution, links, np.sign(at.state[:, flows]))
    own = np.abs(responses[:, np.arange(len(links)), flows])
    loss = np.abs(at.state[:, flows]) / np.maximum(own, 1e-9)
    room = (at.state - model.lower)[:, :junctions].clip(0) + GIVE
    overrun = ((responses[:, :, :junctions] / -room[:, None, :]).max(axis=2) * loss).max(axis=0)
    gain = (rate[:, links] * loss[: model.count]).sum(axis=0)
    return np.asarray(np.where(gain > 0, gain / np.maximum(overrun, 1.0) ** 2, gain))
