"""Runs the benchmarks, and writes each one's figures into docs/benchmarks.md."""

import argparse
import re
import tempfile
from pathlib import Path

from benchmarks import (
    buildable,
    cluster,
    coverage,
    exhaustive,
    in_process,
    loads,
    neighbours,
    peers,
    placement,
    scaling,
    schemes,
    tanks,
    what_if,
)
from benchmarks.bench import Bench

SECTIONS = {
    "unseen": buildable.unseen,
    "recommended": buildable.recommended,
    "quality": coverage.quality,
    "exhaustive": exhaustive.search_quality,
    "paper": peers.paper,
    "nsga2": peers.nsga2,
    "stages": peers.stages,
    "constants": in_process.constants,
    "workers": scaling.workers,
    "cluster": cluster.cluster,
    "exhaustive-cluster": exhaustive.on_a_cluster,
    "size": scaling.size,
    "large": scaling.large,
    "networks": coverage.networks,
    "service": tanks.service,
    "large-models": tanks.large_models,
    "many-with-tanks": tanks.many_valves,
    "loads": loads.loads,
    "time-left": tanks.time_left,
    "share": in_process.epanet_share,
    "controls": loads.controls,
    "closures": placement.closures,
    "many": placement.many_valves,
    "cities": placement.cities,
    "neighbours": neighbours.neighbours,
    "simplified": schemes.simplified,
    "questions": schemes.questions,
    "what-if": what_if.what_if,
    "objectives": coverage.objectives,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared"),
        help="holds networks/, reference/, judge.py and field.py",
    )
    parser.add_argument("--judge", default="uv run", help="the command that runs those two")
    parser.add_argument(
        "--paper-points",
        type=int,
        default=5,
        help="weights a method for the paper's formulation; 20 takes over an hour",
    )
    parser.add_argument(
        "--page", type=Path, default=Path(__file__).parent.parent / "docs/benchmarks.md"
    )
    parser.add_argument(
        "--keep", type=Path, help="a folder for the stores, from which a later call resumes"
    )
    parser.add_argument(
        "--against", metavar="COMMIT", help="only print CPU time beside that commit's"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(
            arguments.data, arguments.keep or Path(scratch), arguments.judge, arguments.paper_points
        )
        bench.run(
            "case-study", valves=3, points=2
        )  # compiles the kernels, once for an installation
        if arguments.against:
            print(scaling.against(bench, arguments.against))
            return
        for name in arguments.sections or SECTIONS:
            text = SECTIONS[name](bench)
            print(f"## {name}\n\n{text}\n", flush=True)
            before, _, after = re.split(f"<!-- /?{name} -->", arguments.page.read_text("utf-8"))
            arguments.page.write_text(
                f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}", "utf-8"
            )


if __name__ == "__main__":
    main()
