"""One design's export, run in both EPANETs."""

import numpy as np
from support import epanet22, models_of, sites

from paretoflow._network.design import Design
from paretoflow._network.replay import replay
from paretoflow._network.writer import design_file

SCHEDULE = np.linspace(25, 35, 24)[:, None]


def exported(source, folder, valves="P1+", **options):
    """The study, the design with `SCHEDULE` on each valve, and the path of its export."""
    models = models_of(source, **options)
    study, placement = models.study, sites(models, valves)
    design = Design.of_settings(placement, np.tile(SCHEDULE, len(placement)), 1e-3)
    path = folder / "design.inp"
    path.write_bytes(design_file(study.network, study.horizon, design).to_bytes())
    return study, design, path


def assert_same_heads_in_both(study, design, path, node="J1"):
    """Returns the node's heads in m."""
    network = study.network
    ours = replay(network, study.horizon, design).head[:, network.node_index[node]]
    theirs = epanet22(path, [node])[0][:24, 0] * network.units.length
    np.testing.assert_allclose(theirs, ours, atol=2e-3)
    return ours
