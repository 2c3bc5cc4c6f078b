"""Where a store is, a folder or an fsspec URL, and what is there."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import zarr
from zarr.core.common import AccessModeLiteral

from paretoflow._errors import InputError, RunError
from paretoflow._problem.options import Config
from paretoflow._store.faults import damaged
from paretoflow._store.files import Files, ZarrStore
from paretoflow._store.layout import FORMAT_VERSION, JsonObject

LOCK_NAME = "writer.lock"
# An unfinished write, and what Finder and Explorer leave in a folder.
_LITTER = re.compile(r"zarr\..*\.partial|\._.*|\.DS_Store|desktop\.ini|Thumbs\.db")
# Each of these files is written only after the arrays have been made.
_SIGNS_OF_POINTS = ("journal/zarr.json", "journal/0/zarr.json", "status/c/0", "message/c/0")


class Location:
    def __init__(self, target: str | Path) -> None:
        self.name = str(target)
        self.files = Files(target)

    def store(self, read_only: bool = False) -> ZarrStore:
        return ZarrStore(self.files, read_only=read_only)

    def group(self, mode: AccessModeLiteral = "r") -> zarr.Group:
        self.files.expected.add("zarr.json")
        with self.decoding("zarr.json"):
            return zarr.open_group(
                self.store(mode == "r"), mode=mode, zarr_format=3, use_consolidated=False
            )

    @contextmanager
    def decoding(self, name: str) -> Iterator[None]:
        """Report any error from Zarr as damage, since each codec has its own for a garbled file."""
        try:
            yield
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:
            raise damaged(self.name, f"{name} cannot be decoded ({error})") from error

    def contains(self, other: "Location") -> bool:
        """Whether the other is this very place, or lies within it."""
        return f"{other.files.medium.address}/".startswith(f"{self.files.medium.address}/")

    def has(self, name: str) -> bool:
        return self.files.read(name) is not None

    def is_empty(self) -> bool:
        """Whether it holds nothing, or only what a writer that died at its very start left."""
        names = self.files.names()
        return names is not None and all(n == LOCK_NAME or _LITTER.fullmatch(n) for n in names)

    def is_set_up(self) -> bool:
        """Whether all arrays were made. It is never False for a store that holds a point."""
        if self.has("status/zarr.json"):
            return True
        if not any(map(self.has, _SIGNS_OF_POINTS)):
            return False
        self.files.expected.add("status/zarr.json")
        return self.has("status/zarr.json")  # raises, unless a run has just made the file

    def attributes(self) -> JsonObject:
        """The root's attributes, if this is a store that this release can open."""
        text = self.files.read("zarr.json") or b""
        try:
            attributes = json.loads(text)["attributes"]
            version = attributes["paretoflow_format"]
        except (ValueError, KeyError, TypeError, RecursionError):
            if self.has("network_file/zarr.json") and self.has("status/zarr.json"):
                raise damaged(self.name, "zarr.json is missing or garbled") from None
            raise InputError(
                f"{self.name} is not a paretoflow store. Name the folder that `run --out` made; "
                "for a new run, name a new or empty folder."
            ) from None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{self.name} has format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade paretoflow."
            )
        if flaw := flaw_in(attributes):
            raise damaged(self.name, f"zarr.json is garbled ({flaw})")
        return dict(attributes)


# What a store's root attributes must look like. JSON has no checksum that would show damage.

_Count = Annotated[int, msgspec.Meta(ge=0)]
_Positive = Annotated[int, msgspec.Meta(ge=1)]
_SINCE_FORMAT_2 = {"loads", "hydrants", "baseline_holds", "proven_until"}


class _Options(msgspec.Struct):
    """These are in every store. Any other has its default where a store lacks it."""

    valves: list[_Count]
    objectives: list[str]
    min_pressure: float
    control: str
    start: _Count
    step: _Positive
    steps: _Positive


class _Objective(msgspec.Struct):
    name: str
    column: str
    label: str
    unit: str
    maximize: bool
    optimised: bool


class _NetworkFile(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    encoding: str
    newline: Literal["\n", "\r\n"]


class _Load(msgspec.Struct):
    name: str
    sha256: str
    encoding: str


class _Attributes(msgspec.Struct):
    """Those with a default are not in every store."""

    paretoflow_format: _Positive
    config: dict[str, object]
    objectives: Annotated[list[_Objective], msgspec.Meta(min_length=2)]
    network: _NetworkFile
    network_sha256: str
    baseline: list[float]
    notes: list[str]
    versions: dict[str, str]
    plan_version: int
    loads: list[_Load] = []
    hydrants: _Count = 0
    hydrants_failing_today: _Count = 0
    proven_until: _Count = 0
    service_until: _Count = 0
    started_from: dict[str, object] = {}


def flaw_in(attributes: JsonObject) -> str:
    """What is wrong with them, or nothing."""
    try:
        found = msgspec.convert(attributes, _Attributes)
        msgspec.convert(found.config, _Options)
        for encoding in (found.network.encoding, *(load.encoding for load in found.loads)):
            "".encode(encoding)
    except (msgspec.ValidationError, LookupError, ValueError) as error:
        return str(error)
    if len(found.baseline) != len(found.objectives):
        return "baseline does not have one value for each objective"
    if found.paretoflow_format > 1 and (missing := _SINCE_FORMAT_2 - attributes.keys()):
        return f"{min(missing)} is missing"
    defaults = Config().as_json()
    for key, value in found.config.items():
        if defaults.get(key) is not None and _kind(value) != _kind(defaults[key]):
            return f"config has {key} = {value!r:.40}"
    return ""


def _kind(value: object) -> type:
    return float if type(value) is int else type(value)
