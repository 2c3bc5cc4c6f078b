"""Real Dask processes on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
from in_process import no_cluster

import paretoflow
from paretoflow._interface.main import main

DASK = str(Path(sys.executable).parent / "dask")
CASE_FLAGS = ["case-study", "--valves", "1-2", "--points", 10, "--effort", 0.3]
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def progress(store):
    """The status, or nothing done while the store is being made."""
    try:
        return paretoflow.load(store).status
    except paretoflow.InputError:
        return {"done": 0, "pending": None}


def finish_case(store):
    """The exit code of the command that resumes a run of the case study."""
    with no_cluster():
        return main(["run", *map(str, CASE_FLAGS), "--out", str(store)])


def listening(pid):
    """The addresses on which a process or its children accept connections."""
    found = set()
    with contextlib.suppress(psutil.NoSuchProcess):
        for process in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
            found |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    return found


class Processes(contextlib.ExitStack):
    """Starts processes, and kills them and their children at the end."""

    def start(self, arguments, environment=None, **keywords):
        keywords = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | keywords
        env = os.environ | (environment or {})
        process = subprocess.Popen(
            list(map(str, arguments)), env=env, start_new_session=True, text=True, **keywords
        )
        self.enter_context(process)
        self.callback(self._kill, process)
        return process

    @staticmethod
    def _kill(process):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, 9)

    def scheduler(self, file, *flags, environment=None):
        process = self.start(
            [DASK, "scheduler", "--port", 0, "--scheduler-file", file, *PRIVATE, *flags],
            environment,
        )
        until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        return process, json.loads(file.read_text())["address"]

    def worker(self, address, threads=1, environment=None, **keywords):
        return self.start(
            [DASK, "worker", address, "--nthreads", threads, "--no-nanny", *PRIVATE],
            environment,
            **keywords,
        )


def assert_same_front(store, expected):
    assert paretoflow.load(store).status == paretoflow.load(expected).status
    assert paretoflow.load(store).front.equals(paretoflow.load(expected).front)
