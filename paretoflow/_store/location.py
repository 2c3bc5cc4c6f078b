"""Where a store is: a folder or an fsspec URL."""

import json
import re
from pathlib import Path
from typing import Any

import fsspec
import zarr

from paretoflow._errors import InputError
from paretoflow._store.folder import FolderStore
from paretoflow._store.layout import FORMAT_VERSION

LOCK_NAME = "writer.lock"
# An unfinished write, and what Finder and Explorer leave in a folder.
_LITTER = re.compile(r"zarr\..*\.partial|\._.*|\.DS_Store|desktop\.ini|Thumbs\.db")


class Location:
    def __init__(self, target: str | Path) -> None:
        self.name = str(target)
        try:
            if "://" in self.name:
                self.fs, self.path = fsspec.core.url_to_fs(self.name)
            else:
                self.fs = fsspec.filesystem("file")
                self.path = Path(target).expanduser().absolute().as_posix()
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot use the store {target}: {error}") from None
        self.is_local = "file" in self.fs.protocol

    def store(self, read_only: bool = False) -> FolderStore | str:
        return FolderStore(self.path, read_only=read_only) if self.is_local else self.name

    def group(self, mode: Any = "r") -> zarr.Group:
        return zarr.open_group(
            self.store(mode == "r"), mode=mode, zarr_format=3, use_consolidated=False
        )

    def has(self, name: str) -> bool:
        self.fs.invalidate_cache()
        return bool(self.fs.exists(f"{self.path}/{name}"))

    def is_empty(self) -> bool:
        """Also if it holds only what a writer that died at its very start left."""
        if not self.fs.exists(self.path):
            return True
        if not self.fs.isdir(self.path):
            return False
        names = (
            entry.rstrip("/").rpartition("/")[2] for entry in self.fs.ls(self.path, detail=False)
        )
        return all(name == LOCK_NAME or _LITTER.fullmatch(name) for name in names)

    def attributes(self) -> dict[str, Any]:
        """The root's attributes, if this is a store that this release can open."""
        try:
            attributes = json.loads(self.fs.cat_file(f"{self.path}/zarr.json"))["attributes"]
            version = attributes["paretoflow_format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.name} is not a paretoflow store. Name the folder that `run --out` made; "
                "for a new run, name a new or empty folder."
            ) from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.name} has format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade paretoflow."
            )
        return dict(attributes)
