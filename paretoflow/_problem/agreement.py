"""How far our hydraulics are from EPANET's, without new valves."""

import numpy as np

from paretoflow._errors import InputError
from paretoflow._hydraulics.newton import SHUT
from paretoflow._hydraulics.solver import NoBalance
from paretoflow._network.graph import supplied_by_step
from paretoflow._problem.models import Models

_MOST_DISAGREEMENT = 1.0  # m


def disagreement(models: Models) -> float:
    return float(_gaps(models).max())


def check_agreement(models: Models) -> None:
    if (gaps := _gaps(models)).max() > _MOST_DISAGREEMENT:
        network = models.study.network
        raise InputError(
            f"paretoflow's hydraulics differ from EPANET's by {gaps.max():.2f} m at junction "
            f"{network.node_ids[gaps.argmax()]} of {network.inp.name}. Lower Accuracy in "
            "[OPTIONS], or mend the pump or valve near there that EPANET's report warns of."
        )


def _gaps(models: Models) -> np.ndarray:
    """By junction. One that closed links cut off has no true head, in either."""
    network, run = models.study.network, models.study.baseline
    try:
        model = models.whole
    except NoBalance:
        return np.full(network.n_junctions, np.inf)
    gap = np.abs(model.today[: model.count, : len(network.node_ids)] - run.head)
    fed = supplied_by_step(network, model.today_status[: model.count] != SHUT) & run.supplied
    return np.asarray((gap[:, : network.n_junctions] * fed).max(axis=0))
