"""A real scheduler with many worker slots, whose tasks sleep for the time that they once took.

As the workers' preload, this file puts the recorded replies in place of the solver processes.
"""

import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client

import paretoflow
from benchmarks.bench import Bench
from benchmarks.recording import Recording, recorded
from paretoflow._cluster import worker

_STUDY = {"min_pressure": 25, "buildable": True, "points": 100}
_PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_PROCESSES = 2
# Sampling hundreds of threads would take the client's cores, which real workers do not share.
_UNPROFILED = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}


def dask_setup(_: object) -> None:
    replies = pickle.loads(Path(os.environ["RECORDED_REPLIES"]).read_bytes())
    import paretoflow._sweep.scheme_front  # noqa: F401 (every kind of task, before the clock runs)

    def ask(_: object, task: bytes, timeout: float) -> bytes:
        seconds, reply = replies[pickle.loads(task).key]
        time.sleep(seconds)
        return reply

    worker._Run.ask = ask


def _is_replaying() -> bool:
    return worker._Run.ask.__module__ != worker.__name__


@contextmanager
def replaying(recording: Recording, slots: int) -> Iterator[Path]:
    """Starts a cluster that knows the recording, and gives its scheduler file in a new folder."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (replies := folder / "replies").write_bytes(pickle.dumps(recording.replies))
        file = folder / "scheduler.json"
        dask = [sys.executable, "-m", "dask"]
        address = ["--scheduler-file", str(file), *_PRIVATE]
        flags = [f"--nthreads={slots // _PROCESSES}", "--no-nanny", "--memory-limit=0"]
        commands = [
            [*dask, "scheduler", "--port", "0", *address],
            *[[*dask, "worker", *address, *flags, "--preload", __name__]] * _PROCESSES,
        ]
        for command in commands:
            environment = os.environ | _UNPROFILED | {"RECORDED_REPLIES": str(replies)}
            process = stack.enter_context(
                subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
        with Client(scheduler_file=str(file), timeout=60) as client:
            client.wait_for_workers(_PROCESSES, timeout=60)
            # Dask only logs a failed preload, and hundreds of real solvers would exhaust the memory.
            if not all(client.run(_is_replaying).values()):
                raise RuntimeError(f"The workers could not load {replies}.")
        yield file


def _replayed(recording: Recording, slots: int) -> float:
    """The wall time."""
    with replaying(recording, slots) as file:
        began = time.monotonic()
        result = paretoflow.run(
            recording.network, file.parent / "store", scheduler_file=str(file), **recording.options
        )
        wall = time.monotonic() - began
        if result.status["lost_search_tasks"] or not result.front.equals(recording.front):
            raise RuntimeError("The replay did not give the recorded front.")
        return wall


def cluster(bench: Bench) -> str:
    recording = recorded(bench.network("case-study"), _STUDY, bench.scratch / "recorded")
    cells = []
    for slots in (64, 256):
        wall = statistics.mean(_replayed(recording, slots) for _ in range(2))
        cells.append(f"{recording.seconds / wall:.0f} in {wall:.1f} s")
    tasks = f"{len(recording.replies):,} tasks took {recording.seconds:,.0f} s"
    return f"{' and '.join(cells)}; {tasks}"
