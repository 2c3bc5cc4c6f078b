"""The one file that calls the EPANET 2.3 toolkit."""

import re
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import epanet
import numpy as np

from paretoflow._errors import InputError
from paretoflow._network.inp import InpFile

# Codes of the toolkit's API.
NODE_COUNT, SOURCE_COUNT, LINK_COUNT, CONTROL_COUNT, RULE_COUNT = 0, 1, 2, 5, 6
ELEVATION, EMITTER, HEAD, TANK_DIAMETER, DELIVERED_DEMAND = 0, 3, 10, 17, 31
DIAMETER, LENGTH, ROUGHNESS, MINOR_LOSS, FLOW, SETTING, LINK_STATE = 0, 1, 2, 3, 8, 12, 16
PUMP_POWER, PUMP_CURVE, IN_CONTROL, GPV_CURVE, PCV_CURVE = 18, 19, 23, 24, 25
LEAK_AREA, LEAK_EXPANSION = 26, 27
DURATION, PATTERN_STEP, PATTERN_START, REPORT_STEP, REPORT_START, START_CLOCK = 0, 3, 4, 5, 6, 10
TRIALS, ACCURACY, EMITTER_EXPONENT, HEADLOSS_FORMULA, GRAVITY, VISCOSITY = 0, 1, 3, 7, 12, 13
EMITTER_BACKFLOW, PRESSURE_UNITS = 24, 25
MIN_LEVEL, MAX_LEVEL, HYDRAULIC_STEP, RULE_STEP = 20, 21, 1, 7
UNBALANCED = 1
TANK = 2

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
    234: "Connect the node or delete it.",
    252: "Use at most 31 characters.",
    299: "Correct the section's name, or delete the section.",
}


class ToolkitError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(epanet.EN_geterror(code)[1])


class Project:
    """An open EPANET project. Indices are the toolkit's, from 1."""

    def __init__(self, handle: int) -> None:
        self._handle = handle

    def call(self, function: str, *arguments: Any) -> Any:
        code, *results = getattr(epanet, f"EN_{function}")(self._handle, *arguments)
        if code > 100:  # lower codes are warnings
            raise ToolkitError(code)
        return results[0] if len(results) == 1 else results

    def solve(self) -> tuple[int, bool]:
        """Solve the current instant; return its time and whether EPANET converged.

        The binding's getstatistic is broken, so the warning code tells.
        """
        code, now = epanet.EN_runH(self._handle)
        return now, code != UNBALANCED and code < 100

    # The binding's faster _NPY calls never free their arrays.
    def nodes(self, code: int) -> np.ndarray:
        return _array(self.call("getnodevalues", code))

    def links(self, code: int) -> np.ndarray:
        return _array(self.call("getlinkvalues", code))


def _array(values: list[float]) -> np.ndarray:
    """Read-only. It takes a third of the time of `np.array`, which matters in a long run."""
    return np.frombuffer(struct.pack(f"{len(values)}d", *values))


@contextmanager
def opened(inp: InpFile) -> Iterator[Project]:
    """Open a file, or raise InputError with EPANET's findings and their line numbers."""
    with tempfile.TemporaryDirectory(prefix="paretoflow-") as scratch:
        path, report = Path(scratch, "network.inp"), Path(scratch, "report.txt")
        path.write_bytes(inp.text.encode())
        handle = epanet.EN_createproject()[1]
        failure = None
        try:
            project = Project(handle)
            try:
                project.call("open", str(path), str(report), "")
                project.call("setstatusreport", 0)
                project.call("openH")
            except ToolkitError as error:
                failure = error
                epanet.EN_close(handle)  # flushes the report
            else:
                try:
                    yield project
                finally:
                    project.call("closeH")
        finally:
            epanet.EN_deleteproject(handle)
        if failure:
            findings = _findings(report.read_text("utf-8", "replace"), inp) or [str(failure)]
            raise InputError(f"EPANET cannot read {inp.name}:\n  " + "\n  ".join(findings))


def _findings(report: str, inp: InpFile, most: int = 8) -> list[str]:
    lines, found = inp.text.split("\n"), []
    pattern = r"Error (\d+): (?:Error \d+: )?([^\n]*?)(?::[ \t]*\n([^\n]*))?$"
    for code, message, echo in re.findall(pattern, report, re.MULTILINE):
        if code in ("200", "233"):  # these only sum up the others
            continue
        numbers = [i for i, line in enumerate(lines, 1) if echo and line.strip() == echo.strip()]
        place = f"line {numbers[-1]} ({' '.join(echo.split())[:100]}): " if numbers else ""
        remedy = _REMEDIES.get(int(code), "Correct it in the file.")
        found.append(f"{place}{' '.join(message.split())}. {remedy}")
        if len(found) == most:
            break
    return found
