"""Against the paper's formulation, and against a genetic algorithm."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.bench import Bench, hypervolumes, table
from benchmarks.buildable import front_of
from benchmarks.genetic import evolve

_SEED = 1


def paper(bench: Bench) -> str:
    options = {"min_pressure": 30, "valves": 3, "points": 5}
    ours = bench.run("case-study", skip="refine", **options)
    theirs = bench.run("case-study", formulation="paper", **options)
    runs = {"paretoflow, with no refining": ours, "the paper's formulation": theirs}
    shares = hypervolumes([run.front(3) for run in runs.values()], ours.result.baseline)
    rows = []
    for (name, run), share in zip(runs.items(), shares, strict=True):
        azp, pv = run.front(3).min(axis=0)
        gap = run.result.points["disagreement_m"].max()
        rows.append(
            [name, f"{run.cpu:.0f}", f"{share:.3f}", f"{azp:.2f}", f"{pv:.1f}", f"{gap:.3f}"]
        )
    return table(
        "method | CPU (s) | hypervolume | least AZP (m) | least PV (m²) | greatest error in a head (m)",
        rows,
    )


def nsga2(bench: Bench) -> str:
    runs = {name: front_of(bench, name, 3) for name in ("case-study", "pescara_24h")}
    if not (kept := bench.scratch / "nsga2.json").exists():
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            evolving = []
            for run in runs.values():
                options = {"buildable": True, "valves": 3, "min_pressure": run.min_pressure}
                budgets = [run.cpu, 10 * run.cpu]
                evolving.append(pool.submit(evolve, run.network, options, budgets, _SEED))
        kept.write_text(json.dumps([own.result() for own in evolving], default=np.ndarray.tolist))
    rows = []
    for (name, run), reached in zip(runs.items(), json.loads(kept.read_text()), strict=True):
        fronts = [run.result.front[["unseen_azp_m", "unseen_pv_m2"]].to_numpy()]
        fronts += [np.reshape(front, (-1, 2)) for front, _ in reached]
        shares = hypervolumes(fronts, run.result.baseline)
        methods = "paretoflow", "NSGA-II", "NSGA-II"
        tried = "", *(f"{count:,}" for _, count in reached)
        for method, times, count, front, share in zip(
            methods, (1, 1, 10), tried, fronts, shares, strict=True
        ):
            azp, pv = front.min(axis=0, initial=np.inf)
            figures = f"{times * run.cpu:.0f}", count, f"{share:.3f}", f"{azp:.2f}", f"{pv:,.0f}"
            rows.append([name, method, *figures])
    return table(
        "network | method | CPU (s) | designs tried | hypervolume | least AZP (m) | least PV (m²)",
        rows,
    )
