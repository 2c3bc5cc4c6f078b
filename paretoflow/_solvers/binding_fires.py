"""Puts the few fires that bind in place of the estimate for all of them."""

import numpy as np

from paretoflow._hydraulics.solver import NoBalance
from paretoflow._problem.controls import controlled
from paretoflow._problem.instants import burning
from paretoflow._problem.models import Models
from paretoflow._problem.problem import Solved
from paretoflow._solvers import sqp

_MOST, _WITHIN = 2, 1.0  # fires an instant; m


def with_binding_fires(models: Models, solved: Solved) -> sqp.Descent | None:
    """To be solved again. None where no fire comes near to binding."""
    study, model = models.study, solved.problem.control.model
    if not (fires := study.fires):
        return None
    between, ground = model.between, study.network.elevation[: study.network.n_junctions]
    at = {time: k for k, time in enumerate(fires.calm.time.tolist())}
    for row in np.flatnonzero(model.instants.load == 0).tolist():
        if (time := int(model.frozen.time[row])) in at:
            pressure = solved.at.state[row, : len(ground)] - ground
            for hydrant in fires.threatening(at[time], pressure, _WITHIN, _MOST):
                between += burning(study, time, hydrant)
    if len(between) == len(model.between):
        return None
    try:
        control = controlled(models.with_instants(between, estimate_fires=False), solved.sites)
        return sqp.begin(control, solved.problem.goal, solved.inputs)
    except NoBalance:
        return None
