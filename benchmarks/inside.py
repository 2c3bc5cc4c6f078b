"""Benchmarks that look inside a study, and so do its work in this process."""

import json
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import epanet
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.bench import Bench, Run
from benchmarks.buildable import SHORT, VALVES, front_of
from paretoflow._cluster.plan import PlanDriver, Results
from paretoflow._cluster.solver_handle import keep_memory
from paretoflow._hydraulics.compiling import seconds_working
from paretoflow._interface.inputs import open_study
from paretoflow._network.days import Day
from paretoflow._settings.unseen import fresh_days
from paretoflow._store.layout import as_json
from paretoflow._store.snapshot import Snapshot
from paretoflow._sweep.scheme_front import scheme_waves
from paretoflow._sweep.slots import slots


def _as_a_solver_process() -> None:
    threadpool_limits(1)
    keep_memory()


def _solve_study(network: Path, options: dict) -> None:
    models = open_study(network, options)[0]
    journal: dict = {}
    plan = scheme_waves(models, slots(models.study))
    walk = PlanDriver(plan, Results(journal), lambda task: task.key not in journal)
    ended: list[str] = []
    while waves := walk.advance(ended):
        tasks = [task for _, own in waves for task in own]
        journal |= {task.key: {"memo": as_json(task.run(models).result)} for task in tasks}
        ended = [task.key for task in tasks]


def _share_of_epanet(network: Path) -> str:
    _as_a_solver_process()
    solve = epanet.EN_runH
    spent = 0.0

    def timed(project: int) -> tuple[int, int]:
        nonlocal spent
        began = time.perf_counter()
        result = solve(project)
        spent += time.perf_counter() - began
        return result

    began = seconds_working()
    with mock.patch.object(epanet, "EN_runH", timed):
        _solve_study(network, {"buildable": True, "valves": 2, "min_pressure": 20, **SHORT})
    seconds = seconds_working() - began
    return f"{spent / seconds:.0%} of {seconds:.0f} s"


def epanet_share(bench: Bench) -> str:
    with ProcessPoolExecutor(2) as pool:
        ctown, net3 = pool.map(_share_of_epanet, map(bench.network, ("ctown", "Net3")))
    return f"C-Town {ctown}; Net3 {net3}"


def days(bench: Bench) -> str:
    _as_a_solver_process()
    return "; ".join(
        f"{name} {_beside_the_field(bench, front_of(bench, name, valves))}"
        for name, valves in VALVES.items()
    )


def _beside_the_field(bench: Bench, run: Run) -> str:
    """Both judge the scheme of least AZP, which has least to spare, on the same 100 days."""
    point = int(run.result.front.sort_values("azp_m")["point"].iloc[0])
    words = [bench.data, run.network, bench.exported(run), point, run.min_pressure]
    command = [*bench.judges_python, Path(__file__).with_name("field_days.py"), *map(str, words)]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    models = open_study(run.network, {"buildable": True, "min_pressure": run.min_pressure})[0]
    network = models.study.network
    design = Snapshot(run.store).design(point)
    drawn = []
    for friction, demand, hourly, late in theirs["days"]:
        by_pipe = dict(zip(theirs["pipes"], friction, strict=True))
        by_junction = dict(zip(theirs["junctions"], demand, strict=True))
        links = [by_pipe.get(name, 1.0) for name in network.link_ids]
        junctions = [by_junction.get(name, 1.0) for name in network.node_ids[: network.n_junctions]]
        drawn.append(Day(np.array(links), np.array(junctions), np.array(hourly), late))
    _ = models.frozen.whole  # a worker has built this before it comes to count days
    began = seconds_working()
    with mock.patch.object(Day, "drawn", side_effect=drawn):
        numbers = (own := fresh_days(models)).first()
    prepared = seconds_working()
    holds = [outcome.shortfall <= 0 for outcome in own.outcomes(design, numbers)]
    ended = seconds_working()
    same = sum(one == other for one, other in zip(holds, theirs["holds"], strict=True))
    alone = theirs["seconds"][1] / (ended - prepared)
    with_today = sum(theirs["seconds"]) / (ended - began)
    return f"{alone:.1f} ({with_today:.1f}), {same} verdicts the same, {sum(holds)} hold"
