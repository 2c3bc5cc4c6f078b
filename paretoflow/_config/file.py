"""Reading a TOML configuration."""

import tomllib
from pathlib import Path

from paretoflow._config import toml_faults
from paretoflow._errors import InputError
from paretoflow._text import decode, read_bytes

CASE_STUDY = "case-study"


def case_study() -> Path:
    """The path of the bundled network of Sterling and Bargiela (1984) and Jowitt and Xu (1990)."""
    return Path(__file__).parent.parent / "_data" / "case_study.inp"


def resolve_input(given: str | Path) -> tuple[Path, dict[str, object]]:
    """The network's path and the options, from a configuration's or a network's path."""
    path = Path(given).expanduser()
    if path.suffix.lower() != ".toml":
        return _network_path(str(given), Path()), {}
    options = options_in(path)
    network = options.pop("network", None)
    if not isinstance(network, str):
        raise InputError(f'{path} names no network. Add a first line: network = "model.inp"')
    return _beside(path, network), options


def options_in(path: Path) -> dict[str, object]:
    """`read_options`, with each option's path taken from the file's own folder."""
    options = read_options(path)
    if isinstance(scheduler_file := options.get("scheduler_file"), str):
        options["scheduler_file"] = path.parent / Path(scheduler_file).expanduser()
    if isinstance(earlier := options.get("start_from"), str) and "://" not in earlier:
        options["start_from"] = str(path.parent / Path(earlier.replace("\\", "/")).expanduser())
    if isinstance(loads := options.get("loads"), list):
        for load in loads:
            if isinstance(load, dict) and isinstance(load.get("network"), str):
                load["network"] = _beside(path, load["network"])
    return options


def read_options(path: Path) -> dict[str, object]:
    text = decode(read_bytes(path), str(path))[0]
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # a huge number, or endless brackets, too
        raise toml_faults.refusal(path, text, error) from None
    toml_faults.refuse_escaped_paths(path, table)
    options = {key.strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(options) < len(table):
        raise InputError(f"{path} gives one option twice, in two spellings. Remove one.")
    return options


def _beside(configuration: Path, name: str) -> Path:
    """A network named in a configuration is found relative to that file's folder."""
    return _network_path(name.strip().replace("\\", "/"), configuration.parent)


def _network_path(name: str, folder: Path) -> Path:
    path = folder / Path(name).expanduser()
    return case_study() if name == CASE_STUDY and not path.is_file() else path
