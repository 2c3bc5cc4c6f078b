"""Runs paretoflow as a user would, and measures the whole process tree."""

import contextlib
import importlib.util
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import paretoflow
from paretoflow._problem.pareto import hypervolume, nondominated

_STOPPED = 75  # the exit code after a time limit


@dataclass(frozen=True)
class Run:
    network: Path
    min_pressure: float
    out: Path  # the store, or the folder that `design` writes
    wall: float
    cpu: float  # of the client and every worker, start-up included
    client_mb: float
    worker_mb: float

    @property
    def store(self) -> Path:
        return inner if (inner := self.out / "study.zarr").exists() else self.out

    @property
    def log(self) -> Path:
        """Its progress lines."""
        return Path(f"{self.out}.log")

    @property
    def result(self) -> paretoflow.Result:
        return paretoflow.load(self.store)

    def front(self, count: int) -> np.ndarray:
        return objectives(self.result.front.query(f"n_valves == {count}"))


class Bench:
    def __init__(self, data: Path, scratch: Path, judges_python: str) -> None:
        self.data = data.resolve()
        self.scratch = scratch.resolve()
        self.judges_python = shlex.split(judges_python)

    def network(self, name: str) -> Path:
        if name == "case-study":
            return paretoflow.case_study()
        if name.startswith("Net"):
            wntr = importlib.util.find_spec("wntr")
            assert wntr and wntr.origin
            return Path(wntr.origin).parent / "library" / "networks" / f"{name}.inp"
        return self.data / "networks" / f"{name}.inp"

    def run(
        self, name: str, repeat: int = 0, commit: str = "", command: str = "run", **options: object
    ) -> Run:
        """At 25 m on the case study and 20 m elsewhere, with two workers. Runs are shared.

        With `commit`, it is that commit's code that runs.
        """
        options = {"min_pressure": 25 if name == "case-study" else 20, "workers": 2} | options
        flags = as_flags(options)
        key = f"{command}-{name}{''.join(flags)}{'-again' * repeat}{commit}".replace("=", "")
        out = self.scratch / key
        network = self.network(name).resolve()
        figures = self.measured(out, [command, network, "--out", out, *flags], commit)
        return Run(network, float(str(options["min_pressure"])), out, *figures)

    def measured(self, out: Path, words: list, commit: str = "") -> list[float]:
        """A kept folder resumes: only a command that ended has its figures beside its output."""
        if not (figures := Path(f"{out}.json")).exists():
            shutil.rmtree(out, ignore_errors=True)
            command = [sys.executable, "-m", "paretoflow", *words]
            folder = self.checkout(commit) if commit else None
            figures.write_text(json.dumps(_measured(command, folder, Path(f"{out}.log"))))
        return json.loads(figures.read_text())

    def checkout(self, commit: str) -> Path:
        if not (folder := self.scratch / commit).exists():
            archive = subprocess.run(
                ["git", "archive", commit, "paretoflow"], capture_output=True, check=True
            )
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        return folder

    def exported(self, run: Run) -> Path:
        if not (folder := Path(f"{run.out}.export")).exists():
            run.result.export(folder)
        return folder

    def judge(self, run: Run, folder: Path, *flags: str) -> list[str]:
        """The lines that the independent judge prints."""
        return self._lines("judge", "designs hold", run, folder, flags)

    def checked(self, run: Run, folder: Path, *flags: str) -> tuple[str, list[str]]:
        """How many designs hold for a week, and the lines of `field.py`, which gets the flags."""
        with ThreadPoolExecutor(1) as pool:
            week = pool.submit(self.judge, run, folder, "--days", "7")
            lines = self._lines("field", "schemes pass", run, folder, flags)
        return week.result()[-1].partition(" designs")[0], lines

    def _lines(
        self, script: str, ending: str, run: Run, folder: Path, flags: Iterable[str]
    ) -> list[str]:
        if not (kept := Path(f"{folder}.{script}")).exists():
            command = [*self.judges_python, self.data / f"{script}.py", run.network, folder]
            command += ["--min-pressure", str(run.min_pressure), *flags]
            text = subprocess.run(command, capture_output=True, text=True).stdout
            if ending not in text:
                raise RuntimeError(f"{script}.py did not run: {command}")
            kept.write_text(text)
        return kept.read_text().splitlines()


def as_flags(options: dict[str, object]) -> list[str]:
    return [
        f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}")
        for key, value in sorted(options.items())
    ]


def _measured(command: list, folder: Path | None, log: Path) -> tuple[float, float, float, float]:
    began = time.monotonic()
    peaks = [0.0, 0.0]
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as progress:
        client = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=progress, cwd=folder)
    while not (ended := os.wait4(client.pid, os.WNOHANG))[0]:
        with contextlib.suppress(psutil.Error):
            peaks[0] = max(peaks[0], client.memory_info().rss / 2**20)
            peaks[1] = max([peaks[1], *(c.memory_info().rss / 2**20 for c in client.children())])
        time.sleep(0.25)
    if os.waitstatus_to_exitcode(ended[1]) not in (0, _STOPPED):
        raise RuntimeError(f"{command} ended with status {ended[1]}; see {log}")
    return time.monotonic() - began, ended[2].ru_utime + ended[2].ru_stime, peaks[0], peaks[1]


def objectives(points: pd.DataFrame) -> np.ndarray:
    return points[["azp_m", "pv_m2"]].to_numpy()


def hypervolumes(fronts: list[np.ndarray], baseline: dict[str, float]) -> list[float]:
    """Each as a share of the first's, in the (AZP, log PV) plane.

    The corner is a tenth of the range beyond the best points of all and the network as it is.
    """
    logged = [np.c_[front[:, 0], np.log(front[:, 1])] for front in fronts]
    best = np.vstack(logged)[nondominated(np.vstack(logged))]
    best = np.vstack([best, [baseline["azp_m"], np.log(baseline["pv_m2"])]])
    volumes = [
        hypervolume(front, best.max(axis=0) + 0.1 * np.ptp(best, axis=0)) for front in logged
    ]
    return [volume / volumes[0] for volume in volumes]


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [header.split(" | "), ["---"] * len(header.split(" | ")), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
