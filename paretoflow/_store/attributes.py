"""What a store's root attributes must look like. JSON has no checksum that would show damage."""

from typing import Annotated, Literal

import msgspec

from paretoflow._config.options import Config
from paretoflow._store.layout import JsonObject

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
