"""An exhaustive run finds what plain enumeration finds, and says no more than it did."""

import itertools
import math
import shutil
from unittest import mock

import numpy as np
import pytest
from in_process import no_cluster, whole_front
from support import CLEAN, SCHEMES, edited, models_of, run, written

import paretoflow
from paretoflow._cluster.task import Failed
from paretoflow._interface.running import run_observed
from paretoflow._problem.study import placement
from paretoflow._report.notes import search_claim
from paretoflow._settings.sources import source_for
from paretoflow._siting import screening
from paretoflow._siting.enumeration import enumeration
from paretoflow._store.snapshot import Snapshot
from paretoflow._sweep import scheduler
from paretoflow._sweep.exhaustive import Placements, batches

SHORT = {"exhaustive": True, "steps": 8, "step": "3h", "methods": ["nnc"], "points": 4}
# A valve on the one main would be in every good placement.
STUDY = SHORT | {"min_pressure": 20, "valves": "1-2", "forbidden_pipes": ["P1"]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("exhaustive") / "store"
    whole_front(CLEAN, path, **STUDY)
    return path


@pytest.fixture(scope="module")
def models():
    return models_of(CLEAN, **STUDY)


@pytest.fixture(scope="module")
def enumerated(models):
    """The objectives of every pair of sites in every direction, with none left out."""
    found = []
    for pair in itertools.combinations([*range(2, 9), *range(-8, -1)], 2):
        for direction in range(6) if sum(pair) else ():
            source = source_for(models, pair)
            solved = screening.screen(source, placement(pair), source.model.goal(direction))
            found += [solved.at.values] if solved and solved.feasible else []
    return np.array(found)


def costs(models, values):
    """The least in each direction."""
    return np.array([(np.array(values) @ models.whole.goal(d).cost).min() for d in range(6)])


def test_the_front_is_that_of_plain_enumeration(store, enumerated):
    front = paretoflow.load(store).front.query("n_valves == 2")[["azp_m", "pv_m2"]].to_numpy()
    span = np.ptp(front, axis=0)
    np.testing.assert_allclose(front.min(axis=0), enumerated.min(axis=0), rtol=2e-3)
    assert not any((enumerated < point - 2e-3 * span).all(axis=1).any() for point in front)


def test_rivals_and_other_placements_drop_only_what_loses(models, enumerated):
    count = enumeration(models.study).count
    near_the_front = enumerated[np.argsort(enumerated.sum(axis=1))[::10]].tolist()
    tally = Placements(0, count, near_the_front).run(models).result
    assert tally.solved + tally.ruled_out == count
    assert len({own.sites for own in tally.contenders}) < tally.solved / 4
    kept = [own.values for own in tally.contenders]
    np.testing.assert_allclose(costs(models, kept), costs(models, enumerated), atol=2e-3)


def test_the_batches_cover_the_placements_and_do_not_grow_in_number():
    study = models_of(paretoflow.case_study(), valves="2,6", steps=2).study
    ranges = [*batches(study, 2), *batches(study, 6)]
    assert [start for start, _ in ranges] == [0, *(stop for _, stop in ranges[:-1])]
    assert ranges[-1][1] == sum(math.comb(36, n) * 2**n for n in range(1, 7))
    assert len(ranges) < 4100


def test_the_claim_counts_every_placement(store, quick_store):
    """Six looped pipes take a valve either way, and one branch takes it one way."""
    claim = search_claim(Snapshot(store))
    assert "Every placement" in claim
    assert sum(int(word) for word in claim.split() if word.isdigit()) == 13 + 15 * 4 + 12
    assert "not complete" in search_claim(Snapshot(quick_store))


def test_a_stopped_run_resumes_on_other_workers_to_the_same_front(store, tmp_path):
    def has_ended_some():
        tasks = (call.args[0] for call in calls.call_args_list)
        return sum(task.stop - task.start > 1 for task in tasks) > 3  # the sample's come singly

    with (
        no_cluster(),
        mock.patch.object(Placements, "run", autospec=True, side_effect=Placements.run) as calls,
    ):
        run_observed(CLEAN, tmp_path, STUDY, None, has_ended_some, lambda _: None)
    stopped = Snapshot(tmp_path)
    assert "unfinished" in search_claim(stopped)
    done = [entry for entry in stopped.journal if entry.get("stage") == "enumerate"]
    assert len(done) == 4
    resumed = paretoflow.run(CLEAN, tmp_path, **STUDY, workers=2, max_placements=1)
    assert resumed.front.equals(paretoflow.load(store).front)
    assert all(entry in Snapshot(tmp_path).journal for entry in done)


def test_a_lost_batch_withdraws_the_claim(tmp_path):
    record = scheduler._Sweep._record

    def losing(run, task, result):
        return record(run, task, Failed("lost") if task.key.startswith("placements 0") else result)

    with mock.patch.object(scheduler._Sweep, "_record", losing):
        run(tmp_path, **SHORT)
    assert "lost some of its tasks" in search_claim(Snapshot(tmp_path / "store"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_placements": 84}, r"85 placements.*CPU time.*--allowed-pipes.*--max-placements"),
        ({"formulation": "paper"}, "no search to replace"),
    ],
)
def test_a_refusal_makes_no_store(options, message, tmp_path):
    with pytest.raises(paretoflow.InputError, match=message):
        paretoflow.run(CLEAN, tmp_path / "store", **STUDY | options)
    assert not (tmp_path / "store").exists()


def test_a_searched_store_is_not_taken_for_an_exhaustive_one(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store")
    with pytest.raises(paretoflow.InputError, match="exhaustive was True"):
        paretoflow.run(CLEAN, copy, **STUDY | {"exhaustive": False})


def test_a_closure_joins_a_fixed_valve(tmp_path):
    """A second main bypasses the valve until it is closed."""
    main = "P1 R J1 900 300 120 0 Open"
    path = written(tmp_path, edited((main, f"{main}\nBypass R J1 900 300 120 0 Open")))
    best = run(tmp_path, path, **SHORT, fixed_valves=["P1+"], closures=1).front.iloc[0]
    assert (best["valves"], best["closed"]) == ("P1+", "Bypass")


@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("storage-energy", {"service_days": 0, "allowed_pipes": ["P2", "P4"]}, 3),
        ("retune-disabled-control", {"retune": True, "valves": 1}, 5),
    ],
)
def test_it_is_no_worse_than_the_search(name, options, count, tmp_path):
    network = SCHEMES / f"{name}.inp"
    options = SHORT | options | {"points": 2, "skip": ["refine"]}
    searched = run(tmp_path / "searched", network, **options | {"exhaustive": False}).front
    found = run(tmp_path, network, **options).front
    for column in ("azp_m", "pv_m2"):
        assert found[column].min() <= searched[column].min() + 1e-2
    assert f"{count} were solved" in search_claim(Snapshot(tmp_path / "store"))


def test_where_no_placement_holds_the_limit_is_named(tmp_path):
    with pytest.raises(paretoflow.InputError, match=r"junction J\d is [\d.]+ m"):
        run(tmp_path, **SHORT, max_pressure=22)
