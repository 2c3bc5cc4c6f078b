"""The models of one study, each built once in a process."""

import contextlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from paretoflow._hydraulics.newton import SHUT
from paretoflow._hydraulics.solver import Hydraulics, NoBalance, Topology
from paretoflow._network.graph import supplied_by_step
from paretoflow._network.model import NO_FLOW
from paretoflow._network.replay import Simulation
from paretoflow._problem.objectives import StateFunction, build_objective
from paretoflow._problem.prepare import with_real_valves
from paretoflow._problem.steps import Steps, representative_steps
from paretoflow._problem.study import Study
from paretoflow._settings.steady_model import Instants, Model, burning, hardest, one_a_step

# The steps that stand for the horizon when placements are compared. The cost grows with them, and
# with too few a placement's PV is misjudged.
SCREENING_STEPS = 6
# The relaxation has a variable for many pipes at each step, so it gets fewer.
RELAXATION_STEPS = 3
_OF_IDEAL_VALVES = {"least_drop": 0.0, "open_loss_coefficient": 0.0, "setting_step": 0.1}


class Models:
    def __init__(self, study: Study, topology: Topology | None = None) -> None:
        self.study = study
        self.topology = topology or Topology(study.network)

    @cached_property
    def whole(self) -> Model:
        """The model on every step, and on the hardest instants of today's run."""
        return self.with_instants(self._hardest, estimate_fires=True)

    @cached_property
    def screening(self) -> Model:
        return self.on_few_steps(SCREENING_STEPS)

    @cached_property
    def relaxing(self) -> Model:
        return self.on_few_steps(RELAXATION_STEPS, between=False)

    @cached_property
    def timed(self) -> "Models":
        """The models of the same study under timed control, with valves that need no drop."""
        return Models(self.study.with_least_drop(0.0).with_control("timed"), self.topology)

    @cached_property
    def fixed(self) -> "Models":
        """The models of the same study with fixed outlets."""
        return Models(self.study.with_control("fixed"), self.topology)

    @cached_property
    def frozen(self) -> "Models":
        """The same study's models, as if no valve could move a tank or trip a control."""
        return Models(replace(self.study, is_frozen=True), self.topology)

    @cached_property
    def siting(self) -> "Models":
        """Those on which a buildable study seeks its sites, with ideal valves on a timetable.

        A valve that every placement has would make them all coupled, if it were so itself.
        """
        study = self.study.with_ideal_valves("timed")
        retuned = tuple(site for site in study.retuned if not study.is_coupled([site]))
        return Models(replace(study, retuned=retuned), self.topology)

    @cached_property
    def buildable(self) -> "Models":
        """A plain study's models with real valves and its own limits, or a buildable one's own."""
        study = self.study
        return self if study.config.buildable else Models(with_real_valves(study), self.topology)

    @cached_property
    def buildable_and_retuned(self) -> "Models":
        """Likewise, but a plain study's existing PRVs may be set anew too."""
        if self.study.config.buildable:
            return self
        return Models(with_real_valves(self.study, retune=True), self.topology)

    @cached_property
    def finely_set(self) -> "Models":
        """Those of a plain study, for ideal valves that are set as buildable ones are."""
        return Models(with_real_valves(self.study, rules=_OF_IDEAL_VALVES), self.topology)

    def with_instants(self, between: Instants, *, estimate_fires: bool) -> Model:
        """A model on every step, and on these instants besides."""
        steps = Steps.whole(self.study.horizon.steps)
        return Model(self.study, self.topology, steps, between, estimate_fires=estimate_fires)

    def on_few_steps(self, most: int, *, between: bool = True) -> Model:
        """A model on steps that stand for the horizon, each with one harder instant if `between`.

        Such a model is for a search, so its study offers only the sites for which it is true.
        """
        study = self.study.without_coupled_sites
        hard = one_a_step(study, self._hardest_for_search)
        owner = study.horizon.steps_at(hard.run.time)
        peak = study.baseline.demand.sum(axis=1)
        peak[owner] = np.maximum(peak[owner], hard.run.demand.sum(axis=1))
        period = study.control.period * (not study.control.sets_each_step)
        steps = representative_steps(study.baseline, period, int(peak.argmax()), most)
        model = Model(study, self.topology, steps, hard[np.isin(owner, steps.index) & between])
        model.barred = self._barred
        return model

    @cached_property
    def reported(self) -> list[StateFunction]:
        """What is measured on every replay: AZP, PV, and any other objective."""
        others = [o for o in self.study.config.objectives if o not in ("azp", "pv")]
        steps = Steps.whole(self.study.horizon.steps)
        return [build_objective(o, self.study, steps) for o in ("azp", "pv", *others)]

    def measure(self, state: np.ndarray) -> np.ndarray:
        """The reported objectives of a state by step."""
        return np.array([objective.reported(state) for objective in self.reported])

    @cached_property
    def _hardest(self) -> Instants:
        return self._balancing(hardest(self.study, self.study.longest_run))

    @cached_property
    def _hardest_for_search(self) -> Instants:
        """Without tanks, placements are compared on the file's own run, and solved for the week.

        On BWFL, whose later days have thrice the demand, that halves the search's cost, and the
        least AZP found is 0.09 m higher.
        """
        study = self.study
        if len(study.network.tanks) or not study.service.run:
            return self._hardest
        return self._balancing(hardest(study, study.today))

    def _balancing(self, hard: Instants) -> Instants:
        """Those that our hydraulics cannot balance are left out. The proof still checks them."""
        if self._balances(hard.run):
            return hard
        return hard[np.array([self._balances(hard.run[k : k + 1]) for k in range(len(hard))], bool)]

    @cached_property
    def _barred(self) -> frozenset[int]:
        return barred_sites(self.study, self.topology)

    def _balances(self, run: Simulation) -> bool:
        hydraulics = Hydraulics(self.topology, run)
        try:
            hydraulics.solve(hydraulics.drives)
        except NoBalance:
            return False
        return True


# How far our hydraulics are from EPANET's, without new valves.

# Beyond this, our hydraulics would mislead the search. A lower bound would send more networks to
# the slower search in EPANET.
_MOST_DISAGREEMENT = 1.0  # m


def disagreement(models: Models) -> float:
    return float(_gaps(models).max())


def trustworthy(models: Models) -> Models:
    """These models, or if they cannot follow the network, ones that leave the search to EPANET."""
    study = models.study
    gaps = _gaps(models)
    if gaps.max() <= _MOST_DISAGREEMENT:
        return models
    trouble = "find no solution where EPANET does"
    if np.isfinite(gaps.max()):
        junction = study.network.node_ids[gaps.argmax()]
        gap = study.units.length.text(gaps.max(), 2)
        trouble = f"differ from EPANET's by {gap} at junction {junction}"
    note = (
        f"paretoflow's own hydraulics {trouble}, so the search runs every design in EPANET. The "
        "designs are proven as usual, but the search is slower and may find a poorer front."
    )
    everywhere = np.ones_like(study.coupled)
    notes = (*study.notes, note)
    return Models(replace(study, epanet_alone=True, coupled=everywhere, notes=notes))


def _gaps(models: Models) -> np.ndarray:
    """By junction: the largest gap in head, while it is supplied and so has a true head."""
    network = models.study.network
    run = models.study.baseline
    try:
        model = models.whole
    except NoBalance:
        return np.full(network.n_junctions, np.inf)
    gap = np.abs(model.today[: model.count, : len(network.node_ids)] - run.head)
    fed = supplied_by_step(network, model.today_status[: model.count] != SHUT) & run.supplied
    return np.asarray((gap[:, : network.n_junctions] * fed).max(axis=0))


# The sites at which a valve would keep water from a fire that has none to spare.

# Each fire that is examined costs a hydraulic solve, so only the tightest are.
_TIGHT = 1.0  # m: a fire with less to spare today is tight
_MOST = 3  # fires at each instant
# A pipe supplies a fire if a metre lost along it lowers the tightest junction by this much. A
# smaller value bars more sites.
_MATTERS = 0.01  # m


def barred_sites(study: Study, topology: Topology) -> frozenset[int]:
    """The sites that face against the supply of a tight fire.

    No setting lets water back through such a valve, and the estimate for fires does not show it.
    """
    if not (fires := study.fires):
        return frozenset()
    network = study.network
    barred = set()
    for k, pressure in enumerate(fires.pressure):
        for hydrant in fires.threatening(k, pressure, _TIGHT, _MOST):
            hydraulics = Hydraulics(topology, burning(study, int(fires.calm.time[k]), hydrant).run)
            with contextlib.suppress(NoBalance):
                solution = hydraulics.solve(hydraulics.drives)
                [state] = solution.state
                gradient = np.zeros_like(solution.state)
                in_fire = state[: len(pressure)] - network.elevation[: len(pressure)]
                spare = in_fire - fires.floor(k, hydrant)
                gradient[0, spare.argmin()] = 1.0
                [gain] = hydraulics.adjoint(solution, gradient)[:, hydraulics.nodes :]
                flow = state[hydraulics.nodes :]
                links = np.flatnonzero(
                    (np.abs(flow) > NO_FLOW) & (gain * np.sign(flow) < -_MATTERS)
                )
                barred |= set(np.where(flow[links] > 0, -links - 1, links + 1).tolist())
    return frozenset(barred - set(study.pinned))
