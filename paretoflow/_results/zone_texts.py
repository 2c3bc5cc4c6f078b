"""A valve's zone and its failures in sentences, for the terminal and for its sheet."""

from paretoflow._appraisal.failures import LOST_SIGNAL, Failure
from paretoflow._config.units import ShownUnits
from paretoflow._results.risks import customers_text, fire_figure
from paretoflow._results.zone_tables import ZoneRow


def zone_text(units: ShownUnits, zone: ZoneRow) -> str:
    if not zone["customers"]:
        return "On the model's day, its water goes straight to no customer."
    pressure = units.pressure
    text = (
        f"It feeds {customers_text(zone['customers'])}. The critical one is "
        f"{zone['critical_junction']}, whose lowest pressure goes from "
        f"{pressure.figure(zone['lowest_before_m'])} to {pressure.text(zone['lowest_after_m'])}."
    )
    if zone["hydrant"]:
        text += (
            f" Fire flow at the weakest hydrant, {zone['hydrant']}, goes from "
            f"{fire_figure(units.flow, zone['fire_flow_before_lps'])} to "
            f"{fire_figure(units.flow, zone['fire_flow_after_lps'])} {units.flow.name}."
        )
    return text


def failure_text(units: ShownUnits, row: Failure) -> str:
    how = "loses its signal" if row["failure"] == LOST_SIGNAL else f"fails {row['failure']}"
    pressure = units.pressure
    outcomes = []
    if count := row["customers_cut_off"]:
        hours = row["hours_to_cut_off"]
        when = f", first after {hours:.1f} h" if hours else ""
        outcomes.append(f"supply is lost at {customers_text(count)}{when}")
    if count := row["customers_below_floor"]:
        outcomes.append(f"pressure falls below the floor at {customers_text(count)}")
    if row["highest_m"] > 0 and not row["customers_cut_off"]:
        lowest = pressure.figure(max(row["lowest_m"], 0.0))
        outcomes.append(f"those affected have {lowest} to {pressure.text(row['highest_m'])}")
    unsolved = " EPANET could not balance all of that run." * (not row["is_solved"])
    return f"If it {how}, {', and '.join(outcomes) or 'no customer is affected'}.{unsolved}"
