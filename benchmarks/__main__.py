"""Runs the benchmarks, and writes each one's figures into docs/benchmarks.md."""

import argparse
import re
import tempfile
from pathlib import Path

from benchmarks import buildable, cluster, inside, peers, quality, speed
from benchmarks.bench import Bench

SECTIONS = {
    "unseen": buildable.unseen,
    "design": buildable.design,
    "time-left": buildable.time_left,
    "cost": speed.buildable_cost,
    "controls": speed.controls,
    "control-fronts": speed.control_fronts,
    "report": speed.report,
    "days": inside.days,
    "share": inside.epanet_share,
    "workers": speed.workers,
    "cluster": cluster.cluster,
    "memory": speed.memory,
    "nsga2": peers.nsga2,
    "quality": quality.quality,
    "paper": peers.paper,
}
_JUDGES_PYTHON = "uv run --no-project --with numpy,scipy,owa-epanet==2.3.5 python"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument(
        "--data",
        type=Path,
        default=Path("../shared"),
        help="holds networks/, reference/, judge.py and field.py",
    )
    parser.add_argument("--judge", default=_JUDGES_PYTHON, help="a Python that can run those two")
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
        bench = Bench(arguments.data, arguments.keep or Path(scratch), arguments.judge)
        bench.run("case-study", valves=3, points=2)  # compiles the kernels
        if arguments.against:
            print(speed.against(bench, arguments.against))
            return
        for name in arguments.sections or SECTIONS:
            text = SECTIONS[name](bench)
            print(f"## {name}\n\n{text}\n", flush=True)
            text = f"\n{text}\n" if "\n" in text else text  # a single line goes in a table's cell
            before, _, after = re.split(f"<!-- /?{name} -->", arguments.page.read_text("utf-8"))
            arguments.page.write_text(
                f"{before}<!-- {name} -->{text}<!-- /{name} -->{after}", "utf-8"
            )


if __name__ == "__main__":
    main()
