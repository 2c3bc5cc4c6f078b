"""What workers do to find placements. Memos hold findings: [sites, direction, values]."""

import math

import numpy as np

from paretoflow._front.directions import directions
from paretoflow._front.goal import Goal
from paretoflow._network.model import Placement, site_link
from paretoflow._optimize import search, sqp
from paretoflow._optimize.cuts import zone_inlets
from paretoflow._optimize.model import Model, Workspace
from paretoflow._optimize.program import Solved
from paretoflow._optimize.ranking import promising_sites
from paretoflow._optimize.relaxation import RELAXATION_STEPS, relax
from paretoflow._optimize.settings import SettingsProblem
from paretoflow._optimize.study import placement
from paretoflow._optimize.verify import prove
from paretoflow._sweep.task import Done, pack

_RELAXED_PIPES = 10


def _goals(model: Model) -> list[Goal]:
    return [Goal.weighted(weights / model.scale) for weights in directions(len(model.objectives))]


def _finding(solved: Solved, direction: int) -> list[object]:
    return [list(solved.sites), direction, solved.at.values.tolist(), solved.rough_violation]


def additions(
    workspace: Workspace, band: float, sites: Placement, direction: int, part: int
) -> Done:
    model = workspace.model(band, search.SCREENING_STEPS)
    found = search.best_additions(model, sites, _goals(model)[direction], part)
    return Done([_finding(solved, direction) for solved in found])


def slides(workspace: Workspace, band: float, sites: Placement, direction: int) -> Done:
    model = workspace.model(band, search.SCREENING_STEPS)
    found = search.best_slides(model, sites, _goals(model)[direction])
    return Done([_finding(solved, direction) for solved in found])


def trace(workspace: Workspace, band: float, sites: Placement) -> Done:
    model = workspace.model(band, search.SCREENING_STEPS)
    found = search.trace(model, sites, _goals(model))
    return Done([_finding(solved, direction) for direction, solved in enumerate(found) if solved])


def cuts(workspace: Workspace, band: float, size: int) -> Done:
    """The memo lists placements."""
    study, count = workspace.study, math.ceil(3 * workspace.study.config.effort)
    found = zone_inlets(workspace.model(band, search.SCREENING_STEPS), size, count)
    return Done([list(placement((*study.pinned, *sites))) for sites in found])


def relaxation(workspace: Workspace, band: float, count: int, direction: int) -> Done:
    """Relax over the pipes that promise most. The memo lists placements."""
    study, model = workspace.study, workspace.model(band, RELAXATION_STEPS)
    goal, pinned = _goals(model)[direction], study.pinned
    if (parent := search.screen(model, pinned, goal)) is None:
        return Done([])
    pipes = count + math.ceil(_RELAXED_PIPES * math.sqrt(study.config.effort))
    one_way_each = {site_link(site): site for site in promising_sites(parent, pipes)[::-1]}
    if len(shortlist := placement((*pinned, *one_way_each.values()))) <= count:
        return Done([list(shortlist)])
    relaxed = relax(model, shortlist, count, goal, rounding=False)
    return Done([list(sites) for sites in relaxed.placements(spare=1)[:3]])


def sketch(workspace: Workspace, band: float, sites: Placement, at: list[int]) -> Done:
    """One placement on the whole horizon. The memo has [values, inputs] for each feasible solve."""
    model = workspace.model(band)
    found = search.trace(model, sites, [_goals(model)[direction] for direction in at])
    usable = [solved for solved in found if solved and not solved.rough_violation]
    if workspace.study.is_frozen:  # tanks and controls may undo what looks good while frozen
        usable = [solved for solved in usable if not prove(workspace, solved)[0].fault]
    return Done([[solved.at.values.tolist(), pack(solved.inputs)] for solved in usable])


def pilot(workspace: Workspace, band: float, count: int) -> Done:
    """How a band on tank inflow fares: the first objective, in EPANET, of a greedy design."""
    model, sites = workspace.model(band, search.SCREENING_STEPS), workspace.study.pinned
    goal = _goals(model)[0]
    while len(sites) < count and (found := search.best_additions(model, sites, goal, 0)):
        sites = min(found, key=lambda solved: solved.promise).sites
    if len(sites) < count:
        return Done(None)
    whole = workspace.model(band)
    proof, _ = prove(workspace, sqp.solve(SettingsProblem(whole, sites), goal))
    if proof.fault or proof.run is None:
        return Done(None)
    return Done(float(whole.values(np.hstack([proof.run.head, proof.run.flow]))[0]))
