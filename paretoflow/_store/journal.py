"""What each finished task told the plan, so that a resumed run retraces the same plan."""

import itertools
from typing import Any

import zarr

_PAGE = 250

Entry = dict[str, Any]  # key, stage, seconds, and either memo or error


class Journal:
    """Each page is the attributes of a group `journal/<number>`: one atomic file."""

    def __init__(self, root: zarr.Group) -> None:
        self._root, self._page_number = root, 0
        self._page: list[Entry] = []
        self.entries: dict[str, Entry] = {}
        for number in itertools.count():
            if (page := root.get(f"journal/{number}")) is None:
                break
            stored: Any = page.attrs.get("entries", [])
            self._page_number, self._page = number, list(stored)
            self.entries |= {entry["key"]: entry for entry in self._page}

    def append(self, entries: list[Entry]) -> None:
        if not entries:
            return
        if len(self._page) >= _PAGE:
            self._page_number, self._page = self._page_number + 1, []
        page = self._root.require_group(f"journal/{self._page_number}")
        page.update_attributes({"entries": self._page + entries})
        self._page += entries
        self.entries |= {entry["key"]: entry for entry in entries}
