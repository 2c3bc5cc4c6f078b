"""Starts a solver process, talks to it, and notices when it dies."""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import time

from paretoflow._cluster.forked import Forked

# By default glibc returns each large array to the system, and a quarter of a solve goes on page
# faults. These thresholds trade memory that stays reserved for that time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}

# This keeps numerical libraries to one thread. They read it as they load.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}

Reply = bytes | str  # a pickled outcome, or the reason why there is none


class Solver:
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


_started_early: list[Solver] = []


def start_early(count: int) -> None:
    """Let solver processes do their imports while the command does its own."""
    # A fork shares the imports too. That is safe only on Linux, and before any thread starts.
    may_fork = False
    if sys.platform == "linux" and ONE_THREAD.items() <= os.environ.items():
        with contextlib.suppress(OSError):
            may_fork = len(os.listdir("/proc/self/task")) == 1
    for _ in range(count):
        solver = Solver(Forked() if may_fork else None)
        _started_early.append(solver)
        atexit.register(solver.stop)


def new_solver() -> Solver:
    return _started_early.pop() if _started_early else Solver()
