"""How an array of inputs, one column a valve, sets the valves of a network that responds."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from paretoflow._network.model import KNOTS, Design, Placement, closed_links, site_link, valves_of
from paretoflow._problem.control import NO_LOSS
from paretoflow._problem.curves import Knots, feedback, knot_table, rises
from paretoflow._problem.model import LOOP_GAIN
from paretoflow._problem.problem import Solved
from paretoflow._study.study import Study

_GRID = 1024  # inputs on it are exact in single precision, so a stored design runs as it did


class Settings(ABC):
    """The first rows of the inputs are outlet heads, and `x[variable]` gives those."""

    variable: np.ndarray
    order: np.ndarray  # `order @ x` may be at most `most`
    most = 0.0

    def __init__(self, study: Study, sites: Placement) -> None:
        self.study, self.placement, self.sites = study, sites, valves_of(sites)
        self._ground = np.array([study.network.valve_elevation(site) for site in self.sites])

    @property
    def size(self) -> int:
        return int(self.variable.max(initial=-1)) + 1

    @abstractmethod
    def idle(self) -> np.ndarray:
        """The inputs nearest to today's network: new valves open, and retuned ones as they are."""

    @abstractmethod
    def proposed(self, solved: Solved) -> np.ndarray:
        """The inputs of the frozen model's solution."""

    @abstractmethod
    def design(self, inputs: np.ndarray) -> Design: ...

    @abstractmethod
    def heads(self, inputs: np.ndarray, steps: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """By (instant, valve), given each instant's step and the valves' flows."""

    @abstractmethod
    def derivative(
        self, inputs: np.ndarray, step: int, flow: np.ndarray, by_head: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, tuple[float, np.ndarray]]:
        """Of one instant's heads: in x, and in flow from other causes. Last, a limit of its own."""

    @abstractmethod
    def _ordered(self, heads: np.ndarray) -> np.ndarray:
        """Raised until they keep `order`."""

    def valid(self, inputs: np.ndarray) -> np.ndarray:
        """The inputs that a design gets: raised where a setting is negative, or out of order."""
        rows = len(self.variable)
        heads = np.ceil(np.maximum(inputs[:rows], self._ground) * _GRID) / _GRID
        return np.vstack([self._ordered(heads), np.round(inputs[rows:] * _GRID) / _GRID])

    def with_heads(self, inputs: np.ndarray, heads: np.ndarray) -> np.ndarray:
        changed = inputs.copy()
        changed[: len(self.variable)] = heads
        return changed

    def fixed_at(self, inputs: np.ndarray, site: int, head: float) -> np.ndarray:
        heads = inputs[: len(self.variable)]
        return self.with_heads(inputs, np.where(np.equal(self.sites, site), head, heads))

    def idle_heads(self) -> np.ndarray:
        study, heads = self.study, self.study.open_head(self.sites)
        for k, site in enumerate(self.sites):
            given = study.baseline.link_setting[0, site_link(site)]
            if site in study.retuned and given:
                heads[k] = self._ground[k] + given * study.network.units.pressure
        return heads

    def _scheduled(self, heads: np.ndarray) -> Design:
        accuracy, closed = min(self.study.network.accuracy, 1e-3), closed_links(self.placement)
        return Design(self.sites, heads - self._ground, accuracy, closed=tuple(closed))

    def _differences(self, after: np.ndarray, before: np.ndarray) -> np.ndarray:
        rows = np.zeros((after.size, self.size))
        rows[np.arange(len(rows)), after.ravel()] = 1.0
        rows[np.arange(len(rows)), before.ravel()] = -1.0
        return rows


class Schedules(Settings):
    """One head for each step."""

    def __init__(self, study: Study, sites: Placement) -> None:
        super().__init__(study, sites)
        self.variable = study.period[:, None] * len(self.sites) + np.arange(len(self.sites))
        before, limit = np.roll(self.variable, 1, axis=0), study.config.max_setting_change
        limited = (self.variable != before) & (limit is not None)
        changes = self._differences(self.variable[limited], before[limited])
        self.order, self.most = np.vstack([changes, -changes]), int((limit or 0) * _GRID) / _GRID

    def idle(self) -> np.ndarray:
        return np.tile(self.idle_heads(), (len(self.variable), 1))

    def proposed(self, solved: Solved) -> np.ndarray:
        control = solved.problem.control
        if not control.shuts_by_step:
            return control.outlet_head(solved.at)
        # With no loss to make at its step, a valve should not throttle a pump after it either.
        is_open = control.is_new & (solved.inputs < NO_LOSS)
        return np.where(is_open, self.idle_heads(), control.outlet_head(solved.at))

    def design(self, inputs: np.ndarray) -> Design:
        return self._scheduled(inputs)

    def heads(self, inputs: np.ndarray, steps: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return inputs[steps]

    def derivative(
        self, inputs: np.ndarray, step: int, flow: np.ndarray, by_head: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, tuple[float, np.ndarray]]:
        in_x = 1.0 * (self.variable[step, :, None] == np.arange(self.size))
        return in_x, np.zeros_like(by_head), (np.inf, np.zeros(self.size))

    def _ordered(self, heads: np.ndarray) -> np.ndarray:
        while len(self.order):
            needed = np.full(self.size, -np.inf)
            for way in (1, -1):
                np.maximum.at(needed, self.variable, np.roll(heads, way, axis=0) - self.most)
            if (needed[self.variable] <= heads).all():
                break
            heads = np.maximum(heads, needed[self.variable])
        return heads


class Curves(Settings):
    """One head for each knot, and then the knots' flows."""

    def __init__(self, study: Study, sites: Placement) -> None:
        super().__init__(study, sites)
        self.variable = np.arange(KNOTS * len(self.sites)).reshape(KNOTS, -1)
        self.order = self._differences(self.variable[:-1], self.variable[1:])

    def idle(self) -> np.ndarray:
        links, way = [site_link(site) for site in self.sites], np.sign(self.sites)
        runs = (load.baseline + load.today.between for load in self.study.loads)
        flow = np.vstack([run.flow[:, links] * way for run in runs])
        return Knots.spanning(self.study, flow.min(axis=0), flow.max(axis=0)).flat(
            self.idle_heads()
        )

    def proposed(self, solved: Solved) -> np.ndarray:
        return solved.inputs

    def design(self, inputs: np.ndarray) -> Design:
        curves = knot_table(inputs)
        curves[:, :, 1] -= self._ground[:, None]
        top = np.tile(inputs[KNOTS - 1], (self.study.horizon.steps, 1))
        return replace(self._scheduled(top), curves=curves)

    def heads(self, inputs: np.ndarray, steps: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return self.design(inputs).followed(flow) + self._ground

    def derivative(
        self, inputs: np.ndarray, step: int, flow: np.ndarray, by_head: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, tuple[float, np.ndarray]]:
        [by_rise], [slopes] = Knots(inputs[KNOTS:]).shares(flow[None])
        steepness, own = (slopes * rises(inputs)).sum(axis=0), by_head.diagonal().clip(0)
        [loop] = feedback(steepness[None], by_head[None])
        # A knot's head adds to the rise before it, and takes from the rise after it.
        shares, gains = (-np.diff(a, axis=0, append=0.0) for a in (by_rise, slopes * own))
        in_x = (loop[:, None, :] * shares).reshape(len(flow), self.size)
        return in_x, loop * steepness, (LOOP_GAIN - float(steepness @ own), -gains.ravel())

    def _ordered(self, heads: np.ndarray) -> np.ndarray:
        return np.maximum.accumulate(heads)


def settings_of(study: Study, sites: Placement) -> Settings:
    return (Curves if study.config.control == "flow" else Schedules)(study, sites)
