"""A placement's variables under the study's control, as designs that EPANET can run."""

import numpy as np

from paretoflow._network.design import Design
from paretoflow._network.model import Placement, closed_links, site_link, valves_of
from paretoflow._study.study import Study

# Variables lie on a grid of so many points a metre. They are then exact in single precision, so
# a design that comes back from the store's journal runs exactly as it did.
GRID = 1024


class Settings:
    def __init__(self, study: Study, sites: Placement) -> None:
        self.study = study
        self.control = study.control
        self.placement = sites
        self.sites = valves_of(sites)
        self._ground = study.valve_elevations(self.sites)
        # No setting is negative.
        at_zero = self.control.constant(self._ground, np.zeros((1, len(self.sites))), 0.0)
        self.least = np.ceil(self.control.pack(at_zero) * GRID) / GRID
        self.size = len(self.least)
        # The schedule limits, as `schedule_rows @ x <= schedule_bounds`.
        matrix = np.empty((0, 1))
        bound = np.empty(0)
        if study.limits.on_schedules:
            matrix, bound = study.limits.schedule_rows(self.control.period)
        self.schedule_rows = np.kron(matrix, np.eye(len(self.sites))).reshape(-1, self.size or 1)
        self.schedule_bounds = (bound[:, None] + np.outer(matrix.sum(axis=1), self._ground)).ravel()

    def idle_heads(self) -> np.ndarray:
        """Those nearest to today's network: new valves are open, and retuned ones as they were."""
        study = self.study
        heads = study.open_head(self.sites)
        for k, site in enumerate(self.sites):
            given = study.baseline.link_setting[0, site_link(site)]
            if site in study.retuned and given:
                heads[k] = self._ground[k] + given * study.network.units.pressure
        return heads

    def idle(self) -> np.ndarray:
        links = [site_link(site) for site in self.sites]
        runs = (run for load in self.study.loads for run in (load.baseline, load.today.between))
        flow = np.vstack([run.flow[:, links] for run in runs]) * np.sign(self.sites)
        return self.control.constant(self.idle_heads(), flow, self.study.greatest_fire_flow)

    def with_heads(self, variables: np.ndarray, heads: np.ndarray) -> np.ndarray:
        changed = variables.copy()
        changed[: self.control.head_rows] = heads
        return changed

    def fixed_at(self, variables: np.ndarray, site: int, head: float) -> np.ndarray:
        heads = variables[: self.control.head_rows]
        return self.with_heads(variables, np.where(np.equal(self.sites, site), head, heads))

    def valid(self, variables: np.ndarray) -> np.ndarray:
        """On the grid, and raised until no setting is negative or breaks a schedule limit."""
        control = self.control
        heads = np.maximum(variables[: control.head_rows], self._ground)
        variables = self.with_heads(np.round(variables * GRID), np.ceil(heads * GRID)) / GRID
        x = np.maximum(control.pack(variables), self.least)
        row, lifted = np.nonzero(self.schedule_rows < 0)
        for _ in range(len(x) if len(row) else 0):
            excess = self.schedule_rows @ x - self.schedule_bounds
            if excess.max() <= 0:
                break
            lift = np.zeros(len(x))
            np.maximum.at(lift, lifted, -excess[row] / self.schedule_rows[row, lifted])
            x = x + np.ceil(lift * GRID) / GRID
        return control.unpack(x, variables)

    def design(self, variables: np.ndarray) -> Design:
        setting, curves = self.control.settings(variables, self._ground)
        closed = tuple(closed_links(self.placement))
        return Design.of_settings(self.sites, setting, self.study.accuracy, curves, closed)
