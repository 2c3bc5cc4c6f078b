"""A build order: which valve first, if each stage must hold by itself."""

import numpy as np

from paretoflow._appraisal.bursts import most_pv_without_warning
from paretoflow._network.design import Design
from paretoflow._network.model import Placement
from paretoflow._results.scheme import Scheme
from paretoflow._schemes.inquiry import AZP, PV, Inquiry
from paretoflow._store.layout import Point
from paretoflow._study.study import placement
from paretoflow._tasks.questions import RankedPlacements, TryAsGiven
from paretoflow._tasks.schemes import TryRealValves

_PROVEN = 3  # placements that are set and proven for each stage. Any others are compared roughly.
_LEAST_GAIN = 0.01  # m of AZP, without which a stage is no stage


def stages(inquiry: Inquiry, subject: Scheme, *, for_azp: bool) -> list[Scheme]:
    """Each adds the valve that then lowers AZP most. The last is the scheme itself.

    A stage that cannot hold, or that gains nothing, is left out: its valve comes with the next.
    """
    whole = subject.design
    today = inquiry.store.baseline
    most_pv = (
        np.inf if for_azp else most_pv_without_warning(max(subject.compared[PV], today["pv_m2"]))
    )
    # Setting the existing PRVs anew needs no works, so it comes first.
    is_pipe = inquiry.study.network.is_pipe
    built = placement(own.site for own in whole.valves if not (is_pipe[own.link] or own.is_closed))
    choices = [built] if built else _with_one_more(built, whole)
    azp = today["azp_m"]
    found: list[Point] = []
    while choices and _with_one_more(choices[0], whole):
        if len(choices) > _PROVEN:
            [ranked] = inquiry.run([inquiry.screen(RankedPlacements(choices), subject)])
            choices = ranked.result[:_PROVEN]
        gaining = [
            (point.value[AZP], number, point)
            for number, point in enumerate(inquiry.set_like(subject, choices, most_pv))
            if point and point.value is not None and point.value[AZP] < azp - _LEAST_GAIN
        ]
        built = choices[0]
        if gaining:
            azp, number, point = min(gaining)
            built = choices[number]
            found.append(point)
        choices = _with_one_more(built, whole)
    # An older store's design may fail today's proof, and then needs new settings too.
    as_it_is = (
        inquiry.with_real_valves(TryRealValves(whole))
        if subject.is_buildable
        else TryAsGiven(whole)
    )
    [last] = inquiry.holding([as_it_is])
    found += filter(None, [last] if last else inquiry.set_like(subject, [whole.placement], most_pv))
    return inquiry.schemes(found, [f"stage {k + 1}" for k in range(len(found))], "stage")


def _with_one_more(built: Placement, whole: Design) -> list[Placement]:
    """The scheme's closures may come with any valve, and stay once they are made."""
    regulating = [valve.site for valve in whole.valves if not valve.is_closed]
    closing = placement({*built, *whole.placement} - {*regulating} | {*built})
    left = [site for site in regulating if site not in built]
    return [placement([*base, site]) for site in left for base in dict.fromkeys((built, closing))]
