"""A proof as a point of the store."""

from typing import Any

import numpy as np

from paretoflow._problem.models import Models
from paretoflow._proof.verify import Proof
from paretoflow._store.layout import Point, Status


def proven_point(models: Models, proof: Proof, effort: dict[str, Any]) -> Point:
    """`effort` has the columns that only the solver knows."""
    sites = np.array(proof.design.sites)
    links, direction = np.abs(sites) - 1, np.sign(sites)
    columns = effort | {"valve_link": links, "valve_direction": direction}
    columns |= {"setting": proof.design.setting, "accuracy": proof.design.accuracy}
    columns["corrections"] = proof.corrections
    if proof.run is not None:
        columns["value"], columns["disagreement"] = models.measure(proof.run), proof.disagreement
        columns["pressure"] = proof.run.pressure(models.study.network).astype(np.float32)
        columns["valve_flow"] = proof.run.flow[:, links] * direction
    if proof.fault:
        return Point(Status.REJECTED, columns | {"message": f"In EPANET, {proof.fault}"})
    return Point(Status.VERIFIED, columns)
