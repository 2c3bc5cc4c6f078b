"""Run by the judge's Python: times `field.py` on one scheme, and prints its days and verdicts.

Its arguments are the folder of `field.py`, the network, the export, the point and the minimum.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np


def main(data: str, network: str, export: str, point: str, minimum: str) -> None:
    sys.path.insert(0, data)
    import field
    import judge

    [row] = (row for row in judge.read_rows(Path(export, "front.csv")) if row["point"] == point)
    laws = judge.read_curves(Path(export, "curves.csv"), point)
    began = time.process_time()
    days = field.Field(Path(network), float(minimum), 100)
    prepared = time.process_time()
    runs = [days.run(Path(export, row["inp"]), day, laws) for day in days.days]
    holds = days.shortfalls(runs) <= field.ALLOWED_SHORTFALL_M
    seconds = [prepared - began, time.process_time() - prepared]
    factors = []
    for day in days.days:  # drawn in the order in which `field.py` draws them
        normal = (random := np.random.default_rng([days.seed, day])).normal
        friction = normal(0, field.ALL_FRICTION) + normal(0, field.PIPE_FRICTION, len(days.pipes))
        demand = normal(0, field.JUNCTION_DEMAND, len(days.junctions))
        late = int(random.choice(field.SHIFTS_H))
        hourly = normal(0, field.DAY_DEMAND) + normal(0, field.HOUR_DEMAND, 24)
        factors.append([*(np.exp(own).tolist() for own in (friction, demand, hourly)), late])
    names = {"pipes": list(days.pipes), "junctions": days.junctions}
    print(json.dumps({"seconds": seconds, "holds": holds.tolist(), "days": factors, **names}))


if __name__ == "__main__":
    main(*sys.argv[1:])
