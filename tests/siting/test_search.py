"""The search finds the best pipes."""

import itertools

import numpy as np
import pytest
from support import (
    CLEAN,
    edited,
    models_of,
    run,
    sites,
    written,
)

import paretoflow
from paretoflow._problem.goals import Goal
from paretoflow._settings import steady_problem
from paretoflow._settings.steady_timed import ByLoss
from paretoflow._siting.cuts import zone_inlets
from paretoflow._store.snapshot import Snapshot


def test_front_matches_enumeration(tmp_path):
    """Every pair of pipes in both directions, each at several weights."""
    found = (
        run(tmp_path, valves=2, methods="ws,nbi,nnc", points=8).front[["azp_m", "pv_m2"]].to_numpy()
    )
    model, enumerated = models_of(CLEAN).whole, []
    for pair in itertools.combinations([*range(1, 9), *range(-8, 0)], 2):
        for weights in ([1, 1e-5], [1, 1], [1, 10], [1e-5, 1]) if sum(pair) else ():
            solved = steady_problem.begin_sqp(
                ByLoss(model, pair), Goal.weighted(weights / model.scale)
            ).finish(10)
            enumerated += [solved.at.values] if solved.feasible else []
    enumerated, span = np.array(enumerated), np.ptp(found, axis=0)
    np.testing.assert_allclose(found.min(axis=0), enumerated.min(axis=0), rtol=2e-3)
    assert not any((enumerated < point - 2e-3 * span).all(axis=1).any() for point in found)


def test_valves_that_only_help_together(tmp_path):
    """Three equal mains feed one zone, so a valve on one or two of them gains next to nothing."""
    mains = "\n".join(f"M{k} R J1 900 500 120 0 Open" for k in range(3))
    path = written(tmp_path, edited(("P1 R J1 900 300 120 0 Open", mains)))
    models = models_of(path)
    assert zone_inlets(models.whole, 3, 1) == [sites(models, "M0+ M1+ M2+")]
    front = run(tmp_path, path, valves=3, min_pressure=5).front
    assert front.loc[front["azp_m"].idxmin(), "valves"] == "M0+ M1+ M2+"


@pytest.mark.parametrize(
    ("skip", "stages"),
    [
        ("relaxation", {"search", "refine"}),
        ("search", {"relaxation", "refine"}),
        ("warm-start", {"relaxation", "search", "refine"}),
        ("relaxation,search,refine", set()),
    ],
)
def test_a_stage_can_be_left_out(skip, stages, quick_store, tmp_path):
    result = run(tmp_path, valves=2, skip=skip)
    assert {valves.split()[0] for valves in result.front["valves"]} == {"P1+"}
    assert result.front["azp_m"].min() < paretoflow.load(quick_store).front["azp_m"].min()
    tasks = " ".join(entry["key"] for entry in Snapshot(tmp_path / "store").journal)
    ran = {
        "relaxation": "relaxation" in tasks,
        "search": "slidevalve" in tasks,
        "refine": "refine" in set(result.points["method"]),
    }
    assert {stage for stage in ran if ran[stage]} == stages
