"""Makes a store and adds finished points to it. The client is the only writer."""

import hashlib
import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
import zarr
from numpy.typing import ArrayLike, DTypeLike
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from paretoflow._errors import InputError
from paretoflow._network.controls import KNOTS
from paretoflow._network.inp import InpFile
from paretoflow._problem.options import Config, free_keys
from paretoflow._problem.study import EarlierStudy
from paretoflow._settings.models import Models
from paretoflow._store.arrays import Arrays, Entry, Journal, every_chunk_written
from paretoflow._store.fronts import Fronts
from paretoflow._store.layout import (
    EVERY_CHUNK,
    FORMAT_VERSION,
    POINT_COLUMNS,
    FillValue,
    JsonObject,
    Point,
    Slot,
    Status,
    column,
)
from paretoflow._store.lease import Lease
from paretoflow._store.location import Location

# Limits on the size of a chunk. A save rewrites every chunk that it touches, so larger chunks make
# saves slower, and smaller ones make more files.
_CHUNK_BYTES = 4 * 2**20
_CHUNK_POINTS = 1024
# Pressures are the bulk of a store. These codecs pack them as small as the default does, in half
# the time. Every array has a checksum, without which a garbled chunk can pass for numbers.
_PRESSURE_CODECS = BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()
_USUAL_CODEC = ZstdCodec(checksum=True)


class Writer:
    def __init__(self, root: zarr.Group, lease: Lease) -> None:
        self._lease = lease
        self.attributes = dict(root.attrs)
        self._arrays = Arrays(lease.location, root)
        self.status = self._arrays.status
        self.journal = Journal(lease.location, root, self.status)
        self._values = self._arrays.read("value")

    @property
    def best(self) -> tuple[float, float] | None:
        """The least AZP and the least PV of the stored designs."""
        verified = self._values[self.status == Status.VERIFIED]
        return (verified[:, 0].min(), verified[:, 1].min()) if len(verified) else None

    def save(self, points: dict[int, Point], entries: list[Entry]) -> None:
        """Stores points and journal entries.

        Statuses are written last, so a point that is saved only in part stays pending.
        """
        self._lease.check()
        slots = np.array(sorted(points), dtype=np.int64)
        if points:
            for name in filter(self._arrays.__contains__, POINT_COLUMNS):
                shape = self._arrays[name].shape[1:]
                rows = column(name, shape, [points[slot] for slot in slots.tolist()])
                self._arrays.write(name, slots, rows)
                if name == "value":
                    self._values[slots] = rows
        self.journal.append(entries)
        if points:
            status = self.status.copy()
            status[slots] = [points[slot].status for slot in slots]
            self._arrays.write("status", slice(None), status)
            self.status = status

    def mark_fronts(self) -> None:
        self._lease.check()
        arrays = self._arrays
        for name, flag in Fronts(self.attributes, cache(arrays.read)).flags.items():
            if name in arrays and not np.array_equal(arrays.read(name), flag):
                arrays.write(name, slice(None), flag)


@contextmanager
def writing(
    target: str | Path, models: Models, slots: list[Slot], provenance: Mapping[str, object]
) -> Iterator[Writer]:
    """Make the store, or reopen it if it was made from the same inputs."""
    location = Location(target)
    attributes = {**attributes_of(models), **provenance}
    if not location.is_empty():
        _refuse_other_inputs(location, attributes)
    with Lease(location) as lease:
        if location.is_set_up():
            _refuse_other_inputs(location, attributes)
            _renew_export_options(location, attributes["config"])
        else:
            with every_chunk_written():
                _create(location, models, slots, attributes)
        _consolidate(location)
        yield Writer(location.group("r+"), lease)


def attributes_of(models: Models) -> JsonObject:
    study = models.study
    inp = models.study.network.inp
    optimised = {objective.name for objective in models.whole.objectives}
    described = [
        {key: getattr(objective, key) for key in ("name", "column", "label", "unit", "maximize")}
        | {"optimised": objective.name in optimised}
        for objective in models.reported
    ]
    attributes = {
        "paretoflow_format": FORMAT_VERSION,
        "config": study.config.as_json(),
        "objectives": described,
        "network": {"name": inp.name, "encoding": inp.encoding, "newline": inp.newline},
        "network_sha256": _digest(inp),
        "loads": [
            {
                "name": load.load_name,
                "sha256": _digest(load.network.inp),
                "encoding": load.network.inp.encoding,
            }
            for load in study.further
        ],
        "baseline": models.measure(study.baseline.state).tolist(),
        "hydrants": len(study.fires.hydrants) if study.fires else 0,
        "hydrants_failing_today": len(study.fires.weak) if study.fires else 0,
        "fires_screened": bool(study.fires and study.fires.is_screened),
        "baseline_holds": study.met_today,
        "proven_until": study.today.duration,
        "service_until": study.service.until,
        "notes": list(study.notes),
    }
    if study.origin:
        attributes["started_from"] = msgspec.to_builtins(study.origin)
    # Pass them through JSON, so that they compare equal to attributes read back from a store.
    return dict(json.loads(json.dumps(attributes)))


def stored_origin(attributes: JsonObject) -> EarlierStudy | None:
    found = attributes.get("started_from")
    return msgspec.convert(found, EarlierStudy) if found else None


def _digest(inp: InpFile) -> str:
    return hashlib.sha256(inp.text.encode()).hexdigest()


def changed_options(stored: JsonObject, wanted: JsonObject) -> list[str]:
    """In words, how a configuration differs from a store's in what can change a design."""
    # An option that is newer than the store had its default there.
    config = Config().as_json() | stored
    free = free_keys(config)
    return [
        f"{key} was {config[key]!r:.80} and is now {value!r:.80}"
        for key, value in wanted.items()
        if config[key] != value and key not in free
        # An older store was made without the rules of service, so it also suits their being off.
        if value or key in stored or not config[key]
    ]


def _refuse_other_inputs(location: Location, wanted: JsonObject) -> None:
    found = location.attributes()
    differences = changed_options(found["config"], wanted["config"])
    if not differences and found["network_sha256"] != wanted["network_sha256"]:
        differences.append(f"the network differs from the stored {found['network']['name']}")
    if not differences:
        # An older store lacks the loads with a finer step, which come last.
        pairs = zip(found.get("loads", []), wanted["loads"], strict=False)
        differences = [f"the file of load '{a['name']}' has changed" for a, b in pairs if a != b]
    if not differences and not np.allclose(found["baseline"][2:], wanted["baseline"][2:], 1e-4):
        differences.append("an objective of your own gives another value")
    if not differences and found.get("started_from") != wanted.get("started_from"):
        differences.append("another run has just begun it, from other designs")
    if differences:
        raise InputError(
            f"{location.name} was made from other inputs: {'; '.join(differences)}. It is left as "
            "it is. Give another --out, or restore those inputs to resume."
        )


def _renew_export_options(location: Location, wanted: JsonObject) -> None:
    stored = location.attributes()["config"]
    given = {k: wanted[k] for k in free_keys(stored) if wanted[k] not in (None, {}, stored.get(k))}
    if given:
        location.group("r+").update_attributes({"config": stored | given})


def _consolidate(location: Location) -> None:
    """Gather the arrays' metadata in the root, unless it is there.

    Changing an attribute drops it, and an earlier run may have failed before putting it back.
    """
    if json.loads(location.files.read("zarr.json") or b"{}").get("consolidated_metadata"):
        return
    # The warnings are about the lock file, and about v3 consolidation.
    with warnings.catch_warnings(action="ignore"), location.decoding("an array's zarr.json"):
        zarr.consolidate_metadata(location.store(), zarr_format=3)


def _create(location: Location, models: Models, slots: list[Slot], attributes: JsonObject) -> None:
    study = models.study
    network = models.study.network
    if is_begun := location.has("zarr.json"):
        _refuse_other_inputs(location, attributes)
        root = location.group("r+")
    else:
        root = zarr.create_group(location.store(), attributes=attributes)
    sizes = {
        "point": len(slots),
        "objective": len(models.reported),
        "step": study.horizon.steps,
        "valve": study.config.valves[-1] + len(study.retuned),
        "junction": network.n_junctions,
        "knot": KNOTS,
        # In a buildable scheme, a valve that never opens becomes a closure.
        "closure": max(study.config.closures + study.config.buildable * study.config.valves[-1], 1),
    }

    def add(
        name: str,
        dimensions: tuple[str, ...],
        dtype: DTypeLike,
        fill: FillValue,
        labels: JsonObject,
    ) -> zarr.Array:
        shape = [sizes[dimension] for dimension in dimensions]
        rows = _CHUNK_BYTES // (4 * int(np.prod(shape[1:])))
        first = int(np.clip(rows, 8, _CHUNK_POINTS)) if dimensions[0] == "point" else shape[0]
        if is_begun:  # an earlier run ended during set-up, and may have left this array
            location.files.remove(f"{name}/zarr.json")
        return root.create_array(
            name,
            shape=tuple(shape),
            chunks=(min(first, shape[0]), *shape[1:]),
            dtype=dtype,
            fill_value=fill,
            compressors=_PRESSURE_CODECS if name == "pressure" else _USUAL_CODEC,
            dimension_names=dimensions,
            attributes={key: label for key, label in labels.items() if label},
        )

    def constant(name: str, dimensions: tuple[str, ...], data: ArrayLike, units: str = "") -> None:
        data = np.asarray(data)
        sizes.update(zip(dimensions, data.shape, strict=True))
        dtype = str if data.dtype.kind == "U" else data.dtype
        add(name, dimensions, dtype, None, {"units": units})[:] = data

    names = [objective.name for objective in models.reported]
    weights = np.full((len(slots), len(names)), np.nan)
    weights[:, [names.index(o.name) for o in models.whole.objectives]] = [s.weight for s in slots]
    constant("objective", ("objective",), [objective.column for objective in models.reported])
    constant("junction", ("junction",), network.junction_ids)
    constant("link", ("link",), network.link_ids)
    constant("load", ("load",), ["the file's own demand", *study.load_names[1:]])
    constant("time", ("step",), study.horizon.times, "s")
    constant("network_file", ("byte",), np.frombuffer(network.inp.text.encode(), dtype=np.uint8))
    files = [load.network.inp.text.encode() for load in study.further]
    constant(
        "load_files", ("load_byte",), np.frombuffer(b"\0".join([*files, b""]) or b"\0", np.uint8)
    )
    fire_flow = np.zeros(network.n_junctions)
    if study.fires:
        fire_flow[study.fires.hydrants] = study.fires.flows
    constant("fire_flow", ("junction",), fire_flow, "L/s")
    constant("baseline_pressure", ("step", "junction"), study.baseline.pressure(network), "m")
    constant("min_pressure", ("junction",), study.min_pressure, "m")
    constant("floor", ("step", "junction"), study.floor, "m")
    constant("zone", ("junction",), study.zone)
    constant("junction_weight", ("junction",), network.junction_weight * study.zone, "m")
    constant("n_valves", ("point",), [slot.n_valves for slot in slots])
    constant("method", ("point",), [slot.method for slot in slots])
    constant("sought_control", ("point",), [slot.control or study.config.control for slot in slots])
    constant("weight", ("point", "objective"), weights)
    for name, layout in POINT_COLUMNS.items():
        add(name, ("point", *layout.dimensions), layout.dtype, layout.fill, {"units": layout.units})
    for name in ("on_front", "on_method_front", "on_control_front"):
        add(name, ("point",), bool, False, {})[:] = False
    meanings = " ".join(status.name.lower() for status in Status)
    labels = {"flag_values": list(map(int, Status)), "flag_meanings": meanings}
    # The status array is made last, so that a store that has it has all the others too.
    add("status", ("point",), "i1", 0, labels)[:] = Status.PENDING
    root.update_attributes({EVERY_CHUNK: True})
