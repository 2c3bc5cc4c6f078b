"""Pressures that no real network has, and their likely cause."""

import numpy as np

from paretoflow._errors import InputError, some
from paretoflow._network.model import Network
from paretoflow._network.replay import Simulation

_HIGH, _LOW, _ABSURD = 400.0, -100.0, -10_000.0  # m
_FAST = 10.0  # m/s


def implausible_notes(network: Network, run: Simulation) -> list[str]:
    pressure, notes = _true_pressure(network, run), []
    odd = (network.ground != network.elevation)[: network.n_junctions]
    if odd.any():
        named = some(
            f"{network.node_ids[i]} (pressure {run.pressure(network)[:, i].max():.4g} m, elevation "
            f"{network.elevation[i]:.6g} m beside {network.ground[i]:.6g} m)"
            for i in np.flatnonzero(odd)
        )
        notes.append(
            f"The elevation of junction {named} is likely a placeholder. That pressure counts in "
            "AZP and in the limits, but no new valve's setting is measured there. Correct it in "
            "[JUNCTIONS]."
        )
    if (highest := (pressure * ~odd).max(axis=0)).max() > _HIGH:
        notes.append(
            f"Junction {network.node_ids[highest.argmax()]} has a pressure of {highest.max():.4g} "
            "m. Likely, elevations are missing there, or a source's head or a pump's curve is in "
            f"other units than those of {network.units.flow_name}. Check them."
        )
    return notes + ([cause] if (cause := _low_pressure_cause(network, run)) else [])


def refuse_implausible(network: Network, run: Simulation, minimum: np.ndarray) -> None:
    """Where a run could only fail with advice that misleads."""
    hopeless = (run.pressure(network) <= minimum).all()
    absurd = _true_pressure(network, run).min() < _ABSURD
    if (hopeless or absurd) and (cause := _low_pressure_cause(network, run)):
        raise InputError(f"{network.inp.name} cannot be optimised. {cause}")


def _true_pressure(network: Network, run: Simulation) -> np.ndarray:
    """Zero while a junction is cut off."""
    return np.where(run.supplied, run.pressure(network), 0.0)


def _low_pressure_cause(network: Network, run: Simulation) -> str:
    surveyed = (network.ground == network.elevation)[: network.n_junctions]
    pressure = _true_pressure(network, run) * surveyed
    step, junction = np.unravel_index(pressure.argmin(), pressure.shape)
    if pressure.min() > _LOW:
        return ""
    found = f"Junction {network.node_ids[junction]} has a pressure of {pressure.min():.4g} m."
    loss = np.abs(run.head[step, network.start] - run.head[step, network.end])
    loss = np.where(run.is_open[step] & (network.diameter > 0), loss, 0.0)
    if loss.sum() < -pressure.min() / 2:
        return (
            f"{found} Likely, its elevation or a source's head is a placeholder or in other units. "
            "Correct it in the file."
        )
    link = int(loss.argmax())
    speed = abs(run.flow[step, link]) / network.flow_per_velocity[link]
    cause = (
        "diameters are placeholders, or they or the demands are in other units than those of "
        + network.units.flow_name
        if speed > _FAST
        else "its length, roughness or loss coefficient is wrong, or the demands beyond it are"
    )
    return (
        f"{found} Link {network.link_ids[link]}, with a diameter of "
        f"{network.diameter[link] * 1e3:.4g} mm, loses {loss[link]:.4g} m at {speed:.3g} m/s. "
        f"Likely, {cause}. Correct them in the file."
    )
