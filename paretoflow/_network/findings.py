"""What EPANET's report says against a file, and whose fault that is."""

import re
from dataclasses import dataclass

from paretoflow._errors import InputError, RunError
from paretoflow._network.inp import InpFile

LONG_ID = 252

_MOST_SHOWN = 8
_SUMMARIES = (110, 200, 233)  # these only sum up the others
_ERROR = re.compile(r"Error (\d+): (?:Error \d+: )?([^\n]*?)(?::[ \t]*\n([^\n]*))?$", re.MULTILINE)
_REMEDIES = {
    201: "Correct the line's fields.",
    202: "Write a positive number, with a decimal point.",
    203: "Define that node above this line, or correct its ID.",
    204: "Define that link above this line, or correct its ID.",
    205: "Add the pattern to [PATTERNS], or correct its ID.",
    206: "Add the curve to [CURVES], or correct its ID.",
    215: "Give each node and each link its own ID.",
    219: "Put a short pipe between the valve and the tank or reservoir.",
    220: "Put a short pipe between the two valves.",
    223: "Give an EPANET .inp text file with junctions and a source.",
    224: "Add a reservoir or a tank.",
    230: "Sort the curve's points by x, and give each x once.",
    234: "Connect the node or delete it.",
    LONG_ID: "Use at most 31 characters; in UTF-8, each that is not ASCII counts as two or more.",
    299: "Correct the section's name, or delete the section.",
}


@dataclass(frozen=True)
class Finding:
    code: int
    message: str
    row: str = ""  # as EPANET echoes it


class Unreadable(InputError):
    """EPANET refuses the user's file."""

    findings: tuple[Finding, ...] = ()


def findings_in(report: str) -> tuple[Finding, ...]:
    found = (Finding(int(code), *rest) for code, *rest in _ERROR.findall(report))
    return tuple(finding for finding in found if finding.code not in _SUMMARIES)


def refusal(inp: InpFile, findings: tuple[Finding, ...]) -> Unreadable | RunError:
    """The error for a file that EPANET refuses.

    Only files that EPANET has read get edited, so a fault in an edited one is ours.
    """
    if inp.edited:
        faults = "; ".join(" ".join(f"{f.message} {f.row}".split()) for f in findings[:_MOST_SHOWN])
        return RunError(
            f"EPANET cannot read what paretoflow added to {inp.name} ({faults}). This is a fault "
            "in paretoflow, not in your file; please report it. Saving the file from EPANET may "
            "get round it."
        )
    numbers = {line.strip(): number for number, line in enumerate(inp.text.split("\n"), 1)}
    lines = [f"EPANET cannot read {inp.name}:"]
    for finding in findings[:_MOST_SHOWN]:
        number = numbers.get(finding.row.strip()) if finding.row else None
        place = f"line {number} ({' '.join(finding.row.split())[:100]}): " if number else ""
        remedy = _REMEDIES.get(finding.code, "Correct it in the file.")
        lines.append(f"{place}{' '.join(finding.message.split()).rstrip('.')}. {remedy}")
    error = Unreadable("\n  ".join(lines))
    error.findings = findings
    return error
