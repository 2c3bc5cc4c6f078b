"""Turns the user's network and options into a checked study."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from paretoflow._config.file import resolve_input
from paretoflow._config.options import CLUSTER_KEYS, Execution, validate
from paretoflow._config.settling import settled
from paretoflow._network.inp import InpFile
from paretoflow._network.pressure_units import specific_gravity
from paretoflow._network.today import Watch
from paretoflow._network.wntr_models import from_wntr
from paretoflow._steady.models import Models
from paretoflow._study.prepare import prepare
from paretoflow._text import say

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

# The path of an .inp or a .toml file, or a wntr model.
Source: TypeAlias = "str | os.PathLike[str] | WaterNetworkModel"


def tell(message: str) -> None:
    if message:
        say(message, file=sys.stderr)


def overridden(options: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, object]:
    """An override of None is none. A cluster replaces another, even one of another kind."""
    given = {key: value for key, value in overrides.items() if value is not None}
    replaced = CLUSTER_KEYS if any(key in given for key in CLUSTER_KEYS) else ()
    return {key: value for key, value in options.items() if key not in replaced} | given


def open_study(
    source: Source,
    overrides: Mapping[str, object],
    watch: Watch = tell,
    stored: Mapping[str, object] | None = None,
) -> tuple[Models, Execution]:
    """`stored` has the options of the store that the study is to resume, if there is one."""
    path: Path | None = None
    options: dict[str, object] = {}
    if isinstance(source, str | os.PathLike):
        path, options = resolve_input(os.fspath(source))
    config, execution = validate(overridden(options, overrides))
    inp = InpFile.read(path, config.encoding) if path else from_wntr(source)
    config = settled(config, specific_gravity(inp), stored or {})
    return Models(prepare(inp, config, watch)), execution
