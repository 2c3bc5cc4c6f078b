"""A number type for kernels that holds one value for each of eight instants.

Every instant of a network has the same arithmetic in the same order, so a processor's vector
instructions can do eight at once. Numba finds those instructions only in simple loops. With this
type, the same code that takes floats takes *lanes*, and gets them everywhere.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)
from numba.np.arrayobj import populate_array

LANES = 8
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA_BITS = 52
_LOG_TWO = math.log(2.0)
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # a sum with this has the nearest integer in its last bits
# Taylor coefficients, the highest first: of 2 atanh(s) / s in s², and of exp(r) in r. They give
# powers to about 1e-14.
_LOG_SERIES = tuple(2.0 / (2 * k + 1) for k in range(8, -1, -1))
_EXP_SERIES = tuple(1.0 / math.factorial(k) for k in range(11, -1, -1))


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


@lower_cast(types.Float, _Lanes)
def _in_every_lane(_: Any, builder: Any, given: object, wanted: object, value: object) -> object:
    vector = _FLOATS(None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _as_lanes(_: object, table: Any) -> object:
    """A contiguous table with a column for each lane, seen as a vector of lanes."""
    kind = types.Array(_lanes, 1, "C", aligned=False)

    def emit(context: Any, builder: Any, _: object, arguments: Any) -> object:
        given = context.make_array(table)(context, builder, arguments[0])
        view = context.make_array(kind)(context, builder)
        size = context.get_constant(types.intp, 8 * LANES)
        data = builder.bitcast(given.data, _FLOATS.as_pointer())
        rows = builder.extract_value(given.shape, 0)
        populate_array(view, data, [rows], [size], size, given.meminfo)
        context.nrt.incref(builder, table, arguments[0])
        return view._getvalue()

    return (kind(table), emit) if table == types.float64[:, ::1] else None


as_lanes: Any = intrinsic(_as_lanes)


def _define(functions: list[Any], emit: Callable[..., object], result: object = _lanes) -> None:
    """Lets these functions of two numbers take lanes. A float stands for itself in every lane."""

    def typed(first: object, second: object) -> object:
        return result if _lanes in (first, second) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> object:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, *pair, _lanes) for pair in pairs))

    for function in functions:
        type_callable(function)(lambda _: typed)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes)):
            lower_builtin(function, *kinds)(lower)


def _llvm(builder: Any, name: str, *values: object) -> object:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    function = get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values)


def _series(builder: Any, coefficients: tuple[float, ...], x: object) -> object:
    total = _FLOATS(coefficients[0])
    for coefficient in coefficients[1:]:
        total = _llvm(builder, "fmuladd", total, x, _FLOATS(coefficient))
    return total


def _power(builder: Any, x: object, exponent: object) -> object:
    """Of a positive x, far from overflow. The C library's would take one lane at a time."""
    bits = builder.bitcast(x, _BITS)
    twos = builder.ashr(builder.sub(bits, _BITS(_ROOT_HALF)), _BITS(_MANTISSA_BITS))
    near_one = builder.bitcast(builder.sub(bits, builder.shl(twos, _BITS(_MANTISSA_BITS))), _FLOATS)
    s = builder.fdiv(builder.fsub(near_one, _FLOATS(1.0)), builder.fadd(near_one, _FLOATS(1.0)))
    rest = builder.fmul(s, _series(builder, _LOG_SERIES, builder.fmul(s, s)))
    whole = builder.sitofp(builder.trunc(twos, ir.VectorType(ir.IntType(32), LANES)), _FLOATS)
    log = builder.fmul(exponent, _llvm(builder, "fmuladd", whole, _FLOATS(_LOG_TWO), rest))

    rounded = _llvm(builder, "fmuladd", log, _FLOATS(1 / _LOG_TWO), _FLOATS(_ROUNDER))
    whole = builder.fsub(rounded, _FLOATS(_ROUNDER))
    near_one = _series(
        builder, _EXP_SERIES, _llvm(builder, "fmuladd", whole, _FLOATS(-_LOG_TWO), log)
    )
    twos = builder.shl(builder.bitcast(rounded, _BITS), _BITS(_MANTISSA_BITS))
    return builder.bitcast(builder.add(builder.bitcast(near_one, _BITS), twos), _FLOATS)


def _larger_size(builder: Any, size: object, value: object) -> object:
    other = _llvm(builder, "fabs", value)
    return builder.select(builder.fcmp_ordered(">", other, size), other, size)


def _differ_anywhere(builder: Any, first: object, second: object) -> object:
    differ = builder.bitcast(builder.fcmp_unordered("!=", first, second), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", differ, ir.IntType(LANES)(0))


def larger_size(size: Any, value: Any) -> Any:
    return max(size, abs(value))


_define(
    [operator.add, operator.iadd], lambda builder, *both: builder.fadd(*both, flags=["contract"])
)
_define(
    [operator.sub, operator.isub], lambda builder, *both: builder.fsub(*both, flags=["contract"])
)
_define(
    [operator.mul, operator.imul], lambda builder, *both: builder.fmul(*both, flags=["contract"])
)
_define([operator.truediv], lambda builder, *both: builder.fdiv(*both))
_define([operator.pow], _power)
_define([operator.ne], _differ_anywhere, types.boolean)
_define([larger_size], _larger_size)
