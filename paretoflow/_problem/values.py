"""Parsers for single option values. Each raises ValueError with what it expected."""

import codecs
import datetime
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from paretoflow._errors import suggestion
from paretoflow._network.units import DAY

T = TypeVar("T")
Parser = Callable[[object], T]

LONGEST_TIME = 366 * DAY
MAX_VALVES = 50  # a higher limit admits larger studies, but also mistyped ranges
# Plurals are listed, since dropping an s would turn "ms" into minutes.
_SECONDS = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hs", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), DAY),
}


def number(least: float, most: float = math.inf) -> Parser[float]:
    def parse(value: object) -> float:
        try:
            # NumPy's booleans are no `bool`, but they print alike.
            is_boolean = str(value) in ("True", "False")
            parsed = math.nan if is_boolean else float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            parsed = math.nan
        if not (math.isfinite(parsed) and least <= parsed <= most):
            span = f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"
            raise ValueError(f"Give a number {span}." if least > -math.inf else "Give a number.")
        return parsed

    return parse


def integer(least: int, most: int) -> Parser[int]:
    def parse(value: object) -> int:
        parsed = number(least, most)(value)
        if parsed != int(parsed):
            raise ValueError("Give a whole number.")
        return int(parsed)

    return parse


def boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("Give true or false, without quotes.")
    return value


def text(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("Give some text, in quotes.")
    return str(value).strip()


def choice(*known: str) -> Parser[str]:
    def parse(value: object) -> str:
        word = str(value).strip().lower()
        if word not in known:
            raise ValueError(f"Choose from {', '.join(known)}.{suggestion(word, known)}")
        return word

    return parse


def identifier(value: object) -> str:
    """IDs are often numerals, which TOML users leave unquoted."""
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else text(value)


def items(value: object) -> list[object]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    if isinstance(value, Mapping):
        raise ValueError("Give a list, not a table.")
    if isinstance(value, bytes | bytearray):  # each byte would count as a number
        raise ValueError("Give a list or text, not bytes.")
    return list(value) if isinstance(value, Iterable) else [value]


def several(each: Parser[T], *, least: int = 0, unique: bool = True) -> Parser[tuple[T, ...]]:
    def parse(value: object) -> tuple[T, ...]:
        parsed = [each(item) for item in items(value)]
        if unique:
            parsed = [item for i, item in enumerate(parsed) if item not in parsed[:i]]
        if len(parsed) < least:
            raise ValueError(f"Give at least {least}.")
        return tuple(parsed)

    return parse


def number_list(each: Parser[float], *, unique: bool = True) -> Parser[tuple[float, ...]]:
    """Commas separate the numbers, so text that seems to have decimal commas is refused."""

    def parse(value: object) -> tuple[float, ...]:
        if isinstance(value, str):
            if re.search(r",0\d", value) or re.fullmatch(r"\s*\d+,\d+(,\s+\d+(,\d+)?)+\s*", value):
                raise ValueError("Write decimals with a point, and commas between: 0.8,1.05.")
            # Order matters here, and a gap would shift every later number by one place.
            if not unique and re.search(r"(^|,)\s*,", value):
                raise ValueError("Give the number that is missing before a comma.")
        return several(each, unique=unique)(value)

    return parse


def identifiers(value: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(identifier, items(value))))


def table(each: Parser[T]) -> Parser[dict[str, T]]:
    def parse(value: object) -> dict[str, T]:
        if not isinstance(value, Mapping):
            raise ValueError("Give a table of names and values.")
        parsed = {}
        for key, item in value.items():
            if str(key) in parsed:
                raise ValueError(f"It gives '{key}' twice. Remove one.")
            try:
                parsed[str(key)] = each(item)
            except ValueError as error:
                # TOML reads J1.2 = 30 as a table J1 with the key 2.
                hint = (
                    " Put a name that has a point in quotes." if isinstance(item, Mapping) else ""
                )
                raise ValueError(f"For {key}: {error}{hint}") from None
        return parsed

    return parse


def named(parsers: Mapping[str, Parser[T]]) -> Parser[dict[str, T]]:
    """A parser for a table with known keys, each of which has a parser of its own."""

    def parse(value: object) -> dict[str, T]:
        parsed = {}
        for key, item in table(lambda given: given)(value).items():
            if (known := key.strip().lower().replace("-", "_")) not in parsers:
                hint = suggestion(known, parsers) or f" It takes {', '.join(parsers)}."
                raise ValueError(f"It has the unknown key '{key}'.{hint}")
            if known in parsed:
                raise ValueError(f"It gives {known} twice, in two spellings. Remove one.")
            try:
                parsed[known] = parsers[known](item)
            except ValueError as error:
                raise ValueError(f"For {known}: {error}") from None
        return parsed

    return parse


def fraction(least: float, most: float, expected: str) -> Parser[float]:
    """A number that people often think of in percent. One written so is refused with its share."""

    def parse(value: object) -> float:
        try:
            return number(least, most)(value)
        except ValueError:
            pass
        word = str(value).strip()
        if re.fullmatch(r"0,\d+", word):
            raise ValueError(f"Write decimals with a point: {word.replace(',', '.')}.")
        written = re.fullmatch(r"(\d+(?:[.,]\d+)?)\s*(%|per ?cent)?", word)
        percent = float(written[1].replace(",", ".")) if written else math.nan
        if written and (written[2] or percent >= 1) and least <= percent / 100 <= most:
            raise ValueError(f"For {percent:g}%, write {percent / 100:g}. {expected}")
        raise ValueError(expected)

    return parse


share = fraction(0, 1, "Give a share from 0 to 1, such as 0.5 for 50%.")
rate = fraction(0, 0.5, "Give a share from 0 to 0.5, such as 0.04 for 4% a year.")


def days(value: object) -> int:
    found = re.fullmatch(r"(\d{1,4})\s*(?:(weeks?)|d|days?)", str(value).strip().lower())
    try:
        return integer(0, 366)(int(found[1]) * (7 if found[2] else 1) if found else value)
    except ValueError:
        raise ValueError('Give a whole number of days from 0 to 366, or "2 weeks".') from None


@dataclass(frozen=True)
class LoadOptions:
    """One table of the option `loads`."""

    name: str
    demand_factor: float = 1.0
    network: str | None = None
    closed_pipes: tuple[str, ...] = ()
    min_pressure: float | None = None


def factor(value: object) -> float:
    try:
        return number(0.001, 100)(value)
    except ValueError:
        raise ValueError(
            f"{value!r:.40} is no demand factor. Give one from 0.001 to 100, such as 1.2 for 20% "
            "more than the file's demand."
        ) from None


def solver_value(value: object) -> str | int | float:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if isinstance(value, numbers.Real) else text(value)


def valve_counts(value: object) -> tuple[int, ...]:
    counts: set[int] = set()
    for item in items(value) or [""]:
        found = re.fullmatch(r"(\d{1,4})(?:\s*[-\u2013]\s*(\d{1,4}))?", str(item))
        low, high = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if not low <= high <= MAX_VALVES:
            raise ValueError(f"Write 3, 1-4 or 1,3, with at most {MAX_VALVES} valves.")
        counts.update(range(low, high + 1))
    return tuple(sorted(counts))


def duration(least: int = 0) -> Parser[int]:
    """Seconds, from a number of seconds, `h:mm[:ss]`, or a number and a unit."""

    def parse(value: object) -> int:
        if isinstance(value, datetime.timedelta):
            value = value.total_seconds()
        word = str(value).strip().lower()
        seconds = -1.0
        if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", word):
            seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
        elif amount := re.fullmatch(r"(\d+\.?\d*)\s*([a-z]*)", word):
            if amount[2] not in _SECONDS:
                raise ValueError(f"Write a time in s, min, h or d, and not in '{amount[2]}'.")
            seconds = float(amount[1]) * _SECONDS[amount[2]]
        if not least <= seconds <= LONGEST_TIME:
            raise ValueError(
                f'Write a time from {least} s to a year, as "1:30", "90 min", "1.5 h" or seconds.'
            )
        return round(seconds)

    return parse


def clock_time(value: object) -> int:
    """Seconds after midnight. A bare 23 is refused: it means an hour but reads as seconds."""
    word = str(value).strip().lower()
    if half_day := re.fullmatch(r"(0?\d|1[0-2])((?::[0-5]\d){,2})\s*([ap])\.?m\.?", word):
        value = f"{int(half_day[1]) % 12 + 12 * (half_day[3] == 'p')}{half_day[2] or ':00'}"
    try:
        seconds = duration()(value)
    except ValueError:
        seconds = -1
    if not 0 <= seconds <= DAY or (seconds % 60 and re.fullmatch(r"[\d.]+", word)):
        raise ValueError('Write a time on the 24-hour clock, such as "23:00", or as "6:30 AM".')
    return seconds


def encoding(value: object) -> str:
    try:
        name = codecs.lookup(text(value)).name
        "".encode(name)  # raises for codecs that are not for text, such as hex
    except (LookupError, ValueError):
        raise ValueError("Name a text encoding, such as cp1250 or shift_jis.") from None
    return name


def crs(value: object) -> str:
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
