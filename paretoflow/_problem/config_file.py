"""Reading a TOML configuration."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

from paretoflow._errors import InputError
from paretoflow._problem.options import OPTIONS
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
        raise refusal(path, text, error) from None
    refuse_escaped_paths(path, table)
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


# What is wrong with a TOML file, and the line that would be right.

_SHOWN = 300  # characters of a line; a longer one is cut short, and is not mended
# A key, then =, a colon or just a space, then a value and perhaps a comment.
_ASSIGNMENT = re.compile(r"\s*([^=:#]+?)\s*(?:[=:]\s*|\s(?=[\d\"'][^=]*$))(.*?)(?:\s+[#;].*)?\s*")
_PATH_KEY = re.compile(r"network|start.from|hsllib|python|.*(file|directory)", re.IGNORECASE)
_ESCAPES = {"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"}
# What word processors and web pages make of quotes, hyphens and spaces.
_TYPESET = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2013\u2212", "-")
    | dict.fromkeys("\u00a0\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_BACKSLASHES = "Between double quotes a backslash starts an escape, so use single quotes"
# By the start of tomllib's complaint, where no mended line can be offered.
_REMEDIES = {
    "Cannot overwrite": "That key is given twice. Remove one.",
    "Cannot declare": "That heading is given twice. Put its keys under one; for loads, write "
    "[[loads]].",
    "Unclosed": "A list or a table before this point lacks a comma, or its closing bracket.",
}
_GRAMMAR = (
    "Write one key = value a line, with text in straight quotes, decimals with a point, "
    'nothing between thousands, lists as ["a", "b"] and headings as [costs]. Close every '
    "quote and bracket."
)


def refusal(path: Path, text: str, error: Exception) -> InputError:
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip(" \t")
    mends = () if len(line) > _SHOWN or _is_sound(line) else _mends(line)
    remedy = next((f"{why}: {new}" for why, new in mends if _is_sound(new)), "")
    known = (words for start, words in _REMEDIES.items() if str(error).startswith(start))
    return InputError(
        f"{path} is not valid TOML: {error}.\n  line {number}: {line:.{_SHOWN}}\n  "
        f"{remedy or next(known, _GRAMMAR)}"
    )


def refuse_escaped_paths(path: Path, value: object, key: str = "") -> None:
    r"""TOML reads "models\new.inp" without a word, as a name with a line break in it."""
    if isinstance(value, dict):
        for name, item in value.items():
            refuse_escaped_paths(path, item, name)
    elif isinstance(value, list):
        for item in value:
            refuse_escaped_paths(path, item, key)
    elif isinstance(value, str) and _PATH_KEY.fullmatch(key):
        typed = value.rstrip().translate(str.maketrans(_ESCAPES))
        if typed != value.rstrip():
            raise InputError(
                f"In {path}, the path of {key} has a tab, a line break or the like in it. "
                f"{_BACKSLASHES}: {key} = '{typed}'"
            )


def _is_sound(line: str) -> bool:
    try:
        tomllib.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _mends(line: str) -> Iterator[tuple[str, str]]:
    """Pairs of a remedy and the line that follows it, the likeliest first."""
    plain = line.translate(_TYPESET)
    yield "Use straight quotes, and plain hyphens and spaces", plain
    if plain.startswith((";", "//", "```")):
        yield "Remove that line, or make it a comment", f"# {plain.lstrip(';/ ')}"
    if not (found := _ASSIGNMENT.fullmatch(plain)):
        return
    key, value = found.groups()
    if (option := re.sub(r"[\s-]+", "_", key.lstrip("-"))) in OPTIONS:
        key = option
    elif not _is_sound(f"{key} = 0"):
        key = f'"{key}"'
    yield "Write it so", f"{key} = {value}"
    for why, new in _mended_values(value):
        yield why, f"{key} = {new}"


def _mended_values(value: str) -> Iterator[tuple[str, str]]:
    if "\\" in value:
        yield _BACKSLASHES, "'{}'".format(value.strip("\"'"))
    if percent := re.fullmatch(r"(\d+(?:[.,]\d+)?) ?%", value):
        share = float(percent[1].replace(",", ".")) / 100
        yield "Give a share in place of a percentage", f"{share:g}"
    if value.lower() in ("true", "false", "yes", "no"):
        yield "Write true or false", "true" if value.lower() in ("true", "yes") else "false"
    if re.fullmatch(r"\.\d+|\d+\.", value):
        yield "Put a digit on each side of the point", str(float(value))
    if re.fullmatch(r"0,\d+", value):
        yield "Write decimals with a point", value.replace(",", ".")
    if price := re.fullmatch(r"[$£€¥]? ?([\d.]+) ?[$£€¥]?", value):
        yield "Write the number alone", price[1]
    # 12,000 and 1,3 can each be read in two ways, so no line is offered for a comma in a number.
    if re.fullmatch(r"[$£€¥]? ?\d+[, ]\d+(\D.*)?", value):
        return
    if listed := re.fullmatch(r"\[([^\[\]\"']*)\]", value):
        items = (f'"{item.strip()}"' for item in listed[1].split(",") if item.strip())
        yield "Put each item in quotes", f"[{', '.join(items)}]"
    elif value and value[0] not in "[{":
        is_inches = re.fullmatch(r'[\d.]+ ?"', value)
        words = value[:-1].strip() + " in" if is_inches else value.strip("\"'")
        yield "Put text, and an amount with its unit, in quotes", f'"{words}"'
