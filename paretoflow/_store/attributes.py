"""What a store's root attributes must look like. JSON has no checksum that would show damage."""

from typing import Annotated, Literal

import msgspec

from paretoflow._config.options import Config
from paretoflow._store.layout import JsonObject

_Count = Annotated[int, msgspec.Meta(ge=0)]
# These options are in every store. Any other has its default where a store lacks it.
_FIRST_OPTIONS = ("valves", "objectives", "min_pressure", "control", "start", "step", "steps")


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

    paretoflow_format: Annotated[int, msgspec.Meta(ge=1)]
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
        for file in (found.network, *found.loads):
            "".encode(file.encoding)
    except (msgspec.ValidationError, LookupError, ValueError) as error:
        return str(error)
    if len(found.baseline) != len(found.objectives):
        return "baseline does not have one value for each objective"
    if missing := [key for key in _FIRST_OPTIONS if key not in found.config]:
        return f"config lacks {missing[0]}"
    defaults = Config().as_json()
    for key, value in found.config.items():
        if defaults.get(key) is not None and _kind(value) != _kind(defaults[key]):
            return f"config has {key} = {value!r:.40}"
    return ""


def _kind(value: object) -> type:
    return float if type(value) is int else type(value)
