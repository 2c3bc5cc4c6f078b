"""Parsers for single option values. Each raises ValueError with what it expected."""

import codecs
import datetime
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from paretoflow._errors import suggestion

Parser = Callable[[Any], Any]

MAX_VALVES = 50
_SECONDS = {"s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}


def number(least: float, most: float = math.inf) -> Parser:
    def parse(value: Any) -> float:
        try:
            parsed = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            parsed = math.nan
        if not (math.isfinite(parsed) and least <= parsed <= most):
            span = f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"
            raise ValueError(f"Give a number {span}.")
        return parsed

    return parse


def integer(least: int, most: int) -> Parser:
    def parse(value: Any) -> int:
        parsed = number(least, most)(value)
        if parsed != int(parsed):
            raise ValueError("Give a whole number.")
        return int(parsed)

    return parse


def boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("Give true or false, without quotes.")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("Give some text, in quotes.")
    return str(value).strip()


def choice(*known: str) -> Parser:
    def parse(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in known:
            raise ValueError(f"Choose from {', '.join(known)}.{suggestion(word, known)}")
        return word

    return parse


def identifier(value: Any) -> str:
    """IDs are often numerals, which TOML users leave unquoted."""
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else text(value)


def items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    if isinstance(value, Mapping):
        raise ValueError("Give a list, not a table.")
    return list(value) if isinstance(value, Iterable) else [value]


def several(each: Parser, *, least: int = 0, unique: bool = True) -> Parser:
    def parse(value: Any) -> tuple[Any, ...]:
        parsed = [each(item) for item in items(value)]
        if unique:
            parsed = [item for i, item in enumerate(parsed) if item not in parsed[:i]]
        if len(parsed) < least:
            raise ValueError(f"Give at least {least}.")
        return tuple(parsed)

    return parse


def identifiers(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(identifier, items(value))))


def table(each: Parser) -> Parser:
    def parse(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise ValueError("Give a table of names and values.")
        return {str(key): each(item) for key, item in value.items()}

    return parse


def named(parsers: Mapping[str, Parser]) -> Parser:
    """Of a table whose keys are known."""

    def parse(value: Any) -> dict[str, Any]:
        parsed = {}
        for key, item in table(lambda given: given)(value).items():
            if (known := key.strip().lower().replace("-", "_")) not in parsers:
                hint = suggestion(known, parsers) or f" It takes {', '.join(parsers)}."
                raise ValueError(f"It has the unknown key '{key}'.{hint}")
            try:
                parsed[known] = parsers[known](item)
            except ValueError as error:
                raise ValueError(f"For {known}: {error}") from None
        return parsed

    return parse


def rate(value: Any) -> float:
    try:
        return float(number(0, 0.5)(value))
    except ValueError:
        raise ValueError("Give a share from 0 to 0.5, such as 0.04 for 4% a year.") from None


@dataclass(frozen=True)
class LoadOptions:
    """One table of the option `loads`."""

    name: str
    demand_factor: float = 1.0
    network: str | None = None
    closed_pipes: tuple[str, ...] = ()
    min_pressure: float | None = None


def factor(value: Any) -> float:
    try:
        return float(number(0.001, 100)(value))
    except ValueError:
        raise ValueError(
            f"{value!r:.40} is no demand factor. Give one from 0.001 to 100, such as 1.2."
        ) from None


def loads(value: Any) -> tuple[LoadOptions, ...]:
    parsers: dict[str, Parser] = {"name": identifier, "demand_factor": factor, "network": text}
    parsers |= {"closed_pipes": identifiers, "min_pressure": number(0, 1000)}
    if not isinstance(value, list | tuple) or not all(isinstance(t, Mapping) for t in value):
        raise ValueError("Give a list of tables; in TOML, head each with [[loads]].")
    found = []
    for position, given in enumerate(value, 1):
        try:
            parsed = {"name": f"load {position}"} | named(parsers)(given)
        except ValueError as error:
            raise ValueError(f"Mend load {position}. {error}") from None
        if not parsed.keys() & {"demand_factor", "network", "closed_pipes"}:
            raise ValueError(f"Give load {position} a demand_factor, a network or closed_pipes.")
        found.append(LoadOptions(**parsed))
    return tuple(found)


def solver_value(value: Any) -> str | int | float:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) else text(value)


def valve_counts(value: Any) -> tuple[int, ...]:
    counts: set[int] = set()
    for item in items(value) or [""]:
        found = re.fullmatch(r"(\d{1,4})(?:\s*[-\u2013]\s*(\d{1,4}))?", str(item))
        low, high = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if not low <= high <= MAX_VALVES:
            raise ValueError(f"Write 3, 1-4 or 1,3, with at most {MAX_VALVES} valves.")
        counts.update(range(low, high + 1))
    return tuple(sorted(counts))


def duration(least: int = 0) -> Parser:
    """Seconds, from a number of seconds, `h:mm[:ss]`, or a number and a unit."""

    def parse(value: Any) -> int:
        if isinstance(value, datetime.timedelta):
            value = value.total_seconds()
        word = str(value).strip().lower()
        seconds = -1.0
        if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", word):
            seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
        elif amount := re.fullmatch(r"(\d+\.?\d*)\s*([a-z]*)", word):
            seconds = float(amount[1]) * _SECONDS.get(amount[2].removesuffix("s") or "s", -1)
        if not least <= seconds <= 366 * 86400:
            raise ValueError(
                f'Write a time from {least} s to a year, as "1:30", "90 min", "1.5 h" or seconds.'
            )
        return round(seconds)

    return parse


def encoding(value: Any) -> str:
    try:
        b"".decode(name := codecs.lookup(text(value)).name)
    except LookupError:
        raise ValueError("Name a text encoding, such as cp1250 or shift_jis.") from None
    return name


def crs(value: Any) -> str:
    name = identifier(value)
    name = f"EPSG:{name}" if name.isdecimal() else name
    try:
        import pyproj
    except ImportError:
        raise ValueError("It needs pyproj. Install that: pip install '.[gis]'") from None
    try:
        pyproj.Transformer.from_crs(name, "EPSG:4326")
    except pyproj.exceptions.ProjError:
        raise ValueError("Name a coordinate system of the Earth, such as EPSG:27700.") from None
    return name
