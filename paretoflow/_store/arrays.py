"""A store's arrays, opened so that a lost file is an error and never passes for fill values."""

import itertools
import pickle
import zlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np
import zarr
from zarr.core.metadata import ArrayV3Metadata

from paretoflow._store.layout import (
    EVERY_CHUNK,
    NEW_IN_FORMAT,
    OTHER_ARRAYS,
    POINT_COLUMNS,
    JsonObject,
    Status,
)
from paretoflow._store.location import Location

# In a store without EVERY_CHUNK, a chunk of fill values has no file, so a missing file proves
# damage only where real values must be. These arrays have real values for every stored design:
_OF_EVERY_DESIGN = {"value", "pressure", "accuracy"}
# These have real values in every chunk:
_NEVER_EMPTY = {"objective", "junction", "link", "network_file", "baseline_pressure", "method"}


class Arrays:
    def __init__(self, location: Location, root: zarr.Group) -> None:
        self._location = location
        self._root = root
        self._opened: dict[str, zarr.Array] = {}
        self._has_every_chunk = bool(root.attrs.get(EVERY_CHUNK))
        version = cast(int, root.attrs["paretoflow_format"])
        self._absent = {name for k, new in NEW_IN_FORMAT.items() if k > version for name in new}
        if not self._has_every_chunk:  # a point on a front must have a stored status
            self._expect("status", np.flatnonzero(self.read("on_front")))
        self.status = self.read("status")

    def __contains__(self, name: str) -> bool:
        return name not in self._absent

    def __getitem__(self, name: str) -> zarr.Array:
        if name not in self._opened:
            self._location.files.expected.add(f"{name}/zarr.json")
            with self._location.decoding(f"{name}/zarr.json"), every_chunk_written():
                self._opened[name] = cast(zarr.Array, self._root[name])
                self._expect(name, self._written_rows(name))
        return self._opened[name]

    def open_all(self) -> None:
        """Report a lost array now, and note which chunks later reads must find."""
        for name in self._names():
            self[name]

    def _names(self) -> list[str]:
        return [name for name in (*POINT_COLUMNS, *OTHER_ARRAYS) if name in self]

    def check_whole(self, known_sizes: Mapping[str, int]) -> None:
        """Reads every chunk, one at a time, so that any that is lost or garbled is reported."""
        sizes = dict(known_sizes)
        for name in self._names():
            array = self[name]
            with self._location.decoding(f"{name}/zarr.json"):
                named = cast(ArrayV3Metadata, array.metadata).dimension_names or ()
                for dimension, size in zip(named, array.shape, strict=True):
                    if sizes.setdefault(str(dimension), size) != size:
                        raise ValueError(
                            f"its size in {dimension} does not fit the rest of the store"
                        )
                firsts = range(0, array.shape[0], array.chunks[0])
            for first in firsts:
                self.read(name, slice(first, first + firsts.step))

    def _written_rows(self, name: str) -> np.ndarray:
        """Rows whose chunks must have a file."""
        if name not in POINT_COLUMNS:
            if self._has_every_chunk or name in _NEVER_EMPTY:
                return np.arange(0, self[name].shape[0], self[name].chunks[0])
            return np.arange(0)
        if self._has_every_chunk:
            return np.flatnonzero(self.status != Status.PENDING)
        if name in _OF_EVERY_DESIGN:
            return np.flatnonzero(self.status == Status.VERIFIED)
        return np.arange(0)

    def _expect(self, name: str, rows: np.ndarray) -> None:
        """From now on, a missing file for any of these rows counts as damage."""
        size, *others = self[name].chunks  # only the first dimension is cut into chunks
        chunks = {row // size for row in rows.tolist()}
        keys = (f"{name}/c/{k}{'/0' * len(others)}" for k in chunks)
        self._location.files.expected.update(keys)

    def read(self, name: str, rows: slice = slice(None)) -> np.ndarray:
        with self._location.decoding(name):
            return np.asarray(self[name][rows])

    def write(self, name: str, rows: slice | np.ndarray, data: np.ndarray) -> None:
        with self._location.decoding(name):  # Zarr decodes the chunk to keep its other rows
            self[name].oindex[rows] = data


def every_chunk_written() -> AbstractContextManager[object]:
    """Arrays opened or made in this context write chunks of fill values to files too."""
    return zarr.config.set({"array.write_empty_chunks": True})


# What each finished task told the plan, so that a resumed run retraces the same plan.

# Entries after which a new page is begun. Each save rewrites the last page, so larger pages make
# saves slower, and smaller ones leave more files to read on opening.
_PAGE_ENTRIES = 250

# A task's entry has "key", "stage", and either "memo" and "seconds" or "error". A remark by the
# plan has "key" and either "note" or "obstacle".
Entry = JsonObject


class Entries(Mapping[str, Entry]):
    """By key. They are kept compressed, since as objects they would fill a long run's memory."""

    def __init__(self) -> None:
        self._packed: dict[str, bytes] = {}
        self.failed: set[str] = set()  # the keys of those with an error
        self.has_results = False

    def add(self, entry: Entry) -> None:
        self._packed[entry["key"]] = zlib.compress(pickle.dumps(entry), 1)
        (self.failed.add if "error" in entry else self.failed.discard)(entry["key"])
        self.has_results |= "memo" in entry

    def __getitem__(self, key: str) -> Entry:
        entry: Entry = pickle.loads(zlib.decompress(self._packed[key]))
        return entry

    def __contains__(self, key: object) -> bool:
        return key in self._packed

    def __iter__(self) -> Iterator[str]:
        return iter(self._packed)

    def __len__(self) -> int:
        return len(self._packed)


class Journal:
    """Each page is the attributes of a group `journal/<number>`, so it is written atomically.

    `entries` are those that it had when it was opened.
    """

    def __init__(self, location: Location, root: zarr.Group, status: np.ndarray) -> None:
        self._root = root
        self._page_number = 0
        self._page: list[Entry] = []
        self.entries = Entries()
        for number in itertools.count():
            name = f"journal/{number}"
            with location.decoding(f"{name}/zarr.json"):
                page = root.get(name)
                # The first page is written before any design, and every page before the next.
                must_exist = number == 0 and Status.VERIFIED in status
                if page is None and (must_exist or root.get(f"journal/{number + 1}") is not None):
                    location.files.expected.add(f"{name}/zarr.json")
                    page = root[name]  # raises, unless a run has just made the page
                if page is None:
                    break
                stored: Any = page.attrs.get("entries", [])
                self._page_number = number
                self._page = list(stored)
                for entry in self._page:
                    self.entries.add(entry)

    def append(self, entries: list[Entry]) -> None:
        if not entries:
            return
        if len(self._page) >= _PAGE_ENTRIES:
            self._page_number += 1
            self._page = []
        page = self._root.require_group(f"journal/{self._page_number}")
        page.update_attributes({"entries": self._page + entries})
        self._page += entries
