"""A Zarr store in a folder on any file system that engineers have."""

import asyncio
import errno
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from zarr.storage import LocalStore

PAUSES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0, 2.0)  # s

T = TypeVar("T")


async def _patiently(action: Callable[..., Awaitable[T]], *arguments: Any, **keywords: Any) -> T:
    for pause in PAUSES:
        try:
            return await action(*arguments, **keywords)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY):
                raise
        await asyncio.sleep(pause)
    return await action(*arguments, **keywords)


class FolderStore(LocalStore):
    """Windows denies access to a file while a reader, a writer or a virus scanner has it open."""

    async def get(self, *arguments: Any, **keywords: Any) -> Any:
        return await _patiently(super().get, *arguments, **keywords)

    async def set(self, key: str, value: Any) -> None:
        await _patiently(super().set, key, value)

    async def delete(self, key: str) -> None:
        await _patiently(super().delete, key)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        """Zarr's own needs hard links, which exFAT and many shares lack. The lease bars a race."""
        if not await self.exists(key):
            await self.set(key, value)
