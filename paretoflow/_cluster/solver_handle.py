"""Starts a solver process, talks to it, and notices when it dies."""

import atexit
import contextlib
import ctypes
import gc
import os
import pickle
import signal
import subprocess
import sys
import time

# A solver process that is a fork of the command, so that it need not import anything again.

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
        from paretoflow._settings.banded_qp import envelope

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


# By default glibc returns each large array to the system, and a quarter of a solve goes on page
# faults. These thresholds trade memory that stays reserved for that time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}

# This keeps numerical libraries to one thread. They read it as they load.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

Reply = bytes | str  # a pickled outcome, or the reason why there is none


class SolverProcess:
    def __init__(self, forked: Forked | None = None) -> None:
        self._has_study = False
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        self._process = forked or subprocess.Popen(
            [sys.executable, "-P", "-m", "paretoflow._cluster.solver_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_KEEP_MEMORY | os.environ.copy() | ONE_THREAD | {"PYTHONPATH": path},
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, parcel: bytes, task: bytes, timeout: float) -> Reply:
        process = self._process
        began = time.monotonic()
        assert process.stdin and process.stdout
        try:
            if not self._has_study:
                pickle.dump(parcel, process.stdin)
                self._has_study = True
            pickle.dump((task, timeout), process.stdin)
            process.stdin.flush()
            reply: Reply = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
            if process.returncode == 1 and time.monotonic() - began >= timeout:
                return f"it hung: no result within task_timeout = {timeout:g} s"
            return f"the solver process died with code {process.returncode}"
        return reply

    def stop(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(0.02)  # if it is dying anyway, keep its own exit code
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()  # type: ignore[union-attr]


_started_early: list[SolverProcess] = []


def start_early(count: int) -> None:
    """Let solver processes do their imports while the command does its own."""
    # A fork shares the imports too. That is safe only on Linux, and before any thread starts.
    may_fork = False
    if sys.platform == "linux" and ONE_THREAD.items() <= os.environ.items():
        with contextlib.suppress(OSError):
            may_fork = len(os.listdir("/proc/self/task")) == 1
    for _ in range(count):
        solver = SolverProcess(Forked() if may_fork else None)
        _started_early.append(solver)
        atexit.register(solver.stop)


def new_solver() -> SolverProcess:
    return _started_early.pop() if _started_early else SolverProcess()
