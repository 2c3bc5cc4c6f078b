"""A solver process that is a fork of the command, so that it need not import anything again."""

import contextlib
import ctypes
import gc
import os
import signal
import subprocess
import time

# The parameter numbers of glibc's `mallopt`. `solver_handle` sets the same two for other solvers.
_MMAP_THRESHOLD = -3
_TRIM_THRESHOLD = -1
# How many descriptors are closed where the open ones cannot be listed. More take longer to try.
_LOW_DESCRIPTORS = 2**16


class Forked:
    """A forked solver process, with the part of `subprocess.Popen` that a `Solver` uses."""

    def __init__(self) -> None:
        import numpy as np

        from paretoflow._cluster.solver_process import serve
        from paretoflow._solvers.banded_qp import envelope

        # Numba's first call takes half a second. Made before the fork, it serves every solver.
        envelope(np.ones((1, 1)))
        requests, to_child = os.pipe()
        from_child, replies = os.pipe()
        gc.freeze()  # otherwise garbage collection copies the pages that parent and child share
        self._pid = os.fork()
        self.returncode: int | None = None
        if not self._pid:
            try:
                os.dup2(requests, 0)
                os.dup2(replies, 1)
                _close_inherited()  # so that each pipe has one reader
                gc.enable()
                keep_memory()
                serve()
            finally:
                os._exit(0)
        os.close(requests)
        os.close(replies)
        self.stdin = os.fdopen(to_child, "wb")
        self.stdout = os.fdopen(from_child, "rb")

    def poll(self) -> int | None:
        if self.returncode is None:
            with contextlib.suppress(ChildProcessError):  # another thread has just collected it
                pid, status = os.waitpid(self._pid, os.WNOHANG)
                if pid:
                    self.returncode = os.waitstatus_to_exitcode(status)
        return self.returncode

    def wait(self, timeout: float = 60.0) -> None:
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired("solver", timeout)
            time.sleep(0.002)

    def kill(self) -> None:
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)


def _close_inherited() -> None:
    """Close the open descriptors. A container may allow a billion, too many to try them all."""
    try:
        descriptors = [int(name) for name in os.listdir("/proc/self/fd")]
    except OSError:
        # New descriptors take the lowest free number, so those of our own pipes are low.
        descriptors = list(range(min(os.sysconf("SC_OPEN_MAX"), _LOW_DESCRIPTORS)))
    for descriptor in descriptors:
        if descriptor > 2:
            with contextlib.suppress(OSError):  # the one used for the listing is closed already
                os.close(descriptor)


def keep_memory() -> None:
    """Make glibc keep freed arrays for reuse, which saves page faults."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**28)
