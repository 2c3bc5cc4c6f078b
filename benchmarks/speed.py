"""Ratios of time and of memory between whole commands."""

import statistics
from pathlib import Path

from benchmarks.bench import Bench, Run, hypervolumes, table
from benchmarks.buildable import SHORT, VALVES, front_of

BEFORE_BUILDABLE = "72ca08b"
_CONTROLS = "timed", "fixed", "day-night", "flow"


def buildable_cost(bench: Bench) -> str:
    bench.run("case-study", valves=2, points=2, commit=BEFORE_BUILDABLE)  # compiles its kernels
    plain, buildable = 0.0, 0.0
    for name, valves in VALVES.items():
        plain += bench.run(name, valves=valves, commit=BEFORE_BUILDABLE, **SHORT).cpu
        buildable += front_of(bench, name, valves).cpu
    return f"{buildable / plain:.1f}: {buildable:.0f} s over {plain:.0f} s"


def _with_control(bench: Bench, name: str, control: str, commit: str = "") -> Run:
    return bench.run(name, valves=3, control=control, valve_open_loss=3, commit=commit, **SHORT)


def controls(bench: Bench) -> str:
    cells = []
    for name in ("pescara_24h", "modena_24h"):
        timed = bench.run(name, valves=3, **SHORT).cpu
        ratios = (f"{own} {_with_control(bench, name, own).cpu / timed:.1f}" for own in _CONTROLS)
        cells.append(f"{name}: {', '.join(ratios)}")
    return "; ".join(cells)


def control_fronts(bench: Bench) -> str:
    rows = []
    for control in _CONTROLS[1:]:
        old, new = (_with_control(bench, "pescara_24h", control, c) for c in (BEFORE_BUILDABLE, ""))
        fronts = [old.front(3), new.front(3)]
        (old_azp, old_pv), (azp, pv) = (front.min(axis=0) for front in fronts)
        ends = f"{azp:.2f} ({old_azp:.2f})", f"{pv:,.0f} ({old_pv:,.0f})"
        share = hypervolumes(fronts, new.result.baseline)[1]
        rows.append([control, *ends, f"{share:.3f}", f"{new.cpu:.0f} ({old.cpu:.0f})"])
    return table("control | least AZP (m) | least PV (m²) | hypervolume | CPU (s)", rows)


def report(bench: Bench) -> str:
    runs = [front_of(bench, name, valves) for name, valves in VALVES.items()]
    seconds = []
    for run in runs:
        page = Path(f"{run.out}.html")
        seconds.append(bench.measured(page, ["report", run.store, "--out", page])[1])
    each = ", ".join(f"{own / run.cpu:.2f}" for own, run in zip(seconds, runs, strict=True))
    return f"{sum(seconds) / sum(run.cpu for run in runs):.2f}; in turn {each}"


def workers(bench: Bench) -> str:
    cells = []
    for label, name, valves, repeats in (
        ("demo", "case-study", 2, 2),
        ("Modena", "modena_24h", 3, 1),
    ):
        options = {"buildable": True, "valves": valves, **SHORT}
        # This machine's speed drifts, so pairs of runs alternate.
        pairs = [
            [bench.run(name, workers=n, repeat=k, **options) for n in (1, 2)]
            for k in range(repeats)
        ]
        if not all(one.result.front.equals(two.result.front) for one, two in pairs):
            raise RuntimeError(f"One worker and two give different fronts on {name}.")
        one, two = (statistics.mean(run.wall for run in own) for own in zip(*pairs, strict=True))
        cells.append(f"{label} {one / two:.2f}: {one:.0f} s over {two:.0f} s")
    return "; ".join(cells)


def memory(bench: Bench) -> str:
    few, many = (bench.run("case-study", valves=2, points=points) for points in (20, 1000))
    tasks = [
        int(run.log.read_text().rpartition(" tasks done")[0].split()[-1]) for run in (few, many)
    ]
    return (
        f"{many.client_mb / few.client_mb:.2f}: {many.client_mb:.0f} MB at {tasks[1]:,} tasks, "
        f"over {few.client_mb:.0f} MB at {tasks[0]:,}"
    )


def against(bench: Bench, commit: str) -> str:
    """Fronts and CPU time beside another commit's, for a change that should alter neither."""
    bench.run("case-study", valves=2, points=2, commit=commit)  # compiles its kernels
    rows = []
    for name in ("case-study", "pescara_24h", "exning", "Net3", "ctown"):
        for kind in ({}, {"buildable": True}):
            old, new = (bench.run(name, valves=2, commit=c, **SHORT, **kind) for c in (commit, ""))
            same = "yes" if old.result.front.equals(new.result.front) else "NO"
            times = f"{old.cpu:.0f}", f"{new.cpu:.0f}", f"{new.cpu / old.cpu:.2f}"
            rows.append([name, "buildable" if kind else "plain", same, *times])
    return table(f"network | study | the same front | CPU at {commit} (s) | now (s) | ratio", rows)
