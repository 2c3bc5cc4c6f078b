"""Compiles kernels with Numba, into a cache that many workers can fill at once.

Numba numbers a kernel's variants in an index, without a lock. Two workers that compile for other
argument types or processors can take the same number, and every later run then loads the wrong
code. So here a variant's file is named after what it holds, and there is no index. A process that
finds none takes its lock, so that the others wait for its code and do not compile their own.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import locket
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from paretoflow._text import say

_ALREADY_SAID = "PARETOFLOW_NO_KERNEL_CACHE"  # a variable of the environment
_LONGEST_WAIT = 120.0  # s for another process to compile a kernel, in case that one is suspended
_ONE_COMPILATION = 120.0  # s: kernels that are compiled this soon after each other get one notice

_seconds_compiling = 0.0


def seconds_working() -> float:
    """This process's CPU time, without that which went on compiling and loading kernels."""
    return time.process_time() - _seconds_compiling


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
            dispatcher.compile = own._cache_file.unlocking(dispatcher.compile)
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


def _say_that_it_compiles() -> None:
    """The age of a file tells the processes of one installation that it has been said."""
    with contextlib.suppress(OSError, RuntimeError):
        notice = Path(FunctionCache(_shared_sources.__wrapped__).cache_path, "compiling")
        with _locked(notice):
            is_news = not notice.exists() or time.time() - notice.stat().st_mtime > _ONE_COMPILATION
            notice.touch()
        if is_news:
            say(
                "Note: compiling the solver, which takes about 20 s. Later runs use the result.",
                sys.stderr,
            )


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Where a file system has no locks, processes merely compile side by side."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, locket.LockError):
            stack.enter_context(locket.lock_file(f"{path}.lock", timeout=_LONGEST_WAIT))
        yield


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
        self._locks = contextlib.ExitStack()

    def unlocking(self, compile: Callable[..., object]) -> Callable[..., object]:
        """Numba's `compile` calls `load` and `save`. The lock ends with it, even in an error."""

        def wrapped(signature: object) -> object:
            global _seconds_compiling
            working = seconds_working()
            try:
                with self._locks:
                    return compile(signature)
            finally:
                _seconds_compiling = time.process_time() - working

        return wrapped

    def load(self, key: Hashable) -> object:
        if (data := self._saved(key)) is None:
            self._locks.enter_context(_locked(self._path(key)))
            if (data := self._saved(key)) is None:
                _say_that_it_compiles()
        return data

    def _saved(self, key: Hashable) -> object:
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


kernel = compiled(fastmath={"contract", "arcp", "nsz"})
# For long sums, which may then be taken in any order, and so in vector registers.
summing = compiled(fastmath={"contract", "arcp", "nsz", "reassoc"})
inlined = compiled(inline="always")
