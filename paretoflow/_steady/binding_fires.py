"""Puts the few fires that bind in place of the estimate for all of them."""

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._steady import sqp
from paretoflow._steady.instants import burning
from paretoflow._steady.model import Model
from paretoflow._steady.models import Models
from paretoflow._steady.problem import SteadyRegion, SteadySolved

# Each fire that joins is one more hydraulic state to solve. One that is left out and then fails
# in the proof costs a further solve.
_MOST = 2  # fires at each instant
_WITHIN = 1.0  # m: a fire with less to spare than this is near to binding


def with_binding_fires(models: Models, solved: SteadySolved) -> SteadyRegion | None:
    """A new solve from `solved`, with the fires that nearly bind. None if there are none."""
    try:
        if not (model := binding_fires(models, solved.problem.valves.model, solved.at.state)):
            return None
        return sqp.begin(sqp.valves_on(model, solved.sites), solved.problem.goal, solved.variables)
    except NoBalance:
        return None


def binding_fires(models: Models, model: Model, state: np.ndarray) -> Model | None:
    """The model with the fires that nearly bind at a state, if any do. Raises NoBalance."""
    study = models.study
    if not (fires := study.fires):
        return None
    between = model.between
    ground = study.network.elevation[: study.network.n_junctions]
    at = {time: k for k, time in enumerate(fires.calm.time.tolist())}
    for row in np.flatnonzero(model.instants.load == 0).tolist():
        if (time := int(model.frozen.time[row])) in at:
            pressure = state[row, : len(ground)] - ground
            for hydrant in fires.threatening(at[time], pressure, _WITHIN, _MOST):
                between += burning(study, time, hydrant)
    if len(between) == len(model.between):
        return None
    return models.with_instants(between, estimate_fires=False)
