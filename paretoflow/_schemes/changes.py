"""What simplifying did to a design, in words."""

from collections.abc import Iterator

from paretoflow._errors import some
from paretoflow._results import controls
from paretoflow._results.scheme import Scheme
from paretoflow._results.tables import counted


def changes(chosen: Scheme, plain: Scheme) -> Iterator[str]:
    """One sentence for the gains that are kept, and one for each change of the works."""
    network = chosen.snapshot.network
    before, after = chosen.design, plain.design
    yield _gains(chosen, plain)
    for valve in (own for own in before.valves if not own.is_closed):
        name = network.link_ids[valve.link]
        if valve.link in after.shut_links:
            yield f"Pipe {name} is shut, and needs no PRV."
        elif valve.site not in after.sites and not network.is_pipe[valve.link]:
            yield f"The existing PRV {name} is left as it is today."
        elif valve.site not in after.sites:
            yield f"The valve on pipe {name} is dropped: as a real valve, it earns too little."
    added = [own.link for own in after.valves if own.site not in before.sites]
    if new := [network.link_ids[link] for link in added if network.is_pipe[link]]:
        yield f"A valve goes on pipe {some(new)} instead."
    if reset := [network.link_ids[link] for link in added if not network.is_pipe[link]]:
        yield f"The existing PRV {some(reset)} is set anew. --no-retune leaves it as it is."
    opened = {valve.link for valve in before.valves if not valve.is_closed}
    if set(after.shut_links) - opened != set(before.shut_links):
        closed = some(network.link_ids[link] for link in after.shut_links)
        yield f"It closes pipe {closed}." if closed else "It closes no pipe."
    if plain.snapshot.config["costs"] != chosen.snapshot.config["costs"]:
        yield "[costs] has no price for a closure, so one is priced like a PRV."


def _gains(chosen: Scheme, plain: Scheme) -> str:
    today = chosen.snapshot.baseline["azp_m"]
    fuller, kept = (today - own.snapshot["value"][own.point, 0] for own in (chosen, plain))
    many, few = (controls.count_settings(own.snapshot, own.point) for own in (chosen, plain))
    text = f"It has {counted(few, 'setting')} where {chosen.title} has {many}"
    if fuller <= 0:
        return f"{text}."
    return f"{text}, and gives {kept / fuller:.0%} of that design's reduction of AZP."
