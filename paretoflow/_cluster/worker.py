"""What runs in a Dask worker: it keeps each run's study, and a solver process for each thread.

Tasks and their outcomes pass through as bytes, so that Dask's own processes import no solver.
"""

import pickle
import threading
import time
from dataclasses import dataclass

from distributed import get_worker

from paretoflow._cluster.solver_handle import Reply, SolverProcess, new_solver

# Seconds without a task after which a run's client counts as dead and its solvers are stopped. A
# shorter time frees their memory sooner, but a run that was only idle must start them again.
_FORGET_AFTER = 900.0


@dataclass(frozen=True)
class StudyMissing:
    """The reply of a worker that has not been sent the study."""

    address: str


class _Run:
    def __init__(self, token: str, parcel: bytes) -> None:
        self.parcel = parcel
        self.last_used = time.monotonic()
        self.idle: list[SolverProcess] = []
        self.busy: set[SolverProcess] = set()
        self.ended = threading.Event()
        threading.Thread(target=self._expire, args=(token,), daemon=True).start()

    def ask(self, task: bytes, timeout: float) -> Reply:
        with _lock:
            if self.ended.is_set():
                return "the run has ended"
            self.idle = [solver for solver in self.idle if solver.alive]
            solver = self.idle.pop() if self.idle else new_solver()
            self.busy.add(solver)
        try:
            return solver.ask(self.parcel, task, timeout)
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


def solve(batch: bytes, token: str, timeout: float) -> list[Reply] | StudyMissing:
    if (run := _runs.get(token)) is None:
        return StudyMissing(get_worker().address)
    return [run.ask(task, timeout) for task in pickle.loads(batch)]
