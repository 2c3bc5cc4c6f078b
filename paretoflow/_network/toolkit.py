"""The one file that calls the EPANET 2.3 toolkit."""

import ctypes
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import epanet
import numpy as np

from paretoflow._network.findings import Finding, findings_in, refusal
from paretoflow._network.inp import InpFile
from paretoflow._network.workarounds import (
    inside,
    reachable,
    restored,
    with_padded_quotes,
    with_stand_ins,
)

# Codes of the toolkit's API.
NODE_COUNT = 0
SOURCE_COUNT = 1
LINK_COUNT = 2
PATTERN_COUNT = 3
CONTROL_COUNT = 5
RULE_COUNT = 6
ELEVATION = 0
EMITTER = 3
HEAD = 10
TANK_DIAMETER = 17
DELIVERED_DEMAND = 31
DIAMETER = 0
LENGTH = 1
ROUGHNESS = 2
MINOR_LOSS = 3
FLOW = 8
SETTING = 12
LINK_STATE = 16
PUMP_POWER = 18
PUMP_CURVE = 19
GPV_CURVE = 24
PCV_CURVE = 25
LEAK_AREA = 26
LEAK_EXPANSION = 27
DURATION = 0
PATTERN_STEP = 3
PATTERN_START = 4
REPORT_STEP = 5
START_CLOCK = 10
VOLUME_CURVE = 19
TRIALS = 0
ACCURACY = 1
EMITTER_EXPONENT = 3
HEADLOSS_FORMULA = 7
GRAVITY = 12
VISCOSITY = 13
QUALITY_TOLERANCE = 2
HEAD_ERROR = 5
EMITTER_BACKFLOW = 24
PRESSURE_UNITS = 25
MIN_LEVEL = 20
MAX_LEVEL = 21
HYDRAULIC_STEP = 1
RULE_STEP = 7
DEMAND_MULTIPLIER = 4
STATUS = 11
INITIAL_QUALITY = 4
DEMAND = 9
QUALITY = 12
EMITTER_FLOW = 29
LEAKAGE_FLOW = 30
ENERGY = 13
TANK_VOLUME = 24
FULL_DEMAND = 32
DEMAND_DRIVEN = 0
UNBALANCED_OPTION = 14
DEMAND_PATTERN = 23
FRESH_FLOWS = 10
# The states of a link. Those up to CLOSED pass no water, and those above OPEN regulate.
PUMP_STALLED = 0
CLOSED = 2
OPEN = 3
PUMP_BEYOND_CURVE = 5
FLOW_NOT_HELD = 6
PRESSURE_NOT_HELD = 7
TANK = AGE = 2

_BY_NAME = {"getnodeindex": "node", "getlinkindex": "link"}
_BY_INDEX = {"getnodeid": "node", "getlinkid": "link"}

# Making or deleting a project touches files in the working folder, which on a cluster is the
# shared disk. So projects are made elsewhere, and are used again.
_idle_handles: list[int] = []


# The binding returns lists, and making those takes longer than solving a small network. So values
# are read through the toolkit's own C functions, wherever the binding's library exposes them.
_LIBRARY = ctypes.PyDLL(epanet.__file__)
_ITERATIONS = 0  # the code of that statistic
_USUAL_ITERATIONS = 4
_UNBALANCED = 1  # these two are warnings
_UNSTABLE = 2


def _c_reader(name: str) -> Callable[[int, int, int], int] | None:
    """A function of the project, a code and the address at which to write."""
    function = getattr(_LIBRARY, f"EN_{name}", None)
    if function is not None:
        function.argtypes = ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p
    return function


_C_READERS = {name: _c_reader(name) for name in ("getnodevalues", "getlinkvalues", "getstatistic")}


class ToolkitError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(epanet.EN_geterror(code)[1])


class Convergence(NamedTuple):
    """How EPANET's solve of one instant ended."""

    time: int
    balanced: bool
    # Its warning 2: links were still switching at the last trial, so the heads depend on `Trials`.
    unstable: bool
    iterations: int


class Project:
    """An open EPANET project. Indices are the toolkit's, from 1."""

    def __init__(self, handle: int, inp: InpFile, folder: Path) -> None:
        self._handle = handle
        self._inp = inp
        self._folder = folder
        self._statistic = ctypes.c_double()
        self._rows: dict[tuple[str, int], Table] = {}
        # The binding passes IDs as UTF-8 only, and crashes on any other.
        self._has_code_page = inp.encoding != "utf-8" and not inp.text.isascii()

    @cached_property
    def _ids(self) -> dict[str, list[str]]:
        """The IDs of nodes and of links, in the order in which EPANET numbers them."""
        ids = self._inp.ids
        nodes = ids("JUNCTIONS") + ids("RESERVOIRS", "TANKS")
        return {"node": nodes, "link": ids("PIPES", "PUMPS", "VALVES")}

    @cached_property
    def _indices(self) -> dict[str, dict[str, int]]:
        return {kind: {n: i for i, n in enumerate(ids, 1)} for kind, ids in self._ids.items()}

    def saved(self) -> InpFile:
        """The project as EPANET itself writes it."""
        with reachable(self._folder) as folder:
            self.call("saveinpfile", str(folder / "saved.inp"))
        # EPANET cuts long titles and comments short, even within a character.
        text = (self._folder / "saved.inp").read_text(self._inp.encoding, "replace")
        return InpFile(restored(text, with_stand_ins(self._inp)[1]))

    def call(self, function: str, *arguments: Any) -> Any:
        if self._has_code_page:
            if function in _BY_INDEX:
                return self._ids[_BY_INDEX[function]][arguments[0] - 1]
            if function in _BY_NAME and not arguments[0].isascii():
                return self._indices[_BY_NAME[function]][arguments[0]]
        code, *results = getattr(epanet, f"EN_{function}")(self._handle, *arguments)
        if code > 100:  # lower codes are warnings
            raise ToolkitError(code)
        return results[0] if len(results) == 1 else results

    def function(self, name: str) -> Callable[..., Any]:
        """Like `call`, but quicker, for a function that takes no ID and returns at most a value."""
        bound = partial(getattr(epanet, f"EN_{name}"), self._handle)

        def checked(*arguments: object) -> Any:
            results = bound(*arguments)
            if results[0] > 100:
                raise ToolkitError(results[0])
            return results[-1]

        return checked

    @cached_property
    def _trials(self) -> float:
        return float(self.call("getoption", TRIALS))

    def solve(self) -> Convergence:
        """Solve the current instant.

        EPANET returns one warning only, and those about pumps, valves and negative pressures hide
        warning 2. So that one is also told from the number of iterations.
        """
        code, now = epanet.EN_runH(self._handle)
        iterations = self._iterations()
        balanced = code != _UNBALANCED and code < 100
        unstable = balanced and (code == _UNSTABLE or iterations > self._trials)
        return Convergence(now, balanced, unstable, iterations)

    def advance(self) -> bool:
        """Move on to the next instant, if the run has one."""
        code, seconds = epanet.EN_nextH(self._handle)
        if code > 100:
            raise ToolkitError(code)
        return bool(seconds > 0)

    def _iterations(self) -> int:
        """How many the last solve took. The binding's own `getstatistic` is broken."""
        if (read := _C_READERS["getstatistic"]) is None:
            return _USUAL_ITERATIONS
        read(self._handle, _ITERATIONS, ctypes.addressof(self._statistic))
        return int(self._statistic.value)

    def node_table(self, code: int, rows: int) -> "Table":
        return self._table("getnodevalues", code, (rows, self.call("getcount", NODE_COUNT)))

    def link_table(self, code: int, rows: int) -> "Table":
        return self._table("getlinkvalues", code, (rows, self.call("getcount", LINK_COUNT)))

    def nodes(self, code: int) -> np.ndarray:
        return self._row(self.node_table, code)

    def links(self, code: int) -> np.ndarray:
        return self._row(self.link_table, code)

    def _row(self, new_table: Callable[[int, int], "Table"], code: int) -> np.ndarray:
        """Making a table takes longer than filling it, so each is kept."""
        key = new_table.__name__, code
        table = self._rows.get(key) or self._rows.setdefault(key, new_table(code, 1))
        table.fill(0)
        return np.array(table.values[0])

    def _table(self, function: str, code: int, shape: tuple[int, int]) -> "Table":
        values = np.empty(shape)
        address = values.ctypes.data
        stride = values.strides[0]
        handle = self._handle
        read = _C_READERS[function]

        def fill(row: int) -> None:
            if not 0 <= row < len(values):
                raise IndexError(row)
            if read is None:
                values[row] = self.call(function, code)
            elif (error := read(handle, code, address + row * stride)) > 100:
                raise ToolkitError(error)

        return Table(values, fill)


class Table(NamedTuple):
    """One property of every node or every link. `fill(row)` writes its present values there."""

    values: np.ndarray
    fill: Callable[[int], None]


@contextmanager
def opened(inp: InpFile) -> Iterator[Project]:
    """Open a file, or raise with EPANET's findings: InputError, or RunError if we edited it."""
    inp = with_padded_quotes(inp)
    given, stand_ins = with_stand_ins(inp)
    with tempfile.TemporaryDirectory(prefix="paretoflow-") as name:
        scratch = Path(name).absolute()
        # In the file's own encoding, since EPANET limits IDs and lines in bytes.
        (scratch / "network.inp").write_bytes(given.text.encode(inp.encoding))
        handle = _idle_handle(scratch)
        with reachable(scratch) as folder:
            [code] = epanet.EN_open(handle, str(folder / "network.inp"), str(folder / "report"), "")
        try:
            project = Project(handle, inp, scratch)
            if code <= 100:
                project.call("setstatusreport", 0)
                [code] = epanet.EN_openH(handle)
            if code <= 100:
                try:
                    yield project
                finally:
                    project.call("closeH")
                return
        finally:
            epanet.EN_close(handle)  # flushes the report; a second close would free twice
            _idle_handles.append(handle)
        report = (scratch / "report").read_text(inp.encoding, "replace")
        findings = findings_in(restored(report, stand_ins))
        raise refusal(inp, findings or (Finding(code, epanet.EN_geterror(code)[1]),))


def _idle_handle(scratch: Path) -> int:
    try:
        return _idle_handles.pop()
    except IndexError:
        with inside(scratch):
            return int(epanet.EN_createproject()[1])
