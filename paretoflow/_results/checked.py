"""The findings of `check`, as text."""

from typing import Any

from paretoflow._errors import some

_PARTS = (
    "junctions",
    "reservoirs",
    "tanks",
    "pipes",
    "check_valves",
    "pumps",
    "emitters",
    "leaking_pipes",
    "controls",
    "rules",
)


def describe(found: dict[str, Any]) -> str:
    def junctions(key: str) -> str:
        return (
            some(f"{j['id']} ({j['pressure_m']:.2f} m at {j['time']})" for j in found[key])
            or "none"
        )

    counts = {part.replace("_", " "): found[part] for part in _PARTS} | found["valves"]
    gap = found["disagreement_m"]
    lines = {
        "Network": f"{found['network']}  {found['title']}",
        "Read as": "{encoding}; {flow_units}, {pressure_units}, {headloss}; {steps} steps".format(
            **found
        ),
        "Has": ", ".join(f"{part}: {count}" for part, count in counts.items() if count),
        "Candidates": f"{found['candidate_pipes']} pipes can take a valve",
        "Without valves": f"AZP {found['azp_m']:.3f} m, PV {found['pv_m2']:.2f} m²",
        "To spare": "{least_spare_m:.2f} m at worst, {mean_spare_m:.2f} m on average".format(
            **found
        ),
        "Critical": junctions("critical_junctions"),
        "Below minimum": junctions("below_minimum"),
        "Against EPANET": "no solution found"
        if gap is None
        else f"heads differ by at most {gap:.5f} m",
    }
    text = [f"{name + ':':<16}{line}" for name, line in lines.items()]
    return "\n".join([*text, *(f"Note: {note}" for note in found["notes"])])
