"""NSGA-II from pymoo on the buildable problem, with our own hydraulics, limits and unseen days.

A genome has a row for each valve, and a last one for what they share. Every gene is from 0 to 1.

| Row | Genes |
|---|---|
| A valve | its site, or none; its lowest setting; three rises above that; the flow of its last knot |
| The last | the control; the sensor's junction and its target; three hours at which clocks switch |
"""

from contextlib import suppress
from pathlib import Path

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from threadpoolctl import threadpool_limits

from paretoflow._cluster.solver_handle import keep_memory
from paretoflow._hydraulics.compiling import seconds_working
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._interface.inputs import open_study
from paretoflow._network.control import Control
from paretoflow._network.controls import Fixed, Flow, Sensor, Timed
from paretoflow._network.design import Design, Valve
from paretoflow._problem.limit_kinds import TOLERANCE
from paretoflow._problem.pareto import nondominated
from paretoflow._settings.models import Models
from paretoflow._settings.scheme_solver import SchemeSolver, sized
from paretoflow._settings.scheme_terms import first_scenario
from paretoflow._settings.steady_finish import Effort
from paretoflow._settings.unseen import WATCHED_DAYS, search_days
from paretoflow._store.layout import Status
from paretoflow._sweep.scheme_tasks import TryRealValves

POPULATION = 100
_GENES = 6
_WITHOUT_VALVE = 0.2  # the share of a site's gene that stands for no valve
_MOST_RISE = 10.0  # m
_HOPELESS = 1e3, 1e3, 1e6


class Schemes(Problem):
    """It keeps each design that passes the search's days, and that no earlier one has beaten."""

    def __init__(self, models: Models, count: int) -> None:
        self.shape = count + 1, _GENES
        super().__init__(n_var=(count + 1) * _GENES, n_obj=2, n_ieq_constr=1)
        study = self._study = models.study
        self._solver = SchemeSolver(models, first_scenario(models), models.whole.goal(0), Effort())
        self._days = search_days(models)
        self._sites = [
            way * (link + 1)
            for link in np.flatnonzero(study.candidates).tolist()
            for way in (1, -1)
            if (way * study.baseline.flow[:, link] > 0).any()
            and study.network.valve_ends(way * (link + 1))[1] < study.network.n_junctions
        ]
        self._readable = np.flatnonzero(study.may_be_read)
        self._known: dict[tuple[Valve, ...], tuple[float, float, float]] = {}
        self.kept: list[tuple[Design, np.ndarray]] = []

    @property
    def evaluations(self) -> int:
        return len(self._known)

    def _evaluate(self, genomes: np.ndarray, out: dict, *_: object, **__: object) -> None:
        results = []
        for genome in genomes:
            if (valves := self._valves(genome.reshape(self.shape))) not in self._known:
                self._known[valves] = _HOPELESS
                with suppress(NoBalance):
                    self._known[valves] = self._judged(valves) if valves else _HOPELESS
            results.append(self._known[valves])
        out["F"], out["G"] = np.hsplit(np.array(results), [2])

    def _valves(self, genome: np.ndarray) -> tuple[Valve, ...]:
        by_link = {}
        for row in genome[:-1]:
            if row[0] >= _WITHOUT_VALVE:
                site = _chosen(self._sites, (row[0] - _WITHOUT_VALVE) / (1 - _WITHOUT_VALVE))
                by_link[abs(site)] = Valve(site, self._control(site, row, genome[-1]))
        return tuple(sorted(by_link.values(), key=lambda valve: valve.site))

    def _control(self, site: int, own: np.ndarray, shared: np.ndarray) -> Control:
        study = self._study
        grid = study.rules.grid
        up, down = study.network.valve_ends(site)
        ground = float(study.valve_elevations((site,))[0])
        lowest = study.network.elevation[down] + study.floor[:, down].max() - ground
        highest = study.baseline.head[:, up].max() - ground
        level = lowest + own[1] * (highest - lowest)
        rises = _MOST_RISE * own[2:5] ** 2

        def rounded(*settings: float) -> tuple[float, ...]:
            return tuple((np.round(np.clip(settings, 0, None) / grid) * grid).tolist())

        kind = _chosen([Fixed, Timed, Flow, Sensor], shared[0])
        if kind is Timed:
            hours = np.arange(study.horizon.steps)
            period = np.searchsorted(np.sort(shared[3:]) * len(hours), hours)
            return Timed(rounded(level, *(level + rises)), tuple(period.tolist()))
        if kind is Flow:
            last = (0.05 + own[5]) * study.baseline.demand.sum(axis=1).max()
            knots = np.linspace(0, last, 4).round(1)
            return Flow(rounded(level, *(level + rises.cumsum())), tuple(knots.tolist()))
        if kind is Sensor:
            junction = int(_chosen(self._readable, shared[1]))
            target = study.floor[:, junction].max() + 20 * shared[2] ** 2
            settings = rounded(target, level + rises[0], level, level + rises.sum() + grid)
            return Sensor(settings, junction)
        return Fixed(rounded(level))

    def _judged(self, valves: tuple[Valve, ...]) -> tuple[float, float, float]:
        """All of the search's days are run only for a design that could reach the front."""
        study = self._study
        solved = self._solver.begin(Design(valves, study.horizon.steps, study.accuracy)).solved
        solved = self._solver.begin(design := sized(study, solved), solved).solved
        values, excess = solved.at.values, solved.violation
        if not excess and not any((known <= values).all() for _, known in self.kept):
            numbers, may_fail = self._days.to_meet(design)
            ranked = self._days.worst_first(design, numbers, may_fail + WATCHED_DAYS)
            if not (excess := max(ranked[may_fail].shortfall - TOLERANCE, 0.0)):
                self.kept.append((design, values))
        return values[0], np.log(values[1]), excess


def _chosen(options: list | np.ndarray, gene: float) -> object:
    return options[min(int(gene * len(options)), len(options) - 1)]


class TradeRows(Crossover):
    """Whole valves change parents, and a valve that both parents have blends its settings."""

    def __init__(self, random: np.random.Generator) -> None:
        super().__init__(2, 2, prob=0.9)
        self._random = random

    def _do(self, problem: Schemes, parents: np.ndarray, **_: object) -> np.ndarray:
        first, second = parents.reshape(2, -1, *problem.shape)
        same = first[:, :, :1] == second[:, :, :1]
        same[:, -1] = False
        traded = self._random.random(same.shape) < 0.3
        share = np.where(same, self._random.uniform(-0.25, 1.25, first.shape), traded)
        children = [first + share * (second - first), second + share * (first - second)]
        return np.clip(children, 0, 1).reshape(parents.shape)


class Adjust(Mutation):
    """Changes some settings by steps of many sizes, and now and then a site, control or sensor."""

    def __init__(self, random: np.random.Generator) -> None:
        super().__init__()
        self._random = random

    def _do(self, problem: Schemes, genomes: np.ndarray, **_: object) -> np.ndarray:
        random = self._random
        genes = genomes.reshape(-1, *problem.shape).copy()
        is_choice = np.zeros(problem.shape, dtype=bool)
        is_choice[:, 0] = is_choice[-1, 1] = True
        steps = 10 ** random.uniform(-2, -0.5, genes.shape) * random.normal(size=genes.shape)
        genes += steps * (random.random(genes.shape) < 0.2) * ~is_choice
        anew = is_choice & (random.random(genes.shape) < 0.08)
        genes[anew] = random.random(anew.sum())
        return genes.clip(0, 1).reshape(genomes.shape)


def evolve(
    path: Path, options: dict, budgets: list[float], seed: int
) -> list[tuple[np.ndarray, int]]:
    """After each of these CPU times: the front's (AZP, PV) on fresh days, and the designs tried.

    The front's proofs in EPANET are not counted in its time.
    """
    threadpool_limits(1)
    keep_memory()
    began = seconds_working()
    models = open_study(path, options)[0]
    problem = Schemes(models, options["valves"])
    random = np.random.default_rng(seed)
    first = random.random((POPULATION, *problem.shape))
    first[: POPULATION // 2, 1:-1, 0] = 0  # one valve alone keeps the limits far more often
    algorithm = NSGA2(
        POPULATION,
        sampling=first.reshape(POPULATION, -1),
        crossover=TradeRows(random),
        mutation=Adjust(random),
        eliminate_duplicates=False,
    ).setup(problem, seed=seed, termination=("n_gen", 10**9))
    reached = []
    for budget in budgets:
        while seconds_working() - began < budget:
            algorithm.next()
        reached.append((problem.kept.copy(), problem.evaluations))
    return [(_proven(models, kept), evaluations) for kept, evaluations in reached]


def _proven(models: Models, kept: list[tuple[Design, np.ndarray]]) -> np.ndarray:
    """A design that EPANET rejects gives way to those that it had beaten."""
    points = {}
    while kept:
        leading = np.flatnonzero(nondominated(np.array([values for _, values in kept]))).tolist()
        for design in (kept[k][0] for k in leading if kept[k][0] not in points):
            points[design] = TryRealValves(design).run(models).point
        rejected = [k for k in leading if points[kept[k][0]].status != Status.VERIFIED]
        if not rejected:
            break
        kept = [own for k, own in enumerate(kept) if k not in rejected]
    proven = [own.unseen_value for own in points.values() if own.status == Status.VERIFIED]
    return np.reshape(proven, (-1, 2))
