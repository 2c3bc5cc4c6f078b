"""A valve that is held shut is no obstacle to the others."""

from support import models_of, sites

import paretoflow
from paretoflow._settings.sources import source_for
from paretoflow._siting import screening


def test_a_shut_valves_leak_does_not_limit_the_steps_of_another():
    """Pipe 5 flows the other way, so its valve starts shut."""
    models = models_of(paretoflow.case_study(), min_pressure=30)
    source = source_for(models, ())
    pair, alone = (
        screening.screen(source, sites(models, names), source.model.goal(0))
        for names in ("5+ 11-", "11-")
    )
    assert pair.converged
    assert pair.cost < alone.cost
