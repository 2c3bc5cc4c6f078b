"""Whether a design is of the kind that the options ask for. That needs no run."""

from collections.abc import Iterator

from paretoflow._network.design import Design
from paretoflow._network.model import site_link
from paretoflow._study.study import Study


def unasked_for(study: Study, design: Design) -> str:
    """The first way in which a design is not of the kind that the options ask for, if any."""
    return next(_departures(study, design), "")


def _departures(study: Study, design: Design) -> Iterator[str]:
    config = study.config
    network = study.network
    for site in set(study.pinned) - set(design.sites):
        yield f"it lacks the valve {network.site_name(site)}, which every design must have"
    for site in set(design.sites) - set(study.pinned):
        if not study.candidates[site_link(site)]:
            yield f"{network.link_ids[site_link(site)]} may not get a valve"
    if (count := len(design.sites) - len(study.retuned)) > config.valves[-1]:
        yield f"it has {count} new valves, but valves allows {config.valves[-1]}"
    if len(design.closed) > config.closures:
        yield f"it closes more pipes than closures = {config.closures}"
    if design.closed and not study.may_close(list(design.closed)):
        yield f"pipe {', '.join(network.link_ids[k] for k in design.closed)} may not be closed"
    if departure := study.control.departure(design):
        yield departure
