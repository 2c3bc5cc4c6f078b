"""Records as JSON, for the journal and for the arrays that hold text."""

import base64
import json
from typing import TypeVar

import msgspec
import numpy as np

T = TypeVar("T")


def as_json(record: object) -> object:
    """Plain lists, tables and numbers."""
    return msgspec.to_builtins(record, enc_hook=_packed)


def from_json(plain: object, kind: type[T]) -> T:
    return msgspec.convert(plain, kind, dec_hook=_unpacked)


def as_text(record: object) -> str:
    return json.dumps(as_json(record), separators=(",", ":"))


def from_text(text: str, kind: type[T]) -> T:
    return from_json(json.loads(text), kind)


def _packed(array: np.ndarray) -> list[object]:
    """An array's shape and bytes. Single precision is enough for a warm start, and for evidence."""
    return [array.shape, base64.b64encode(array.astype("<f4").tobytes()).decode()]


def _unpacked(_: type, packed: tuple[list[int], str]) -> np.ndarray:
    shape, encoded = packed
    return np.frombuffer(base64.b64decode(encoded), dtype="<f4").astype(float).reshape(shape)
