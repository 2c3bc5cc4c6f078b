"""A proof as a point of the store."""

import numpy as np

from paretoflow._network.replay import in_force
from paretoflow._proof.examine import Proof
from paretoflow._proof.on_paper import unasked_for
from paretoflow._steady.models import Models
from paretoflow._store.designs import enter
from paretoflow._store.layout import Point, Status


def proven_point(models: Models, proof: Proof, message: str) -> Point:
    """A point for a front, whose design must also be of the kind that the options ask for."""
    point = judged_point(models, proof, message)
    if not proof.verdict.fault and (departure := unasked_for(models.study, proof.verdict.design)):
        point.status = Status.REJECTED
        point.message = f"Not as asked: {departure}"
    return point


def judged_point(models: Models, proof: Proof, message: str) -> Point:
    """`message` is the solver's. A design that is rejected gets the reason in its place."""
    verdict = proof.verdict
    design = proof.verdict.design
    study = models.study
    point = Point(Status.VERIFIED, corrections=proof.corrections, message=message)
    enter(point, design)
    point.control = design.control(study.horizon)
    point.n_prvs = len(design.new_prvs(study.network))
    if (run := verdict.run) is not None:
        point.value = models.measure(run.state)
        point.disagreement = proof.disagreement
        point.pressure = run.pressure(models.study.network).astype(np.float32)
        point.valve_flow = run.flow[:, point.valve_link] * point.valve_direction
        point.margin = verdict.margin.metres
        point.margin_junction = verdict.margin.junction
        point.margin_time = verdict.margin.time
        point.margin_load = verdict.margin.load
        point.setting = in_force(study.network, study.horizon, design, run.time, run.link_setting)
    if verdict.fault:
        point.status = Status.REJECTED
        point.message = f"In EPANET, {verdict.fault}"
    elif not verdict.is_whole:
        raise AssertionError("a run that was cut short proves nothing")
    return point
