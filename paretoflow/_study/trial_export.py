"""Writes a design before any search, so that a file we cannot edit shows at once."""

import numpy as np

from paretoflow._network import toolkit as en
from paretoflow._network.design import Design
from paretoflow._network.writer import design_file
from paretoflow._study.study import Study, placement


def try_export(study: Study) -> None:
    """Raise RunError unless EPANET reads a design with valves at both ends of the file."""
    links = np.flatnonzero(study.candidates)
    sites = placement({*study.pinned, *(links[:1] + 1), *(links[-1:] + 1)})
    changing = np.tile(20.0 + study.control.period[:, None] % 2, len(sites))
    closed = np.setdiff1d(np.flatnonzero(study.closable), np.abs(sites) - 1)[:1].tolist()
    design = Design.of_settings(sites, changing, 1e-3, closed=tuple(closed))
    with en.opened(design_file(study.network, study.horizon, design)):
        pass
