"""What each finished task told the plan, so that a resumed run retraces the same plan."""

import itertools
import pickle
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import zarr

from paretoflow._store.layout import JsonObject, Status
from paretoflow._store.location import Location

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
