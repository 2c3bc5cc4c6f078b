"""Tries each fire on the network as it is today, to learn what it asks of a design."""

import numpy as np

from paretoflow._config.options import Config
from paretoflow._errors import InputError, some
from paretoflow._formulation.limits.fire_pressure import NOBODY, Fires
from paretoflow._network.fires import FireRuns, concerned
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.replay import NotConverged, Simulation
from paretoflow._network.today import Today, Watch

_BORDERLINE = 0.01  # m below the residual, at which a junction still counts as keeping it


def fire_instants(network: Network, today: Today) -> Simulation:
    """The instants at which fires are tried.

    These are the steps, and the hardest instants between them if no tank or rule can move those.
    """
    if len(network.tanks) or len(network.hydraulic_triggers.entry):
        return today.steps
    run = today.steps + today.between
    return run[np.argsort(run.time, kind="stable")]


def survey_fires(
    network: Network,
    horizon: Horizon,
    today: Today,
    flows: dict[int, float],
    config: Config,
    watch: Watch,
) -> tuple[Fires, list[str]]:
    """The fires' limits, and notes on the hydrants that fail today. `flows` is by junction."""
    residual = config.fire_pressure
    calm = fire_instants(network, today)
    hydrants = np.array(list(flows))
    pressure = calm.pressure(network)
    least = residual - _BORDERLINE
    keeps = calm.supplied & (pressure >= least)
    runs = FireRuns(network, horizon, None, calm, hydrants, np.array(list(flows.values())))
    drop = np.zeros(pressure.shape)
    culprit = np.full(pressure.shape, -1, dtype=np.int32)
    failing = {}
    gaining = {}
    weak = set(np.flatnonzero(~keeps[:, hydrants].all(axis=0)).tolist())
    room = np.where(keeps, pressure - residual, np.inf)
    unbalanced = set()
    unstable = set()
    solved = 0
    try:
        for burn in runs.every(room, today.serves, lambda *_: NOBODY):
            watch("")
            solved += 1
            key = (burn.instant, burn.hydrant)
            junction = hydrants[burn.hydrant]
            limited = concerned(today.serves, junction)
            # A fire that EPANET cannot balance today has no true pressures, and so sets no limit.
            has_residual = (burn.pressure >= least) & burn.solution.balanced
            counts = limited & keeps[burn.instant]
            if (lost := counts & ~has_residual).any():
                failing[key] = np.flatnonzero(lost)
            if (gained := limited & ~counts & has_residual).any():
                gaining[key] = np.flatnonzero(gained)
            if not burn.solution.balanced:
                unbalanced.add(burn.hydrant)
            elif lost.any() or not has_residual[junction]:
                weak.add(burn.hydrant)
            if burn.solution.unstable:
                unstable.add(burn.hydrant)
            own = np.where(counts, pressure[burn.instant] - burn.pressure, 0.0)
            for instants, taken in (([burn.instant], own * ~lost), (burn.cleared, own)):
                culprit[instants] = np.where(
                    taken > drop[instants], burn.hydrant, culprit[instants]
                )
                drop[instants] = np.maximum(drop[instants], taken)
    except NotConverged as error:
        raise InputError(
            f"{network.inp.name} does not run in EPANET with its fires: {error}. Raise Trials in "
            "[OPTIONS], or lower fire_flow."
        ) from None
    fires = Fires(
        hydrants=hydrants,
        flows=runs.flows,
        residual=residual,
        calm=calm,
        pressure=pressure,
        customers=today.serves,
        keeps=keeps,
        failing=failing,
        gaining=gaining,
        drop=drop,
        culprit=culprit,
        weak=tuple(sorted(weak | unbalanced)),
        unstable=frozenset(unstable),
        solved=solved,
        is_screened=runs.is_screened,
    )
    kept = network.units.shown(config.units).pressure.significant(residual)
    troubles = {
        f"leaves that hydrant or a junction with demand below {kept}. Such junctions have no limit "
        "in that fire": weak,
        "has no balance in EPANET at some steps, and sets no limit at those": unbalanced,
        "gives EPANET's warning 2, so its pressures depend on Trials, with a design too": unstable,
    }
    notes = []
    for trouble, found in troubles.items():
        if names := [network.node_ids[hydrants[h]] for h in sorted(found)]:
            notes.append(
                f"Even without new valves, a fire at {some(names, 20)} {trouble}. That concerns "
                f"{len(names)} of the {len(hydrants)} hydrants."
            )
    return fires, notes
