"""What runs in a Dask worker: it keeps each run's study, and a solver process for each thread."""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

from distributed import get_worker

from paretoflow._errors import InputError
from paretoflow._sweep.task import Done, Task

_FORGET_AFTER = 900.0  # s without a task, in case the client died
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
# Otherwise glibc hands each large array back, and a quarter of a solve goes on page faults.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}


@dataclass(frozen=True)
class Stranger:
    """The reply of a worker that has not been sent the study."""

    address: str


Reply = Done | InputError | str  # text is the reason for a failure


class _Solver:
    def __init__(self, parcel: bytes) -> None:
        self._parcel: bytes | None = parcel
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "paretoflow._sweep.solver_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_KEEP_MEMORY | os.environ.copy() | _ONE_THREAD | {"PYTHONPATH": path},
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, task: Task, timeout: float) -> Reply:
        process, began = self._process, time.monotonic()
        assert process.stdin and process.stdout
        try:
            if self._parcel is not None:
                pickle.dump(self._parcel, process.stdin)
                self._parcel = None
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
            self._process.wait(0.02)  # keep the exit code of one that is dying anyway
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()  # type: ignore[union-attr]


class _Run:
    def __init__(self, token: str, parcel: bytes) -> None:
        self.parcel, self.last_used = parcel, time.monotonic()
        self.idle: list[_Solver] = []
        self.busy: set[_Solver] = set()
        self.ended = threading.Event()
        threading.Thread(target=self._expire, args=(token,), daemon=True).start()

    def ask(self, task: Task, timeout: float) -> Reply:
        with _lock:
            if self.ended.is_set():
                return "the run has ended"
            self.idle = [solver for solver in self.idle if solver.alive]
            solver = self.idle.pop() if self.idle else _Solver(self.parcel)
            self.busy.add(solver)
        try:
            return solver.ask(task, timeout)
        finally:
            with _lock:
                self.busy.discard(solver)
                self.idle.append(solver)
                self.last_used = time.monotonic()

    def _expire(self, token: str) -> None:
        while not self.ended.wait(_FORGET_AFTER / 10):
            if not self.busy and time.monotonic() - self.last_used > _FORGET_AFTER:
                forget(token)


_runs: dict[str, _Run] = {}
_lock = threading.Lock()


def receive(token: str, parcel: bytes) -> None:
    with _lock:
        if token not in _runs:
            _runs[token] = _Run(token, parcel)


def forget(token: str) -> None:
    with _lock:
        if (run := _runs.pop(token, None)) is None:
            return
        run.ended.set()
        solvers = [*run.idle, *run.busy]
    for solver in solvers:
        solver.stop()


def solve(token: str, tasks: list[Task], timeout: float) -> list[Reply] | Stranger:
    if (run := _runs.get(token)) is None:
        return Stranger(get_worker().address)
    return [run.ask(task, timeout) for task in tasks]
