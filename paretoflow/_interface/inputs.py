"""Turns the user's network and options into a study, and checks it before a run."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from paretoflow._errors import InputError
from paretoflow._network.inp import InpFile, clock
from paretoflow._network.model import LinkKind
from paretoflow._network.pressure_units import specific_gravity
from paretoflow._network.today import OnProgress
from paretoflow._network.wntr_models import from_wntr
from paretoflow._problem.config_file import resolve_input
from paretoflow._problem.objectives import Objective, gradient_error
from paretoflow._problem.options import CLUSTER_KEYS, Execution, leakage_share_doubts
from paretoflow._problem.prepare import prepare, try_export
from paretoflow._problem.validation import settled, validate
from paretoflow._settings.models import Models, disagreement, trustworthy
from paretoflow._store.layout import JsonObject
from paretoflow._text import say

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel


# The path of an .inp or a .toml file, or a wntr model.
NetworkInput: TypeAlias = "str | os.PathLike[str] | WaterNetworkModel"


def tell(message: str) -> None:
    if message:
        say(message, file=sys.stderr)


def overridden(options: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, object]:
    """An override of None is none. A cluster replaces another, even one of another kind."""
    given = {key: value for key, value in overrides.items() if value is not None}
    replaced = CLUSTER_KEYS if any(key in given for key in CLUSTER_KEYS) else ()
    return {key: value for key, value in options.items() if key not in replaced} | given


def open_study(
    source: NetworkInput,
    overrides: Mapping[str, object],
    watch: OnProgress = tell,
    stored: Mapping[str, object] | None = None,
) -> tuple[Models, Execution]:
    """Reads and checks the network and the options.

    `stored` has the options of the store that the study is to resume, if there is one.
    """
    path: Path | None = None
    options: dict[str, object] = {}
    if isinstance(source, str | os.PathLike):
        path, options = resolve_input(os.fspath(source))
    config, execution = validate(overridden(options, overrides))
    inp = InpFile.read(path, config.encoding) if path else from_wntr(source)
    config = settled(config, specific_gravity(inp), stored or {})
    return Models(prepare(inp, config, watch)), execution


# Checks to make before a run.

# The relative error allowed in a user's gradient. A tighter limit would refuse correct gradients
# for the error of the finite differences; a looser one would let small mistakes pass.
_GRADIENT_TOLERANCE = 1e-4
_LISTED_JUNCTIONS = 5  # how many of the critical, and of the highest, junctions are listed


def check(source: NetworkInput, **options: object) -> JsonObject:
    """What was read, the pressures without new valves, and our agreement with EPANET."""
    return findings(open_study(source, options)[0])


def findings(models: Models) -> JsonObject:
    study = models.study
    network = models.study.network
    supplied = study.baseline.supplied
    given = study.baseline.pressure(network)
    pressure = np.where(supplied, given, np.inf)
    peaks = np.where(supplied, given, -np.inf)
    try_export(study)
    spare = pressure - study.min_pressure
    kinds = np.bincount(network.link_kind, minlength=10)
    least = spare.min(axis=0)

    def times(step: np.intp) -> dict[str, str]:
        time = int(study.horizon.times[step])
        return {"time": clock(time), "clock_time": network.when(time)}

    def junction(i: int) -> dict[str, object]:
        step = pressure[:, i].argmin()
        found = {"id": network.node_ids[i], "pressure_m": float(pressure[step, i])}
        return found | {"spare_m": float(least[i])} | times(step)

    def peak(i: int) -> dict[str, object]:
        step = peaks[:, i].argmax()
        found = {"id": network.node_ids[i], "pressure_m": float(pressure[step, i])}
        return found | times(step)

    highest = np.argsort(-peaks.max(axis=0), kind="stable")[:_LISTED_JUNCTIONS].tolist()
    order = np.argsort(least, kind="stable").tolist()
    gap = disagreement(models)
    measured = zip(models.reported, models.measure(study.baseline.state).tolist(), strict=True)
    return {
        "network": network.inp.name,
        "title": network.title,
        "encoding": network.inp.encoding,
        "flow_units": network.units.flow_name,
        "pressure_units": network.units.pressure_name,
        "headloss": network.headloss_formula,
        "junctions": network.n_junctions,
        "reservoirs": len(network.node_ids) - network.n_junctions - len(network.tanks),
        "tanks": len(network.tanks),
        "pipes": int(network.is_pipe.sum()),
        "check_valves": int(kinds[LinkKind.CHECK_VALVE]),
        "pumps": int(kinds[LinkKind.PUMP]),
        "valves": {
            kind.name: int(kinds[kind]) for kind in LinkKind if kind > LinkKind.PUMP and kinds[kind]
        },
        "emitters": int((network.emitter > 0).sum()),
        "leaking_pipes": int(network.leak.any(axis=1).sum()),
        "controls": network.n_controls,
        "rules": network.n_rules,
        "candidate_pipes": int(study.candidates.sum()),
        "steps": study.horizon.steps,
        **{objective.column: value for objective, value in measured},
        "least_spare_m": float(least.min()),
        "mean_spare_m": float(spare.min(axis=1).mean()),
        "critical_junctions": [junction(i) for i in order if 0 <= least[i] < np.inf][
            :_LISTED_JUNCTIONS
        ],
        "below_minimum": [junction(i) for i in order if least[i] < 0],
        "highest_junctions": [peak(i) for i in highest if supplied[:, i].any()],
        "disagreement_m": gap if np.isfinite(gap) else None,
        "notes": [
            *trustworthy(models).study.notes,
            *leakage_share_doubts(study.config.leakage_share),
        ],
    }


def check_derivatives(objective: Objective, source: NetworkInput, **options: object) -> float:
    """Compare an objective's gradient with finite differences; return the relative error.

    Raises InputError if the two differ.
    """
    return check_gradients(open_study(source, options | {"objectives": ["azp", objective]})[0])


def check_gradients(models: Models) -> float:
    """The worst gradient error of the user's own objectives, on the network as it is today."""
    study = models.study
    worst = 0.0
    state = study.baseline.state
    own = {objective.name for objective in study.objectives if not isinstance(objective, str)}
    for function in (f for f in models.reported if f.name in own):
        if (error := gradient_error(function, state)) > _GRADIENT_TOLERANCE:
            raise InputError(
                f"The gradient of {function.name} differs from finite differences of its value by "
                f"{error:.2%}. Correct gradient(state), or make value(state) smooth and finite."
            )
        worst = max(worst, error)
    return worst
