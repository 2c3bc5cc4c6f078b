"""Runs without a cluster, for tests that are not about one. A task that crashes raises."""

import contextlib
import pickle
import random
import zlib
from collections import deque
from dataclasses import replace
from unittest import mock

from threadpoolctl import threadpool_limits

import paretoflow
from paretoflow._cluster.solver_process import perform
from paretoflow._interface.inputs import open_study
from paretoflow._problem.prepare import check_solvable
from paretoflow._problem.study import placement
from paretoflow._settings.models import Models, trustworthy
from paretoflow._settings.run_trials import Settings
from paretoflow._settings.sources import Start
from paretoflow._siting.leaderboard import Solution
from paretoflow._siting.ranking import sites_by_flow
from paretoflow._siting.trials import Trials
from paretoflow._store.writer import writing
from paretoflow._sweep import scheduler
from paretoflow._sweep.slots import PLAN_VERSION, slots
from paretoflow._sweep.weight import WeightSubproblem


class _Dispatcher:
    """The study and the tasks are pickled, as they are on their way to a worker."""

    def __init__(self, client, parcel, execution):
        self._models = Models(pickle.loads(zlib.decompress(parcel)))
        self._waiting = deque()

    def add(self, tasks, *, urgent=False):
        self._waiting.extend(tasks)

    def ended(self, meanwhile):
        meanwhile()
        task = self._waiting.popleft()
        return [(task, perform(self._models, pickle.loads(pickle.dumps(task))))]

    def close(self):
        pass


@contextlib.contextmanager
def no_cluster():
    """Within it, a run solves its tasks in this process. All else is as in any run."""
    stand_ins = {"Dispatcher": _Dispatcher, "connected": lambda *_: contextlib.nullcontext()}
    with mock.patch.multiple(scheduler, **stand_ins), threadpool_limits(1):
        yield


def whole_front(source, store, **options):
    with no_cluster():
        return paretoflow.run(source, store, **{"min_pressure": 20} | options)


def small_front(source, store, **options):
    """With the options that the files in data/schemes are meant for."""
    given = {"valves": 1, "methods": ["nnc"], "points": 3, "effort": 0.3, "skip": ["refine"]}
    return whole_front(source, store, **given | options)


def one_design(source, store, **options):
    """The least AZP, with the valves on pipes that the file's text draws."""
    study = trustworthy(open_study(source, {"min_pressure": 20} | options)[0]).study
    check_solvable(study)
    models = Models(replace(study, config=replace(study.config, effort=0.01)))
    by_pipe = {abs(site): site for site in reversed(sites_by_flow(study))}
    busiest = [site for site in sites_by_flow(study) if by_pipe[abs(site)] == site]
    draw, count = random.Random(study.network.inp.text), study.config.valves[-1]
    chosen, goal = draw.sample(busiest[: count + 2], count), models.whole.goal(0)
    start = _by_trials(models, chosen) if study.is_coupled(chosen) else Start(placement(chosen))
    points = {0: WeightSubproblem(goal, [start]).run(models).point} if start.sites else {}
    return _stored(store, models, points)


def _by_trials(models, chosen):
    """Each site joins in turn, if any setting of it holds."""
    today = models.whole.values(models.study.baseline.state).tolist()
    best = Solution((), today, Settings(models.study, ()).idle())
    for site in chosen:
        if holding := Trials(best, [site], 0.0).run(models).result.holding:
            best = holding[0]
    # Trials give outlet heads, which mean something else to the steady-state source.
    return Start(best.sites, best.variables if models.study.is_coupled(best.sites) else None)


def _stored(store, models, points):
    provenance = {"versions": {}, "plan_version": PLAN_VERSION}
    with writing(store, models, slots(models.study), provenance) as writer:
        writer.save(points, [{"key": "in process"}])  # a store with points has a journal
    return paretoflow.load(store)
