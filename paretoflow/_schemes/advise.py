"""From a choice among a store's designs to the scheme to build, and what a report says of it."""

from dataclasses import replace

from paretoflow._results.advice import Advice
from paretoflow._results.choice import Choice
from paretoflow._results.scheme import Scheme
from paretoflow._schemes.changes import changes
from paretoflow._schemes.inquiry import AZP, Inquiry
from paretoflow._schemes.runners_up import runners_up
from paretoflow._schemes.simplify import NoScheme, simplified
from paretoflow._schemes.stages import stages

# A report has the build order and the runners-up unasked if they take less than this, on the
# budget's nominal machine. Setting one placement is a task, and each valve needs about so many.
_PATIENCE = 60.0  # s
_TASKS_A_VALVE = 7
_SAME_AZP = 0.01  # m


def subject_of(inquiry: Inquiry, chosen: Choice, *, simplify: bool) -> Advice:
    """The design itself, or a buildable scheme near it if that is asked for. Raises NoScheme."""
    fuller = Scheme(inquiry.store, chosen.point)
    if not simplify or fuller.is_buildable:
        return Advice(inquiry.store, fuller)
    scheme = simplified(inquiry, chosen)
    return Advice(inquiry.store, fuller, simplified=scheme, changes=tuple(changes(fuller, scheme)))


def is_for_azp(inquiry: Inquiry, chosen: Choice) -> bool:
    """Whether the choice gave up no AZP for the sake of PV. Its alternatives then give up none."""
    store = inquiry.store
    rivals = store.front.loc[store.front["n_valves"] == store["n_valves"][chosen.point], "azp_m"]
    is_beaten = (rivals < store["value"][chosen.point, AZP] - _SAME_AZP).any()
    return bool(chosen.best_values) or not is_beaten


def advised(
    inquiry: Inquiry, chosen: Choice, *, simplify: bool, alternatives: bool | None
) -> Advice:
    """`alternatives` are the build order and the runners-up. By default they come if quick."""
    try:
        advice = subject_of(inquiry, chosen, simplify=simplify)
    except NoScheme as none:
        advice = replace(subject_of(inquiry, chosen, simplify=False), why_not_simplified=str(none))
    assert advice.scheme
    seconds = inquiry.task_seconds * _TASKS_A_VALVE * len(advice.scheme.design.sites)
    if alternatives is None and seconds > _PATIENCE:
        inquiry.tell(
            "The build order and the runners-up are left out, since they would take minutes. "
            "--alternatives adds them."
        )
    elif alternatives is not False:
        for_azp = is_for_azp(inquiry, chosen)
        order = tuple(stages(inquiry, advice.scheme, for_azp=for_azp))
        others = tuple(runners_up(inquiry, advice.scheme, for_azp=for_azp))
        return replace(advice, stages=order, runners_up=others)
    return advice
