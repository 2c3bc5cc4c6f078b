"""A store, opened for reading. Reading is safe while a run writes to it."""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paretoflow._errors import InputError, some
from paretoflow._network.design import Design
from paretoflow._network.horizon import Horizon
from paretoflow._network.inp import InpFile, clock
from paretoflow._network.model import Network, site_link
from paretoflow._network.reader import read_network
from paretoflow._network.replay import exported_file
from paretoflow._network.units import DAY, ShownUnits
from paretoflow._network.variants import operated_as
from paretoflow._problem.options import Config
from paretoflow._proof.evidence import Evidence, Load, evidence_of, recorded_run
from paretoflow._store.arrays import Arrays, Entry, Journal
from paretoflow._store.fronts import Fronts
from paretoflow._store.layout import POINT_COLUMNS, JsonObject, Status, design_in, from_text
from paretoflow._store.location import Location

if TYPE_CHECKING:
    import xarray


class Snapshot:
    """The store as of the moment it was opened: points that finish later stay pending."""

    def __init__(self, target: str | Path) -> None:
        self.location = Location(target)
        self.attributes = self.location.attributes()
        if not self.location.is_set_up():
            raise InputError(f"{target} is still being set up. Run `paretoflow run` on it first.")
        self._root = self.location.group()
        self._stored = Arrays(self.location, self._root)
        self._arrays: dict[str, np.ndarray] = {"status": self._stored.status}
        self._pressure_chunk = -1, np.empty(0)  # the number and the data of the last chunk read
        self.status = self["status"]
        self.config: JsonObject = Config().as_json() | self.attributes["config"]
        self.objectives: list[JsonObject] = self.attributes["objectives"]
        start, step, steps = (self.config[key] for key in ("start", "step", "steps"))
        self.horizon = Horizon(
            start,
            step,
            steps,
            is_instant=self.attributes.get("proven_until") == 0,
            by_clock="service_until" in self.attributes,
            timers_last=self.service_until,
        )

    def with_options(self, options: Mapping[str, object]) -> "Snapshot":
        """A copy with new values for options that change no design. Tables are merged by key."""
        changed = copy.copy(self)
        changed.config = self.config | {
            key: self.config[key] | value if isinstance(value, dict) else value
            for key, value in options.items()
        }
        return changed

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            is_stored = name in self._stored
            self._arrays[name] = self._stored.read(name) if is_stored else self._implied(name)
        return self._arrays[name]

    def _implied(self, name: str) -> np.ndarray:
        """A stand-in for an array that a store of an earlier format lacks."""
        if name == "floor":
            return np.asarray(np.minimum(self["min_pressure"], self["baseline_pressure"]))
        if name == "fire_flow":
            return np.zeros(len(self["junction"]))
        if name == "closed_link":
            return np.full((len(self.status), 1), -1)
        return np.full(len(self.status), POINT_COLUMNS[name].fill)

    @property
    def units(self) -> ShownUnits:
        """Those of text for people."""
        return self.network.units.shown(self.config["units"])

    @property
    def is_buildable(self) -> bool:
        return bool(self.config["buildable"])

    def title(self, point: int) -> str:
        """What a design is called within a sentence."""
        return f"design {point}"

    @property
    def proof(self) -> str:
        """How far its designs were checked, in words."""
        if (until := self.attributes.get("proven_until")) is None:
            return "at the steps only"
        rest = f" of {clock(self.network.duration)}" if until < self.network.duration else ""
        run = f"at every instant to {clock(until)}{rest}" if until else "for the snapshot alone"
        loads = f", also under {some(self.further_loads)}" if self.further_loads else ""
        return f"{run}{self._service_proof}{loads}{self._fire_proof}"

    @property
    def service_until(self) -> int:
        """How long its designs are known to hold, if that is beyond the file's own run."""
        return int(self.attributes.get("service_until", 0))

    @property
    def _service_proof(self) -> str:
        if not self.service_until:
            return ""
        days = f"{self.service_until / DAY:.3g} days"
        if self.network.repeats_daily(self.horizon):
            return f", and so for {days}, which are all alike"
        return f", and with the run lengthened to {days}"

    @property
    def untried(self) -> list[str]:
        """Which of "higher demand" and "fire" the designs were not checked under.

        A load with a network file of its own counts as higher demand, since the file may have more.
        So do unseen days.
        """
        may_be_higher = (
            load["demand_factor"] > 1 or load["network"] for load in self.config["loads"]
        )
        has_peak = any(may_be_higher) or any(factor > 1 for factor in self.config["demand_factors"])
        has_peak |= self.is_buildable and self.config["reliability"] > 0
        tried = {"higher demand": has_peak, "fire": self.attributes.get("hydrants")}
        return [kind for kind, was_tried in tried.items() if not was_tried]

    @property
    def _fire_proof(self) -> str:
        if not (hydrants := self.attributes["hydrants"]):
            return ""
        failing = self.attributes.get("hydrants_failing_today")
        if self.attributes.get("fires_screened", True):
            when = "the busiest steps and any other that comes near to failing"
        else:
            when = "every step"
        text = f", and with one fire at a time, at {when}"
        if failing is None:
            return f"{text}, at those of {hydrants} hydrants that hold today"
        if not failing:
            if hydrants > 1:
                return f"{text}, at each of {hydrants} hydrants"
            return f"{text}, at {hydrants} hydrant"
        return (
            f"{text}, at {hydrants - failing} of {hydrants} hydrants; {failing} of them already "
            "fail today, so their fires limit only the junctions that keep their pressure today"
        )

    @property
    def further_loads(self) -> list[str]:
        return [load["name"] for load in self.attributes.get("loads", ())]

    @cached_property
    def network(self) -> Network:
        return read_network(
            InpFile(self["network_file"].tobytes().decode(), **self.attributes["network"])
        )

    @cached_property
    def loads(self) -> dict[str, Network]:
        """The network under each load, by name. The first, named "", is the file as given."""
        network = self.network
        texts = self["load_files"].tobytes() if self.further_loads else b""
        others = (
            read_network(replace(network.inp, text=text.decode(), encoding=load["encoding"]))
            for load, text in zip(
                self.attributes.get("loads", ()), texts.split(b"\0"), strict=False
            )
        )
        further = zip(self.further_loads, (operated_as(network, o) for o in others), strict=True)
        return {"": network, **dict(further)}

    @property
    def duration(self) -> int:
        """The simulation time to which the designs are run, in seconds."""
        return int(self.attributes.get("proven_until", self.horizon.end))

    @cached_property
    def journal(self) -> Collection[Entry]:
        return Journal(self.location, self._root, self.status).entries.values()

    @cached_property
    def lost_search_tasks(self) -> list[str]:
        """The error of each failed search task. Other tasks show a failure in their own point."""
        failed = (entry for entry in self.journal if "error" in entry)
        return [entry["error"] for entry in failed if not entry["key"].startswith("point ")]

    @property
    def baseline(self) -> dict[str, float]:
        columns = (objective["column"] for objective in self.objectives)
        return dict(zip(columns, self.attributes["baseline"], strict=True))

    @property
    def counts(self) -> dict[str, int]:
        count = {status.name.lower(): int((self.status == status).sum()) for status in Status}
        return {
            "done": count["verified"] + count["infeasible"],
            "failed": count["rejected"] + count["failed"],
            "pending": count["pending"],
            "verified": count["verified"],
            "infeasible": count["infeasible"],
            "rejected": count["rejected"],
            "lost_search_tasks": len(self.lost_search_tasks),
        }

    @cached_property
    def fronts(self) -> Fronts:
        return Fronts(self.attributes, self.__getitem__)

    def design(self, point: int) -> Design:
        known = isinstance(point, int | np.integer) and 0 <= point < len(self.status)
        if not known or self.status[point] != Status.VERIFIED:
            raise InputError(f"Point {point} has no proven design. Take a point of the front.")
        design = design_in(lambda name: self[name][point])
        if self.attributes["paretoflow_format"] > 1:
            return design
        return remeasured(self.network, design, lambda: self.pressure(point))

    def settings(self, point: int) -> np.ndarray:
        """By (step, valve): those in force under the file's own demand."""
        design = self.design(point)
        return self["setting"][point, :, : len(design.valves)] if design.answers else design.setting

    def evidence(self, point: int) -> Evidence:
        """A buildable scheme's is kept from its proof. Any other design is run for it."""
        if kept := str(self["evidence"][point]):
            return from_text(kept, Evidence)
        loads = [
            Load(name, network, network.run_end(self.horizon, self.config["proof_duration"]))
            for name, network in self.loads.items()
        ]
        design = self.design(point)
        recorders = [recorded_run(design, self.horizon, load) for load in loads]
        return evidence_of(design, self.horizon, recorders, self["fire_flow"])

    def pressure(self, point: int) -> np.ndarray:
        """Pressure by (step, junction). The last chunk is kept, since nearby points share it."""
        size = self._stored["pressure"].chunks[0]
        chunk, row = divmod(point, size)
        if self._pressure_chunk[0] != chunk:
            rows = slice(chunk * size, (chunk + 1) * size)
            self._pressure_chunk = chunk, self._stored.read("pressure", rows)
        return self._pressure_chunk[1][row]

    def design_file(self, point: int) -> InpFile:
        return exported_file(self.network, self.horizon, self.design(point), self.duration)

    @cached_property
    def points(self) -> pd.DataFrame:
        links = self["link"]
        flags = self.fronts.flags
        placed = zip(self["valve_link"], self["valve_direction"], strict=True)
        table = {
            "point": np.arange(len(self.status)),
            "n_valves": self["n_valves"],
            **dict(zip(self.baseline, self["value"].T, strict=True)),
            "valves": [
                " ".join(
                    f"{links[k]}{'+' if d > 0 else '-'}" for k, d in zip(*row, strict=True) if d
                )
                for row in placed
            ],
            "method": self["method"].tolist(),
            "status": [Status(code).name.lower() for code in self.status],
            "on_front": flags["on_front"],
            "on_method_front": flags["on_method_front"],
            "iterations": self["iterations"],
            "cpu_time_s": self["cpu_time"],
            "disagreement_m": self["disagreement"],
            "message": self["message"].tolist(),
            "margin_m": self["margin"],
            "margin_junction": [
                self["junction"][i] if i >= 0 else "" for i in self["margin_junction"]
            ],
            "margin_load": [self["load"][k] if k >= 0 else "" for k in self["margin_load"]],
            "margin_time": [
                clock(time) if time >= 0 else "" for time in self["margin_time"].tolist()
            ],
            "n_closed": (self["closed_link"] >= 0).sum(axis=1),
            "closed": [" ".join(links[row[row >= 0]]) for row in self["closed_link"]],
        }
        if self.is_buildable:
            table |= {"control": self["control"].tolist(), "n_prvs": self["n_prvs"]}
            table |= {"unseen_share": self["unseen_share"]}
            means = zip(self.baseline, self["unseen_value"].T, strict=True)
            table |= {f"unseen_{column}": values for column, values in means}
            table |= {"on_control_front": flags["on_control_front"]}
        frame = pd.DataFrame(table)
        frame.loc[self.status == Status.PENDING, list(self.baseline)] = np.nan
        return frame[self.status != Status.UNUSED]

    @cached_property
    def front(self) -> pd.DataFrame:
        parts = [self.rows(points).assign(n_valves=n) for n, points in self.fronts.merged.items()]
        return pd.concat(parts, ignore_index=True)

    def rows(self, points: Iterable[int]) -> pd.DataFrame:
        """Like those of `front`, for points that need not be on it."""
        columns = ["point", "n_valves", *self.baseline, "valves", "method", "n_closed", "closed"]
        if self.is_buildable:
            columns += ["control", "n_prvs", "unseen_share"]
            columns += [f"unseen_{column}" for column in self.baseline]
        return self.points.loc[list(points), columns].reset_index(drop=True)

    @cached_property
    def checked_counts(self) -> dict[str, int]:
        """`counts`, once all of the store has been read. A point is not done if part is lost."""
        sizes = {"step": self.horizon.steps, "objective": len(self.objectives)}
        self._stored.check_whole(sizes | {"link": len(self.network.link_ids)})
        return self.counts

    def dataset(self) -> "xarray.Dataset":
        import xarray  # slow to import, and most commands never need it

        self._stored.open_all()
        store: Any = self.location.store(read_only=True)
        with self.location.decoding("an array"):
            return xarray.open_zarr(store, consolidated=False, chunks=None, zarr_format=3)


# Corrects valve settings that a store of format 1 measured from a placeholder elevation.


def remeasured(network: Network, design: Design, pressure: Callable[[], np.ndarray]) -> Design:
    """The design with every setting measured at `valve_elevation`.

    A setting is a pressure, so the head below the valve minus the setting is the elevation from
    which it was measured. The old and the new elevation are tens of metres apart, so the point's
    stored `pressure` tells which of them was used.
    """
    setting = design.setting.copy()
    for column, site in zip(setting.T, design.sites, strict=True):
        ends = network.valve_ends(site)
        level = network.valve_elevation(site)
        if not network.is_pipe[site_link(site)] or np.isnan(column).all():
            continue
        old_level = min(network.elevation[node] for node in ends if node < network.n_junctions)
        if old_level == level:
            continue
        head_below = network.elevation[ends[1]]
        if ends[1] < network.n_junctions:
            head_below = head_below + pressure()[:, ends[1]]
        implied_level = np.nanmedian(head_below - column)
        if abs(implied_level - old_level) < abs(implied_level - level):
            column += old_level - level
    return design.with_setting(setting)
