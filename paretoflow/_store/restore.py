"""Serves the questions that come after a run: restores its study, and holds the new designs."""

from collections.abc import Collection, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paretoflow._network.controls import KNOTS
from paretoflow._network.model import site_link
from paretoflow._network.today import OnProgress
from paretoflow._problem.options import BUILT_IN_OBJECTIVES, Config
from paretoflow._problem.prepare import prepare
from paretoflow._problem.study import Study
from paretoflow._problem.values import LoadOptions
from paretoflow._settings.models import Models
from paretoflow._store.arrays import Entry
from paretoflow._store.layout import POINT_COLUMNS, Point, column, design_of
from paretoflow._store.snapshot import Snapshot
from paretoflow._store.writer import attributes_of


def study_of(snapshot: Snapshot, watch: OnProgress = lambda _: None, **changes: Any) -> Study:
    """The store's network, limits and loads, under today's rules of proof.

    A user's own objectives are left out, since a store keeps only their names. `changes` are
    parsed options that replace the store's.
    """
    stored = {field.name: snapshot.config[field.name] for field in fields(Config)}
    options: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    built_in = [name for name in stored["objectives"] if name in BUILT_IN_OBJECTIVES]
    options |= {
        "objectives": tuple(dict.fromkeys(["azp", "pv", *built_in])),
        "loads": tuple(
            LoadOptions(**load | {"closed_pipes": tuple(load["closed_pipes"])})
            for load in stored["loads"]
        ),
        "daily_pattern": (),  # the stored file has it already
        "formulation": "reduced",
        "skip": (),
    }
    return prepare(snapshot.network.inp, Config(**options | changes), watch, snapshot.loads)


# Designs that were proven for a store's network after its run, and are not written to it.

_OF_THE_PROOF = ("buildable", "reliability", "retune")


class Unstored(Snapshot):
    """Designs that were proven after the run.

    It reads like the store, but has these points alone, numbered from zero. What it says of the
    proof is true of these points, even if an older release made the store.
    """

    def __init__(
        self,
        store: Snapshot,
        models: Models,
        points: Sequence[Point],
        titles: Sequence[str],
        method: str,
        plan_version: int,
    ) -> None:
        study = models.study
        self._store = store
        self._points = list(points)
        self._titles = titles
        self.location = store.location
        self.config = store.config | {key: getattr(study.config, key) for key in _OF_THE_PROOF}
        self.attributes = store.attributes | attributes_of(models) | {"plan_version": plan_version}
        self.objectives = self.attributes["objectives"]
        self.horizon = study.horizon
        self.network = store.network
        self.loads = {load.load_name: load.network for load in study.loads} | store.loads
        designs = [design_of(point) for point in points]
        is_new = study.network.is_pipe
        self.status = np.array([point.status for point in points])
        self._arrays = {
            "status": self.status,
            "n_valves": np.array([is_new[[*map(site_link, d.sites)]].sum() for d in designs]),
            "method": np.full(len(points), method),
            "load": np.array(["the file's own demand", *study.load_names[1:]]),
        }
        self._sizes = {
            "objective": len(self.objectives),
            "step": study.horizon.steps,
            "junction": study.network.n_junctions,
            "knot": KNOTS,
            "valve": max(len(design.sites) for design in designs),
            "closure": max(len(design.closed) for design in designs),
        }

    def __getitem__(self, name: str) -> np.ndarray:
        if name in POINT_COLUMNS and name not in self._arrays:
            shape = tuple(self._sizes[dimension] for dimension in POINT_COLUMNS[name].dimensions)
            self._arrays[name] = column(name, shape, self._points)
        return self._arrays[name] if name in self._arrays else self._store[name]

    def title(self, point: int) -> str:
        return self._titles[point]

    def pressure(self, point: int) -> np.ndarray:
        return np.asarray(self._points[point].pressure)

    @property
    def counts(self) -> dict[str, int]:
        return self._store.counts

    @cached_property
    def journal(self) -> Collection[Entry]:
        return self._store.journal

    @cached_property
    def front(self) -> pd.DataFrame:
        return self._store.front
