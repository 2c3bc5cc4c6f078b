"""Buildable fronts on days that `field.py` draws, and what `design` takes on larger networks."""

import re

import pandas as pd

from benchmarks.bench import Bench, Run, table

_PASSED = r"(\d+ of \d+) schemes pass, least AZP (\S+) m, least PV (\S+) m2"
_ONE = r"AZP (\S+) m, PV (\S+) m2, holds on (\d+) of"
_PROGRESS = re.compile(r" *(\d+) s  \w+: [^;]*(; least AZP)?.*?(?:; about (\d+) (s|min) left)?")
_TIME_LIMITS = {"ctown": 600, "bwflnet": 600, "etown": 150, "Net6": 150}  # s
VALVES = {"pescara_24h": 3, "modena_24h": 3, "uk_style": 2}
SHORT = {"methods": "nnc", "points": 6}


def front_of(bench: Bench, name: str, valves: int) -> Run:
    return bench.run(name, buildable=True, valves=valves, **SHORT)


def unseen(bench: Bench) -> str:
    rows = []
    for wanted in pd.read_csv(bench.data / "reference" / "unseen.csv").to_dict("records"):
        run = front_of(bench, wanted["network"], wanted["valves"])
        assert run.min_pressure == wanted["min_pressure_m"]
        held, lines = bench.checked(run, bench.exported(run), "--sample", "8")
        passed, azp, pv = re.findall(_PASSED, lines[-1])[0]
        days = [int(own[2]) for line in lines for own in re.findall(_ONE, line)]
        reached = f"{azp} ({wanted['azp_m']})", f"{int(pv):,} ({wanted['pv_m2']:,})"
        checks = held, passed, f"{min(days)} to {max(days)}"
        rows.append([wanted["network"], wanted["valves"], *reached, *checks, f"{run.cpu:.0f}"])
    return table(
        "network | valves | least AZP (reference), m | least PV (reference), m² | hold for a week | pass in the field | days of 100 that hold | CPU (s)",
        rows,
    )


def design(bench: Bench) -> str:
    runs = {
        name: bench.run(name, command="design", time_limit=seconds)
        for name, seconds in _TIME_LIMITS.items()
    }
    return table(
        "network | first scheme (s) | whole folder | a worker (MB) | the client (MB) | time left: said over true | holds for a week | passes in the field",
        ([name, *_design_row(bench, run)] for name, run in runs.items()),
    )


def _design_row(bench: Bench, run: Run) -> list[str]:
    lines = _progress(run)
    first = next((str(seconds) for seconds, has_scheme, _ in lines if has_scheme), "none")
    memory = f"{run.worker_mb:.0f}", f"{run.client_mb:.0f}"
    if run.result.status["pending"]:
        seconds, _, left = lines[-1]
        said = f", with about {left / 60:.0f} min left" if left else ""
        return [first, f"stopped after {seconds} s{said}", *memory, "", "", ""]
    held, in_the_field = bench.checked(run, run.out)
    passed = in_the_field[-1].partition(" schemes")[0]
    return [first, f"{run.wall:.0f} s", *memory, _said_over_true(run), held, passed]


def time_left(bench: Bench) -> str:
    return "; ".join(
        f"{name} {_said_over_true(front_of(bench, name, valves))}"
        for name, valves in VALVES.items()
    )


def _progress(run: Run) -> list[tuple[int, bool, int]]:
    """By line: its time, whether a scheme is stored, and the seconds that it says are left."""
    lines = filter(None, map(_PROGRESS.fullmatch, run.log.read_text().splitlines()))
    return [
        (int(line[1]), bool(line[2]), int(line[3] or 0) * (60 if line[4] == "min" else 1))
        for line in lines
    ]


def _said_over_true(run: Run) -> str:
    """From a fifth of the way to the last twentieth, in which a single task decides."""
    lines = _progress(run)
    end = lines[-1][0]
    ratios = [left / (end - now) for now, _, left in lines if end / 5 <= now <= 0.95 * end]
    return f"{min(ratios):.1f} to {max(ratios):.1f}"
