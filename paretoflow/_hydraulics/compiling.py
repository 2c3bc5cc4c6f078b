"""Compiles kernels with Numba, into a cache that many workers can fill at once.

Numba numbers a kernel's variants in an index, without a lock. Two workers that compile for other
argument types or processors can take the same number, and every later run then loads the wrong
code. So here a variant's file is named after what it holds, and there is no index.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

from paretoflow._text import say

_ALREADY_SAID = "PARETOFLOW_NO_KERNEL_CACHE"  # a variable of the environment


def compiled(**options: Any) -> Callable[[Callable[..., object]], Any]:
    def decorate(function: Callable[..., object]) -> object:
        dispatcher = numba.njit(error_model="numpy", **options)(function)
        try:
            dispatcher.enable_caching()
        except RuntimeError:
            _say_that_nothing_is_kept()
        # These names are private to Numba. If a release lacks them, its own cache still serves.
        own: Any = getattr(dispatcher, "_cache", None)
        if hasattr(own, "_cache_file"):
            own._cache_file = _Variants(Path(own.cache_path), function)
        return dispatcher

    return decorate


def _say_that_nothing_is_kept() -> None:
    if not os.environ.get(_ALREADY_SAID):
        os.environ[_ALREADY_SAID] = "1"  # so that the solver processes do not repeat it
        say(
            "Note: Numba finds no folder in which it may keep compiled code, so each process "
            "compiles anew. To save that time, set NUMBA_CACHE_DIR to a folder of your own.",
            sys.stderr,
        )


@cache
def _shared_sources() -> bytes:
    """A kernel's code includes that of the kernels which it calls, and those lie in this folder."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


class _Variants:
    """Stands in for Numba's `IndexDataCacheFile`, with the methods that a kernel's cache uses."""

    def __init__(self, folder: Path, function: Callable[..., object]) -> None:
        source = Path(function.__code__.co_filename)
        self._folder = folder
        self._name = f"{source.stem}.{function.__name__}"
        sources = hashlib.sha256(source.read_bytes() + _shared_sources()).hexdigest()
        self._stamp = numba.__version__, sys.implementation.cache_tag, sources

    def load(self, key: Hashable) -> object:
        try:
            saved_key, data = pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return data if saved_key == key else None

    def save(self, key: Hashable, data: object) -> None:
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(dumps((key, data)))
            os.replace(partial, self._path(key))
        except OSError:  # with a full disk, the next run just has to compile again
            with contextlib.suppress(OSError):
                partial.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Hashable) -> Path:
        digest = hashlib.sha256(repr((self._stamp, key)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:20]}.nbc"
