"""A store's files. An operation that fails raises an error; it never passes for a missing file."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeVar

from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype

from paretoflow._errors import InputError, RunError
from paretoflow._store.faults import RetryPolicy, damaged
from paretoflow._store.media import Folder, Remote
from paretoflow._store.paths import is_url

T = TypeVar("T")


def _medium(name: str) -> Folder | Remote:
    if name.startswith(("file://", "local://")):
        return Folder(LocalFileSystem._strip_protocol(name))
    if "://" in name:
        return Remote(name)
    if is_url(name):
        raise InputError(
            f"The store {name} is a URL that lacks a slash. Give it with ://, and in Python as a "
            "str, not a Path."
        )
    return Folder(name)


class Files:
    """The methods that start with `try_` make one attempt, for `patiently` to repeat."""

    def __init__(self, target: str | Path) -> None:
        self.name = str(target)
        self.medium = _medium(self.name)
        self.expected: set[str] = set()  # files whose absence is damage
        self.guard: Callable[[], None] | None = None  # raises if the lease no longer allows a write
        self._patience = RetryPolicy(self.name)

    def patiently(self, verb: str, name: str, attempt: Callable[[], T]) -> T:
        began = time.monotonic()
        while True:
            tried = time.monotonic()
            try:
                return attempt()
            except Exception as error:
                time.sleep(self._pause(error, verb, name, began, tried))

    async def patiently_async(self, verb: str, name: str, attempt: Callable[[], T]) -> T:
        """Pauses in the event loop, since Python waits for a sleeping thread after a Ctrl-C."""
        began = time.monotonic()
        while True:
            tried = time.monotonic()
            try:
                return await asyncio.to_thread(attempt)
            except Exception as error:
                await asyncio.sleep(self._pause(error, verb, name, began, tried))

    def _pause(self, error: Exception, verb: str, name: str, began: float, tried: float) -> float:
        if isinstance(error, InputError | RunError):
            raise error
        item = f"{self.name.rstrip('/')}/{name}" if name else self.name
        return self._patience.pause(self.medium.fault(error), f"{verb} {item}", began, tried)

    def read(self, name: str) -> bytes | None:
        return self.patiently("read", name, partial(self.try_read, name))

    def names(self, folder: str = "") -> list[str] | None:
        return self.patiently("list", folder, partial(self.try_names, folder))

    def remove(self, name: str) -> None:
        def attempt() -> None:
            if self.guard:
                self.guard()
            self.medium.remove(name)

        self.patiently("remove", name, attempt)
        self.expected.discard(name)

    def try_read(self, name: str) -> bytes | None:
        """Reads a file.

        Raises if an expected file is missing, or Zarr would write fill values in its place.
        """
        # Look before reading, since another thread may write the file just after the read.
        is_expected = name in self.expected
        if (data := self.medium.read(name)) is not None:
            self.expected.add(name)
        elif is_expected:
            raise damaged(self.name, f"{name} is missing")
        return data

    def try_names(self, folder: str) -> list[str] | None:
        """An empty listing is asked for twice, since a new store may be made on that answer."""
        return self.medium.names(folder) or self.medium.names(folder)

    def try_write(self, name: str, data: bytes) -> None:
        if self.guard:
            self.guard()
        self.medium.write(name, data)
        self.expected.add(name)


# Lets Zarr use a store's files. Zarr's own stores mistake some errors for a missing file.


class ZarrStore(Store):
    """This store cannot delete, so no fault can make Zarr clear an array."""

    supports_writes = True
    supports_listing = True
    supports_deletes = False

    def __init__(self, files: Files, *, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self._files = files

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrStore) and self._files.name == other._files.name

    def __repr__(self) -> str:
        return self._files.name

    def with_read_only(self, read_only: bool = False) -> "ZarrStore":
        return ZarrStore(self._files, read_only=read_only)

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        data = await self._files.patiently_async("read", key, partial(self._files.try_read, key))
        if data is None:
            return None
        if isinstance(byte_range, RangeByteRequest):
            data = data[byte_range.start : byte_range.end]
        elif isinstance(byte_range, OffsetByteRequest):
            data = data[byte_range.offset :]
        elif byte_range is not None:
            data = data[-byte_range.suffix :]
        return (prototype or default_buffer_prototype()).buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.get(key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        write = partial(self._files.try_write, key, value.to_bytes())
        await self._files.patiently_async("write to", key, write)

    async def delete(self, key: str) -> None:
        raise NotImplementedError(f"{key} cannot be deleted")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        names = partial(self._files.try_names, prefix)
        for name in await self._files.patiently_async("list", prefix, names) or ():
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for name in self.list_dir(prefix):
            key = f"{prefix.rstrip('/')}/{name}".lstrip("/")
            is_file = True
            async for inner in self.list_prefix(key):
                is_file = False
                yield inner
            if is_file:
                yield key

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
