"""How time and memory change with workers, network size, steps and subproblems."""

import heapq
import statistics
from collections import defaultdict

import paretoflow
from benchmarks.bench import Bench, Run, table
from paretoflow._store.snapshot import Snapshot


def workers(bench: Bench) -> str:
    # The ratio is near its target and this machine's speed drifts, so pairs of runs alternate.
    pairs = [[bench.run("pescara_24h", workers=n, repeat=k) for n in (1, 2)] for k in range(3)]
    ratios = [one.wall / two.wall for one, two in pairs]
    alike = all(one.result.front.equals(two.result.front) for one, two in pairs)
    modena = bench.run("modena_24h")
    times = {count: makespan(modena, count) for count in (1, 8, 64, 256)}
    return (
        f"On Pescara two workers are **{statistics.median(ratios):.2f} times as fast** as one, with "
        f"{'the same front' if alike else 'DIFFERENT FRONTS'}. That is the median of three pairs: "
        + ", ".join(f"{one.wall:.1f} s against {two.wall:.1f} s" for one, two in pairs)
        + ".\n\n"
        + table(
            "workers | estimated time on Modena (s) | speed-up",
            ([n, f"{t:.2f}", f"{times[1] / t:.1f}"] for n, t in times.items()),
        )
    )


def makespan(run: Run, count: int) -> float:
    """Each wave's recorded tasks go to the first free worker, and a wave waits for the last."""
    waves, total = defaultdict(list), 0.0
    for entry in Snapshot(run.store).journal:
        if "seconds" in entry:
            waves[entry["wave"]].append(entry["seconds"])
    for seconds in waves.values():
        free = [0.0] * count
        for task in seconds:
            heapq.heapreplace(free, free[0] + task)
        total += max(free)
    return total


def _cost(run: Run, first: Run) -> list[str]:
    return [
        f"{run.cpu:.0f}",
        f"{run.cpu / first.cpu:.1f}",
        f"{run.wall:.0f}",
        f"{run.worker_mb:.0f}",
        f"{run.client_mb:.0f}",
    ]


_COST = "CPU (s) | over the first row | wall (s) | a worker (MB) | client (MB)"


def size(bench: Bench) -> str:
    valves = {"case-study": 3, "pescara_24h": 3, "modena_24h": 3, "bwflnet": 3, "bwsnet": 2}
    runs = {name: bench.run(name, valves=count) for name, count in valves.items()}
    by_size = (
        [
            name,
            f"{paretoflow.check(run.network)['junctions']:,}",
            valves[name],
            *_cost(run, runs["case-study"]),
            bench.held(run),
        ]
        for name, run in runs.items()
    )
    longer = {
        steps: bench.run("pescara_24h", valves=2, points=5, steps=steps) for steps in (24, 96, 240)
    }
    by_steps = ([steps, *_cost(run, longer[24])] for steps, run in longer.items())
    return (
        table(f"network | junctions | valves | {_COST} | designs that hold", by_size)
        + "\n\n"
        + table(f"steps | {_COST}", by_steps)
    )


def large(bench: Bench) -> str:
    usual, tenfold = bench.run("case-study"), bench.run("case-study", points=200)
    rows = (
        [
            f"{weights:,}",
            *_cost(run, usual),
            f"{len(run.result.points):,}",
            sum(path.is_file() for path in run.store.rglob("*")),
        ]
        for weights, run in ((240, usual), (2400, tenfold))
    )
    return table(f"weight subproblems | {_COST} | points | files", rows)
