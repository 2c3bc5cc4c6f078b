"""The hydrants, and what a fire at each asks of a design."""

from dataclasses import dataclass

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network.fires import FireRuns
from paretoflow._network.model import Horizon, Network
from paretoflow._network.replay import NotConverged, Simulation
from paretoflow._study.today import Today, Watch

_BORDERLINE = 0.01  # m below the residual, at which a junction still counts as keeping it
_ZONE = 5.0  # m
_NOBODY = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Fires:
    """Every junction with demand that keeps the residual pressure in a fire today must keep it."""

    hydrants: np.ndarray  # junctions
    flows: np.ndarray  # L/s
    residual: float
    calm: Simulation  # today without a fire, at the instants when one may break out
    pressure: np.ndarray  # by (instant, junction), then
    counts: np.ndarray  # by (instant, junction): it has demand, and the residual without a fire
    failing: dict[tuple[int, int], np.ndarray]  # by (instant, hydrant): those that lose it today
    drop: np.ndarray  # by (instant, junction): the most that a fire takes today, where it counts
    culprit: np.ndarray  # and that fire's hydrant

    def excused(self, instant: int, hydrant: int) -> np.ndarray:
        return self.failing.get((instant, hydrant), _NOBODY)

    def floor(self, instant: int, hydrant: int) -> np.ndarray:
        """The least pressure by junction during one fire."""
        floor = np.where(self.counts[instant], self.residual, -np.inf)
        floor[self.excused(instant, hydrant)] = -np.inf
        return floor

    def needed(self, instant: int) -> np.ndarray:
        """By junction: the pressure that suffices for every fire, if each drop is as today."""
        return np.where(self.counts[instant], self.residual + self.drop[instant], -np.inf)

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


def fire_instants(network: Network, today: Today) -> Simulation:
    """The steps. Where no tank or rule can move them, the hardest other instants too."""
    if len(network.tanks) or len(network.hydraulic_triggers.entry):
        return today.steps
    run = today.steps + today.between
    return run[np.argsort(run.time, kind="stable")]


def survey_fires(
    network: Network,
    horizon: Horizon,
    today: Today,
    flows: dict[int, float],
    residual: float,
    watch: Watch,
) -> tuple[Fires, list[str]]:
    """With a note on the hydrants that fail today. `flows` is by junction."""
    calm, hydrants = fire_instants(network, today), np.array(list(flows))
    pressure = calm.pressure(network)
    counts = today.serves & calm.supplied & (pressure >= residual - _BORDERLINE)
    runs = FireRuns(network, horizon, None, calm, hydrants, np.array(list(flows.values())))
    drop, culprit = np.zeros(pressure.shape), np.full(pressure.shape, -1, dtype=np.int32)
    failing, weak = {}, set()
    try:
        for burn in runs.every(np.where(counts, pressure - residual, np.inf), lambda *_: _NOBODY):
            watch("")
            low = burn.pressure < residual - _BORDERLINE
            if (lost := low & counts[burn.instant]).any():
                failing[burn.instant, burn.hydrant] = np.flatnonzero(lost)
            if lost.any() or low[hydrants[burn.hydrant]]:
                weak.add(burn.hydrant)
            own = np.where(counts[burn.instant], pressure[burn.instant] - burn.pressure, 0.0)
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
    names = [network.node_ids[hydrants[h]] for h in sorted(weak)]
    note = (
        f"Even without new valves, a fire at {some(names, 20)} leaves that hydrant or a junction "
        f"with demand below {residual:g} m. Such junctions have no limit in that fire."
    )
    fires = Fires(hydrants, runs.flows, residual, calm, pressure, counts, failing, drop, culprit)
    return fires, [note] if names else []
