"""The residual pressure in a fire, with one hydrant drawing at a time.

    pressure(junction, t, hydrant) >= fire_pressure

This is asked of the hydrant and of each junction with demand, if they keep it in that fire today.
A fire is a load of its own, and this is its minimum pressure.
"""

from dataclasses import dataclass

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network.fires import FireRuns, concerned
from paretoflow._network.horizon import Horizon
from paretoflow._network.model import Network
from paretoflow._network.open_file import NotConverged
from paretoflow._network.replay import Simulation
from paretoflow._network.today import OnProgress, Today
from paretoflow._problem.options import Config

# Junctions whose pressure a design lowers by about the same count as one zone, which one fire can
# stand for. Valves seldom earn their place with a smaller drop than this.
_ZONE = 5.0  # m
NOBODY = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Fires:
    """The hydrants, and what their fires do today."""

    hydrants: np.ndarray  # junctions
    flows: np.ndarray  # L/s
    residual: float
    calm: Simulation  # today without a fire, at the instants when one may break out
    pressure: np.ndarray  # by (instant, junction), in that calm run
    customers: np.ndarray  # by junction: whether it has demand
    keeps: np.ndarray  # by (instant, junction): it has the residual without a fire today
    # By (instant, hydrant): the junctions that lose the residual in that fire today, and those
    # that have it only then, because the fire starts a pump or opens a valve.
    failing: dict[tuple[int, int], np.ndarray]
    gaining: dict[tuple[int, int], np.ndarray]
    drop: np.ndarray  # by (instant, junction): the most that a fire takes today, where it counts
    culprit: np.ndarray  # by (instant, junction): the hydrant of that fire
    weak: tuple[int, ...]  # the hydrants whose fire is unbalanced or leaves someone short today
    unstable: frozenset[int]  # those whose fire gives EPANET's warning 2 today
    solved: int  # how many fires a proof of today's network took
    is_screened: bool  # see `FireRuns`

    def room(self, pressure: np.ndarray) -> np.ndarray:
        """By (instant, junction): what a run with this pressure has to spare without a fire."""
        return np.where(self.keeps, pressure - self.residual, np.inf)

    def excused(self, instant: int, hydrant: int) -> np.ndarray:
        return self.failing.get((instant, hydrant), NOBODY)

    def floor(self, instant: int, hydrant: int) -> np.ndarray:
        """The least pressure by junction during one fire."""
        limited = self.keeps[instant] & concerned(self.customers, self.hydrants[hydrant])
        limited[self.excused(instant, hydrant)] = False
        limited[self.gaining.get((instant, hydrant), NOBODY)] = True
        return np.where(limited, self.residual, -np.inf)

    def needed(self, instant: int) -> np.ndarray:
        """By junction: the pressure that suffices for every fire, if each drop is as today."""
        limited = self.keeps[instant] & (self.customers | (self.culprit[instant] >= 0))
        return np.where(limited, self.residual + self.drop[instant], -np.inf)

    def threatening(
        self, instant: int, pressure: np.ndarray, within: float, most: int
    ) -> list[int]:
        """The hydrants that would bring a design with this pressure nearest to the residual.

        Junctions that it lowers alike are taken as a zone, and each zone's worst comes first.
        """
        spare = pressure - self.needed(instant)
        near = np.flatnonzero((spare < within) & (self.culprit[instant] >= 0))
        near = near[np.argsort(spare[near], kind="stable")]
        zone = np.round((self.pressure[instant, near] - pressure[near]) / _ZONE)
        worst = near[np.sort(np.unique(zone, return_index=True)[1])]
        return list(dict.fromkeys(self.culprit[instant, np.r_[worst, near]].tolist()))[:most]


# Tries each fire on the network as it is today, to learn what it asks of a design.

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
    watch: OnProgress,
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
        for fire in runs.every(room, today.serves, lambda *_: NOBODY):
            watch("")
            solved += 1
            key = (fire.instant, fire.hydrant)
            junction = hydrants[fire.hydrant]
            limited = concerned(today.serves, junction)
            # A fire that EPANET cannot balance today has no true pressures, and so sets no limit.
            has_residual = (fire.pressure >= least) & fire.solution.balanced
            counts = limited & keeps[fire.instant]
            if (lost := counts & ~has_residual).any():
                failing[key] = np.flatnonzero(lost)
            if (gained := limited & ~counts & has_residual).any():
                gaining[key] = np.flatnonzero(gained)
            if not fire.solution.balanced:
                unbalanced.add(fire.hydrant)
            elif lost.any() or not has_residual[junction]:
                weak.add(fire.hydrant)
            if fire.solution.unstable:
                unstable.add(fire.hydrant)
            own = np.where(counts, pressure[fire.instant] - fire.pressure, 0.0)
            for instants, taken in (([fire.instant], own * ~lost), (fire.cleared, own)):
                culprit[instants] = np.where(
                    taken > drop[instants], fire.hydrant, culprit[instants]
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
