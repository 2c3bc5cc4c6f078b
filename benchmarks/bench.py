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
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import paretoflow
from paretoflow._front.pareto import hypervolume, nondominated
from paretoflow._network.daily_pattern import with_daily_pattern
from paretoflow._network.inp import InpFile

_DAY = (0.4, 0.3, 0.35, 0.8, 1.0, 0.85, 0.8, 0.75, 0.8, 1.0, 0.85, 0.6)  # two hours each
_STOPPED = 75  # the exit code after a time limit
_REFUSED = 2  # and that of a question which has no answer


@dataclass(frozen=True)
class Run:
    network: Path
    min_pressure: float
    store: Path
    wall: float
    cpu: float  # of the client and every worker, start-up included
    client_mb: float
    worker_mb: float

    @property
    def log(self) -> Path:
        """Its progress lines."""
        return Path(f"{self.store}.log")

    @property
    def export(self) -> Path:
        """Where the judge finds its designs."""
        return Path(f"{self.store}.export")

    @property
    def result(self) -> paretoflow.Result:
        return paretoflow.load(self.store)

    def front(self, count: int) -> np.ndarray:
        return objectives(self.result.front.query(f"n_valves == {count}"))


@dataclass(frozen=True)
class Answer:
    folder: Path  # it does not exist if the command found nothing
    cpu: float

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / f"{name}.csv", dtype={"pipe": str}, encoding="utf-8-sig")

    @property
    def works(self) -> str:
        """Of its one scheme: new valves by their controls, then existing ones, then closures."""
        closed = self.table("front")["n_closed"][0]
        controls = self.table("settings").groupby("valve")["controller"].first()
        is_new = controls.index.astype(str).str.startswith("PF_")
        parts = [", ".join(controls[is_new])]
        parts += [f"existing: {', '.join(controls[~is_new])}"] * (not is_new.all())
        return "; ".join(filter(None, [*parts, f"{closed} closed" * bool(closed)]))


class Bench:
    def __init__(self, data: Path, scratch: Path, judge: str, paper_points: int) -> None:
        self.data = data.resolve()
        self.scratch = scratch.resolve()
        self._judge = judge
        self.paper_points = paper_points
        self._exporting = threading.Lock()  # EPANET changes the working folder
        self._runs: dict[str, Run] = {}

    def network(self, name: str) -> Path:
        if name == "case-study":
            return paretoflow.case_study()
        if name.startswith("Net") or name == "ky4":
            wntr = importlib.util.find_spec("wntr")
            assert wntr and wntr.origin
            return Path(wntr.origin).parent / "library" / "networks" / f"{name}.inp"
        if name == "kl_daily":  # as a file of its own, so that the judge has the same day
            daily = with_daily_pattern(InpFile.read(self.network("kl")), _DAY)
            (path := self.scratch / "kl_daily.inp").write_bytes(daily.to_bytes())
            return path
        sample = self.data / "inputs" / "run" / f"{name}.inp"
        return sample if sample.exists() else self.data / "networks" / f"{name}.inp"

    def run(
        self,
        name: str,
        repeat: int = 0,
        commit: str = "",
        earlier: Run | None = None,
        **options: object,
    ) -> Run:
        """At 30 m on the case study and 15 m elsewhere, with two workers. Runs are shared.

        With `commit`, it is that commit's code that runs. With `earlier`, it starts from that run.
        """
        options = {"min_pressure": 30 if name == "case-study" else 15, "workers": 2} | options
        flags = as_flags(options)
        key = name + "".join(flags) + "-again" * repeat + commit + "-from" * bool(earlier)
        flags += [f"--from={earlier.store}"] if earlier else []
        if key not in self._runs:
            store = self.scratch / key.replace("=", "")[-200:]
            network = self.network(name).resolve()
            command = [sys.executable, "-m", "paretoflow", "run", network, "--out", store, *flags]
            # A kept folder resumes: only a run that ended has its figures beside it.
            if not (figures := Path(f"{store}.json")).exists():
                shutil.rmtree(store, ignore_errors=True)
                folder = self.checkout(commit) if commit else None
                figures.write_text(json.dumps(measured(command, folder, Path(f"{store}.log"))))
            minimum = float(str(options["min_pressure"]))
            self._runs[key] = Run(network, minimum, store, *json.loads(figures.read_text()))
        return self._runs[key]

    def checkout(self, commit: str) -> Path:
        if not (folder := self.scratch / commit).exists():
            archive = subprocess.run(
                ["git", "archive", commit, "paretoflow"], capture_output=True, check=True
            )
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        return folder

    def judge(self, run: Run, *flags: str, reference: str | None = None) -> list[str]:
        """The lines that the independent judge prints for a run's export."""
        with self._exporting:
            folder = run.result.export(run.export).parent
        return self.verdict(run, folder, *flags, reference=reference)

    def ask(self, run: Run, command: str, *flags: str) -> "Answer":
        """Puts a question to a run's store, with `--out`. Answers are kept like runs."""
        folder = Path(f"{run.store}.{command}{''.join(flags)}")
        if not (figures := Path(f"{folder}.json")).exists():
            shutil.rmtree(folder, ignore_errors=True)
            words = [
                sys.executable,
                "-m",
                "paretoflow",
                command,
                run.store,
                "--out",
                folder,
                *flags,
            ]
            figures.write_text(json.dumps(measured(words, None, Path(f"{folder}.log"), _REFUSED)))
        return Answer(folder, json.loads(figures.read_text())[1])

    def verdict(
        self, run: Run, folder: Path, *flags: str, reference: str | None = None
    ) -> list[str]:
        if reference:
            flags += ("--reference", str(self.data / "reference" / f"{reference}.csv"))
        return self._checked("judge", "designs hold", run, folder, flags)

    def in_the_field(self, run: Run, folder: Path, *flags: str) -> list[str]:
        """The lines that `field.py` prints, which runs schemes on unseen days of its own."""
        return self._checked("field", "schemes pass", run, folder, flags)

    def _checked(
        self, script: str, ending: str, run: Run, folder: Path, flags: Iterable[str]
    ) -> list[str]:
        command = [*shlex.split(self._judge), self.data / f"{script}.py", run.network, folder]
        command += ["--min-pressure", str(run.min_pressure), *flags]
        lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
        Path(f"{folder}.{script}").write_text("\n".join(lines))
        if not lines or ending not in lines[-1]:
            raise RuntimeError(f"{script}.py did not run: {command}")
        return lines

    def held(self, run: Run, *flags: str) -> str:
        return self.judge(run, *flags)[-1].partition(" designs")[0]


def as_flags(options: dict[str, object]) -> list[str]:
    return [
        f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}")
        for key, value in sorted(options.items())
    ]


def measured(
    command: list, folder: Path | None, log: Path, allowed: int = _STOPPED
) -> tuple[float, float, float, float]:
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
    if os.waitstatus_to_exitcode(ended[1]) not in (0, allowed):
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
