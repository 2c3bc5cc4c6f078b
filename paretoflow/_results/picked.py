"""One design, as text."""

from paretoflow._results import choice, feedback, tables
from paretoflow._store.snapshot import Snapshot


def describe(snapshot: Snapshot, point: int) -> str:
    schedule, valves = tables.schedule(snapshot, point), tables.valves(snapshot, point)
    exponent, unit = snapshot.config["leakage_exponent"], snapshot.network.units.pressure_name
    saving = choice.leakage_saving(snapshot, snapshot.lazy("pressure")[point], exponent)
    lines = [f"Design {point}"]
    for objective, value, before in zip(
        snapshot.objectives, snapshot["value"][point], snapshot.baseline.values(), strict=True
    ):
        lines.append(
            f"  {tables.heading(objective)}: {tables.number(value)}, from {tables.number(before)}"
        )
    lines += [f"  Estimated leakage saving: {saving:.1%} (exponent {exponent:g})"]
    lines += [f"  {tables.proof_text(snapshot, point)}", ""]
    lines += [
        "{valve}: {type} on {pipe}, from node {from_node} to {to_node}, "
        "at elevation {elevation_m:.2f} m".format(**valve)
        for valve in valves
    ]
    columns = [["time", *schedule["time"].unique()]]
    for name, rows in schedule.groupby("valve", sort=False):
        settings = {"m": rows["setting_m"], unit: rows["setting_file_units"]}
        for label, values in settings.items():
            columns.append(
                [f"{name} ({label})", *(f"{v:.2f}".replace("nan", "shut") for v in values)]
            )
        columns.append(["flow (L/s)", *(f"{flow:z.1f}" for flow in rows["flow_lps"])])
    lines += ["", tables.aligned(map(list, zip(*columns, strict=True))), ""]
    if curves := tables.curve_lines(snapshot, point):
        heading = "Curves, which give the settings above: linear between knots, and flat beyond"
        return "\n".join([*lines, heading, *(f"  {line}" for line in curves)])
    found = feedback.feedback(snapshot, point)
    lines.append("Feedback rules: outlet pressure in m from the valve's flow q in L/s")
    lines += [f"  {rule['valve']}: {feedback.rule_text(rule)}" for rule in found["rules"]]
    return "\n".join([*lines, feedback.cost_text(found)])
