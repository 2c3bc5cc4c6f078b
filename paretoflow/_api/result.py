"""What a run found."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from paretoflow._network.wntr_models import to_wntr
from paretoflow._network.writer import design_file
from paretoflow._report import export, tables
from paretoflow._store.snapshot import Snapshot

if TYPE_CHECKING:
    import xarray


class Result:
    """A store as it was when opened. `run` and `load` return one."""

    def __init__(self, store: str | Path) -> None:
        self._snapshot = Snapshot(store)

    def __repr__(self) -> str:
        return tables.aligned(tables.summary(self._snapshot))

    @property
    def front(self) -> pd.DataFrame:
        """One row for each non-dominated design of each number of valves."""
        return self._snapshot.front.copy()

    @property
    def points(self) -> pd.DataFrame:
        """One row for each subproblem, dominated and failed ones too."""
        return self._snapshot.points.reset_index(drop=True)

    @property
    def baseline(self) -> dict[str, float]:
        """The objectives without new valves."""
        return self._snapshot.baseline

    @property
    def status(self) -> dict[str, int]:
        """How many points are done, failed and pending."""
        return self._snapshot.counts

    @property
    def notes(self) -> list[str]:
        return self._snapshot.notes

    def dataset(self) -> "xarray.Dataset":
        """The whole store, read lazily."""
        return self._snapshot.dataset()

    def schedule(self, point: int) -> pd.DataFrame:
        """A design's valves, with setting and flow at every step."""
        return tables.schedule(self._snapshot, point)

    def design(self, point: int) -> Any:
        """A design as a wntr WaterNetworkModel."""
        snapshot, network = self._snapshot, self._snapshot.network
        return to_wntr(network, design_file(network, snapshot.horizon, snapshot.design(point)))

    def export(self, folder: str | Path) -> Path:
        """Write front.csv, settings.csv, valves.geojson and the designs; return front.csv's path."""
        return export.export(self._snapshot, Path(folder).expanduser())


def load(store: str | Path) -> Result:
    """Open a store, finished or not."""
    return Result(store)
