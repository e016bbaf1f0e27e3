"""Vectors of eight doubles for kernels.

Numba does not vectorise a recurrence, so kernels state their vectors. These are LLVM's portable
ones: a register with AVX-512, and several narrower ones on any other processor. A vector is
made by `load`, `gather` or `spread`, and takes `+`, `-`, `*` and `abs`. No index is checked.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from husid.array_types import Floats

LANES = 8

Lanes: TypeAlias = Any
"""A vector. It exists only in compiled code."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), 2 * LANES)
_LANE = ir.IntType(32)
# For each set of bits, its lanes in order and then the others.
_SET_FIRST = cgutils.make_bytearray(
    bytes(
        lane
        for bits in range(1 << LANES)
        for lane in sorted(range(LANES), key=lambda lane: ~bits >> lane & 1)
    )
)


def aligned(size: int) -> Floats:
    """An empty array whose vectors do not straddle cache lines, which NumPy does not promise."""
    room = np.empty(size + LANES)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) // room.itemsize % LANES
    return room[first : first + size]


class _VectorType(types.Type):
    """What Numba calls a vector."""


_lanes = _VectorType("Lanes")
_singles = _VectorType("Singles")
"""Twice as many float32 in the same room. They are only ever summed."""


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        vector = _SINGLES if numba_type == _singles else _VECTOR
        super().__init__(manager, numba_type, vector)  # type: ignore[no-untyped-call]


def _operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a function that emits LLVM instructions callable from kernels.

    It is given the builder and then the arguments, an array as the address of its first element.
    """

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(
                    signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
                )
            ]
            emitted = emit(builder, *values)
            return context.get_dummy_value() if result is types.none else emitted

        def resolve(context: Any, *kinds: Any) -> Any:
            return result(types.StarArgTuple.from_types(kinds)), generate

        resolve.__name__, resolve.__doc__ = emit.__name__, emit.__doc__
        operation: Callable[..., Any] = intrinsic(resolve)
        return operation

    return define


def _overload(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Give a Python operator its meaning on vectors."""

    def unary(a: Any) -> Any:
        return _lanes if a == _lanes else None

    def binary(a: Any, b: Any) -> Any:
        return _lanes if a == b == _lanes else None

    type_callable(function)(lambda context: unary if arity == 1 else binary)
    lower_builtin(function, *[_lanes] * arity)(
        lambda context, builder, signature, values: emit(builder, *values)
    )


def _call(builder: Any, name: str, *vectors: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, vectors, fastmath=flags)


# "contract" lets a product and a sum fuse where the processor can; nothing is reordered.
_overload(operator.add, 2, lambda builder, a, b: builder.fadd(a, b, flags=["contract"]))
_overload(operator.sub, 2, lambda builder, a, b: builder.fsub(a, b, flags=["contract"]))
_overload(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b, flags=["contract"]))
_overload(abs, 1, lambda builder, a: _call(builder, "fabs", a))


def _address(builder: Any, array: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(array, [at]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any, count: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, count)(None))


@_operation(_lanes)
def load(builder: Any, array: Any, at: Any) -> Any:
    """`load(array, at)`: the elements from `at` on."""
    return builder.load(_address(builder, array, at), align=8)


@_operation(_singles)
def no_singles(builder: Any) -> Any:
    """`no_singles()`: sums of float32 that start at zero."""
    return _SINGLES(None)


@_operation(_singles)
def plus_singles(builder: Any, sums: Any, factor: Any, array: Any, at: Any) -> Any:
    """`plus_singles(sums, factor, array, at)`: add a float32 times the elements from `at` on."""
    address = builder.bitcast(builder.gep(array, [at]), _SINGLES.as_pointer())
    factors, fused = _spread(builder, factor, 2 * LANES), ["contract"]
    product = builder.fmul(factors, builder.load(address, align=4), flags=fused)
    return builder.fadd(sums, product, flags=fused)


@_operation(_lanes)
def squared_singles(builder: Any, sums: Any) -> Any:
    """`squared_singles(sums)`: their squares, two added up in each lane."""
    squares = builder.fmul(sums, sums)
    halves = (ir.VectorType(_LANE, LANES)([*range(at, at + LANES)]) for at in (0, LANES))
    low, high = (builder.shuffle_vector(squares, squares, half) for half in halves)
    return builder.fpext(builder.fadd(low, high), _VECTOR)


@_operation(types.none)
def store(builder: Any, array: Any, at: Any, vector: Any) -> None:
    """`store(array, at, vector)`: overwrite the elements from `at` on."""
    builder.store(vector, _address(builder, array, at), align=8)


@_operation(types.int64)
def list_lanes(builder: Any, indices: Any, count: Any, first: Any, bits: Any) -> Any:
    """`list_lanes(indices, count, first, bits)`: append `first + lane` for each bit that is set.

    It returns the new count, and overwrites a whole vector's room from the old one on.
    """
    table = builder.module.globals.get("set_first")
    table = table or cgutils.global_constant(builder, "set_first", _SET_FIRST)
    row = builder.gep(table, [_LANE(0), builder.mul(bits, bits.type(LANES))])
    row = builder.bitcast(row, ir.VectorType(ir.IntType(8), LANES).as_pointer())
    lanes = builder.zext(builder.load(row, align=1), ir.VectorType(first.type, LANES))
    address = builder.bitcast(builder.gep(indices, [count]), lanes.type.as_pointer())
    builder.store(builder.add(lanes, _spread(builder, first)), address, align=8)
    return builder.add(count, builder.ctpop(bits))


@_operation(_lanes)
def spread(builder: Any, value: Any) -> Any:
    """`spread(value)`: a double in every lane."""
    return _spread(builder, value)


@_operation(_lanes)
def spread_at(builder: Any, array: Any, at: Any) -> Any:
    """`spread_at(array, at)`: one element in every lane."""
    return _spread(builder, builder.load(builder.gep(array, [at])))


@_operation(_lanes)
def gather(builder: Any, array: Any, offset: Any, indices: Any) -> Any:
    """`gather(array, offset, indices)`: `array[offset + indices[lane]]` in each lane."""
    vector, base = _VECTOR(ir.Undefined), builder.gep(array, [offset])
    for lane in map(_LANE, range(LANES)):
        element = builder.gep(base, [builder.load(builder.gep(indices, [lane]))])
        vector = builder.insert_element(vector, builder.load(element), lane)
    return vector


@_operation(types.float64)
def lane_of(builder: Any, vector: Any, lane: Any) -> Any:
    """`lane_of(vector, lane)`: one of its doubles."""
    return builder.extract_element(vector, lane)


@_operation(types.float64)
def sum_of(builder: Any, vector: Any) -> Any:
    """`sum_of(vector)`: its doubles added up, half to half."""
    for half in (4, 2, 1):
        turned = ir.VectorType(_LANE, LANES)([lane ^ half for lane in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, turned))
    return builder.extract_element(vector, _LANE(0))


@_operation(_lanes)
def larger(builder: Any, a: Any, b: Any) -> Any:
    """`larger(a, b)`: the greater in each lane. Neither may be NaN."""
    return _call(builder, "maxnum", a, b, flags=("nnan", "nsz"))


@_operation(_lanes)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    """`smaller(a, b)`: the lesser in each lane. Neither may be NaN."""
    return _call(builder, "minnum", a, b, flags=("nnan", "nsz"))


@_operation(_lanes)
def root(builder: Any, a: Any) -> Any:
    """`root(a)`: the square root in each lane."""
    return _call(builder, "sqrt", a)


@_operation(_lanes)
def plus_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    """`plus_product(total, a, b)`: total + a * b, where it matters which product is fused."""
    return _call(builder, "fmuladd", a, b, total)


@_operation(_lanes)
def if_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`if_above(a, b, then, otherwise)`: `then` in the lanes where a > b."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_operation(types.int64)
def bits_above(builder: Any, a: Any, b: Any) -> Any:
    """`bits_above(a, b)`: an integer with a bit set for each lane where a > b."""
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


@_operation(types.int64)
def word_at(builder: Any, text: Any, at: Any) -> Any:
    """`word_at(text, at)`: eight bytes as one integer, in the processor's order."""
    address = builder.bitcast(builder.gep(text, [at]), ir.IntType(64).as_pointer())
    return builder.load(address, align=1)


@_operation(types.int64)
def lowest_bit(builder: Any, bits: Any) -> Any:
    """`lowest_bit(bits)`: the first lane that `bits_above` found."""
    return builder.cttz(bits, ir.IntType(1)(0))
