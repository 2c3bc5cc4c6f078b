"""Plain fronts against the reference fronts."""

import re

from benchmarks.bench import Bench, table

_VERDICT = r"(\d+) valves: (\d+) points, hypervolume (\S+) .* AZP (.*), least PV (.*\))(.*)"


def quality(bench: Bench) -> str:
    rows = []
    for name, reference, minimum in (
        ("case-study", "jowitt_xu", 30),
        ("pescara_24h", "pescara_24h", 15),
    ):
        run = bench.run(name, min_pressure=minimum)
        path = bench.data / "reference" / f"{reference}.csv"
        lines = bench.judge(run, bench.exported(run), "--reference", str(path))
        for found in filter(None, (re.fullmatch(_VERDICT, line) for line in lines)):
            rows.append([name, *found.groups()[:5], found[6].strip() or "passes"])
        rows.append([name, "all", lines[-1].partition(" designs")[0] + " hold", "", "", "", ""])
    return table(
        "network | valves | designs | hypervolume over the reference's | least AZP (reference), m | least PV (reference), m² | verdict",
        rows,
    )
