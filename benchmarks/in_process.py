"""Benchmarks that look inside a run, and so walk its plan in this process."""

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import epanet
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.bench import Bench, hypervolumes, table
from benchmarks.coverage import AS_WRITTEN
from paretoflow._api.inputs import open_study
from paretoflow._placement import search
from paretoflow._plan import beam, board, filling
from paretoflow._plan.slots import slots
from paretoflow._plan.sweep import sweep_waves
from paretoflow._plan.walk import Walk
from paretoflow._plan.wave import Results
from paretoflow._steady import models as steady_models
from paretoflow._store.layout import Status
from paretoflow._store.records import as_json
from paretoflow._tasks import scout

_CONSTANTS = {
    "TRIED_PIPES": search,
    "FINISHED_PIPES": search,
    "SCREENING_STEPS": steady_models,
    "JOINING_PIPES": scout,
    "TRIED_CUTS": scout,
    "_BEAM": beam,
    "_TRACED": beam,
    "_SPARE_WAVES": beam,
    "_PROMOTED": board,
    "NEIGHBOUR_ROUNDS": filling,
}
_STUDIES = {"case-study": 30, "pescara_24h": 15}  # with the minimum pressure


def _front(network: Path, options: dict) -> tuple[np.ndarray, float, dict[str, float]]:
    """The proven points' objectives, the CPU time, and the objectives without new valves."""
    threadpool_limits(1)
    began = time.process_time()
    models = open_study(network, options)[0]
    journal: dict = {}
    walk = Walk(
        sweep_waves(models, slots(models.study)),
        Results(journal),
        lambda task: task.key not in journal,
    )
    points = []
    ended: list[str] = []
    while waves := walk.advance(ended):
        ended = []
        for task in (task for _, tasks in waves for task in tasks):
            done = task.run(models)
            journal[task.key] = {"memo": as_json(done.result)}
            ended.append(task.key)
            if done.point and done.point.status == Status.VERIFIED:
                points.append(done.point)
    most = max(len(point.valve_link) for point in points)
    values = np.array([point.value for point in points if len(point.valve_link) == most])
    today = models.measure(models.study.baseline.state)
    return values, time.process_time() - began, {"azp_m": today[0], "pv_m2": today[1]}


def _with_constant(network: Path, minimum: float, name: str, factor: float) -> tuple:
    module = _CONSTANTS[name]
    with mock.patch.object(module, name, int(getattr(module, name) * factor)):
        return _front(network, {"min_pressure": minimum, "valves": 4, "points": 6})


def constants(bench: Bench) -> str:
    """Each of the search's main constants, halved and doubled."""
    changes = [("_BEAM", 1), *((name, factor) for name in _CONSTANTS for factor in (0.5, 2))]
    cells: dict[tuple[str, float], list[str]] = {change: [] for change in changes}
    for study, minimum in _STUDIES.items():
        with ProcessPoolExecutor(2) as pool:
            network = bench.network(study)
            list(
                pool.map(_front, [network] * 2, [{"min_pressure": minimum, "valves": 1}] * 2)
            )  # loads the kernels
            jobs = [pool.submit(_with_constant, network, minimum, *change) for change in changes]
        fronts, seconds, baselines = zip(*(job.result() for job in jobs), strict=True)
        for change, share, cpu in zip(
            changes, hypervolumes(list(fronts), baselines[0]), seconds, strict=True
        ):
            cells[change].append(f"{share:.3f} in {cpu / seconds[0]:.1f}")
    rows = (
        [f"`{name}`", getattr(module, name), *cells[name, 0.5], *cells[name, 2]]
        for name, module in _CONSTANTS.items()
    )
    return table(
        "constant | value | halved: case study | Pescara | doubled: case study | Pescara", rows
    )


def _share_of_epanet(network: Path) -> float:
    solve = epanet.EN_runH
    spent = 0.0

    def timed(project: int) -> tuple[int, int]:
        nonlocal spent
        began = time.perf_counter()
        result = solve(project)
        spent += time.perf_counter() - began
        return result

    with mock.patch.object(epanet, "EN_runH", timed):
        seconds = _front(network, AS_WRITTEN)[1]
    return spent / seconds


def epanet_share(bench: Bench) -> str:
    with ProcessPoolExecutor(2) as pool:
        net3, ctown = pool.map(_share_of_epanet, map(bench.network, ("Net3", "ctown")))
    return f"EPANET's own solves take {net3:.0%} of the tasks' time on Net3, and {ctown:.0%} on C-Town."
